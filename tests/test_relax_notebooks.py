"""Notebooks 14 and 15: their formulas are right, and a change gives a figure or the reason."""

from dataclasses import replace
from functools import cache
from math import inf

import cvxpy as cp
import numpy as np
import pytest
from tweaks import run

from isac_lib import Scenario, from_db, from_dbm, relax, steering_vector, verify

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

# Small sizes, on top of which each test makes its change.
SMALL = {
    "14": dict(tx_antennas=4, users=2, drops=1, cuts_db=3, capacities_mbps=40),
    "15": dict(
        tx_antennas=4, rx_antennas=4, users=2, capacities_mbps=30, points=1, drops=0, trials=0
    ),
}
AREA = dict(target_radius=10, target_places=4, known_target_phases=False)


def tweaked(notebook, **changes):
    return run(notebook, **SMALL[notebook] | changes)


@pytest.mark.parametrize(
    ("notebook", "changes", "figures", "words"),
    [
        ("14", dict(users=30), 0, "40 Mbps, where no drop has a design"),
        ("14", dict(leak_cut_db=30, clutter_gain_db=20, serving_sites=0), 1, "has no price"),
        ("14", dict(transmitters=1, clutter_offsets=[], fields=AREA, drops=0), 1, "sites: 0.00 dB"),
        ("15", dict(tx_antennas=1, rx_antennas=1, drops=1), 0, "says nothing about the angle"),
        ("15", dict(transmitters=3, capacities_mbps=inf, fields=AREA, drops=1), 2, "sets known"),
    ],
    ids=lambda value: ",".join(value) if isinstance(value, dict) else str(value)[:2],
)
def test_a_change_gives_figures_or_the_reason(notebook, changes, figures, words):
    result = tweaked(notebook, **changes)
    assert words in result.text
    assert len(result.figures) == figures
    assert " nan" not in result.text.lower()


@cache
def own_problem():
    changes = dict(transmitters=3, serving_sites=2, fields={"user_sinr_db": 8}, leak_cut_db=5)
    return tweaked("14", cuts_db=[2, 4, 30], **changes).names


def radiated(names, design, point):
    """(L,), the distance from each site to `point`, and its a(θ)ᴴR_ll a(θ) towards it."""
    x, y = (point - names["layout"].transmitters).T
    a = steering_vector(4, np.arctan2(y, x))
    beams = np.einsum("ln,lnk->lk", a.conj(), design.all_beams.reshape(3, 4, -1))
    return np.hypot(x, y), np.sum(abs(beams) ** 2, axis=1) + design.dl_noise.reshape(3, 4).mean(1)


def test_the_cap_is_met_exactly_and_its_price_is_the_slope():
    names = own_problem()
    leaks = []
    for design in (names["paper"], names["designs"]["Leakage cap"]):
        distances, watts = radiated(names, design, names["protected_position"])
        leaks.append(4 * watts @ Scenario().path_gain(distances))
    assert leaks[0] == pytest.approx(names["leakage"](names["paper"]), rel=1e-9, abs=0)
    assert leaks[1] / leaks[0] == pytest.approx(from_db(-5), rel=1e-4)
    assert names["price"] == pytest.approx(names["slope"], rel=0.01)
    assert names["price"] > 0.01


def test_the_sensing_sinr_is_met_exactly_with_the_clutter_as_noise():
    names = own_problem()
    problem, design, clutter = names["problem"], names["designs"]["Clutter"], 0
    for point in names["scatterers"]:
        distances, watts = radiated(names, design, point)
        back = np.linalg.norm(point - names["layout"].receiver)
        clutter += (
            from_db(names["clutter_gain_db"]) * watts @ Scenario().path_gain(distances + back)
        )
    at_antenna = (design.echo_power + clutter) / problem.rx_antennas + problem.sensing_noise
    noise = problem.sensing_noise + at_antenna / (2**problem.ul_bits - 1)
    assert design.echo_power / (clutter + noise) == pytest.approx(10, rel=1e-4)


