"""Run time against the number of antennas (the paper's Fig. 5), and the paper's claims about it."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from isac_lib._support import checks
from isac_lib.scenario import Scenario
from isac_lib.studies.claim import DEFAULTS, Claim, Thresholds, counted, is_close, span
from isac_lib.studies.measure import Method, attempt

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
# A quicker solve is repeated for this long, as its first call after a slow method finds the
# processor's caches cold.
_STEADY_SECONDS = 0.03
_COLUMNS = ["tx_antennas", "drop", "method", "status", "seconds", "power_dbm", "message"]


def _paper_scenario(size: int) -> Scenario:
    return Scenario(tx_antennas=size, rx_antennas=size, users=max(size // 2, 1))


def runtimes(
    tx_antennas: Sequence[int],
    drops: Mapping[str, int],
    seed: int = 0,
    *,
    scenario_for: Callable[[int], Scenario] = _paper_scenario,
    methods: Mapping[str, Method] = METHODS,
) -> pd.DataFrame:
    """A row for each solve, with its seconds. The solves run one after another.

    Args:
        tx_antennas: the values of N_t.
        drops: for each label of `methods` that is to be timed, its number of drops, or 0.
        scenario_for: gives the scenario for an N_t; by default M = N_t and K = N_t/2.
        methods: for each label, a method of `solve`, or a function that returns beamformers; and
            its options.
    """
    for label, count in drops.items():
        checks.choice("method", label, methods)
        checks.count("drops", count, least=0)
    rows = []
    for size in tx_antennas:
        scenario = scenario_for(size)
        for drop in range(int(max(drops.values(), default=0))):
            problem = scenario.draw(seed, drop)
            # The methods take turns, so that a drift in the machine's speed affects them alike.
            for label in [label for label, count in drops.items() if drop < count]:
                row = attempt(problem, methods[label], _STEADY_SECONDS).row()
                rows.append({"tx_antennas": size, "drop": drop, "method": label} | row)
    return pd.DataFrame(rows, columns=_COLUMNS)


def sdr_labels(table: pd.DataFrame) -> list[str]:
    """The methods in a table of `runtimes` whose label begins with "SDR"."""
    return [label for label in table["method"].unique() if label.upper().startswith("SDR")]


def common_seconds(table: pd.DataFrame, labels: Sequence[str]) -> pd.DataFrame:
    """The times of `labels`, a column each, with a row for each N_t and drop that all solved."""
    solved = table[table["status"] == "solved"]
    seconds = solved.pivot(index=["tx_antennas", "drop"], columns="method", values="seconds")
    return seconds.reindex(columns=labels).dropna().astype(float)


def runtime_claims(table: pd.DataFrame, thresholds: Thresholds = DEFAULTS) -> list[Claim]:
    """The claim that PD saves most of the SDR's time, from a table of `runtimes`.

    PD is set against each SDR solver on the drops that both solved.
    """
    percent, smallest = thresholds.time_saved_percent, thresholds.time_saved_from_antennas
    table = table[table["tx_antennas"] >= smallest]

    def saved(pairs: Any) -> float:
        pd_mean, sdr_mean = np.mean(pairs, axis=0)
        return 100 * (1 - pd_mean / sdr_mean)

    cases = {
        f"against {label} at N_t = {size}": pairs
        for label in sdr_labels(table)
        for size, pairs in common_seconds(table, ["pd", label]).groupby("tx_antennas")
    }
    if not cases:
        return []
    worst = min(cases, key=lambda case: saved(cases[case]))
    least = saved(cases[worst])
    notes = [f"{saved(p):z.0f} % {case} ({counted(len(p), 'drop')})" for case, p in cases.items()]
    failed = ((table["method"] == "pd") & (table["status"] == "failed")).sum()
    return [
        Claim(
            name="time saved",
            statement=f"PD saves over {percent:g} % of SDR's time from N_t = {smallest}",
            criterion="at each such N_t, the mean times on the drops that both solved show that "
            "saving against every SDR solver that was timed.",
            holds=bool(least > percent),
            value=least,
            close=is_close(lambda p: saved(p) > percent, cases[worst], thresholds=thresholds),
            summary=f"it saves {least:z.0f} % {worst}",
            evidence=f"It saves {', '.join(notes)}"
            + (f"; PD failed on {counted(failed, 'problem')}." if failed else "."),
        )
    ]


def separate_time_claims(table: pd.DataFrame, thresholds: Thresholds = DEFAULTS) -> list[Claim]:
    """The claim that PD takes longer than the separate design, from a table of `runtimes`."""
    both = common_seconds(table, ["pd", "separate"])
    if both.empty:
        return []
    means = both.groupby("tx_antennas").mean()
    ratios = means["pd"] / means["separate"]
    extra_seconds = (both["pd"] - both["separate"]).loc[ratios.idxmin()]
    summary = f"{span(ratios, ',.1f')} times as long"
    return [
        Claim(
            name="time over separate",
            statement="PD is slower than the separate design",
            criterion="at every N_t, PD's mean time is the longer on the drops that both solved.",
            holds=bool(ratios.min() > 1),
            value=ratios.min(),
            close=is_close(lambda extra: extra.mean() > 0, extra_seconds, thresholds=thresholds),
            summary=summary,
            evidence=f"It takes {summary} on average, for N_t of {span(ratios.index, 'd')} and "
            f"{counted(len(both), 'problem')} in all.",
        )
    ]
