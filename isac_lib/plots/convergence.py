"""The paper's Figs. 2 and 3, from the table of `studies.convergence.histories`."""

from math import inf

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from isac_lib.plots import labels
from isac_lib.plots.bands import draw_means
from isac_lib.plots.style import (
    COLUMN_INCHES,
    legend_above,
    method_label,
    method_styles,
    ordered_styles,
)
from isac_lib.studies.claim import swept
from isac_lib.studies.convergence import iterations, pd_tolerance


def plot_convergence(table: pd.DataFrame, drop: int = 0, tolerance: float | None = None) -> Figure:
    """Above, the residual on one drop. Below, each method's iterations over all drops.

    The upper panel is PD's, or else the first method's. `tolerance` is PD's ε, if not its default.
    """
    figure, (top, bottom) = plt.subplots(2, figsize=(COLUMN_INCHES, 4.3), height_ratios=[5, 4])
    _draw_runs(top, table.assign(value=table["residual"].abs()), drop)
    if any(np.any(line.get_ydata()) for line in top.lines):  # an empty panel has no log scale
        top.set_yscale("log")
    if (table["method"] == "pd").any():
        epsilon = pd_tolerance(tolerance)
        top.axhline(epsilon, color="0.4", linewidth=0.7, label=r"Stop at $\varepsilon$")
    top.set_ylabel(r"$|\Delta(\lambda)| \,/\, \tilde\Gamma_s$")
    legend_above(figure, list(top.lines))

    (x,), solves, styles = swept(table), iterations(table), method_styles(table["method"])
    positions = labels.x_positions(table[x])
    solves["position"] = [positions[labels.value_text(value)] for value in solves[x]]
    for method, runs in solves.groupby("method", sort=False):
        draw_means(bottom, runs, "position", "iteration", method_label(method), styles[str(method)])
    bands = "; 95 % bands" * (table["drop"].nunique() >= 10)
    bottom.set_title(f"Mean over the solved drops{bands}", fontsize=7.5)
    bottom.set(xlabel=labels.field_label(x), ylabel="Outer iterations")
    bottom.set_xticks(list(positions.values()), list(positions))
    bottom.set_ylim(0, 1.4 * bottom.get_ylim()[1])  # room for the legend
    bottom.legend(loc="upper left")
    return figure


def plot_beam_gain(table: pd.DataFrame, drop: int = 0) -> Figure:
    """The power that the iterates send towards the target on one drop, and what is needed."""
    figure, axes = plt.subplots(figsize=(COLUMN_INCHES, 2.7))
    _draw_runs(axes, table.assign(value=table["gain_dbm"]), drop)
    levels = table.loc[table["drop"] == drop, "needed_dbm"]
    for index, needed in enumerate(levels[levels < inf].unique()):
        label = None if index else "Needed"
        axes.axhline(needed, color="0.55", linewidth=0.7, zorder=1, label=label)
    axes.set_ylabel(r"Beam gain $\mathbf{b}^H\mathbf{R}\mathbf{b}\,/\,\|\mathbf{b}\|^2$ (dBm)")
    axes.legend()
    return figure


def _draw_runs(axes: Axes, table: pd.DataFrame, drop: int) -> None:
    method = "pd" if (table["method"] == "pd").any() else table["method"].iloc[0]
    rows, (x,) = table[(table["method"] == method) & (table["drop"] == drop)], swept(table)
    if rows.empty:
        raise ValueError(f"table has no run of {method} on drop {drop}")
    runs = rows.groupby(x)
    for (value, run), style in zip(runs, ordered_styles(len(runs)), strict=True):
        status, known = run["status"].iloc[0], run.dropna(subset="value")
        label = labels.setting_label(x, value) + ("" if status == "solved" else f" ({status})")
        axes.plot(known["iteration"], known["value"], label=label, **style)
    gaps = "; no marker where Algorithm 1 fails" * (method == "pd")
    axes.set_title(f"{method_label(method)} on drop {drop}{gaps}", fontsize=7.5)
    axes.set_xlabel("Bisection iteration" if method == "pd" else "Iteration")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