def test_only_the_farthest_of_three_sites_sends_no_data_to_a_user():
    names = own_problem()
    design, layout = names["designs"]["Nearest sites"], names["layout"]
    assert design.user_sinr == pytest.approx(from_db(8), rel=1e-4)
    for w, position in zip(design.beamformers.T, layout.users, strict=True):
        shares = np.sum(abs(w.reshape(3, 4)) ** 2, axis=1) / np.sum(abs(w) ** 2)
        distances = np.linalg.norm(layout.transmitters - position, axis=1)
        assert list(shares < 1e-12) == list(distances == distances.max())


def test_a_deeper_cut_costs_more_and_an_impossible_one_is_kept():
    costs = own_problem()["costs"].pivot(index="drop", columns="cut", values="excess_db")
    assert len(costs) == 1
    assert (costs["2 dB"] > 0).all()
    assert (costs["4 dB"] > costs["2 dB"]).all()
    assert np.isinf(costs["30 dB"]).all()


@cache
def cramer_rao():
    return tweaked("15", trials=800, power_steps_db=10)


def test_the_fisher_matrix_and_the_noise_are_those_of_the_model():
    names = cramer_rao().names
    assert "J agrees with finite differences" in cramer_rao().text
    ((_, problem, pair),) = names["found"]
    a_r = steering_vector(4, names["theta"])
    echo = np.outer(a_r, problem.target_channel.conj())
    np.testing.assert_allclose(names["first"].G(names["theta"], names["g"]), echo, rtol=1e-9)
    for design in pair.values():
        n = names["noise"](problem, names["covariance"](design)).value
        np.testing.assert_allclose(n, problem.sensing_noise + design.ul_noise, rtol=1e-9)


def test_the_estimator_reaches_the_bound():
    measured = cramer_rao().names["measured"]
    # 800 trials scatter by 2.5 %.
    np.testing.assert_allclose(measured.error_deg / measured.bound_deg, [1, 1], rtol=0.1)


def test_both_designs_use_the_budget_and_no_less_power_reaches_the_least_bound():
    names = cramer_rao().names
    ((_, problem, pair),), budget = names["found"], from_dbm(names["budget_dbm"])
    problem = replace(problem, sensing_sinr=0)
    for design in pair.values():
        assert design.power == pytest.approx(budget, rel=1e-4)
        assert verify(problem, design, tolerance=1e-5).feasible
    # CRB ≤ c is J ⪰ (n/c) e₁e₁ᵀ, which needs no iteration.
    c = np.radians(names["bounds"].least_deg[0]) ** 2
    m = relax(replace(problem, max_power=inf))
    floor = names["noise"](problem, m.R) / c * np.diag([1, 0, 0, 0, 0])
    design = m.solve(cp.Minimize(m.power), [names["fisher"](names["first"], m.R) >> floor])
    assert design.power == pytest.approx(budget, rel=1e-3)


def test_with_one_transmit_antenna_the_bound_is_the_textbook_one_of_a_line_array():
    names = tweaked("15", transmitters=1, tx_antennas=1, users=1, fields={"rx_antennas": 6}).names
    (row,) = names["bounds"].itertuples()
    slope = np.pi * np.sin(names["theta"])
    textbook = 6 / (names["symbols"] * from_db(row.paper_sensing_db) * (6**2 - 1) * slope**2)
    assert np.radians([row.paper_deg, row.least_deg]) ** 2 == pytest.approx(textbook, rel=1e-4)


def test_on_ideal_links_the_least_bound_is_not_lost_to_a_singular_fisher_matrix():
    names = tweaked("15", capacities_mbps=[]).names
    drop = names["first"]
    problem, pair = names["both_designs"](drop, inf, 0.5)
    J = names["fisher"](drop, names["covariance"](pair["least"])).value
    m, s = relax(replace(problem, sensing_sinr=0)), cp.Variable()
    most = m.solve(cp.Maximize(s), [names["fisher"](drop, m.R) >> s * np.diag([1, 0, 0, 0, 0])])
    assert most.bound * np.linalg.inv(J)[0, 0] == pytest.approx(1, abs=0.01)
