"""Rewrite the generated tables in README.md and docs/ from the CSV files in figures/."""

import json
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import pandas as pd

from isac_lib.studies.convergence import convergence_claims, gain_claims
from isac_lib.studies.power import fronthaul_claims, power_claims
from isac_lib.studies.runtime import runtime_claims

ROOT = Path(__file__).resolve().parents[1]
PAGES = ("README.md", "docs/performance.md")
CLAIMS = {
    "01_convergence": (2, convergence_claims),
    "02_beam_gain": (3, gain_claims),
    "03_power_vs_sensing_sinr": (4, power_claims),
    "04_runtime_vs_antennas": (5, runtime_claims),
    "05_fronthaul_impact": (6, fronthaul_claims),
}


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def rounded(value: float) -> str:
    return f"{float(f'{value:.3g}'):,g}"


def claims(figures: Path) -> str:
    rows = [
        (
            f"[{number}](figures/{name}.png)",
            claim.statement,
            "reproduced" if claim.holds else "**differs**",
            claim.evidence,
        )
        for name, (number, judge) in CLAIMS.items()
        for claim in judge(pd.read_csv(figures / f"{name}.csv"))
    ]
    return markdown(("Fig.", "the paper says", "here", "our numbers"), rows)


def targets(figures: Path) -> str:
    rows = [
        (
            row.what,
            f"{row.rule} {row.target:,g}",
            rounded(row.measured) + ("" if row.met else " (**missed**)"),
            f"{rounded(row.low)} to {rounded(row.high)} of {row.samples}" * (row.samples > 1),
            row.detail,
        )
        for row in pd.read_csv(figures / "07_targets.csv").fillna("").itertuples()
    ]
    return markdown(("what", "target", "median", "range", "behind it"), rows)


def headline(figures: Path) -> str:
    speed, *_ = pd.read_csv(figures / "07_targets.csv").itertuples()
    return f"{speed.what}: {rounded(speed.measured)} times ({speed.detail})."


def ablation(figures: Path) -> str:
    table = pd.read_csv(figures / "07_ablation.csv")
    medians = table.groupby(["antennas", "users", "stage"], sort=False).median().reset_index()
    rows = [
        (
            f"{row.antennas}, {row.users}",
            row.stage,
            rounded(1e3 * row.seconds),
            f"{row.factorisations:,.0f}",
            f"{row.gap:.0e}",
        )
        for row in medians.itertuples()
    ]
    return markdown(("N, K", "algorithm", "ms", "factorisations", "proven gap"), rows)


def machine(figures: Path) -> str:
    entry = json.loads((figures / "manifest.json").read_text(encoding="utf-8"))["07_scaling"]
    hardware, versions = entry["hardware"], entry["versions"]
    kernels = ", ".join(sorted({str(blas["architecture"]) for blas in hardware["blas"]}))
    return (
        f"Measured on {hardware['cores']} cores of {hardware['cpu']} (BLAS kernel: {kernels}), "
        f"with Python {versions['python']}, NumPy {versions['numpy']} and QICS {versions['qics']}."
    )


def rewritten(page: str, figures: Path) -> str:
    """`page`, with what stands between `<!-- NAME -->` and `<!-- end -->` made anew."""
    blocks = {make.__name__: make for make in (claims, targets, headline, ablation, machine)}
    return re.sub(
        rf"<!-- ({'|'.join(blocks)}) -->.*?<!-- end -->",
        lambda match: f"<!-- {match[1]} -->\n\n{blocks[match[1]](figures)}\n\n<!-- end -->",
        page,
        flags=re.DOTALL,
    )


if __name__ == "__main__":
    for path in (ROOT / name for name in PAGES):
        text = rewritten(path.read_text(encoding="utf-8"), ROOT / "figures")
        path.write_text(text, encoding="utf-8", newline="\n")
