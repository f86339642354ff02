"""Prices, the feasible region, and where the published algorithm stalls."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

from isac_lib.plots.style import COLUMN_INCHES, line_style, method_label, method_style


def plot_prices(table: pd.DataFrame) -> Figure:
    """The cost of one more dB of each target, from `studies.prices.prices`."""
    figure, axes = plt.subplots(figsize=(COLUMN_INCHES, 2.5))
    names = table["target"].replace("sensing", "S")
    # A slack target costs nothing, or a rounding error, which would stretch the logarithmic axis.
    paid = table["multiplier_watts"] > 1e-7 * table["multiplier_watts"].max()
    if not paid.all():
        axes.set_title(f"No price, as the target is slack: {', '.join(names[~paid])}", fontsize=7.5)
    for index, (column, label) in enumerate(
        {"multiplier_watts": "From the multipliers", "difference_watts": "By solving again"}.items()
    ):
        (dots,) = axes.plot(
            names, 1e3 * table[column].where(paid), label=label, **line_style(index)
        )
        dots.set_linestyle("")
    axes.set(yscale="log", xlabel="User, or S for sensing", ylabel="Price (mW per dB of target)")
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_locator(NullLocator())
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure


def plot_feasible_region(table: pd.DataFrame) -> Figure:
    """The SINR targets that each capacity allows, from `studies.prices.feasible_region`."""
    figure, grid = plt.subplots(2, figsize=(COLUMN_INCHES, 3.9), sharex=True)
    for axes, who, symbol, link in zip(
        grid, ("user", "sensing"), "cs", ("Downlink", "Uplink"), strict=True
    ):
        limits = table.groupby("capacity_mbps")[f"{who}_limit_db"]
        edge = limits.agg(["min", "median", "max"])
        if len(edge) == 1:  # one capacity is drawn as a column, 1 Mbps wide
            edge = edge.iloc[[0, 0]].set_axis(edge.index[0] + np.array([-0.5, 0.5]))
            axes.set_xticks(table["capacity_mbps"].unique())
        bottom, top = edge["min"].min() - 5, edge["max"].max() + 5
        axes.fill_between(edge.index, bottom, edge["min"], color="0.85", lw=0)
        axes.fill_between(edge.index, edge["min"], edge["max"], color="0.45", lw=0)
        axes.plot(edge["median"], color="k", linewidth=0.8)
        axes.set_ylim(bottom, top)
        axes.text(0.85, 0.06, "Feasible", transform=axes.transAxes, ha="center")
        axes.text(0.15, 0.9, "Infeasible", transform=axes.transAxes, ha="center")
        axes.set(
            xlabel=f"{link} capacity (Mbps)", ylabel=rf"{who.title()} target $\Gamma_{symbol}$ (dB)"
        )
        axes.margins(0)
        axes.tick_params(labelbottom=True)
    drops = table["drop"].nunique()
    title = (
        f"Median edge, and its range over {drops} drops" if drops > 1 else "The edge of one drop"
    )
    grid[0].set_title(title, fontsize=7.5)
    grid[1].set_title(r"The ceiling $M(2^{C^{ul}} - 1)$, the same on every drop", fontsize=7.5)
    return figure


def plot_stall(table: pd.DataFrame) -> Figure:
    """PD's iterates and `newton`'s answer, from the columns `lam` (λ) and `echo` (bᴴRb/Γ̃_s)."""
    figure, axes = plt.subplots(figsize=(COLUMN_INCHES, 2.4))
    for method, rows in table.dropna().groupby("method", sort=False):
        rows = rows.sort_values("lam")
        axes.semilogy(
            rows["lam"], rows["echo"], label=method_label(method), **method_style(str(method))
        )
    axes.axhline(1, color="0.55", linewidth=0.7, zorder=1, label="Needed")
    axes.set(xlabel=r"Sensing multiplier $\lambda$", ylabel=r"Echo power over $\tilde\Gamma_s$")
    axes.legend(loc="center left")
    return figure
