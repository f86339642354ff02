"""What the benchmark measures, and its tables. No test here depends on a time."""

import bench_tables
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

from isac_lib import Scenario, solve
from isac_lib.plots import speed
from isac_lib.plots.style import save_figure
from isac_lib.studies import benchmark, measure, scaling
from isac_lib.studies.runtime import METHODS

SMALL = Scenario(tx_antennas=4, users=2)


def test_the_site_limits_bind_and_cost_power():
    problem = SMALL.draw()
    limited = benchmark.with_binding_site_limits(problem, cut_db=20)  # too deep at first
    solution = solve(limited)
    assert solution.site_power.max() == pytest.approx(limited.max_site_power, rel=1e-4)
    assert solution.power > solve(problem).power and solution.site_multipliers.max() > 0
    assert measure.time_solve(limited, METHODS["newton"])["sites_at_limit"] >= 1
    assert measure.time_solve(problem, METHODS["newton"])["sites_at_limit"] == 0


def test_a_peer_is_compared_on_the_same_drop(monkeypatch):
    seconds = iter([2.0, 10.0, 4.0, 12.0, 8.0])
    monkeypatch.setattr(measure, "timed", lambda call: (next(seconds), call()))
    table = benchmark.compare(measure.problems(8, 2, 3, 0), METHODS, {"separate": 2, "pd": 0})
    assert list(table["method"]) == ["newton", "separate"] * 2 + ["newton"]
    assert list(table["ratio"]) == [1, 5, 1, 3, 1]


def test_a_method_stops_at_the_budget():
    for budget, sizes in ((0, [8]), (np.inf, [8, 16])):
        table = scaling.series([(8, 2), (16, 2)], ["newton"], drops=1, budget=budget)
        assert list(table["antennas"]) == sizes


def test_the_tables_give_the_medians_of_the_csv_files(tmp_path):
    peers = {"method": ["newton", "SDR (QICS)"] * 2 + ["newton"], "drop": [0, 0, 1, 1, 2]}
    peers |= {"seconds": [0.002, 4, 0.004, 4, 1], "ratio": [1, 2000, 1, 1000, 1]}
    pd.DataFrame(peers).assign(case="A", status="solved", gap=1e-7, sites_at_limit=0).to_csv(
        tmp_path / "07_peers.csv"
    )
    sweeps = {"how": "sweep", "size": "B", "problems": 1000, "seconds": [0.4, 0.5, 2]}
    pd.DataFrame(sweeps).to_csv(tmp_path / "07_throughput.csv")
    # The third drop, on which only newton ran, must count on neither side.
    assert bench_tables.headline(tmp_path).splitlines() == [
        "- A: about 3 ms a solve, some 1,500 times faster than the SDR by QICS "
        "on the same 2 drops.",
        "- A sweep at B: about 2,000 solves a second on one core.",
    ]
    row = "| SDR (QICS) | 2 | 4 s | 3 ms | 1,500 (1,000 to 2,000) | 1e-07 |"
    assert row in bench_tables.peers(tmp_path)


def test_a_stage_keeps_its_name_on_the_way_through_its_file(tmp_path):
    stage = {"antennas": 8, "users": 2, "drop": 0, "stage": "+ structure", "seconds": 2.0}
    table = pd.DataFrame([stage | {"factorisations": 5, "gap": 1e-4}])
    figure = speed.plot_ablation(table)
    save_figure(figure, table, "07_ablation", tmp_path)
    plt.close(figure)
    assert "| 8, 2 | + structure | 2 s | 5 | 1e-04 |" in bench_tables.ablation(tmp_path)


def test_measured_numbers_keep_two_digits():
    values = 14_349, 2_351, 265.4, 0.06994, 1_234_567
    assert [*map(bench_tables.rounded, values)] == ["14,000", "2,400", "270", "0.07", "1,200,000"]


def test_the_loop_and_the_sweep_solve_the_same_problems():
    over = {"sensing_sinr_db": [0, 30]}  # the second is above the uplink's ceiling
    table = benchmark.throughput(SMALL, over, 6, repeats=1, seed=0)
    assert table[["problems", "solved"]].to_numpy().tolist() == [[12, 6], [12, 6]]


def test_an_infeasible_size_does_not_end_a_series():
    table = scaling.series([(2, 4), (32, 4)], ["newton"], drops=1, budget=np.inf)
    assert list(table["status"]) == ["infeasible", "solved"]


def test_a_peer_that_refuses_a_problem_gets_a_row_that_says_why():
    limited = benchmark.with_binding_site_limits(SMALL.draw(), cut_db=0.1)
    ours, theirs = benchmark.compare([limited], METHODS, {"pd": 1}).itertuples()
    assert (ours.status, theirs.status) == ("solved", "error")
    assert "max_site_power" in theirs.message


@pytest.mark.parametrize("drops", [1, 2])
def test_a_figure_speaks_of_a_range_only_if_it_has_one(drops):
    table = scaling.series([(16, 2), (32, 2)], ["newton"], drops=drops, budget=np.inf)
    table = table.assign(series="A", stage="B")
    growth = speed.plot_scaling(table, {"A": "antennas"})
    assert bool(growth.axes[0].collections) == (drops > 1)
    assert not growth.axes[1].collections  # memory is measured on one drop
    ranges = speed.plot_ranges(table, "seconds", "Time", by="method", groups="antennas")
    for figure in (growth, ranges, speed.plot_ablation(table)):
        words = " ".join(text.get_text() for text in figure.findobj(Text))
        assert ("range" in words) == (drops > 1)
        plt.close(figure)
