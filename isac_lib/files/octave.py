"""The text that Octave's `save` writes by default.

Each array is a block: lines such as "# name: H", "# type: matrix" and "# rows: 2", and then its
values. The block of a cell or a struct is followed by those of its items or fields, and
some other types have such inner blocks too.
"""

import math
import re
from collections.abc import Iterator
from functools import partial

import numpy as np

from isac_lib.files.entry import MAX_ITEMS, Entries, Entry, matlab_object, named, stacked
from isac_lib.files.tables.text import MAX_BYTES

BLOCK = re.compile(r"^[#%] name: (.*?) *\n[#%] type: (?:global )?(.*?) *\n", re.M)
_PROPERTY = re.compile(r"^[#%] (\w+): *(.*?) *$", re.M)

Blocks = Iterator[tuple[str, str, str]]  # name, type and the lines below them


def check_size(data: bytes) -> None:
    """Refuse Octave's text past the limit for any text, with the advice that fits it."""
    if len(data) > MAX_BYTES and BLOCK.search(data[:4096].decode("latin-1").replace("\r", "")):
        raise ValueError(
            f"too large: this is Octave's text format, and the limit for text is {MAX_BYTES:,} "
            "bytes. In Octave, write it with save -v7, or save('-v7', ...)"
        )


def entries(text: str) -> Entries:
    if not text.rstrip(" \t").endswith("\n"):
        raise EOFError("its last line has no end")
    _, *pieces = BLOCK.split(text)
    blocks = zip(pieces[::3], pieces[1::3], pieces[2::3], strict=True)
    return named(_contents(block, blocks, MAX_ITEMS) for block in blocks)


def _contents(block: tuple[str, str, str], blocks: Blocks, limit: int) -> tuple[str, Entries]:
    """The name and the arrays of one block. The blocks that belong to it are used up."""
    name, stored, body = block
    if stored.endswith("string"):
        lengths = re.finditer(r"^[#%] length: (\d+) *\n", body, re.M)
        rows = [body[m.end() :].encode()[: int(m[1])].decode(errors="ignore") for m in lengths]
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
