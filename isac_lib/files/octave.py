"""The text that Octave's `save` writes by default.

Each array is a block: lines such as "# name: H", "# type: matrix" and "# rows: 2", and then its
values. The block of a cell or a struct is followed by those of its items or fields, and
some other types have such inner blocks too.
"""

import codecs
import math
import re
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from isac_lib.files.entry import MAX_ITEMS, Entries, Entry, matlab_object, named, stacked
from isac_lib.files.tables.text import MAX_BYTES, decode

_BLOCK = re.compile(rb"^[#%] name: (.*?)[ \r]*\n[#%] type: (?:global )?(.*?)[ \r]*\n", re.M)
_PROPERTY = re.compile(r"^[#%] (\w+): *(.*?) *$", re.M)
# What comes before the characters of a string: the length of one row, or all sizes if it has more
# than two axes.
_STRING_SIZES = re.compile(rb"(?:[#%] elements:.*\n)?[#%] (?:length:|ndims:.*\n)([ \d]+)\n")


class Block(NamedTuple):
    """A name, its type, and the lines below them; for a string, its `rows` instead."""

    name: str
    stored: str
    body: str
    rows: list[str]


def has_blocks(data: bytes) -> bool:
    return bool(_BLOCK.search(data.removeprefix(codecs.BOM_UTF8)))


def check_size(data: bytes) -> None:
    """Refuse Octave's text past the limit for any text, with the advice that fits it."""
    if len(data) > MAX_BYTES and has_blocks(data):
        raise ValueError(
            f"too large: this is Octave's text format, and the limit for text is {MAX_BYTES:,} "
            "bytes. In Octave, write it with save -v7, or save('-v7', ...)"
        )


def entries(data: bytes) -> Entries:
    """The file's arrays. It is read as bytes, since those are what a string's length counts."""
    data = data.removeprefix(codecs.BOM_UTF8)
    if data.partition(b"\n")[0].endswith(b"\r"):  # every line's end was changed for Windows
        data = data.replace(b"\r\n", b"\n")
    if not data.rstrip(b" \t\x1a").endswith(b"\n"):
        raise EOFError("its last line has no end")
    blocks = _blocks(data)
    return named(_contents(block, blocks, MAX_ITEMS) for block in blocks)


def _blocks(data: bytes) -> Iterator[Block]:
    head = _BLOCK.search(data)
    while head:
        name, stored = map(decode, head.groups())
        rows, start = _rows(data, head.end()) if stored.endswith("string") else ([], head.end())
        head = _BLOCK.search(data, start)
        yield Block(name, stored, decode(data[start : head.start() if head else None]), rows)


def _rows(data: bytes, start: int) -> tuple[list[str], int]:
    """The rows of the string at `start`, and where it ends. They may hold any lines at all."""
    rows = []
    while sizes := _STRING_SIZES.match(data, start):
        end = sizes.end() + math.prod(map(int, sizes[1].split()))
        start = data.find(b"\n", end) + 1
        # An editor may have changed the length. That matters only if a block could be lost.
        if not start or (data[end:start].strip() and b" name: " in data[sizes.end() : start]):
            raise EOFError("a string does not have the length that is stated")
        rows.append(data[sizes.end() : end].decode(errors="replace"))
    return rows, start


def _contents(block: Block, blocks: Iterator[Block], limit: int) -> tuple[str, Entries]:
    """The name and the arrays of one block. The blocks that belong to it are used up."""
    name, stored, body, rows = block
    if stored.endswith("string"):
        shape: tuple[int, ...] = (len(rows), max(map(len, rows), default=0))
        return name, {"": Entry(shape, "text", partial(np.array, rows, str))}

    header = dict(_PROPERTY.findall(body))
    values = re.sub(r"^[#%].*", "", body, flags=re.M).strip()
    if "ndims" in header:
        sizes, _, values = values.partition("\n")
        shape = tuple(map(int, sizes.split()))
    else:
        shape = (int(header.get("rows", 1)), int(header.get("columns", 1)))

    def following(count: int, share: int) -> Iterator[tuple[str, Entries]]:
        for _ in range(count):
            if (inner := next(blocks, None)) is None:
                raise EOFError(f"{name} ends early")
            yield _contents(inner, blocks, share)

    if stored == "lazy_index":  # what find and sort return: it wraps one ordinary array
        return name, next(following(1, limit))[1]
    # A handle to a subfunction has cells too, which name the functions around it.
    if stored == "cell" or header.get("subtype") == "scopedfunction":
        count = math.prod(shape)
        items = [item for _, item in following(count, limit // max(count, 1))]
        if stored == "cell":
            return name, stacked(shape, lambda _: items, limit)
    # The fields of an object or a struct array are written as cells. An anonymous function has
    # the variables that it uses.
    fields = named(following(int(header.get("length", 0)), limit), ".")
    if stored.endswith("struct"):
        return name, fields
    if stored.endswith("range"):
        first, last, step = map(float, values.split()[:3])
        count = max(0, math.floor((last - first) / step + 1e-9) + 1) if step else int(last)
        return name, {
            "": Entry((1, count), "numbers", lambda: first + step * np.arange(count)[None])
        }
    if not stored.endswith(("scalar", "matrix", "bool")) or stored == "permutation matrix":
        return name, {"": matlab_object(header.get("classname", stored.replace(" ", "_")))}
    kind = "logical values" if "bool" in stored else "numbers"
    reader = partial(_values, values, stored, shape, header)
    return name, {"": Entry(shape, kind, reader, "complex" in stored)}


def _values(text: str, stored: str, shape: tuple[int, ...], header: dict[str, str]) -> np.ndarray:
    # A complex number is written (re,im), and a missing value NA.
    values = np.array(re.sub(r"[(),]", " ", text).replace("NA", "nan").split(), float)
    if "sparse" in stored:  # each line holds a row, a column and a value
        lines = values.reshape(int(header["nnz"]), 4 if "complex" in stored else 3)
        places, values = lines[:, :2].astype(int) - 1, lines[:, 2:].flatten()
    if "complex" in stored:
        values = values.view(complex)
    if "sparse" in stored:
        matrix = np.zeros(shape, values.dtype)
        matrix.flat[np.ravel_multi_index(tuple(places.T), shape)] = values
        return matrix
    if "diagonal" in stored:
        matrix = np.zeros(shape, values.dtype)
        np.fill_diagonal(matrix, values.reshape(min(shape)))
        return matrix
    return values.reshape(shape, order="F" if "ndims" in header else "C")
