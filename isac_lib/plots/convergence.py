"""The paper's Figs. 2 and 3, from the table of `studies.convergence.histories`."""

from math import inf

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from isac_lib.plots.bands import draw_means
from isac_lib.plots.style import COLUMN_INCHES, method_label, method_styles, variant_styles
from isac_lib.studies.convergence import iterations


def plot_convergence(table: pd.DataFrame, drop: int = 0, tolerance: float = 0.01) -> Figure:
    """Above, PD's residual on one drop. Below, each method's iterations over all drops."""
    figure, (top, bottom) = plt.subplots(2, figsize=(COLUMN_INCHES, 4.5), height_ratios=[5, 4])
    _draw_runs(top, table.assign(value=table["residual"].abs()), drop)
    top.axhline(tolerance, color="0.4", linewidth=0.7, label=r"Stop at $\varepsilon$")
    top.set(yscale="log", ylabel=r"$|\Delta(\lambda)| \,/\, \tilde\Gamma_s$")
    figure.legend(
        loc="outside upper center",
        ncols=4 if (table["status"] == "solved").all() else 2,
        frameon=False,
        fontsize=7,
        handlelength=2,
        columnspacing=0.8,
        handletextpad=0.4,
    )

    styles = method_styles(table["method"])
    for method, runs in iterations(table).groupby("method", sort=False):
        label, style = method_label(method), styles[str(method)]
        draw_means(bottom, runs, "sensing_sinr_db", "iteration", label, style)
    bottom.set(xlabel=r"Sensing SINR target $\Gamma_s$ (dB)", ylabel="Outer iterations")
    bands = "; 95 % bands" * (table["drop"].nunique() >= 10)
    bottom.set_title(f"Mean over the solved drops{bands}", fontsize=7.5)
    bottom.set_xticks([db for db in table["sensing_sinr_db"].unique() if db > -inf])
    bottom.set_ylim(0, 1.4 * bottom.get_ylim()[1])  # room for the legend
    bottom.legend(loc="upper left")
    return figure


def plot_beam_gain(table: pd.DataFrame, drop: int = 0) -> Figure:
    """The power that PD's iterates send towards the target on one drop, and what is needed."""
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
    rows = table[(table["method"] == "pd") & (table["drop"] == drop)]
    if rows.empty:
        raise ValueError(f"table has no run of pd on drop {drop}")
    runs = rows.groupby("sensing_sinr_db")
    for (db, run), style in zip(runs, variant_styles("pd", len(runs)), strict=True):
        status, known = run["status"].iloc[0], run.dropna(subset="value")
        label = rf"$\Gamma_s$ = {db:g} dB" + ("" if status == "solved" else f" ({status})")
        axes.plot(known["iteration"], known["value"], label=label, **style)
    axes.set_title(f"PD on drop {drop}; no marker where Algorithm 1 fails", fontsize=7.5)
    axes.set_xlabel("Bisection iteration")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
