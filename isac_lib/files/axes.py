"""Turn a stored array into (antennas, users) or (drops, antennas, users), by its axes' names."""

import re
from collections.abc import Sequence

import numpy as np

from isac_lib._support import checks
from isac_lib.files import advice, parts
from isac_lib.files.entry import Axes, Entry

NAMES = ("antenna", "site", "user", "drop", "re_im")


def checked(axes: Sequence[str | int]) -> Axes:
    """`axes` as a tuple of known names, none of them twice, and whole numbers."""
    if not isinstance(axes, tuple | list):
        raise ValueError(f"axes must be a tuple such as ('antenna', 'user'), got {axes!r}")
    for axis in axes:
        if isinstance(axis, bool) or not isinstance(axis, int | np.integer):
            checks.choice("name in axes", axis, NAMES)
            if axes.count(axis) > 1:
                raise ValueError(f"axes names {axis!r} twice: take an index of one of them")
    return tuple(axis if isinstance(axis, str) else int(axis) for axis in axes)


def of_entry(
    name: str, entry: Entry, users: str, drop_axis: int | None, axes: Axes | None, call: str
) -> Axes:
    """A name or an index for each stored axis, from the arguments or from a table's labels.

    If those leave a doubt, the error shows the shape and calls that begin as `call` does.
    """
    shape, cause = entry.shape, ""
    if entry.size == 0 or not shape:
        raise ValueError(f"{name} has shape {shape}: channels need antennas and users")
    if axes is not None:
        found, cause = _completed(axes, shape), f", but axes has {len(axes)} items"
    elif drop_axis is not None and len(shape) < 3 and "drop" not in (entry.axes or ()):
        raise ValueError(f"{name} has shape {shape}: that is a single drop, so pass drop_axis=None")
    elif entry.axes:
        found = _labelled(entry.axes, shape)
        cause = f", for its {' x '.join(f'{axis}s' for axis in entry.axes)}"
        if found and drop_axis is not None and "drop" not in found:
            raise ValueError(f"its labels name its axes, {entry.axes}, so pass drop_axis=None")
    elif drop_axis is not None and not -len(shape) <= drop_axis < len(shape):
        raise ValueError(
            f"{name} has shape {shape}: drop_axis counts from 0, so it is at most "
            f"{len(shape) - 1}, got {drop_axis}"
        )
    else:
        found = _implied(entry, users, drop_axis)
        if found:
            _warn_of_doubts(name, entry, users, found, call)
        if advice.with_parts(entry, users):
            cause = ". It is real, so an axis of length 2 may hold real and imaginary parts"
        elif len(shape) == 3 and drop_axis is None:
            cause = ". If one axis counts the drops, drop_axis can say which"
    if found is None:
        if entry.outer_axes:
            cause = f", of which {shape[: entry.outer_axes]} counts cells or structs" + cause
        raise ValueError(f"{name} has shape {shape}{cause}. {advice.calls(entry, users, call)}")
    _check_lengths(name, found, shape)
    return found


def _warn_of_doubts(name: str, entry: Entry, users: str, axes: Axes, call: str) -> None:
    """Warn where the file speaks against the axes that `users` and `drop_axis` imply."""
    length = dict(zip(axes, entry.shape, strict=True))
    columns = "antenna" if entry.column_axis == "site" else entry.column_axis
    if columns and columns != axes[-1]:
        doubt = (
            f"the header calls the columns {entry.column_axis}s, but users={users!r} reads them "
            f"as {axes[-1]}s. Pass axes= to say which they are"
        )
    elif length.get("drop", 1) > 1 and 1 in (length.get("user", 1), length.get("antenna", 1)):
        # MATLAB's cat(3, C{:}) gives this shape when each cell holds one user's channel.
        as_users = tuple(
            "user" if axis == "drop" else "antenna" for axis in axes if length[axis] > 1
        )
        doubt = (
            f"{name} has shape {entry.shape}, so each of its {length['drop']} drops is a single "
            f"vector. If those are users rather than drops, call {call}, axes={as_users})"
        )
    elif _may_be_stacked_vectors(entry, users, axes):
        swap: dict[str | int, str] = {"user": "antenna", "antenna": "user"}
        doubt = (
            f"{name} has shape {entry.shape}, and is read as {length['user']} users with "
            f"{length['antenna']} antennas. If it holds a vector for each of {length['antenna']} "
            f"users, call {call}, axes={tuple(swap.get(axis, axis) for axis in axes)}). If not, "
            f"pass axes={axes} to say so"
        )
    else:
        return
    checks.warn(doubt)


