"""The figures of notebook 10. Each draws one table of `isac_lib.studies.link`."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from isac_lib.link.detection import detection_probability
from isac_lib.plots.bands import draw_band
from isac_lib.plots.style import COLUMN_INCHES, line_style
from isac_lib.units import from_db

_SIZE = (COLUMN_INCHES, 2.7)


def _markers(index: int) -> dict:
    return line_style(index) | {"linestyle": "none"}


def plot_sinr(table: pd.DataFrame) -> Figure:
    """Promised and measured SINR of every receiver, and their difference."""
    figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(COLUMN_INCHES, 3.1))
    places = np.arange(len(table))
    top.hlines(table.promised_db, places - 0.45, places + 0.45, color="k", label="Promised")
    bottom.axhline(0, color="k", linewidth=0.6)
    for index, (column, label) in enumerate(
        [("gaussian_db", "Test channel"), ("uniform_db", "Uniform quantiser")], 1
    ):
        top.plot(places, table[column], label=label, **_markers(index))
        bottom.plot(places, table[column] - table.promised_db, **_markers(index))
    low, high = top.get_ylim()
    top.set(ylabel="SINR (dB)", ylim=(low - 1, high + 1))
    extent = max(0.1, *np.abs(bottom.get_ylim()))
    bottom.set(xlabel="User, then sensing (S)", ylabel="Measured − promised (dB)")
    bottom.set_ylim(-extent, extent)
    ticks = places[::-1][:: 1 + len(table) // 18][::-1]
    names = table.receiver.str.replace("user ", "").str.replace("sensing ?", "S", regex=True)
    bottom.set_xticks(ticks, names.iloc[ticks])
    figure.legend(loc="outside upper center", ncols=3, handlelength=1.2, columnspacing=1)
    return figure


def plot_constellation(table: pd.DataFrame) -> Figure:
    """One user's received points, for symbols of unit power."""
    figure, axes = plt.subplots(figsize=_SIZE)
    axes.scatter(table.in_phase, table.quadrature, s=2, color="k", alpha=0.5, linewidths=0)
    extent = 1.05 * table.abs().max(axis=None)
    axes.set(xlim=(-extent, extent), ylim=(-extent, extent), aspect="equal")
    axes.set(xlabel="In-phase (symbol RMS = 1)", ylabel="Quadrature")
    return figure


def plot_quantiser(table: pd.DataFrame, link_mbps: float) -> Figure:
    """The rate that the uniform quantiser needs, against the capacity designed for."""
    figure, axes = plt.subplots(figsize=_SIZE)
    table = table.sort_values("designed_mbps")
    designed = table.designed_mbps
    axes.plot(designed, table.plain_mbps, label="Indices alone", **line_style(2))
    axes.plot(designed, table.needed_mbps, label="Indices given the dither", **line_style(1))
    axes.plot(designed, designed, color="k", label="The paper's rate")
    axes.axhline(link_mbps, color="0.4", linestyle=":", label=f"A {link_mbps:g} Mbps link")
    axes.set(xlabel="Capacity designed for (Mbps)", ylabel="Rate per antenna (Mbps)")
    figure.legend(loc="outside upper center", ncols=2)
    return figure


def plot_detection(table: pd.DataFrame, false_alarm: float) -> Figure:
    """Measured detection and false-alarm rates against Γ_s, with the closed forms as lines."""
    figure, (top, bottom) = plt.subplots(
        2, sharex=True, height_ratios=(2.5, 1), figsize=(COLUMN_INCHES, 3.3)
    )
    targets = table.sensing_sinr_db[table.sensing_sinr_db > -np.inf]  # off has no place on the axis
    low, high = np.nan_to_num([targets.min(), targets.max()])
    grid = np.linspace(low, high, 200) if low < high else low + np.linspace(-5, 5, 200)
    for index, (window, rows) in enumerate(table.groupby("window"), 1):
        curve = detection_probability(from_db(grid), false_alarm=false_alarm, window=window)
        name = f"$n$ = {window}"
        top.plot(grid, curve, label=f"Closed form, {name}", **line_style(index) | {"marker": ""})
        top.plot(rows.sensing_sinr_db, rows.measured, label=f"Measured, {name}", **_markers(index))
        bottom.plot(rows.sensing_sinr_db, rows.false_alarm, **_markers(index))
    bottom.axhline(false_alarm, color="k", linewidth=0.6)
    top.set(ylabel="Detection probability", ylim=(-0.03, 1.03))
    bottom.set(xlabel=r"Sensing SINR target $\Gamma_s$ (dB)", ylabel="False alarms")
    bottom.set_ylim(0, max(2 * false_alarm, bottom.get_ylim()[1]))
    figure.legend(loc="outside upper center", ncols=2)
    return figure


def plot_ideal_fronthaul(table: pd.DataFrame) -> Figure:
    """How far a design for ideal links falls short: the median, and 10 to 90 % of the drops."""
    figure, axes = plt.subplots(figsize=_SIZE)
    for index, (receiver, rows) in enumerate(table.groupby("receiver", sort=False)):
        style, rows = line_style(index), rows.sort_values("capacity_mbps")
        misses = rows.miss_db, rows.miss_p10_db, rows.miss_p90_db
        draw_band(axes, rows.capacity_mbps, *misses, label=receiver.capitalize(), **style)
    axes.set(xlabel="Real capacity of both links (Mbps)", ylabel="SINR below its target (dB)")
    title = f"Median of {table.drops.max()} drops; bands from the 10th to the 90th percentile"
    axes.set_title(title if table.drops.max() > 1 else "One drop", fontsize=7.5)
    figure.legend(loc="outside upper center", ncols=3, columnspacing=1)
    return figure
