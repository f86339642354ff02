"""Curves with a shaded range, marked where drops are missing from a mean."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from isac_lib.sweeps.summary import half_width


def draw_band(axes: Axes, x: Any, y: Any, low: Any, high: Any, **style: Any) -> Line2D:
    """A line through `y`, over the range from `low` to `high`. `style` goes to `axes.plot`."""
    (line,) = axes.plot(x, y, **style)
    shade_range(axes, x, low, high, line.get_color())
    return line


def shade_range(axes: Axes, x: Any, low: Any, high: Any, colour: Any) -> None:
    """Shade from `low` to `high`, only where they differ: one drop gives no range.

    A range whose neighbours have none would have no area, so it is drawn as a bar.
    """
    x, low, high = (np.asarray(each, float) for each in (x, low, high))
    wide = high > low
    alone = wide & ~np.r_[False, wide[:-1]] & ~np.r_[wide[1:], False]
    if (wide & ~alone).any():
        axes.fill_between(x, low, high, where=wide & ~alone, color=colour, alpha=0.14, lw=0)
    if alone.any():
        axes.vlines(x[alone], low[alone], high[alone], color=colour, alpha=0.25, lw=4)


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
        shade_range(axes, mean.index, mean - half, mean + half, style["color"])
    mark_partial_means(axes, mean.index, mean, groups.size() / rows.groupby(x).size()[mean.index])


def mark_partial_means(axes: Axes, x: Any, y: Any, share: Any) -> Any:
    """Put a yellow disc behind each point whose mean is over a `share` of the drops below 1.

    The missing drops are usually the hardest, so such a point cannot be compared with the others.
    Returns the discs, for a legend, or None if there are none.
    """
    x, y, share = np.asarray(x), np.asarray(y), np.asarray(share)
    partial = (share < 1) & np.isfinite(y)
    if not partial.any():
        return None
    return axes.scatter(x[partial], y[partial], s=85, color="#F0D442", linewidths=0, zorder=1.9)
