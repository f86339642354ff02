"""Run time against the number of antennas (the paper's Fig. 5), and the paper's claim about it."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from isac_lib.scenario import Scenario
from isac_lib.studies.claim import Claim
from isac_lib.sweeps.run import sweep

# The baseline of every speed claim is the fastest SDR that we know: QICS, asked for no more digits
# than `newton` promises, and without its iterative refinement.
_QICS = {"tol_gap": 1e-6, "tol_feas": 1e-6, "ir": False}
METHODS: dict[str, tuple[str, dict[str, Any]]] = {
    "newton": ("newton", {}),
    "separate": ("separate", {}),
    "pd": ("pd", {"max_steps": 300_000, "max_seconds": 120}),
    "SDR (QICS)": ("sdr", {"solver": "QICS", "solver_options": _QICS}),
    "SDR (SDPA)": ("sdr", {"solver": "SDPA"}),
}
_COLUMNS = ["tx_antennas", "drop", "method", "status", "seconds"]
WARM_UP = Scenario(tx_antennas=8, users=2, sensing_sinr_db=0)


def runtimes(tx_antennas: Sequence[int], drops: Mapping[str, int], seed: int = 0) -> pd.DataFrame:
    """The seconds of each solve with M = N_t and K = N_t/2, one solve at a time.

    `drops` says on how many of the same drops to time each label of `METHODS`.
    """
    tables = [pd.DataFrame(columns=_COLUMNS)] if not tx_antennas else []
    for label, count in drops.items():
        method = {label: METHODS[label]}
        sweep(WARM_UP, drops=1, methods=method, progress=False)  # imports and compilation
        for size in tx_antennas:
            scenario = Scenario(tx_antennas=size, rx_antennas=size, users=max(size // 2, 1))
            table = sweep(scenario, drops=count, methods=method, seed=seed, progress=False)
            tables.append(table.assign(tx_antennas=size))
    return pd.concat(tables)[_COLUMNS]


def runtime_claims(table: pd.DataFrame) -> list[Claim]:
    """Fig. 5's claim: PD saves over 80 % of each SDR solver's mean time from N_t = 40 on."""
    solved = table[(table["status"] == "solved") & (table["tx_antennas"] >= 40)]
    seconds = solved.pivot(index=["tx_antennas", "drop"], columns="method", values="seconds")
    savings, notes = [], []
    for label in [name for name in seconds if name.startswith("SDR") and "pd" in seconds]:
        for size, both in seconds[["pd", label]].dropna().groupby("tx_antennas"):
            saving = 1 - both["pd"].mean() / both[label].mean()
            drops = f"{len(both)} drop{'s' * (len(both) > 1)}"
            savings.append(saving)
            notes.append(f"{100 * saving:.0f} % of {label} at N_t = {size} ({drops})")
    if not savings:
        return []
    return [
        Claim(
            statement="PD saves over 80 % of SDR's time from N_t = 40",
            holds=bool(min(savings) > 0.8),
            evidence=f"It saves {', '.join(notes)}.",
        )
    ]
