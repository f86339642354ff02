"""`isac_lib.paper` by itself, against the formulas of (P1) and the library's other methods."""

import ast
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tweaks
from reference import matrix_c
from structured import gaussian, orthogonal

from isac_lib import ConvergenceError, Scenario, methods, paper, solve, verify
from isac_lib.paper import pd, sdr
from isac_lib.paper.matrices import A, B, C, H, echo, p3, quadratic
from isac_lib.paper.separate import separate_design
from isac_lib.solvers import newton

PROBLEM = Scenario(tx_antennas=3, users=2, user_sinr_db=3, sensing_sinr_db=5).draw(1)
P = p3(PROBLEM)
OPTIMUM = solve(PROBLEM).power


def test_it_imports_only_problem_and_solution_from_the_library():
    imported = set()
    for path in Path(paper.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("isac_lib"):
                imported.add(node.module.removeprefix("isac_lib").split(".")[1])
    assert imported == {"paper", "problem", "solution"}


def test_the_matrices_give_the_sinr_and_the_echo_of_the_signal_model():
    w = gaussian(np.random.default_rng(0), P.N, P.K)
    achieved = verify(PROBLEM, w)
    for k in range(P.K):
        signal, heard = quadratic(H(P, k), w)[k], quadratic(A(P, k), w).sum() + P.sigma2[k]
        assert signal / (heard - signal) == pytest.approx(achieved.user_sinr[k])
    assert echo(P, w) / achieved.echo_power == pytest.approx(1)


def test_c_is_the_printed_sum():
    lam, mu = 2e10, np.array([1e10, 3e11])
    printed = np.eye(P.N) - lam * B(P) + sum(mu[k] * A(P, k) for k in range(P.K))
    np.testing.assert_allclose(C(P, lam, mu), printed, atol=1e-12)
    np.testing.assert_allclose(C(P, lam, mu), matrix_c(PROBLEM, mu, lam), atol=1e-12)


def test_algorithm_2_alone_reaches_the_optimum():
    found = pd.algorithm_2(P, epsilon=1e-4 * P.gamma_tilde_s)
    achieved = verify(PROBLEM, found.w, tolerance=1e-3)
    assert achieved.feasible and achieved.power == pytest.approx(OPTIMUM, rel=2e-4)


def test_alone_it_raises_where_no_design_exists():
    with np.errstate(all="ignore"), pytest.raises(ConvergenceError, match="no beams"):
        pd.algorithm_2(p3(replace(PROBLEM, user_sinr=1e4)))
    with pytest.raises(ValueError, match="no echo is strong enough"):
        p3(replace(PROBLEM, sensing_sinr=1e4))
    with pytest.raises(ValueError, match="max_power"):
        p3(replace(PROBLEM, max_power=1.0))


def test_an_edit_of_algorithm_1_changes_what_solve_does(monkeypatch):
    before, original = solve(PROBLEM, "pd"), pd.algorithm_1
    monkeypatch.setattr(
        pd, "algorithm_1", lambda p, lam, mu, e, step: original(p, lam, mu, e / 100, step)
    )
    assert solve(PROBLEM, "pd").factorisations > 1.2 * before.factorisations


def test_the_separate_design_by_the_fixed_point_is_the_methods():
    by_fixed_point = verify(PROBLEM, separate_design(P))
    assert by_fixed_point.feasible and by_fixed_point.power > 1.1 * OPTIMUM
    assert by_fixed_point.power == pytest.approx(solve(PROBLEM, "separate").power, rel=1e-5)


@pytest.mark.parametrize("problem", [PROBLEM, orthogonal()], ids=["rank one", "higher rank"])
def test_sdr2_as_printed_agrees_with_the_method(problem):
    w, rest = sdr.beams_from(problem.channels, sdr.solve_sdr2(p3(problem), eps=1e-8))
    achieved = verify(problem, w, sensing_beams=rest, tolerance=1e-4)
    assert achieved.feasible
    assert achieved.power == pytest.approx(solve(problem, "sdr", solver="QICS").power, rel=1e-4)


@pytest.mark.parametrize("limit", [np.inf, 0.99], ids=["no limit", "binding limit"])
def test_an_added_method_gets_its_options_and_the_limits(limit, monkeypatch):
    seen = []

    def mine(scaled, start, log, *, mode="plain", shift=0):
        seen.append((mode, shift, scaled.problem))
        return newton.solve(scaled, start, log)

    monkeypatch.setitem(methods.METHODS, "mine", mine)
    problem = replace(PROBLEM, max_site_power=limit * solve(PROBLEM).site_power.max())
    solution = solve(problem, "mine", mode="other", shift=-1)
    assert seen == [("other", -1, problem)] and solution.method == "mine"
    assert solution.power == pytest.approx(solve(problem).power, rel=2e-6)
    with pytest.raises(ValueError, match="Did you mean 'shift'"):
        solve(problem, "mine", shifts=1)


@pytest.mark.parametrize(
    ("changes", "sentence"),
    [
        ({"dl_capacity_mbps": [30, 50]}, "does not cover unequal capacities"),
        ({"sensing_sinr_db": 30}, "no design"),
    ],
)
def test_the_tour_says_why_a_part_is_missing(changes, sentence):
    assert sentence in tweaks.run("00", tx_antennas=4, users=2, **changes).text
