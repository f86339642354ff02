"""Rewrite the generated tables in README.md and docs/ from the CSV files in figures/."""

import json
import math
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd
from bench_tables import TABLES, markdown
from reference_page import reference

from isac_lib.plots.style import read_table
from isac_lib.studies.assumptions import ruled_out, under_which_readings
from isac_lib.studies.claim import Claim, Thresholds, counted, span
from isac_lib.studies.convergence import convergence_claims, gain_claims, gain_trend_claims
from isac_lib.studies.power import (
    fronthaul_claims,
    power_claims,
    power_trend_claims,
    zero_forcing_table,
)
from isac_lib.studies.runtime import runtime_claims, separate_time_claims

ROOT = Path(__file__).resolve().parents[1]
# For each of the paper's figures: its number, and the functions that judge its claims.
CLAIMS = {
    "01_convergence": (2, [convergence_claims]),
    "02_beam_gain": (3, [gain_claims, gain_trend_claims]),
    "03_power_vs_sensing_sinr": (4, [power_claims, power_trend_claims]),
    "04_runtime_vs_antennas": (5, [runtime_claims, separate_time_claims]),
    "05_fronthaul_impact": (6, [fronthaul_claims]),
}
_NEEDS_THE_SDR = "equal power"  # notebook 13 sets PD against Newton's optimum instead
_ESTIMATED = " (estimated from PD's steps)"


def _parameters(figures: Path, notebook: str) -> dict[str, Any]:
    manifest = json.loads((figures / "manifest.json").read_text(encoding="utf-8"))
    return manifest[notebook]["parameters"]


def _judged(figures: Path) -> Iterator[tuple[str, Claim]]:
    """Each claim on our defaults, with a link from the project's root to its figure."""
    for name, (number, judges) in CLAIMS.items():
        table = read_table(figures / f"{name}.csv")
        thresholds = Thresholds(**_parameters(figures, name).get("thresholds", {}))
        for judge in judges:
            for claim in judge(table, thresholds):
                yield f"[{number}](figures/{name}.png)", claim


def _readings(figures: Path) -> pd.DataFrame:
    if not (path := figures / "13_assumptions.csv").exists():
        return pd.DataFrame(columns=["point", "choice", "claim", "verdict"])
    return read_table(path, dtype={"choice": str})


def _verdict(claim: Claim) -> str:
    return ("Reproduced" if claim.holds else "**Differs**") + ", a close call" * claim.close


def claims(figures: Path) -> str:
    """The README's table: a short line for each claim."""
    readings, rows = _readings(figures), []
    for link, claim in _judged(figures):
        verdicts = readings.loc[readings["claim"] == claim.name, "verdict"]
        holds, judged = (verdicts == "holds").sum(), verdicts.isin(["holds", "differs"]).sum()
        tested = judged and claim.name != _NEEDS_THE_SDR
        share = f"{holds} of {judged}" if tested else "not tested"
        rows.append((link, claim.statement, claim.summary, _verdict(claim), share))
    return markdown(("Fig.", "the paper says", "we find", "verdict", "readings that agree"), rows)


def claim_details(figures: Path) -> str:
    """For a page in docs/: each claim's evidence and criterion, and the readings of notebook 13."""
    readings, parts = _readings(figures), []
    for link, claim in _judged(figures):
        under = under_which_readings(readings[readings["claim"] == claim.name])
        label = "Readings that agree"
        if claim.name == _NEEDS_THE_SDR:
            label = "The readings do not run the SDR. Those where PD reaches the proven optimum"
        parts.append(
            f"**{claim.statement}** (Fig. {link.replace('(figures/', '(../figures/')}). "
            f"{_verdict(claim)}.\n\n- {claim.evidence}\n- Criterion: {claim.criterion}\n"
            f"- {label}{_ESTIMATED if claim.name.startswith('time') else ''}: "
            f"{under[0].lower()}{under[1:]}"
        )
    return "\n\n".join([*parts, ruled_out(readings)]).rstrip()


def baselines(figures: Path) -> str:
    """Two sentences: what the optimum saves over the separate design, and over zero forcing."""
    name = "03_power_vs_sensing_sinr"
    power = read_table(figures / f"{name}.csv").pivot(
        index=["sensing_sinr_db", "drop"], columns="method", values="power_dbm"
    )
    savings = (power["separate"] - power["newton"]).dropna().groupby("sensing_sinr_db")
    if not len(savings):
        return "Notebook 03 solved no drop."
    text = (
        f"The optimum needs {span(savings.mean(), 'z.0f')} dB less power than the paper's separate "
        f"design (means over {counted(savings.size(), 'drop')}, at sensing targets of "
        f"{span(savings.size().index, 'g')} dB)."
    )
    if not (path := figures / "03_baselines.csv").exists():
        return text
    rows = read_table(path)
    loads = zero_forcing_table(rows).loc[math.inf].query("feasible > 0")
    parameters = _parameters(figures, name)
    own = parameters.get("fields", {}).get("users", parameters["users"])
    cases = [
        (f"{excess_db:.1f} dB above it" if solved else "without a design")
        + f" with {counted(users, 'user')} ({solved} of {feasible} feasible drops solved)"
        for users, feasible, solved, excess_db in loads.itertuples()
        if users in (own, loads.index.max())
    ]
    if not cases:
        return text
    antennas = rows["antennas"].iloc[0]
    return f"{text} Zero forcing on {antennas} antennas, with no limits, is {', and '.join(cases)}."


# Each fills the block that starts with `<!-- its name -->`, given the folder of figures.
BLOCKS: dict[str, Callable[[Path], str]] = {
    "claims": claims,
    "claim-details": claim_details,
    "baselines": baselines,
    **TABLES,
    "reference": lambda _: reference(),
}
_BLOCK = re.compile(rf"<!-- ({'|'.join(BLOCKS)}) -->.*?<!-- end -->", flags=re.DOTALL)


def pages(root: Path = ROOT) -> list[Path]:
    """Those of README.md and docs/*.md that have a generated block."""
    paths = [root / "README.md", *sorted((root / "docs").glob("*.md"))]
    return [path for path in paths if _BLOCK.search(path.read_text(encoding="utf-8"))]


def rewritten(page: str, figures: Path) -> str:
    """`page`, with what stands between `<!-- NAME -->` and `<!-- end -->` made anew."""
    return _BLOCK.sub(
        lambda match: f"<!-- {match[1]} -->\n\n{BLOCKS[match[1]](figures)}\n\n<!-- end -->", page
    )


if __name__ == "__main__":
    for path in pages():
        text = rewritten(path.read_text(encoding="utf-8"), ROOT / "figures")
        path.write_text(text, encoding="utf-8", newline="\n")
