"""HDF5 files: plain ones, MAT-files of version 7.3, and those of Octave's `save -hdf5`.

MATLAB and Octave store every array with its axes reversed, which is undone here.
"""

import posixpath
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from typing import Any, BinaryIO

import h5py
import numpy as np

from isac_lib.files import parts
from isac_lib.files.entry import (
    MAX_ENTRIES,
    MAX_ITEMS,
    Entries,
    Entry,
    UnsupportedError,
    from_sparse,
    matlab_object,
    named,
    stacked,
)

_NUMERIC = ["double", "single", *(f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64))]
_KINDS = {"char": "text", "logical": "logical values"} | dict.fromkeys(_NUMERIC, "numbers")
_FILTERS = {307: "bzip2", 32001: "Blosc", 32004: "LZ4", 32015: "Zstd", 32026: "Blosc2"}


def entries(file: BinaryIO, cleanup: ExitStack, by_matlab: bool) -> Entries:
    """The file's arrays. A dataset H in the group a is named a.H, as a struct's field is."""
    root = cleanup.enter_context(h5py.File(file, "r"))
    return named(_members(root, root, by_matlab, MAX_ITEMS))


def _members(root: Any, group: Any, by_matlab: bool, limit: int) -> Iterator[tuple[str, Entries]]:
    if not by_matlab:
        yield from _complex_attributes(group)
    links = group.id.links  # h5py's usual calls fail on names that are not UTF-8
    for key in group.id:
        name, kind = _text(key), links.get_info(key).type
        if kind == h5py.h5l.TYPE_SOFT:
            yield name, _link(posixpath.join(_text(group.name), _text(links.get_val(key))))
        elif kind != h5py.h5l.TYPE_HARD:
            yield name, {"": Entry((), "a link to another file; open that", hides_numbers=True)}
        elif name not in ("#refs#", "#subsystem#"):
            node = group[key]
            outer = None if by_matlab else _enclosing(group, node)
            yield name, _link(outer) if outer else _contents(root, node, by_matlab, limit)


def _text(name: str | bytes) -> str:
    """A name in UTF-8, or else in Latin-1, as older programs write it."""
    try:
        return name if isinstance(name, str) else name.decode()
    except UnicodeDecodeError as error:
        return error.object.decode("latin-1")


def _link(path: str) -> Entries:
    """Another name for what is listed already. It is followed only if the user asks for it."""
    path = posixpath.normpath(path)
    return {"": Entry((), f"a link to {path}", link=path)}


def _enclosing(group: Any, node: Any) -> str | None:
    """The path of `node` if it is `group` or a group around that, so that it holds itself."""
    while isinstance(node, h5py.Group) and node != group and group.name != "/":
        group = group[posixpath.dirname(group.name)]
    return _text(group.name) if node == group else None


def _complex_attributes(node: Any) -> Iterator[tuple[str, Entries]]:
    """The attributes that could be channels. Real ones are taken for settings, and left out."""
    for name in node.attrs:
        stored = node.attrs.get_id(name)
        if stored.shape and parts.is_complex(stored.dtype):
            entry = Entry(stored.shape, "numbers", partial(_attribute, node, name), is_complex=True)
            yield f"@{_text(name)}", {"": entry}  # the @ tells it from a dataset of the same name


def _attribute(node: Any, name: str) -> np.ndarray:
    return parts.join_fields(np.asarray(node.attrs[name]))


