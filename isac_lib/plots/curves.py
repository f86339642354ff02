"""A sweep as curves of means, which say what they average and what they leave out."""

import math
from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from isac_lib._support import checks
from isac_lib.plots import labels
from isac_lib.plots.bands import mark_partial_means
from isac_lib.plots.style import COLUMN_INCHES, line_style, method_label, method_styles
from isac_lib.sweeps.summary import means, summarise, swept_fields

# The height of each kind of panel, by the column of `_summary` that it draws.
_INCHES = {"_mean": 1.95, "Feasible (%)": 0.75, "Failed (%)": 0.75}


def plot_sweep(
    table: pd.DataFrame,
    x: str | None = None,
    y: str | None = None,
    *,
    ax: Axes | None = None,
    average: str = "dbm",
    by: str | Sequence[str] | None = None,
) -> Figure:
    """The mean of `y` against the field `x`, with a curve for each method and other swept value.

    A yellow disc marks a mean that is over only part of the drops. Strips below show the feasible
    and the failed share, unless all drops were solved. If a method ran on fewer drops than the
    others, a second panel compares them all on those drops.

    Args:
        table: from `sweep`.
        x: a swept field; by default the first that varies.
        y: a column of numbers in `table`, or "feasible_share". By default it is "power_dbm", or
            "achieved_sinr_db" for a sweep with `maximise`.
        ax: axes of your own to draw in. They get one panel, of the drops that all methods ran on.
        average, by: as in `summarise`.
    """
    names = swept_fields(table, by)
    if not set(names) - {"goal"}:
        raise ValueError("table has no swept field to plot against: pass over=, or use summarise")
    if ax is not None and not isinstance(ax, Axes):
        raise ValueError(f"ax must be one matplotlib Axes, got a {type(ax).__name__}")
    table = table.reset_index(drop=True)
    varying = [name for name in names if table[name].nunique(dropna=False) > 1]
    x = (varying or names)[0] if x is None else checks.choice("swept field", x, names)
    y = _checked_y(table, y)
    tied = [name for name in varying if name != x and _changes_with(table, name, x)]
    others = [name for name in varying if name != x and name not in tied]
    positions = labels.x_positions(table[x])

    subsets = _comparable(table) if ax is None else [_on_shared_drops(table)]
    panels: list[tuple[pd.DataFrame, str]] = []
    for index, subset in enumerate(subsets):
        paired = index > 0 or (ax is not None and len(subset) < len(table))
        summary = _summary(subset, names, y, average, paired)
        summary["_x"] = [positions[labels.value_text(value)] for value in summary[x]]
        summary["_curve"] = _curve_labels(summary, others, table["method"].nunique() > 1)
        panels.append((summary, "_mean"))
        if ax is None and y != "feasible_share" and summary["infeasible"].any():
            panels.append((summary, "Feasible (%)"))
        if ax is None and summary["Failed (%)"].any():
            panels.append((summary, "Failed (%)"))

    styles = _curve_styles(pd.concat([summary for summary, _ in panels]), others)
    all_axes = [ax] if ax is not None else _new_axes([column for _, column in panels], list(styles))
    goals = tuple(table["goal"].unique()) if "goal" in table else ()
    lines, discs, shares = {}, [], []
    for axes, (summary, column) in zip(all_axes, panels, strict=True):
        for curve, rows in summary.sort_values("_x", kind="stable").groupby("_curve"):
            (lines[curve],) = axes.plot(rows["_x"], rows[column], label=curve, **styles[curve])
        if column != "_mean":
            axes.set(ylabel=column, ylim=(-12, 112), yticks=[0, 50, 100])
            continue
        axes.set_ylabel(labels.column_label(y, goals))
        if marks := mark_partial_means(axes, summary["_x"], summary["_mean"], summary["_share"]):
            discs.append(marks)
            shares += [share for share in summary["_share"] if 0 < share < 1]
        _add_title_and_bands(axes, summary, y, average, styles)
    labels.label_x_axis(all_axes[-1], table, x, tied)

    handles = [lines[curve] for curve in styles]
    if discs:
        discs[0].set_label(_partial_label(shares))
        handles.append(discs[0])
    figure: Any = all_axes[0].figure
    if ax is not None:
        ax.legend(fontsize=7.5)  # with whatever else the caller has drawn there
        return figure.figure  # the whole figure, should `ax` lie in a subfigure
    columns = _legend_columns(list(styles))
    figure.legend(
        handles=handles, loc="outside upper center", ncols=columns, frameon=False, fontsize=7.5
    )
    figure.align_ylabels()
    return figure


