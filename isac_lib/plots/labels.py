"""How a sweep's fields, columns and values are written on a figure."""

import math
import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from isac_lib.plots.style import plain

# A field's name on an axis, its symbol in a legend, and its unit.
_FIELDS = {
    "sensing_sinr_db": ("Sensing SINR target", r"$\Gamma_s$", "dB"),
    "user_sinr_db": ("User SINR target", r"$\Gamma_c$", "dB"),
    "dl_capacity_mbps": ("Downlink capacity", r"$C^{dl}$", "Mbps"),
    "ul_capacity_mbps": ("Uplink capacity", r"$C^{ul}$", "Mbps"),
    "max_power_dbm": ("Total power limit", r"$P_\mathrm{total}$", "dBm"),
    "max_site_power_dbm": ("Power limit per site", r"$P_\mathrm{site}$", "dBm"),
    "max_antenna_power_dbm": ("Power limit per antenna", r"$P_\mathrm{antenna}$", "dBm"),
    "channel_error_db": ("Channel error", r"$\varepsilon$", "dB"),
    "sensing_sinr": ("Sensing SINR target", r"$\Gamma_s$", "linear"),
    "user_sinr": ("User SINR target", r"$\Gamma_c$", "linear"),
    "dl_bits": ("Downlink capacity", r"$C^{dl}$", "bits a sample"),
    "ul_bits": ("Uplink capacity", r"$C^{ul}$", "bits a sample"),
    "max_power": ("Total power limit", r"$P_\mathrm{total}$", "W"),
    "max_site_power": ("Power limit per site", r"$P_\mathrm{site}$", "W"),
    "max_antenna_power": ("Power limit per antenna", r"$P_\mathrm{antenna}$", "W"),
    "transmitters": ("Transmitters", "$L$", ""),
    "tx_antennas": ("Antennas per transmitter", "$N_t$", ""),
    "rx_antennas": ("Receive antennas", "$M$", ""),
    "users": ("Users", "$K$", ""),
    "target_position": ("Target position", "", "m"),
    "target_radius": ("Radius of the target's area", "", "m"),
    "target_gain_db": ("Target gain", "", "dB"),
    "bandwidth": ("Bandwidth", "$B$", "Hz"),
}
_COLUMNS = {
    "power": "Transmit power (W)",
    "power_dbm": "Transmit power (dBm)",
    "gap": "Proven gap",
    "user_margin_db": "Worst user's SINR margin (dB)",
    "sensing_margin_db": "Sensing SINR margin (dB)",
    "seconds": "Run time (s)",
    "gain_db": "Gain over the targets (dB)",
    "bound_db": "Proven bound on the gain (dB)",
    "feasible_share": "Share of feasible drops",
    "solved_share": "Share of drops solved",
    "excess_db": "Power above the optimum (dB)",
}
_ACHIEVED: dict[tuple[str, ...], str] = {
    ("sensing",): "Sensing SINR (dB)",
    ("users",): "Worst user's SINR (dB)",
}
_AXIS_CHARACTERS = 34  # about as many characters of tick labels as fit side by side
_WHOLE_WORDS: dict[str, Any] = {"break_long_words": False, "break_on_hyphens": False}


def field_label(name: str) -> str:
    """A swept field on an axis, with its symbol and unit."""
    words, symbol, unit = _FIELDS.get(name, (plain(name), "", ""))
    return f"{words} {symbol}".strip() + (f" ({unit})" if unit else "")


def field_symbol(name: str) -> str:
    """A swept field's symbol, or its name if it has none."""
    words, symbol, _ = _FIELDS.get(name, (plain(name), "", ""))
    return symbol or words


def setting_label(name: str, value: Any) -> str:
    """A field and its value in a legend, such as 'K = 4'."""
    unit = _FIELDS[name][2] if name in _FIELDS and not _is_unset(value) else ""
    return f"{field_symbol(name)} = {value_text(value)} {unit}".rstrip()


def column_label(name: str, goals: tuple[str, ...]) -> str:
    """A column of results on an axis. `goals` are those of `maximise` that the table holds."""
    if name == "achieved_sinr_db":
        return _ACHIEVED.get(goals, "Achieved SINR (dB)")
    if name == "excess_db" and goals:
        return "Gain below the optimum (dB)"
    return _COLUMNS.get(name, plain(name))


def value_text(value: Any) -> str:
    """A swept value as text. Different values get different texts."""
    if _is_unset(value):
        return "None"
    if isinstance(value, tuple):
        return f"({', '.join(map(value_text, value))})"
    return f"{value:.12g}".replace("inf", "∞") if isinstance(value, float) else plain(value)


def _is_unset(value: Any) -> bool:
    """Whether a swept value is None, which pandas may have turned into NaN."""
    return value is None or (isinstance(value, float) and bool(np.isnan(value)))


def _is_on_scale(values: pd.Series) -> bool:
    """Whether all `values` are finite numbers, unlike an ideal link (inf), None or a position."""
    return values.dtype.kind in "iuf" and bool(np.isfinite(values).all())


def x_positions(values: pd.Series) -> dict[str, float]:
    """Where each value lies on the x axis, by its text. Values off a scale are evenly spaced."""
    by_text = {value_text(value): value for value in values.drop_duplicates()}
    return by_text if _is_on_scale(values) else {text: place for place, text in enumerate(by_text)}


def label_x_axis(axes: Axes, table: pd.DataFrame, x: str, tied: list[str]) -> None:
    """Name `x` and the fields that change with it, and keep the tick labels apart."""
    points = table.drop_duplicates(x)
    equal = [name for name in tied if points[name].tolist() == points[x].tolist()]
    listed = [name for name in tied if name not in equal]
    label = field_label(x) + "".join(f" = {field_symbol(name)}" for name in equal)
    if listed:
        label += f", with {' and '.join(map(field_symbol, listed))}"
    axes.set_xlabel(label)
    if _is_on_scale(table[x]) and not listed:
        if table[x].dtype.kind in "iu" and axes.get_xscale() == "linear":
            axes.locator_params(axis="x", integer=True)
        return
    positions = x_positions(table[x])
    ticks = {
        positions[value_text(values[0])]: list(map(value_text, values))
        for values in points[[x, *listed]].itertuples(index=False)
    }
    _set_ticks(axes, dict(sorted(ticks.items())))


def _set_ticks(axes: Axes, ticks: dict[float, list[str]]) -> None:
    """Label each position with its values, in such a way that no two labels overlap.

    The labels are broken into lines if that makes them fit. Otherwise they are turned upright, and
    those for which there is still no room are left out.
    """
    places = list(ticks)
    character = ((places[-1] - places[0]) or 1) / _AXIS_CHARACTERS  # its width, in units of x
    room = int(min(np.diff(places), default=1) / character) - 1
    wrapped = [
        [line for text in texts for line in textwrap.wrap(text, max(room, 1), **_WHOLE_WORDS)]
        for texts in ticks.values()
    ]
    if all(len(lines) <= 4 and all(len(line) <= room for line in lines) for lines in wrapped):
        axes.set_xticks(places, ["\n".join(lines) for lines in wrapped])
        return
    shown, last = [], -math.inf
    for place, texts in ticks.items():
        fits = place - last >= 1.7 * character
        shown.append(textwrap.shorten(", ".join(texts), 22, placeholder=" …") if fits else "")
        last = place if fits else last
    axes.set_xticks(places, shown, rotation=90, fontsize=7)