def _may_be_stacked_vectors(entry: Entry, users: str, axes: Axes) -> bool:
    """Whether a matrix with spare axes of length 1 may be one vector for each user, stacked.

    MATLAB stacks along a last axis and NumPy along a first, so the users could be at either end.
    """
    length, inner = dict(zip(axes, entry.shape, strict=True)), axes[entry.outer_axes :]
    order = "".join(str(axis)[0] for axis in inner if axis != "drop")  # such as "0u0a"
    if set(order) != {"0", "u", "a"} or 1 in (length["user"], length["antenna"]):
        return False
    # In these two, the axis that we take for the users has the form of one user's row or column.
    is_vector = re.search("0u0+a" if users == "rows" else "a0+u0", order)
    return bool(is_vector) or length["user"] > length["antenna"]


def _labelled(labels: tuple[str, ...], shape: tuple[int, ...]) -> Axes | None:
    """The axes that a table's labels name, or None if a long one has a name that is not ours."""
    if any(label not in NAMES and n > 1 for label, n in zip(labels, shape, strict=True)):
        return None
    return tuple(label if label in NAMES else 0 for label in labels)


def _completed(axes: Axes, shape: tuple[int, ...]) -> Axes | None:
    """One item for each stored axis, or None if `axes` has too few or too many."""
    if len(axes) == len(shape):
        return axes
    if len(axes) != sum(length != 1 for length in shape):
        return None
    given = iter(axes)
    return tuple(0 if length == 1 else next(given) for length in shape)


def _implied(entry: Entry, users: str, drop_axis: int | None) -> Axes | None:
    """The axes that `users` and `drop_axis` describe, or None if they leave a doubt."""
    shape = entry.shape
    drop = None if drop_axis is None else drop_axis % len(shape)
    rest = [i for i in range(len(shape)) if i != drop and (i >= entry.outer_axes or shape[i] > 1)]
    long = [i for i in rest if shape[i] > 1]
    if len(long) > 2 or not rest:
        return None
    if len(long) == 2:
        rest = long
    elif len(rest) > 2:
        if long and long[0] not in (rest[0], rest[-1]):
            return None  # (1, n, 1) may be a row or a column
        rest = rest[:2] if long == rest[:1] else rest[-2:]
    order = ("user", "antenna") if users == "rows" and len(rest) == 2 else ("antenna", "user")
    names = dict(zip(rest, order, strict=False)) | {drop: "drop"}
    # A cell for each user or each site is common, so cells never pass for a matrix's antennas.
    allowed = "user" if drop is None else "drop"
    if any(shape[i] > 1 and names[i] != allowed for i in range(entry.outer_axes)):
        return None
    return tuple(names.get(i, 0) for i in range(len(shape)))


def _check_lengths(name: str, axes: Axes, shape: tuple[int, ...]) -> None:
    """Refuse an index past an axis's end, and parts that are not two."""
    for axis, length in zip(axes, shape, strict=True):
        if axis == "re_im" and length != 2:
            raise ValueError(f"{name} has shape {shape}: 're_im' needs a length of 2, not {length}")
        if isinstance(axis, int) and not -length <= axis < length:
            raise ValueError(
                f"{name} has shape {shape}: an axis of length {length} has no index {axis}, "
                "as indices count from 0"
            )


def arranged(name: str, array: np.ndarray, axes: Axes) -> np.ndarray:
    """The finite complex values as (N, K) or (drops, N, K), with antennas site after site."""
    taken = array[tuple(slice(None) if isinstance(axis, str) else axis for axis in axes)]
    if any(isinstance(axis, int) for axis in axes):
        name += f"[{', '.join(':' if isinstance(axis, str) else str(axis) for axis in axes)}]"
    array = checks.numbers(name, taken, complex)
    names = [axis for axis in axes if isinstance(axis, str)]
    order = [axis for axis in ("re_im", "drop", "site", "antenna", "user") if axis in names]
    length = dict(zip(names, array.shape, strict=True))
    array = array.transpose([names.index(axis) for axis in order])
    if "re_im" in names:
        array = parts.join(*array)
    drops = [length["drop"]] if "drop" in names else []
    return array.reshape(*drops, -1, length.get("user", 1))