def _checked_y(table: pd.DataFrame, y: str | None) -> str:
    if y is None:
        return "achieved_sinr_db" if "achieved_sinr_db" in table else "power_dbm"
    numeric = [str(name) for name in table.select_dtypes("number") if name != "drop"]
    return checks.choice("column for y", y, [*numeric, "feasible_share"])


def _changes_with(table: pd.DataFrame, name: str, x: str) -> bool:
    """Whether the field `name` was swept together with `x`, so that it needs no curves of its own.

    The table does not record how it was swept. So we take that to be the case if each value of `x`
    comes with one value of `name`, and a curve for each value of `name` would have fewer than two
    points on average.
    """
    pairs, xs, values = (len(table[each].drop_duplicates()) for each in ([x, name], [x], [name]))
    return pairs == xs and xs < 2 * values


def _drops_by_method(table: pd.DataFrame) -> dict[Any, frozenset[int]]:
    return {method: frozenset(rows["drop"]) for method, rows in table.groupby("method", sort=False)}


def _comparable(table: pd.DataFrame) -> list[pd.DataFrame]:
    """The rows of each panel of means, in which all methods ran on the same drops.

    If `newton` ran on 200 drops and `pd` on 5, the first panel has `newton` on all 200, and the
    second has both methods on those 5.
    """
    ran = _drops_by_method(table)
    return [
        table[table["drop"].isin(drops) & table["method"].isin([m for m in ran if ran[m] >= drops])]
        for drops in sorted(dict.fromkeys(ran.values()), key=len, reverse=True)
    ]


def _on_shared_drops(table: pd.DataFrame) -> pd.DataFrame:
    shared = frozenset.intersection(*_drops_by_method(table).values())
    if not shared:
        raise ValueError("the methods ran on different drops, so one panel cannot compare them")
    return table[table["drop"].isin(shared)]


def _summary(
    table: pd.DataFrame, names: list[str], y: str, average: str, paired: bool
) -> pd.DataFrame:
    """`summarise`, with the mean of `y`, its interval, and the share of the drops behind it.

    If `paired`, a drop counts only where every method solved it. Otherwise a method that fails on
    the hard drops would seem to need less power.
    """
    summary = summarise(table, average=average, by=names).assign(_paired=paired)
    failed = summary["drops"] - summary["solved"] - summary["infeasible"]
    summary["Feasible (%)"] = 100 * summary["feasible_share"]
    summary["Failed (%)"] = 100 * failed / summary["drops"]
    if y == "feasible_share":
        return summary.assign(_mean=summary[y], _low=np.nan, _high=np.nan, _share=1.0)
    keys = [*names, "method"]
    if paired:
        rows = table[[*keys, "drop"]].assign(_solved=table["status"] == "solved")
        # A method that solved no drop at a point is ignored there. Otherwise no drop would count,
        # and the other methods would have no mean at that point either.
        rows["_solved"] |= ~rows.groupby(keys, dropna=False, sort=False)["_solved"].transform("any")
        by_all = rows.groupby([*names, "drop"], dropna=False, sort=False)["_solved"].transform(
            "all"
        )
        table = table.assign(status=table["status"].where(by_all, "failed"))
    summary[["_mean", "_low", "_high"]] = means(table, keys, y, average)
    counted = (table["status"] == "solved") & table[y].notna()
    summary["_share"] = means(table.assign(status="solved", _in=1.0 * counted), keys, "_in")[:, 0]
    return summary


def _curve_labels(summary: pd.DataFrame, others: list[str], with_method: bool) -> list[str]:
    return [
        ", ".join(
            [method_label(row["method"])] * (with_method or not others)
            + [labels.setting_label(name, row[name]) for name in others]
        )
        for row in summary.to_dict("records")
    ]


