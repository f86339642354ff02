"""Rewrite the generated tables in README.md and docs/ from the CSV files in figures/."""

import json
import re
from collections.abc import Callable
from pathlib import Path

import pandas as pd
from bench_tables import TABLES, markdown

from isac_lib.studies.assumptions import ruled_out, under_which_readings
from isac_lib.studies.claim import Thresholds
from isac_lib.studies.convergence import convergence_claims, gain_claims, gain_trend_claims
from isac_lib.studies.power import fronthaul_claims, power_claims, power_trend_claims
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


def claims(figures: Path) -> str:
    """Each claim's verdict on our defaults, and the readings of notebook 13 that bear it out."""
    manifest = json.loads((figures / "manifest.json").read_text(encoding="utf-8"))
    readings = pd.DataFrame(columns=["point", "choice", "claim", "verdict"])
    if (figures / "13_assumptions.csv").exists():
        readings = pd.read_csv(figures / "13_assumptions.csv", dtype={"choice": str})
    rows = []
    for name, (number, judges) in CLAIMS.items():
        table = pd.read_csv(figures / f"{name}.csv")
        thresholds = Thresholds(**manifest[name]["parameters"].get("thresholds", {}))
        for claim in (claim for judge in judges for claim in judge(table, thresholds)):
            verdict = "Reproduced" if claim.holds else "**Differs**"
            rows.append(
                (
                    f"[{number}](figures/{name}.png)",
                    claim.statement,
                    f"{verdict}{', a close call' * claim.close}. {claim.evidence}",
                    under_which_readings(readings[readings["claim"] == claim.name]),
                )
            )
    heading = "Fig.", "the paper says", "on our defaults", "it holds under"
    return f"{markdown(heading, rows)}\n\n{ruled_out(readings)}".rstrip()


# Each fills the block that starts with `<!-- its name -->`, given the folder of figures.
BLOCKS: dict[str, Callable[[Path], str]] = {
    "claims": claims,
    **TABLES,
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
