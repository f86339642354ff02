"""Tell a file's format from its first bytes, and list the arrays in it."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import BinaryIO

from isac_lib.files import hdf5, matlab, npy, text
from isac_lib.files.entry import Entry, reporting_damage


def as_path(path: str | os.PathLike) -> Path:
    """`path`, with a leading ~ expanded."""
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"path must be a file's name, got a {type(path).__name__}")
    return Path(path).expanduser()


@contextmanager
def open_entries(path: str | os.PathLike) -> Iterator[dict[str, Entry]]:
    """The file's arrays by name. A `ValueError` raised in the block gains the file's name."""
    path = as_path(path)
    with path.open("rb") as file, ExitStack() as cleanup:
        try:
            yield _entries(file, path.suffix.lower(), cleanup)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from error.__cause__


def _entries(file: BinaryIO, suffix: str, cleanup: ExitStack) -> dict[str, Entry]:
    head = file.read(128)
    file.seek(0)
    if not head:
        raise ValueError("the file is empty")
    if head.startswith(b"\x93NUMPY"):
        lister = npy.npy_entries
    elif head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        lister = npy.npz_entries
    elif head[124:] in (b"\0\1IM", b"\1\0MI"):
        lister = matlab.v5_entries
    elif head[124:] in (b"\0\2IM", b"\2\0MI"):
        lister = partial(hdf5.entries, cleanup=cleanup)
    elif head.startswith((b"\x89HDF", b"Octave-1-")):
        raise ValueError(
            "this is plain HDF5 or Octave's binary format, not a MAT-file. "
            "Save the array with save('-v7', 'channels.mat', 'H') or numpy.save"
        )
    elif head.startswith((b"\x80\2", b"\x80\3", b"\x80\4", b"\x80\5")):
        raise ValueError("this is a pickle, which could run code. Save the array with numpy.save")
    elif suffix == ".mat" and 0 in head[:4]:  # version 4 has no signature
        lister = matlab.v4_entries
    elif suffix in (".npy", ".npz") or (suffix == ".mat" and head.startswith(b"MATLAB")):
        raise ValueError(f"the file is damaged or truncated: it has no {suffix} header")
    else:
        matrix = text.read_matrix(file)
        return {"array": Entry(matrix.shape, "numbers", lambda: matrix)}
    with reporting_damage("the file"):
        return lister(file)