def _curve_styles(summary: pd.DataFrame, others: list[str]) -> dict[str, dict[str, Any]]:
    """Each curve's style. Its method sets the colour and marker, and other fields the dashes.

    If there is only one method, the legend does not name it, and other fields set the whole style.
    """
    curves = summary.drop_duplicates("_curve")
    methods = method_styles(curves["method"])
    settings = [", ".join(map(labels.value_text, row)) for row in curves[others].to_numpy(object)]
    order = list(dict.fromkeys(settings))
    styles = {}
    for curve, method, setting in zip(curves["_curve"], curves["method"], settings, strict=True):
        own, by_setting = methods[str(method)], line_style(order.index(setting))
        if others:
            own = own | {"linestyle": by_setting["linestyle"]} if len(methods) > 1 else by_setting
        styles[curve] = own
    return styles


def _legend_columns(curves: list[str]) -> int:
    return 2 if max(map(len, curves)) <= 24 else 1


def _new_axes(columns: list[str], curves: list[str]) -> list[Axes]:
    """A figure with one panel for each of `columns`, and room for the legend."""
    heights = [_INCHES[column] for column in columns]
    legend_inches = 0.15 * math.ceil(len(curves) / _legend_columns(curves))
    _, grid = plt.subplots(
        len(columns),
        sharex=True,
        squeeze=False,
        figsize=(COLUMN_INCHES, sum(heights) + 0.55 + legend_inches),
        height_ratios=heights,
        layout="constrained",
    )
    for axes in grid[:, 0]:
        axes.yaxis.label.set_fontsize(8.5)  # a larger one would overrun the strips
    return list(grid[:, 0])


def _add_title_and_bands(
    axes: Axes, summary: pd.DataFrame, y: str, average: str, styles: dict[str, Any]
) -> None:
    """Say which drops the means are over. Means that are not paired get their 95 % bands."""
    least, most, paired = summary["drops"].min(), summary["drops"].max(), summary["_paired"].any()
    count = str(most) if least == most else f"{least} to {most}"
    drops = f"{'the same ' if paired else ''}{count} drop{'s' if most > 1 else ''}"
    if (summary["_share"] < 1).any():
        which = "drops that every\nmethod solved, " if paired else "solved drops,\n"
        drops = f"the {which}out of {count}"
    what = "Mean of dB" if y.endswith("_db") else "Mean"
    if y == "power_dbm":
        what = f"Mean of {'dBm' if average == 'dbm' else 'watts'}"
    has_bands = not paired and summary["_high"].notna().any()
    axes.set_title(f"{what} over {drops}" + "; 95 % bands" * int(has_bands), fontsize=7.5)
    if y == "seconds" and (summary["_mean"] > 0).any():
        axes.set_yscale("log")
    if not has_bands:
        return

    # The band of a mean over few drops can be very wide. It may run off the axes, so that it does
    # not squeeze the curves.
    bottom, top = axes.get_ylim()
    extra = max(0.25 * (top - bottom), 3.0 if y.endswith(("_db", "_dbm")) else 0.0)
    floor = bottom / 2 if axes.get_yscale() == "log" else bottom - extra
    low, high = (summary[edge].clip(floor, top + extra) for edge in ("_low", "_high"))
    for curve, rows in summary.sort_values("_x").groupby("_curve"):
        edges = (rows[edge].clip(floor - 1e3, top + 1e3) for edge in ("_low", "_high"))
        axes.fill_between(rows["_x"], *edges, color=styles[str(curve)]["color"], alpha=0.14, lw=0)
    # With auto=None the axes still grow to hold what a caller draws in them later.
    axes.set_ylim(min(low.min(), bottom), max(high.max(), top), auto=None)


def _partial_label(shares: list[float]) -> str:
    # Rounded, but never to 0 % or 100 %.
    ends = [min(max(round(100 * share), 1), 99) for share in (min(shares), max(shares))]
    return f"Only {' to '.join(map(str, dict.fromkeys(ends)))} % of the drops"