def _contents(root: Any, node: Any, by_matlab: bool, limit: int) -> Entries:
    """The arrays in a group or a dataset. Values are not read yet."""
    attributes = node.attrs
    marks = set(attributes)
    if "pandas_type" in marks:
        return {
            "": Entry((), "a table of pandas' to_hdf; write it with to_csv", hides_numbers=True)
        }
    if octave_type := _octave_type(node):
        return _octave_contents(root, node["value"], octave_type, limit)
    stored = "double"
    if "MATLAB_class" in marks:
        stored, by_matlab = np.asarray(attributes["MATLAB_class"]).astype(str).item(), True
    kind = _KINDS.get(stored, stored)
    if "MATLAB_empty" in marks and attributes["MATLAB_empty"]:
        kind = _KINDS.get(stored, "numbers")
        return {"": Entry((0, 0), kind, partial(np.empty, (0, 0)))}
    if stored not in (*_KINDS, "cell", "struct"):
        return {"": matlab_object(stored)}
    if "MATLAB_sparse" in marks:
        shape = (int(attributes["MATLAB_sparse"]), len(node["jc"]) - 1)
        is_complex = "data" in node and parts.is_complex(node["data"].dtype)
        return {
            "": Entry(shape, kind, partial(_sparse, node, shape, ("data", "ir", "jc")), is_complex)
        }
    if isinstance(node, h5py.Group):
        return named(_members(root, node, by_matlab, limit), ".")
    if not isinstance(node, h5py.Dataset) or node.shape is None:
        return {}

    shape, dtype = node.shape[::-1] if by_matlab else node.shape, node.dtype
    if by_matlab and h5py.check_ref_dtype(dtype):  # a cell array, or a field of a struct array

        def items(share: int) -> Iterator[Entries]:
            return (_contents(root, root[ref], True, share) for ref in _values(node).flat)

        return stacked(shape, items, limit)
    if dtype.kind not in "iuf" and not parts.is_complex(dtype):
        hides = dtype.kind in "VO" and not h5py.check_string_dtype(dtype)
        return {"": Entry(shape, f"values of type {dtype}", hides_numbers=hides)}
    reference = node.ref  # thousands of cells would take much memory as open datasets

    def read() -> np.ndarray:
        values = _values(root[reference])
        if kind == "text":
            return np.array(values.T.astype("<u2").tobytes().decode("utf-16-le"))
        return values.T if by_matlab else values

    beside = {} if by_matlab else named(_complex_attributes(node), ".")
    return {"": Entry(shape, kind, read, parts.is_complex(dtype))} | beside


def _octave_type(node: Any) -> str | None:
    """Octave stores each array as a group of two: its type, such as "matrix", and its value."""
    if not isinstance(node, h5py.Group) or len(node) != 2 or set(node) != {"type", "value"}:
        return None
    stored = node["type"]
    if not isinstance(stored, h5py.Dataset) or stored.shape != () or stored.dtype.kind != "S":
        return None
    name = stored[()].decode("latin-1")
    return name if "OCTAVE_NEW_FORMAT" in node.attrs or name.endswith("matrix") else None


def _octave_contents(root: Any, value: Any, stored: str, limit: int) -> Entries:
    if "OCTAVE_EMPTY_MATRIX" in {*value.attrs, *value.parent.attrs}:
        return {"": Entry((0, 0), "numbers", partial(np.empty, (0, 0)))}
    if stored == "cell":
        shape = tuple(_values(value["dims"]).tolist()[::-1])

        def items(share: int) -> Iterator[Entries]:
            names = sorted(set(value) - {"dims"}, key=lambda name: int(name[1:]))  # _0, _1, …
            return (_contents(root, value[name], True, share) for name in names)

        return stacked(shape, items, limit)
    if "sparse" in stored and "bool" not in stored:
        shape = (int(_values(value["nr"]).item()), int(_values(value["nc"]).item()))
        reader = partial(_sparse, value, shape, ("data", "ridx", "cidx"))
        return {"": Entry(shape, "numbers", reader, "complex" in stored)}
    if "string" in stored or "bool" in stored or "range" in stored:
        return {"": Entry((), f"Octave's {stored}; save it with -v7 if it is needed")}
    if stored.endswith(("struct", "scalar", "matrix")):
        return _contents(root, value, True, limit)
    return {"": matlab_object(stored.replace(" ", "_"))}


def _values(dataset: Any) -> np.ndarray:
    remedy = "Read it with h5py, and save it with numpy.save"
    if dataset.is_virtual:  # where a source is missing, HDF5 would silently give zeros
        raise UnsupportedError(f"is a virtual dataset, which only points to others. {remedy}")
    if dataset.external:
        raise UnsupportedError(f"keeps its values in another file. {remedy}")
    if dataset.size > MAX_ENTRIES:
        raise ValueError(f"a part of it claims {dataset.size:,} entries")
    try:
        return parts.join_fields(np.asarray(dataset[()]))
    except OSError:
        storage = dataset.id.get_create_plist()
        for code, *_ in map(storage.get_filter, range(storage.get_nfilters())):
            if not h5py.h5z.filter_avail(code):
                raise UnsupportedError(
                    f"is compressed with the filter {_FILTERS.get(code, code)}, which h5py lacks. "
                    "Install hdf5plugin and import it first, or save the file with gzip"
                ) from None
        raise


def _sparse(group: Any, shape: tuple[int, ...], names: tuple[str, ...]) -> np.ndarray:
    if "data" not in group:
        return np.zeros(shape)
    return from_sparse(shape, *(_values(group[part]).ravel() for part in names))
