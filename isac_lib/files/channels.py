"""Pick the channels out of a file, and turn them so that column k is h_k."""

import os
from collections.abc import Sequence

import numpy as np

from isac_lib._support import checks
from isac_lib.files import advice, variables
from isac_lib.files import axes as layout
from isac_lib.files.formats import open_entries


def load_channels(
    path: str | os.PathLike,
    *,
    users: str,
    variable: str | tuple[str, str] | None = None,
    drop_axis: int | None = None,
    axes: Sequence[str | int] | None = None,
) -> np.ndarray:
    """Complex channels (N, K), or (drops, N, K), from a MATLAB, Octave, NumPy, HDF5 or table file.

    Args:
        users: "columns" if column k of the stored matrix is h_k. "rows" if it is the H of
            y = Hx, so that h_k is the conjugate of row k. A 1-D array is one user. Where `axes`
            or a table's labels name the axes, this says only whether the values are those of
            h_k ("columns") or those of H ("rows").
        variable: the array's name. "a.b.c" reaches through structs, cells and HDF5 groups, and
            ("H_real", "H_imag") joins two parts. It may be left out when only one array could
            be the channels.
        drop_axis: the stored axis that counts the drops, from 0; MATLAB's H(:, :, d) has 2.
            `users` describes the two axes that remain, once spare ones of length 1 are dropped.
        axes: for each stored axis in order, "antenna", "site", "user", "drop", "re_im", or an
            index to take. All the axes of length 1 may be left out. The axes of cells and struct
            arrays come first, outermost first. The antennas are returned site after site.

    Raises:
        ValueError: the file is ambiguous, damaged, not finite, or past 50 million entries.
    """
    checks.choice("users", users, ("columns", "rows"))
    if drop_axis is not None:
        drop_axis = checks.count("drop_axis", drop_axis, least=-64)
    if axes is not None:
        axes = layout.checked(axes)
        if drop_axis is not None:
            raise ValueError("give axes or drop_axis, not both: in axes, 'drop' marks that axis")

    with open_entries(path) as entries:
        call = f"load_channels({os.fspath(path)!r}, users={users!r}"
        if variable is None:
            given = {"drop_axis": drop_axis, "axes": axes}
            rest = "".join(f", {key}={value}" for key, value in given.items() if value is not None)
            names: tuple[str, ...] = (variables.only(entries, call, rest),)
        else:
            names = variables.named(entries, variable)
            call += f", variable={names if len(names) == 2 else names[0]!r}"
        name, entry = " + j ".join(names), variables.joined(entries, names)
        every_axis = layout.of_entry(name, entry, users, drop_axis, axes, call)
        channels = layout.arranged(name, entry.reader(), every_axis)
    if axes is None and not channels.imag.any() and (split := advice.with_parts(entry, users)):
        checks.warn(
            f"{name} has shape {entry.shape}, and is read as real channels. If an axis of length 2 "
            f"holds real and imaginary parts, call {call}, axes={split[0]}). If not, pass "
            f"axes={every_axis} to say so"
        )
    for doubt in entry.doubts:
        checks.warn(f"{os.fspath(path)}: {doubt}")
    return np.conjugate(channels, order="C") if users == "rows" else channels.copy()
