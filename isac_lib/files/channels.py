"""Pick the channels out of a file, and turn them so that column k is h_k."""

import os

import numpy as np

from isac_lib import checks
from isac_lib.files.entry import CONTAINERS, Entry
from isac_lib.files.formats import open_entries


def load_channels(
    path: str | os.PathLike,
    *,
    users: str,
    variable: str | None = None,
    drop_axis: int | None = None,
) -> np.ndarray:
    """Complex channels (N, K), or (drops, N, K), from a .mat, .npy, .npz or delimited text file.

    Args:
        users: "columns" if column k of the stored matrix is h_k. "rows" if it is the H of
            y = Hx, so that h_k is the conjugate of row k. A 1-D array is one user.
        variable: the array's name, or "data.H" for a struct's field. It may be left out when
            the file has only one numeric array besides scalars.
        drop_axis: the axis of a 3-D array that counts the drops, from 0; MATLAB's H(:, :, d)
            has 2. `users` describes the two axes that remain.

    Raises:
        ValueError: the file is ambiguous, damaged, not finite, or past 50 million entries.
    """
    checks.choice("users", users, ("columns", "rows"))
    if drop_axis is not None:
        drop_axis = checks.count("drop_axis", drop_axis, least=-3)
        if drop_axis > 2:
            raise ValueError(f"drop_axis counts from 0, so it is 0, 1 or 2, got {drop_axis}")
    with open_entries(path) as entries:
        name = _pick(entries, variable)
        if entries[name].kind == "numbers":
            _check_axes(name, entries[name].shape, drop_axis)
        array = checks.numbers(name, entries[name].read(name), complex)
    if drop_axis is not None:
        array = np.moveaxis(array, drop_axis, 0)
    if users == "rows":
        return np.conjugate(np.atleast_2d(array).swapaxes(-1, -2), order="C")
    return (array[:, None] if array.ndim == 1 else array).copy()


def _pick(entries: dict[str, Entry], variable: str | None) -> str:
    numeric = [name for name, entry in entries.items() if entry.kind == "numbers" and entry.size]
    candidates = [name for name in numeric if entries[name].size > 1] or numeric
    if all(entries[name].size == max(entries[name].shape, default=1) for name in candidates):
        # Beside a cell array, a lone vector is likelier a list of angles than the channels.
        candidates += [name for name, e in entries.items() if numeric and e.kind in CONTAINERS]
    if variable is None and len(candidates) == 1:
        return candidates[0]
    if isinstance(variable, str) and variable in entries:
        return variable
    if variable is not None:
        cause, shown = f"there is no array {variable!r}", list(entries)
    elif candidates:
        cause, shown = "several arrays could be the channels: name one with variable=", candidates
    else:
        cause, shown = "there is no numeric array", list(entries)
    listing = "".join(f"\n  {name} {entries[name].shape}: {entries[name].kind}" for name in shown)
    raise ValueError(f"{cause}. Found:{listing or ' nothing (save a spreadsheet as CSV)'}")


def _check_axes(name: str, shape: tuple[int, ...], drop_axis: int | None) -> None:
    if not 1 <= len(shape) <= 3:
        hint = "channels need an axis of antennas, one of users, and at most one of drops"
    elif len(shape) == 3 and drop_axis is None:
        hint = "say which axis counts the drops with drop_axis=0, 1 or 2 (2 for H(:, :, drop))"
    elif len(shape) < 3 and drop_axis is not None:
        hint = "that is a single drop, so pass drop_axis=None"
    else:
        return
    raise ValueError(f"{name} has shape {shape}: {hint}")
