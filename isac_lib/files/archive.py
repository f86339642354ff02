"""A problem with its solution in one .npz or .mat file."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from isac_lib import checks
from isac_lib.files.entry import Entry
from isac_lib.files.formats import as_path, open_entries
from isac_lib.model import evaluate, violations
from isac_lib.problem import Problem, check_problem
from isac_lib.solution import Solution, Step

FORMAT_VERSION = 1

# Each stored field's type and axes: N, K and M as in the paper, S outer steps. They are written
# out, not taken from the dataclasses, so that a change to those cannot change the format unseen.
Fields = dict[str, tuple[type, str]]
_PROBLEM: Fields = {
    "channels": (complex, "NK"),
    "target_channel": (complex, "N"),
    "rx_antennas": (int, ""),
    "user_sinr": (float, "K"),
    "sensing_sinr": (float, ""),
    "user_noise": (float, "K"),
    "sensing_noise": (float, ""),
    "dl_bits": (float, ""),
    "ul_bits": (float, ""),
}
_SOLUTION: Fields = {
    "method": (str, ""),
    "beamformers": (complex, "NK"),
    "dl_noise": (float, "N"),
    "ul_noise": (float, "M"),
    "power": (float, ""),
    "echo_power": (float, ""),
    "user_sinr": (float, "K"),
    "sensing_sinr": (float, ""),
    "dl_rates": (float, "N"),
    "ul_rates": (float, "M"),
    "lower_bound": (float, ""),
    "gap": (float, ""),
    "user_multipliers": (float, "K"),
    "sensing_multiplier": (float, ""),
    "factorisations": (int, ""),
}
_HISTORY: Fields = {
    "sensing_multiplier": (float, "S"),
    "echo_power": (float, "S"),
    "subgradient": (float, "S"),
    "inner_steps": (int, "S"),
}
# 1 where the problem has one number for all users: MATLAB cannot tell that from K = 1.
_SHARED: Fields = {"user_sinr": (int, ""), "user_noise": (int, "")}


def save_result(path: str | os.PathLike, problem: Problem, solution: Solution) -> None:
    """Write both to a .npz or .mat file. A file already there is replaced whole, or not at all."""
    path = as_path(path)
    if path.suffix.lower() not in (".npz", ".mat"):
        raise ValueError(f"path must end in .npz or .mat, got {path.name!r}")
    _check_pair(problem, solution)
    given = {name: getattr(problem, name) for name in _PROBLEM}
    shared = {name: int(np.ndim(given[name]) == 0) for name in _SHARED}
    given |= {name: np.broadcast_to(given[name], problem.users) for name in _SHARED}
    history = {name: [getattr(step, name) for step in solution.history] for name in _HISTORY}
    found = {name: getattr(solution, name) for name in _SOLUTION}
    tree = {
        "format_version": np.array(FORMAT_VERSION),
        "problem": _arrays(given, _PROBLEM) | {"shared": _arrays(shared, _SHARED)},
        "solution": _arrays(found, _SOLUTION) | {"history": _arrays(history, _HISTORY)},
    }
    with _replacing(path) as file:
        if path.suffix.lower() == ".npz":
            np.savez(file, **dict(_flat(tree)))
        else:
            from scipy.io import savemat  # slow to import

            savemat(file, _for_matlab(tree), do_compression=True)  # which adds a checksum


def load_result(path: str | os.PathLike) -> tuple[Problem, Solution]:
    """The problem and the solution that `save_result` wrote, exactly. Nothing is solved again."""
    with open_entries(path) as entries:
        if "format_version" not in entries:
            raise ValueError("not a saved result: no format_version. For channels: load_channels")
        version = _field(entries, "format_version", int, "", {})
        if version > FORMAT_VERSION:
            raise ValueError(
                f"format version {version} is newer than this isac_lib reads "
                f"(up to {FORMAT_VERSION}): upgrade isac_lib"
            )
        checks.count("format_version", version)
        sizes: dict[str, int] = {}

        def read(group: str, fields: Fields) -> dict[str, Any]:
            return {n: _field(entries, f"{group}.{n}", *form, sizes) for n, form in fields.items()}

        given = read("problem", _PROBLEM)
        for name, shared in read("problem.shared", _SHARED).items():
            if shared and np.unique(given[name]).size == 1:
                given[name] = given[name][0]
        problem = Problem(**given)
        sizes["M"] = problem.rx_antennas
        columns = read("solution.history", _HISTORY)
        history = tuple(
            Step(**{name: column[step].item() for name, column in columns.items()})
            for step in range(sizes["S"])
        )
        solution = Solution(**read("solution", _SOLUTION), history=history)
        for name in ("beamformers", "dl_noise", "ul_noise", "power"):
            checks.numbers(f"solution.{name}", getattr(solution, name), complex)
        return problem, solution


def _check_pair(problem: Problem, solution: Solution) -> None:
    check_problem(problem)
    if not isinstance(solution, Solution):
        raise ValueError(f"solution must be a Solution, got a {type(solution).__name__}")
    shapes = solution.beamformers.shape, solution.ul_noise.shape
    if shapes != (problem.channels.shape, (problem.rx_antennas,)):
        raise ValueError("solution belongs to another problem: their N, K or M differ")
    design = evaluate(problem, solution.beamformers, solution.dl_noise, solution.ul_noise)
    if missed := violations(problem, design, tolerance=1e-6):
        raise ValueError(f"solution belongs to another problem: it misses the {missed[0]} here")


def _arrays(values: dict[str, Any], fields: Fields) -> dict[str, Any]:
    return {name: np.asarray(values[name], dtype) for name, (dtype, _) in fields.items()}


def _flat(tree: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in tree.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _for_matlab(value: Any) -> Any:
    """Columns for vectors, and doubles for counts: MATLAB rounds whatever an integer touches."""
    if isinstance(value, dict):
        return {name: _for_matlab(inner) for name, inner in value.items()}
    if value.dtype.kind == "i":
        value = value.astype(float)
    return value[:, None] if value.ndim == 1 else value


@contextmanager
def _replacing(path: Path) -> Iterator[BinaryIO]:
    """A file beside `path`, which takes its place once it is complete and on the disk."""
    path = path.resolve()  # write through a symbolic link
    if not path.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path.name}: there is no folder {path.parent}")
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("xb") as file:
            if path.exists():
                shutil.copymode(path, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _field(
    entries: dict[str, Entry], name: str, dtype: type, axes: str, sizes: dict[str, int]
) -> Any:
    """One stored field. The first field to use an axis enters its length in `sizes`."""
    if name not in entries:
        raise ValueError(f"{name} is missing")
    if dtype is str:
        return "".join(entries[name].read(name, "text").ravel())
    array = entries[name].read(name)
    if len(axes) < 2 and array.size in (0, max(array.shape, default=1)):
        array = array.reshape(-1) if axes or array.size != 1 else array.reshape(())
    for axis, length in zip(axes, array.shape, strict=False):
        sizes.setdefault(axis, length)
    expected = tuple(sizes.get(axis, axis) for axis in axes)
    if array.shape != expected:
        raise ValueError(f"{name} has shape {entries[name].shape}, where {expected} is expected")
    if dtype is not complex and array.dtype.kind == "c":
        raise ValueError(f"{name} must be real")
    if dtype is int and not ((abs(array) < 2.0**53) & (array == array.round())).all():
        raise ValueError(f"{name} must hold whole numbers")
    array = np.array(array, dtype, order="C")
    return array if axes else array.item()
