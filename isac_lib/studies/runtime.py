"""Run time against the number of antennas (the paper's Fig. 5), and the paper's claims about it."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from isac_lib._support import checks
from isac_lib.infeasible import InfeasibleError
from isac_lib.methods import solve
from isac_lib.problem import Problem
from isac_lib.scenario import Scenario
from isac_lib.solution import ConvergenceError, Step
from isac_lib.studies.claim import DEFAULTS, Claim, Thresholds, counted, is_close
from isac_lib.units import to_dbm

# The baseline of every speed claim is the fastest SDR that we know: QICS, asked for no more digits
# than `newton` promises, and without its iterative refinement.
_QICS = {"tol_gap": 1e-6, "tol_feas": 1e-6, "ir": False}
# Each label stands for a method of `solve` with its options.
METHODS: dict[str, tuple[str, dict[str, Any]]] = {
    "newton": ("newton", {}),
    "separate": ("separate", {}),
    "pd": ("pd", {"max_steps": 300_000, "max_seconds": 120}),
    "SDR (QICS)": ("sdr", {"solver": "QICS", "solver_options": _QICS}),
    "SDR (SDPA)": ("sdr", {"solver": "SDPA"}),
}
# A small problem, solved before any timing so that imports and compilation are not timed.
WARM_UP = Scenario(tx_antennas=8, users=2, sensing_sinr_db=0)
_COLUMNS = ["tx_antennas", "drop", "method", "status", "seconds", "power_dbm"]


def timed_solve(
    problem: Problem, method: str, options: Mapping[str, Any]
) -> tuple[dict[str, Any], Sequence[Step]]:
    """One call of `solve`, as a row of a table, and the steps that the method took.

    The row has `status` (solved, failed or infeasible), wall-clock `seconds`, and for a solved
    problem `power_dbm` and the proven `gap`.
    """
    start = time.perf_counter()
    try:
        solution = solve(problem, method, **options)
    except (ConvergenceError, InfeasibleError) as error:
        seconds, failed = time.perf_counter() - start, isinstance(error, ConvergenceError)
        row = {"status": "failed" if failed else "infeasible", "seconds": seconds}
        return row | {"power_dbm": math.nan, "gap": math.nan}, getattr(error, "history", ())
    row = {"status": "solved", "seconds": time.perf_counter() - start}
    return row | {"power_dbm": to_dbm(solution.power), "gap": solution.gap}, solution.history


def _paper_scenario(size: int) -> Scenario:
    return Scenario(tx_antennas=size, rx_antennas=size, users=max(size // 2, 1))


def runtimes(
    tx_antennas: Sequence[int],
    drops: Mapping[str, int],
    seed: int = 0,
    *,
    scenario_for: Callable[[int], Scenario] = _paper_scenario,
    methods: Mapping[str, tuple[str, dict[str, Any]]] = METHODS,
) -> pd.DataFrame:
    """A row for each call of `solve`, with its seconds. The calls run one after another.

    Args:
        tx_antennas: the values of N_t.
        drops: for each label of `methods` that is to be timed, its number of drops.
        scenario_for: gives the scenario for an N_t; by default M = N_t and K = N_t/2.
        methods: for each label, a method of `solve` and its options.
    """
    rows = []
    for label, count in drops.items():
        method, options = methods[checks.choice("method", label, methods)]
        timed_solve(WARM_UP.draw(), method, options)
        for size in tx_antennas:
            scenario = scenario_for(size)
            for drop in range(checks.count("drops", count)):
                row, _ = timed_solve(scenario.draw(seed, drop), method, options)
                rows.append({"tx_antennas": size, "drop": drop, "method": label} | row)
    return pd.DataFrame(rows, columns=_COLUMNS)


def runtime_claims(table: pd.DataFrame, thresholds: Thresholds = DEFAULTS) -> list[Claim]:
    """The claim that PD saves most of the SDR's time, from a table of `runtimes`.

    Each mean is over all the drops that its method solved. PD's time varies several times over
    between drops and the SDR's by about a tenth, so the SDR may run on fewer.
    """
    percent, smallest = thresholds.time_saved_percent, thresholds.time_saved_from_antennas
    solved = table[(table["status"] == "solved") & (table["tx_antennas"] >= smallest)]

    def saved(ours: np.ndarray, sdr: np.ndarray) -> float:
        return 100 * (1 - ours.mean() / sdr.mean())

    pairs, notes = [], []
    for size, rows in solved.groupby("tx_antennas"):
        seconds = {str(label): s.to_numpy() for label, s in rows.groupby("method")["seconds"]}
        for label in [name for name in seconds if name.startswith("SDR") and "pd" in seconds]:
            pairs.append((seconds["pd"], seconds[label]))
            notes.append(
                f"{saved(*pairs[-1]):z.0f} % of {label} at N_t = {size} (PD on "
                f"{counted(len(seconds['pd']), 'drop')}, the SDR on {len(seconds[label])})"
            )
    if not pairs:
        return []
    least = min(pairs, key=lambda pair: saved(*pair))
    return [
        Claim(
            name="time saved",
            statement=f"PD saves over {percent:g} % of SDR's time from N_t = {smallest}",
            criterion="the mean times show that saving against every SDR solver that was timed.",
            holds=bool(saved(*least) > percent),
            value=saved(*least),
            close=is_close(lambda *pair: saved(*pair) > percent, *least, thresholds=thresholds),
            evidence=f"It saves {', '.join(notes)}.",
        )
    ]


def separate_time_claims(table: pd.DataFrame, thresholds: Thresholds = DEFAULTS) -> list[Claim]:
    """The claim that PD takes longer than the separate design, from a table of `runtimes`."""
    solved = table[table["status"] == "solved"]
    seconds = solved.pivot(index=["tx_antennas", "drop"], columns="method", values="seconds")
    both = seconds.reindex(columns=["pd", "separate"]).dropna()
    if both.empty:
        return []
    means = both.groupby("tx_antennas").mean()
    ratios = means["pd"] / means["separate"]
    extra_seconds = (both["pd"] - both["separate"]).loc[ratios.idxmin()]
    return [
        Claim(
            name="time over separate",
            statement="PD is slower than the separate design",
            criterion="at every N_t, PD's mean time is the longer on the drops that both solved.",
            holds=bool(ratios.min() > 1),
            value=ratios.min(),
            close=is_close(lambda extra: extra.mean() > 0, extra_seconds, thresholds=thresholds),
            evidence=f"It takes {ratios.min():,.1f} to {ratios.max():,.1f} times as long on "
            f"{counted(len(both), 'problem')}, against our fast solver of (P4).",
        )
    ]
