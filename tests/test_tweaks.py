"""Notebooks 06 to 12 give a figure for any sensible parameter, or say why there is none."""

from math import inf

import bench_tables
import numpy as np
import pytest
from tweaks import run

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

# Small sizes, on top of which each test makes its change.
SMALL = {
    "06": dict(capacities_mbps=30, drops=1),
    "07": dict(
        qics_cases=[],
        limited_case=[],
        relax_qics_case=[],
        relax_scs_case=[8, 2, 0],
        sweep_sizes=[],
        labelled_drops=[],
        antennas=[],
        few_users=[],
        many_users=[],
        limited_antennas=[],
        counted_drops=0,
        large_size=[],
        ablation_sizes=[],
    ),
    "08": dict(example_drops=3),
    "09": dict(tx_antennas=8, users=3),
    "10": dict(tx_antennas=8, users=3, symbols=500, trials=50, drops=1),
    "11": dict(
        tx_antennas=8, users=3, small_sites=4, drops=1, capacities_mbps=30, frontier_points=2
    ),
    "12": dict(tx_antennas=8, users=3, places=4, drops=1, samples=3, symbols=100, pixels=5),
}
ONE_OF_EACH = dict(windows=2, sensing_sinrs_db=5, capacities_mbps=40, real_capacities_mbps=30)


def tweaked(notebook, **changes):
    return run(notebook, **SMALL[notebook] | changes)


@pytest.mark.parametrize(
    ("notebook", "changes", "figures", "words"),
    [
        ("06", dict(user_sinr_db=30), 2, "on the orthogonal problem alone"),
        ("06", dict(user_sinr_db=-inf, capacities_mbps=inf), 2, "agree to 1 % on 1 of 1 targets"),
        ("06", dict(sensing_sinr_db=-20), 3, "agree to 1 % on 17 of 17 targets"),
        ("07", dict(antennas=32, sweep_sizes=[8, 2], sweep_solves=5), 2, "sweep, 5 problems"),
        ("07", dict(few_users=[64, 2]), 1, "no time at N = 64, K = 64 in drops [0]: infeasible"),
        ("07", dict(limited_case=[4, 8, 1], limited_qics_drops=0), 0, "Nothing was solved"),
        ("07", dict(ablation_sizes=[4, 8], limited_antennas=16), 0, "No power serves all 8"),
        ("08", dict(example_drops=1, drop=3, users="rows"), 1, "There is no drop 3"),
        ("08", dict(target_angles_deg=[30, 60, 100], baselines="rzf"), 1, "rzf serves 3 of 3"),
        ("08", dict(user_sinr_db=40), 1, "no design to export"),
        ("09", dict(saved_sensing_sinr_db=40, transmitters=3), 0, "There is no figure to keep"),
        ("10", dict(users=1, **ONE_OF_EACH), 5, "over the 1 of 1 drops"),
        ("10", dict(users=30), 0, "No power serves all 30 users"),
        ("10", dict(user=7, link_mbps=5, method="zf"), 4, "leave nothing of a real 5 Mbps link"),
        ("10", dict(method="pd", fields={"max_site_power_dbm": 40}), 0, "does not cover"),
        ("11", dict(users=30), 1, "No drop has a design"),
        ("11", dict(headroom_db=-1, capacities_mbps=[]), 1, "takes 1.00 dB more headroom"),
        ("12", dict(users=30), 0, "in 0 of 1 drops"),
        ("12", dict(error_db=-1, errors_db=-1, radii=10), 3, "no design in 1 of 1 drops"),
        ("12", dict(radius=0, map_target=[-400, -300]), 3, "over the disc"),
    ],
    ids=lambda value: ",".join(value) if isinstance(value, dict) else str(value)[:2],
)
def test_a_change_gives_figures_or_the_reason(notebook, changes, figures, words):
    result = tweaked(notebook, **changes)
    assert words in result.text
    assert len(result.figures) == figures
    assert " nan" not in result.text.lower()


@pytest.mark.parametrize("notebook", ["11", "12"])
def test_transmitters_and_fields_reach_the_designs(notebook):
    names = tweaked(notebook, transmitters=3, fields={"user_sinr_db": 4}).names
    design = names["designs"]["Site limits"] if notebook == "11" else names["found"]
    assert len(design.site_power) == 3
    assert design.user_sinr.min() == pytest.approx(10**0.4, rel=1e-4)


def test_zero_forcing_stays_inside_the_frontier():
    (table,) = tweaked("11", frontier_points=4).names["tables"].values()
    sinrs = table.pivot(index="sensing_db", columns="design", values="users_db")
    assert np.all(np.diff(sinrs["optimal"]) < 0)
    assert (sinrs["optimal"] - sinrs["zf"]).min() > 0


def test_relax_is_timed_with_a_cap_that_binds_and_against_the_same_answer(tmp_path):
    cases = dict(relax_qics_case=[8, 2, 1], relax_scs_case=[8, 2, 1])
    table = tweaked("07", figure_dir=tmp_path, **cases).names["capped"]
    assert table["cap_cost_db"].min() > 1e-3
    assert table["difference"].count() == 2 and table["difference"].max() < 1e-3
    _, _, qics, scs = bench_tables.relax(tmp_path).splitlines()
    assert "| QICS, no cap |" in qics and scs.startswith("| 8, 2 | 1 |")


def test_the_runner_refuses_a_name_that_is_no_parameter():
    with pytest.raises(TypeError, match="no parameter user_sinr"):
        run("06", user_sinr=3)
