"""A mean curve with its confidence band, labelled with the drops that stand behind it."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from isac_lib.sweeps.summary import half_width


def draw_means(
    axes: Axes, rows: pd.DataFrame, x: str, y: str, label: str, style: dict[str, Any]
) -> None:
    """The mean of `y` over the solved `rows` at each `x`. From ten drops on, with a 95 % band."""
    drops = rows["drop"].nunique()
    solved = rows[rows["status"] == "solved"]
    groups = solved.groupby(x)[y]
    mean, half = groups.mean(), half_width(groups)
    label += f", {drops} drop{'s' * (drops > 1)}"
    if len(solved) < len(rows):
        label += f" ({len(solved)} of {len(rows)} runs solved)"
    axes.plot(mean.index, mean, label=label, **style)
    if drops >= 10:
        axes.fill_between(
            mean.index, mean - half, mean + half, color=style["color"], alpha=0.14, lw=0
        )
