"""The paper's Fig. 5."""

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from isac_lib.plots.bands import draw_band
from isac_lib.plots.style import COLUMN_INCHES, method_label, method_styles
from isac_lib.studies.claim import DEFAULTS, Thresholds, counted
from isac_lib.studies.runtime import common_seconds, sdr_labels


def plot_runtime(table: pd.DataFrame, thresholds: Thresholds = DEFAULTS) -> Figure:
    """Run time against N_t, from `studies.runtime.runtimes`. Every comparison is on common drops.

    The upper panel has medians and quartiles, because one call that the system held up can outweigh
    hundreds of millisecond solves in a mean. The lower one sets each SDR solver against PD by their
    mean times, as the paper does. A solver that ran on fewer drops than another is only there.
    """
    sdrs, styles = sdr_labels(table), method_styles(table["method"])
    figure, (top, bottom) = plt.subplots(
        2, sharex=True, figsize=(COLUMN_INCHES, 4.5), height_ratios=[3, 2]
    )
    drops = table.groupby("method", sort=False)["drop"].nunique()
    shown = table[~table["method"].isin([sdr for sdr in sdrs if drops[sdr] < drops[sdrs].max()])]
    _draw_times(top, shown, styles)
    top.set(yscale="log", ylabel="Run time (s)")

    for sdr in sdrs:
        if len(pairs := common_seconds(table, ["pd", sdr]).groupby("tx_antennas")):
            ratio = pairs.mean()[sdr] / pairs.mean()["pd"]
            label = f"{method_label(sdr)}, {counted(pairs.size(), 'drop')}"
            bottom.plot(ratio.index, ratio, label=label, **styles[sdr])
    percent = thresholds.time_saved_percent
    if percent < 100:
        bottom.axhline(100 / (100 - percent), color="0.4", lw=0.7, label=f"PD saves {percent:g} %")
    bottom.set(yscale="log", ylabel="SDR's time / PD's", xticks=table["tx_antennas"].unique())
    bottom.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    bottom.yaxis.set_major_formatter("{x:g}")
    bottom.yaxis.set_minor_formatter("")
    bottom.set_xlabel("Antennas per site $N_t$")
    bottom.set_title("Ratio of the mean times on the drops that both solved", fontsize=7.5)
    bottom.legend(fontsize=7)
    if top.lines:
        figure.legend(
            handles=top.lines, loc="outside upper center", ncols=2, frameon=False, fontsize=7
        )
    return figure


def _draw_times(axes: Axes, table: pd.DataFrame, styles: dict[str, dict]) -> None:
    """At each N_t, the methods that solved anything there, on the drops that they all solved."""
    solved = table[table["status"] == "solved"]
    if solved.empty:
        axes.set_title("No drop was solved", fontsize=7.5)
        return
    solvers = solved.groupby(["tx_antennas", "drop"])["method"].transform("nunique")
    common = solved[solvers == solved.groupby("tx_antennas")["method"].transform("nunique")]
    for method, rows in common.groupby("method", sort=False):
        seconds = rows.groupby("tx_antennas")["seconds"]
        low, median, high = (seconds.quantile(share) for share in (0.25, 0.5, 0.75))
        style = styles[str(method)]
        draw_band(axes, median.index, median, low, high, label=method_label(method), **style)
    counts = common.groupby("tx_antennas")["drop"].nunique()
    title = "No drop was solved by all the methods"
    if len(counts):
        title = f"Median of the {counted(counts, 'drop')} that all solved"
        title += "; bands hold the middle half" * bool(counts.max() > 1)
    axes.set_title(title, fontsize=7.5)
