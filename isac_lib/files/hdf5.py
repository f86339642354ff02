"""MAT-files of version 7.3, which are HDF5 with every array's axes reversed."""

import re
from contextlib import ExitStack
from functools import partial
from typing import Any, BinaryIO

import numpy as np

from isac_lib.files.entry import CELLS, STRUCTS, Entry

_KINDS = {"char": "text", "logical": "logical values", "cell": CELLS, "struct": STRUCTS}


def entries(file: BinaryIO, cleanup: ExitStack) -> dict[str, Entry]:
    import h5py  # slow to import

    found = {}

    def visit(path: str, node: Any) -> None:
        if path.startswith("#") or "MATLAB_sparse" in node.parent.attrs:
            return  # the insides of cells, objects and sparse matrices
        name, kind = path.replace("/", "."), _kind(node)
        if "MATLAB_sparse" in node.attrs:
            shape = (int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1)
            found[name] = Entry(shape, kind, partial(_sparse, node, shape))
        elif node.attrs.get("MATLAB_empty"):
            found[name] = Entry((0, 0), kind, lambda: np.empty((0, 0)))
        elif isinstance(node, h5py.Dataset):
            if kind == "numbers" and node.dtype.kind == "O":
                kind = STRUCTS  # such a field holds references, and has no class
            found[name] = Entry(
                node.shape[::-1], kind, partial(_text if kind == "text" else _dense, node)
            )

    cleanup.enter_context(h5py.File(file, "r")).visititems(visit)  # follows no link to another file
    return found


def _kind(node: Any) -> str:
    stored = np.asarray(node.attrs.get("MATLAB_class", "double")).astype(str).item()
    if re.fullmatch(r"double|single|u?int\d+", stored):
        return "numbers"
    return _KINDS.get(stored, "an object")


def _dense(node: Any) -> np.ndarray:
    if node.external or node.is_virtual:
        raise ValueError("its values are kept in another file")
    values = np.asarray(node)
    if values.dtype.names:
        parts, values = values, values["real"].astype(complex)
        values.imag = parts["imag"]
    return values.T


def _text(node: Any) -> np.ndarray:
    return np.array(_dense(node).astype("<u2").tobytes().decode("utf-16-le"))


def _sparse(node: Any, shape: tuple[int, int]) -> Any:
    from scipy.sparse import csc_array

    if "data" not in node:
        return np.zeros(shape)
    values, rows, starts = (_dense(node[part]).ravel() for part in ("data", "ir", "jc"))
    return csc_array((values, rows.astype(int), starts.astype(int)), shape=shape)
