"""A sweep as curves of power, which say what they average and what they leave out."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from isac_lib import checks
from isac_lib.plots.style import COLUMN_INCHES, METHOD_LABELS, line_style, plain
from isac_lib.sweeps.summary import summarise, swept_fields

# A field's name on an axis, its symbol in a legend, and its unit.
_FIELDS = {
    "sensing_sinr_db": ("Sensing SINR target", r"$\Gamma_s$", "dB"),
    "user_sinr_db": ("User SINR target", r"$\Gamma_c$", "dB"),
    "dl_capacity_mbps": ("Downlink capacity", r"$C^{dl}$", "Mbps"),
    "ul_capacity_mbps": ("Uplink capacity", r"$C^{ul}$", "Mbps"),
    "sensing_sinr": ("Sensing SINR target", r"$\Gamma_s$", "linear"),
    "user_sinr": ("User SINR target", r"$\Gamma_c$", "linear"),
    "dl_bits": ("Downlink capacity", r"$C^{dl}$", "bits a sample"),
    "ul_bits": ("Uplink capacity", r"$C^{ul}$", "bits a sample"),
    "tx_antennas": ("Antennas per transmitter", "$N_t$", ""),
    "rx_antennas": ("Receive antennas", "$M$", ""),
    "users": ("Users", "$K$", ""),
    "bandwidth": ("Bandwidth", "$B$", "Hz"),
}
_INCHES = {"power_dbm": 1.75, "Feasible (%)": 0.6, "Failed (%)": 0.6}


def plot_sweep(
    table: pd.DataFrame,
    x: str | None = None,
    *,
    average: str = "dbm",
    by: str | Sequence[str] | None = None,
) -> Figure:
    """Mean power against the field `x`, with a curve for each method and each other swept value.

    `x` is by default the first field that varies; `average` and `by` are as in `summarise`.
    Methods that ran on fewer drops get a panel of their own, where the others are drawn again on
    just those drops, less any that one of them failed. Strips show the feasible and the failed
    share, unless all drops were solved.
    """
    names = swept_fields(table, by)
    if not names:
        raise ValueError("table has no swept field to plot against: pass over=, or use summarise")
    varying = [name for name in names if table[name].nunique(dropna=False) > 1]
    x = (varying or names)[0] if x is None else checks.choice("swept field", x, names)
    others = [name for name in varying if name != x]
    values = table[x].drop_duplicates()
    # An ideal link (inf) or a list per user has no place on a scale, so such values are spaced out.
    on_scale = values.dtype.kind in "iuf" and np.isfinite(values).all()

    panels: list[tuple[pd.DataFrame, str]] = []
    for subset in _comparable(table.reset_index(drop=True)):
        summary = summarise(subset, average=average, by=names)
        if panels:
            common = summarise(_common(subset, names), average=average, by=names)
            summary["power_dbm"] = common["power_dbm"]
        places = {str(value): place for place, value in enumerate(values)}
        summary["_x"] = summary[x] if on_scale else [places[str(value)] for value in summary[x]]
        summary["_curve"] = _labels(summary, others, table["method"].nunique() > 1)
        summary["Feasible (%)"] = 100 * summary["feasible_share"]
        failed = summary["drops"] - summary["solved"] - summary["infeasible"]
        summary["Failed (%)"] = 100 * failed / summary["drops"]
        shown = (True, summary["infeasible"].any(), failed.any())
        panels += [(summary, column) for column, show in zip(_INCHES, shown, strict=True) if show]

    curves = list(dict.fromkeys(curve for summary, _ in panels for curve in summary["_curve"]))
    heights = [_INCHES[column] for _, column in panels]
    columns = 2 if max(map(len, curves)) <= 24 else 1
    size = COLUMN_INCHES, sum(heights) + 0.55 + 0.15 * np.ceil(len(curves) / columns)
    figure, grid = plt.subplots(
        len(panels),
        sharex=True,
        squeeze=False,
        figsize=size,
        height_ratios=heights,
        layout="constrained",
    )
    lines = {}
    for index, (axes, (summary, column)) in enumerate(zip(grid[:, 0], panels, strict=True)):
        for curve, rows in summary.sort_values("_x", kind="stable").groupby("_curve"):
            style = line_style(curves.index(curve))
            (lines[curve],) = axes.plot(rows["_x"], rows[column], label=curve, **style)
        if column == "power_dbm":
            _describe(axes, summary, average, bands=index == 0)
        else:
            axes.set(ylabel=column, ylim=(-12, 112), yticks=[0, 50, 100])
        axes.yaxis.label.set_fontsize(8.5)  # a larger one would overrun the strips
    _draw_bands(grid[0, 0], panels[0][0], lines)

    name, symbol, unit = _FIELDS.get(x, (plain(x), "", ""))
    axes.set_xlabel(f"{name} {symbol}".strip() + (f" ({unit})" if unit else ""))
    if not on_scale:
        axes.set_xticks(range(len(values)), [_text(value) for value in values])
    figure.legend(
        handles=[lines[curve] for curve in curves],
        loc="outside upper center",
        ncols=columns,
        frameon=False,
        fontsize=7.5,
    )
    figure.align_ylabels()
    return figure


def _comparable(table: pd.DataFrame) -> list[pd.DataFrame]:
    """For each set of drops that a method ran on, largest first, all methods that cover it."""
    ran = {method: frozenset(rows["drop"]) for method, rows in table.groupby("method", sort=False)}
    return [
        table[table["drop"].isin(drops) & table["method"].isin([m for m in ran if ran[m] >= drops])]
        for drops in sorted(dict.fromkeys(ran.values()), key=len, reverse=True)
    ]


def _common(table: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """`table` with power only where all methods have one, lest a failure look like a saving."""
    rows = table[[*names, "drop", "method"]].assign(_solved=table["status"] == "solved")
    # A method that solved nothing at a point has no mean there, and need not erase the others'.
    drawn = rows.groupby([*names, "method"], dropna=False)["_solved"].transform("any")
    rows["_solved"] |= ~drawn
    common = rows.groupby([*names, "drop"], dropna=False)["_solved"].transform("all")
    return table.assign(power_dbm=table["power_dbm"].where(common))


def _labels(summary: pd.DataFrame, others: list[str], with_method: bool) -> list[str]:
    labels = []
    for row in summary.to_dict("records"):
        method = METHOD_LABELS.get(row["method"], plain(row["method"]))
        parts = [method] if with_method or not others else []
        for name in others:
            _, symbol, unit = _FIELDS.get(name, ("", plain(name), ""))
            parts.append(f"{symbol} = {_text(row[name])} {unit}".rstrip())
        labels.append(", ".join(parts))
    return labels


def _text(value: Any) -> str:
    return f"{value:.12g}".replace("inf", "∞") if isinstance(value, float) else plain(value)


def _describe(axes: Axes, summary: pd.DataFrame, average: str, bands: bool) -> None:
    least, most = summary["drops"].min(), summary["drops"].max()
    drops = f"{most} drop{'s' * int(most > 1)}" if least == most else f"{least} to {most} drops"
    which = drops if bands else f"the same {drops}"
    if (summary["solved"] < summary["drops"]).any():
        which = f"those solved of {drops}" if bands else f"those that all solved of {drops}"
    title = f"Mean of {'dBm' if average == 'dbm' else 'watts'} over {which}"
    axes.set_title(title + ("; 95 % bands" if bands and most > 1 else ""), fontsize=7.5)
    axes.set_ylabel("Transmit power (dBm)")


def _draw_bands(axes: Axes, summary: pd.DataFrame, lines: dict[str, Any]) -> None:
    """A band that few drops make very wide runs off the axes, so as not to crush the curves."""
    bottom, top = axes.get_ylim()
    reach = max(0.25 * (top - bottom), 3.0)
    for curve, rows in summary.sort_values("_x").groupby("_curve"):
        low, high = (rows[edge].clip(bottom - 1e3, top + 1e3) for edge in ("low_dbm", "high_dbm"))
        axes.fill_between(rows["_x"], low, high, color=lines[curve].get_color(), alpha=0.14, lw=0)
    edges = summary["low_dbm"].min(), summary["high_dbm"].max()
    axes.set_ylim(
        np.fmax(np.fmin(edges[0], bottom), bottom - reach),
        np.fmin(np.fmax(edges[1], top), top + reach),
    )
