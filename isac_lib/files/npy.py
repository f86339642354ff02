"""NumPy's .npy and .npz. Nothing is unpickled."""

import zipfile
from collections.abc import Callable
from functools import partial
from typing import IO, BinaryIO

import numpy as np
from numpy.lib import format as npy

from isac_lib.files.entry import PICKLES, Entry


def npy_entries(file: BinaryIO) -> dict[str, Entry]:
    return {"array": _entry(lambda: file)}


def npz_entries(file: BinaryIO) -> dict[str, Entry]:
    archive = zipfile.ZipFile(file)
    members = [name for name in archive.namelist() if name.endswith(".npy")]
    return {name.removesuffix(".npy"): _entry(partial(archive.open, name)) for name in members}


def _entry(opener: Callable[[], IO[bytes]]) -> Entry:
    stream = opener()
    old = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
    kind = f"values of type {dtype}"
    if dtype.kind in "iufc":
        kind = "numbers"
    elif dtype.kind == "U" and not shape and dtype.itemsize < 1 << 16:
        kind = "text"
    elif dtype.hasobject:
        kind = PICKLES

    def read() -> np.ndarray:
        stream = opener()
        stream.seek(0)
        return npy.read_array(stream, allow_pickle=False)

    return Entry(shape, kind, read)
