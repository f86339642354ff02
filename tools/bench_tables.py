"""The tables of docs/performance.md and the README's headline, from the benchmark's CSV files."""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path

import pandas as pd

from isac_lib.plots.style import read_table


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def rounded(value: float) -> str:
    """Two significant digits, as the third changes from one run to the next."""
    return f"{float(f'{value:.2g}'):,.10g}"


def duration(seconds: float) -> str:
    return f"{rounded(seconds)} s" if seconds >= 1 else f"{rounded(1e3 * seconds)} ms"


def spread(values: pd.Series) -> str:
    """The median, and the range if the values differ."""
    low, median, high = map(rounded, values.quantile([0, 0.5, 1]))
    return median if low == high else f"{median} ({low} to {high})"


def solved(rows: pd.DataFrame) -> str:
    count = (rows["status"] == "solved").sum()
    return f"{count:,}" if count == len(rows) else f"{count:,} solved of {len(rows):,}"


def _groups(figures: Path, name: str, *keys: str) -> list[pd.DataFrame]:
    return [rows for _, rows in read_table(figures / f"{name}.csv").groupby([*keys], sort=False)]


def _size(rows: pd.DataFrame) -> str:
    return f"{rows['antennas'].iloc[0]:,}, {rows['users'].iloc[0]}"


def _time_of_newton(rows: pd.DataFrame) -> str:
    """`newton`'s median time on the very drops of another method's `rows`."""
    return duration((rows["seconds"] / rows["ratio"]).median())


def _same_drops(rows: pd.DataFrame) -> str:
    return "the same drop" if len(rows) == 1 else f"the same {len(rows)} drops"


def headline(figures: Path) -> str:
    lines = []
    for rows in _groups(figures, "07_peers", "case"):
        qics = rows[(rows["method"] == "SDR (QICS)") & rows["ratio"].notna()]
        if not qics.empty:
            lines.append(
                f"- {rows['case'].iloc[0]}: about {_time_of_newton(qics)} a solve, some "
                f"{rounded(qics['ratio'].median())} times faster than the SDR by QICS "
                f"on {_same_drops(qics)}."
            )
    for rows in _groups(figures, "07_throughput", "how", "size"):
        if rows["how"].iloc[0] == "sweep":
            rate = rounded(1 / (rows["seconds"] / rows["problems"]).median())
            lines.append(
                f"- A sweep at {rows['size'].iloc[0]}: about {rate} solves a second on one core."
            )
    return "\n".join(lines)


def machine(figures: Path) -> str:
    entry = json.loads((figures / "manifest.json").read_text(encoding="utf-8"))["07_scaling"]
    hardware, versions = entry["hardware"], entry["versions"]
    kernels = ", ".join(sorted({str(blas["architecture"]) for blas in hardware["blas"]}))
    return (
        f"Measured on {hardware['cores']} cores of {hardware['cpu']} (BLAS kernel: {kernels}), "
        f"with Python {versions['python']}, NumPy {versions['numpy']} and QICS {versions['qics']}."
    )


def peers(figures: Path) -> str:
    header = (
        "problem",
        "method",
        "drops",
        "time",
        "`newton` on those drops",
        "ratio",
        "worst gap",
        "sites at limit",
    )
    lines = [
        (
            rows["case"].iloc[0] if rows["method"].iloc[0] == "newton" else "",
            rows["method"].iloc[0],
            solved(rows),
            duration(rows["seconds"].median()),
            _time_of_newton(rows),
            spread(rows["ratio"]),
            f"{rows['gap'].max():.2g}",
            spread(rows["sites_at_limit"]),
        )
        for rows in _groups(figures, "07_peers", "case", "method")
    ]
    return markdown(header, lines)


def maximise(figures: Path) -> str:
    lines = [
        (
            f'`"{rows["goal"].iloc[0]}"`',
            len(rows),
            duration(rows["seconds"].median()),
            spread(rows["ratio"]),
        )
        for rows in _groups(figures, "07_maximise", "goal")
    ]
    return markdown(("goal", "drops", "time", "in solves"), lines)


def relax(figures: Path) -> str:
    lines = []
    for both in _groups(figures, "07_relax", "case"):
        ours, rival = both[both["ratio"].isna()], both[both["ratio"].notna()]
        lines.append(
            (
                _size(both),
                len(rival),
                duration(ours["seconds"].median()),
                rival["method"].iloc[0],
                duration(rival["seconds"].median()),
                spread(rival["ratio"]),
                f"{rounded(rival['cap_cost_db'].median())} dB",
                f"{rival['difference'].max():.0e}",
            )
        )
    header = ("N, K", "drops", "`relax`", "against", "its time", "its time / `relax`'s")
    return markdown((*header, "the cap costs", "powers differ by"), lines)


def throughput(figures: Path) -> str:
    lines = [
        (
            _size(rows),
            rows["how"].iloc[0],
            f"{rows['problems'].iloc[0]:,}",
            spread(rows["ms"]),
            rounded(1e3 / rows["ms"].median()),
        )
        for rows in _groups(figures, "07_throughput", "size", "how")
        if rows["how"].iloc[0] != "solve_batch"
    ]
    return markdown(("N, K", "how", "problems", "ms a problem", "problems a second"), lines)


def labelling(figures: Path) -> str:
    table = read_table(figures / "07_throughput.csv")
    lines = [
        (
            f"{row.problems:,}",
            f"{row.solved:,}",
            f"{row.worst_gap:.1g}",
            duration(row.drawing_seconds),
            duration(row.seconds - row.drawing_seconds),
            rounded(row.result_megabytes),
            f"{row.other_megabytes:z,.0f}",
        )
        for row in table[table["how"] == "solve_batch"].itertuples()
    ]
    header = (
        "drops",
        "solved",
        "worst gap",
        "drawing",
        "solving",
        "result, MB",
        "other memory, MB",
    )
    return markdown(header, lines)


def floor(figures: Path) -> str:
    lines = [
        (
            _size(rows),
            solved(rows),
            duration(rows["seconds"].median()),
            spread(rows["factorisations"]),
            duration(rows["product_seconds"].median()),
            rounded((rows["seconds"] / rows["product_seconds"]).median()),
            rounded(rows["megabytes"].max()),
        )
        for rows in _groups(figures, "07_scaling", "series", "antennas", "users")
        if rows["series"].iloc[0] == "floor"
    ]
    header = ("N, K", "drops", "time", "factorisations", "one product", "products a solve", "MB")
    return markdown(header, lines)


def limits(figures: Path) -> str:
    lines = [
        (
            f"{rows['antennas'].iloc[0]:,}",
            solved(rows),
            duration(rows["seconds"].median()),
            rounded(rows["megabytes"].max()),
            spread(rows["sites_at_limit"]),
        )
        for rows in _groups(figures, "07_limits", "antennas")
    ]
    return markdown(("N", "drops", "time", "MB", "sites at their limit"), lines)


def ablation(figures: Path) -> str:
    lines = [
        (
            _size(rows),
            rows["stage"].iloc[0],
            duration(rows["seconds"].median()),
            f"{rows['factorisations'].median():,.0f}",
            f"{rows['gap'].median():.0e}",
        )
        for rows in _groups(figures, "07_ablation", "antennas", "users", "stage")
    ]
    return markdown(("N, K", "algorithm", "time", "factorisations", "proven gap"), lines)


# Each fills the block that starts with `<!-- its name -->`, given the folder of figures.
_MAKERS = headline, machine, peers, maximise, relax, throughput, labelling, floor, limits, ablation
TABLES = {make.__name__: make for make in _MAKERS}
