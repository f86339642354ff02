"""Write named arrays to a .npz or .mat file, so that a failure leaves the old file as it was."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from isac_lib.files.formats import as_path


def checked_destination(path: str | os.PathLike) -> Path:
    """`path`, once it names a .npz or .mat file in a folder that can be written to."""
    path = as_path(path)
    if path.suffix.lower() not in (".npz", ".mat"):
        raise ValueError(f"path must end in .npz or .mat, got {path.name!r}")
    folder = Path(os.path.realpath(path)).parent
    if not folder.is_dir():
        raise FileNotFoundError(f"cannot write {path.name}: there is no folder {folder}")
    if path.is_dir():
        raise IsADirectoryError(f"cannot write {path}: it is a folder")
    if not os.access(folder, os.W_OK):
        raise PermissionError(f"cannot write {path.name}: the folder {folder} is read-only")
    return path


def is_npz(path: Path) -> bool:
    """Whether the file follows NumPy's conventions. Any other follows MATLAB's."""
    return path.suffix.lower() == ".npz"


def write_arrays(path: Path, arrays: dict[str, Any]) -> None:
    """Write `arrays`. A dict among them becomes a struct in a .mat, and dotted keys in a .npz."""
    with _replacing(path) as file:
        if is_npz(path):
            np.savez(file, **dict(_dotted(arrays)))
        else:
            from scipy.io import savemat  # slow to import

            savemat(file, _for_matlab(arrays), do_compression=True)  # which adds a checksum


def _dotted(arrays: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in arrays.items():
        if isinstance(value, dict):
            yield from _dotted(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _for_matlab(value: Any) -> Any:
    """`value` in the types that MATLAB's users expect. Vectors become columns."""
    if isinstance(value, dict):
        return {name: _for_matlab(inner) for name, inner in value.items()}
    array = np.asarray(value)
    if array.dtype.kind == "i":  # MATLAB rounds the result of any arithmetic with an integer
        array = array.astype(float)
    elif array.dtype.kind == "U" and array.ndim:  # a cell array, as a char matrix pads its rows
        array = array.astype(object)
    return array[:, None] if array.ndim == 1 else array


@contextmanager
def _replacing(path: Path) -> Iterator[BinaryIO]:
    """A new file beside `path`, which takes its place once it is complete and on the disk."""
    path = Path(os.path.realpath(path))  # write through a symbolic link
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
