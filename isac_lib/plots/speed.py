"""The figures of the benchmark."""

import textwrap
from collections.abc import Mapping

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

from isac_lib.plots.bands import draw_band, mark_partial_means
from isac_lib.plots.runtime import plot_runtime as plot_runtime  # programs import it from here
from isac_lib.plots.style import COLUMN_INCHES, PAGE_INCHES, line_style, method_label, method_styles
from isac_lib.studies.claim import counted
from isac_lib.studies.scaling import slopes

_SIZES = {"antennas": "Transmit antennas $N$", "users": "Users $K$"}


def plot_scaling(table: pd.DataFrame, panels: Mapping[str, str]) -> Figure:
    """Time above and memory below, from `studies.scaling.series`.

    `panels` maps each value of the column `series` to the size that it varies.
    """
    table = table[table["series"].isin(panels)]
    wide = len(panels) > 1
    inches = (PAGE_INCHES, 4.9) if wide else (COLUMN_INCHES, 4.2)
    figure, grid = plt.subplots(
        2, len(panels), figsize=inches, sharex="col", sharey="row", squeeze=False
    )
    styles = method_styles(table["method"])
    for (top, bottom), (name, size) in zip(grid.T, panels.items(), strict=True):
        rows = table[table["series"] == name]
        _draw_medians(top, rows, size, "seconds", styles)
        _draw_medians(bottom, rows[rows["drop"] == 0], size, "megabytes", styles)
        floor = rows.groupby(size)["product_seconds"].first()
        top.plot(floor.index, floor, color="0.55", linewidth=0.8, label="One $N × K × K$ product")
        top.set_title(name, pad=14)
        ticks = floor.index[:: 1 + len(floor) // 7]
        bottom.set_xticks(ticks, [f"{tick:,}" for tick in ticks])
        bottom.xaxis.set_minor_locator(NullLocator())
        bottom.set_xlabel(_SIZES[size])
    grid[0, 0].set_ylabel("Run time (s)")
    grid[1, 0].set_ylabel("Peak memory added (MB)")

    drops = table["drop"].nunique()
    about = [
        f"Times: median and range over {drops} drops" if drops > 1 else "One drop at each size"
    ]
    about += ["memory: the first drop"] * (drops > 1)
    about += ["above each panel, the slope at each curve's end"]
    lines = {
        line.get_label(): line for axes in grid[0] for line in axes.get_legend_handles_labels()[0]
    }
    figure.legend(
        handles=list(lines.values()),
        loc="outside upper center",
        ncols=6 if wide else 2,
        frameon=False,
        title=("; " if wide else ";\n").join(about),
        columnspacing=1,
    )
    return figure


def _draw_medians(
    axes: Axes, table: pd.DataFrame, size: str, value: str, styles: Mapping[str, dict]
) -> None:
    solved = table[(table["status"] == "solved") & (table[value] > 0)]
    fitted, lines, texts = slopes(solved, size, value), [], []
    for method, rows in solved.groupby("method", sort=False):
        groups = rows.groupby(size)[value]
        median, style = groups.median(), styles[str(method)] | {"label": method_label(method)}
        line = draw_band(axes, median.index, median, groups.min(), groups.max(), **style)
        shares = groups.size() / table["drop"].nunique()
        if discs := mark_partial_means(axes, median.index, median, shares):
            discs.set_label("Not all drops solved")
        if np.isfinite(fitted[method]):
            lines.append(line)
            texts.append(f"{fitted[method]:z.1f}")
    axes.legend(
        lines,
        texts,
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=5,
        frameon=False,
        handlelength=0.6,
        handletextpad=0.3,
        columnspacing=0.7,
        borderpad=0,
        borderaxespad=0.2,
    )
    axes.set(xscale="log", yscale="log")
    axes.margins(0.06)


def plot_ablation(table: pd.DataFrame) -> Figure:
    """Time and factorisations after each idea, from `studies.scaling.ablation`."""
    figure, grid = plt.subplots(2, figsize=(COLUMN_INCHES, 3.6), sharex=True)
    drops = table["drop"].nunique()
    for axes, value in zip(grid, ("seconds", "factorisations"), strict=True):
        for index, (size, rows) in enumerate(table.groupby(["antennas", "users"])):
            groups = rows.groupby("stage", sort=False)[value]
            median = groups.median()
            spread = (median - groups.min(), groups.max() - median) if drops > 1 else None
            label = "$N$ = {}, $K$ = {}".format(*size)
            stages = [textwrap.fill(stage, 11) for stage in median.index]
            axes.errorbar(stages, median, spread, capsize=2, label=label, **line_style(index))
        axes.set(yscale="log", ylabel="Run time (s)" if value == "seconds" else "Factorisations")
        axes.margins(x=0.12)
    title = f"Median and range over {drops} drops" if drops > 1 else "One drop at each size"
    grid[0].set_title(title, fontsize=7.5)
    grid[0].legend(loc="lower left")
    return figure


def plot_ranges(table: pd.DataFrame, value: str, label: str, by: str, groups: str) -> Figure:
    """The median and the range of `value`, on a line of its own for each entry of the column `by`.

    There is a panel for each entry of the column `groups`, and `label` names the shared axis.
    If the rows are drops, each line says how many it covers.
    """
    panels = list(table[table[value] > 0].groupby(groups, sort=False))
    lines = [rows[by].nunique() for _, rows in panels]
    inches = COLUMN_INCHES, 0.65 + 0.3 * len(lines) + 0.2 * sum(lines)
    figure, grid = plt.subplots(
        len(panels), figsize=inches, height_ratios=lines, sharex=True, squeeze=False
    )
    for axes, (title, rows) in zip(grid[:, 0], panels, strict=True):
        styles, names = method_styles(rows[by]), []
        for place, (name, values) in enumerate(rows.groupby(by, sort=False)[value]):
            style = styles[str(name)] if by == "method" else line_style(0)
            axes.hlines(place, values.min(), values.max(), color=style["color"])
            axes.plot(values.median(), place, **style)
            text = f"{float(f'{values.median():.2g}'):,g}"
            names.append(
                method_label(name) + f", {counted(len(values), 'drop')}" * ("drop" in rows)
            )
            axes.annotate(
                text, (values.max(), place), (5, 0), textcoords="offset points", va="center"
            )
        axes.set_yticks(range(len(styles)), names)
        axes.set(ylim=(len(styles) - 0.5, -0.5), title=str(title))
        axes.title.set(x=1, ha="right")  # a long title may then reach over the names
    values = table.loc[table[value] > 0, value]
    if values.max() > 30 * values.min():
        axes.set_xscale("log")
        axes.set_xlim(values.min() / 2, values.max() * (values.max() / values.min()) ** 0.25)
    else:
        axes.set_xlim(0, 1.25 * values.max())
    has_ranges = len(values) > sum(lines)
    axes.set_xlabel(label + "\nMedian and range" * has_ranges)
    return figure


def plot_targets(table: pd.DataFrame) -> Figure:
    """The rows of `studies.targets`. Kept only for copies of notebook 07 from the first release."""
    figure, axes = plt.subplots(figsize=(PAGE_INCHES, 0.8 + 0.19 * len(table)))
    sign = np.where(table["rule"] == "≥", 1, -1)
    low, median, high = (
        (table[name] / table["target"]) ** sign for name in ("low", "measured", "high")
    )
    names = table["what"] + "  " + table["rule"] + table["target"].map(" {:,g}".format)
    axes.hlines(names, low, high, color="0.55")
    axes.plot(median, names, "ko")
    axes.axvline(1, color="k", linewidth=0.8)
    axes.set_xscale("log")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_locator(NullLocator())
    axes.set_xlabel("Factor by which the target is met (median and range)")
    axes.invert_yaxis()
    return figure
