"""Each claim of the paper against each reading of what the paper leaves open."""

import textwrap

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle

from isac_lib.plots.style import PAGE_INCHES, plain
from isac_lib.studies.assumptions import CLAIMS

# Light against dark, so that the verdicts can be told apart in grey too.
_FILLS = {"holds": "#D5E8F5", "differs": "#E8A15C", "ruled out": "0.93", "not tested": "0.8"}
_WORDS = {"holds": "criterion met", "differs": "not met", "ruled out": "PD fails too often"}
_WORDS |= {"not tested": "no run could judge it"}


def plot_verdicts(table: pd.DataFrame, title: str = "") -> Figure:
    """A row for each reading and a column for each claim, from `verdict_table`.

    A cell's colour is the verdict, and its number is the one that decides it. A reading's label
    gives the share of PD's solves that failed under it, if any did. A cell is blank where the
    reading has no bearing on the claim.
    """
    readings = table.drop_duplicates(["point", "choice"], ignore_index=True)
    row_of = {
        (point, choice): row for row, point, choice in readings[["point", "choice"]].itertuples()
    }
    figure, axes = plt.subplots(figsize=(PAGE_INCHES, 1.45 + 0.21 * len(readings)))
    for cell in table.to_dict("records"):
        x, y = list(CLAIMS).index(cell["claim"]), row_of[cell["point"], cell["choice"]]
        if cell["verdict"] == "no bearing":
            continue
        fill = _FILLS[cell["verdict"]]
        axes.add_patch(Rectangle((x - 0.5, y - 0.5), 1, 1, facecolor=fill, edgecolor="w", lw=1))
        text = _number(cell["value"]) + " ?" * cell["close"]
        weight = "bold" if cell["verdict"] == "differs" else "normal"
        axes.text(x, y, text, ha="center", va="center", fontsize=7.5, weight=weight)
    for row in readings.drop_duplicates("point").index[1:]:
        axes.axhline(row - 0.5, color="0.35", linewidth=0.5)

    headings = [f"Fig. {fig}\n{textwrap.fill(words, 11)}" for fig, words, _ in CLAIMS.values()]
    axes.set_xticks(range(len(CLAIMS)), [unit for *_, unit in CLAIMS.values()], fontsize=7)
    top = axes.secondary_xaxis("top")
    top.set_xticks(range(len(CLAIMS)), headings, fontsize=7)
    labels = [plain(f"{point} {choice}") for point, choice in row_of]
    for row, percent in enumerate(readings["failed_percent"]):
        labels[row] += f" ({percent:.0f} % fail)" if percent else ""
    axes.set_yticks(readings.index, labels, fontsize=7.5)
    axes.set(xlim=(-0.5, len(CLAIMS) - 0.5), ylim=(len(readings) - 0.5, -0.5))
    axes.grid(False)
    for each in (axes, top):
        each.tick_params(length=0)
    shown = [name for name in _FILLS if name in set(table["verdict"])]
    handles = [Patch(fc=_FILLS[name], ec="0.6", lw=0.5, label=_WORDS[name]) for name in shown]
    handles.append(Patch(fc="none", label="blank: cannot affect it"))
    handles.append(Patch(fc="none", label="?  too close to call"))
    figure.legend(
        handles=handles,
        loc="outside lower center",
        ncols=len(handles),
        frameon=False,
        handlelength=1.5,
        columnspacing=1,
        title=title or None,
        title_fontsize=7.5,
    )
    return figure


def _number(value: float) -> str:
    if np.isnan(value):
        return "–"
    digits = 0 if abs(value) >= 30 else 1 if abs(value) >= 1 else 2
    return f"{value:z,.{digits}f}".replace("-", "−")
