"""MAT-files of versions 4 to 7.

SciPy decodes the arrays. It can list a struct's fields only by loading them all, so the headers
are walked here: a field is then measured first, and read without its neighbours.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from typing import Any, BinaryIO

from isac_lib.files.entry import CELLS, STRUCTS, Entry

_COMPRESSED = 15
_STRUCT, _SPARSE, _OPAQUE = 2, 5, 17
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200
_KINDS = {1: CELLS, _STRUCT: STRUCTS, 4: "text"} | dict.fromkeys(range(5, 16), "numbers")
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}


def v4_entries(file: BinaryIO) -> dict[str, Entry]:
    from scipy.io import loadmat, whosmat  # slow to import

    def read(name: str) -> Any:
        return loadmat(file, variable_names=[name])[name]

    return {
        name: Entry(shape, "text" if kind == "char" else "numbers", partial(read, name))
        for name, shape, kind in whosmat(file)
    }


def v5_entries(file: BinaryIO) -> dict[str, Entry]:
    """Versions 6 and 7 share the layout of version 5. A struct's field is named `s.field`."""
    header = file.read(128)
    start, end = 128, file.seek(0, io.SEEK_END)
    entries: dict[str, Entry] = {}
    while start < end:
        variable = _Variable(file, header, start)
        if variable.end > end:
            raise EOFError(f"it has {end} bytes of at least {variable.end}")
        entries.update(_walk(variable))
        start = variable.end
    return entries


class _Variable:
    """One variable's bytes, read forwards and inflated on the way."""

    def __init__(self, file: BinaryIO, header: bytes, start: int) -> None:
        self.file, self.header, self.start, self.position = file, header, start, 0
        self.order = "<" if header.endswith(b"IM") else ">"
        file.seek(start)
        code, size = struct.unpack(self.order + "II", file.read(8))
        self.end = start + 8 + size
        self.inflater = zlib.decompressobj() if code == _COMPRESSED else None
        if not self.inflater:
            file.seek(start)

    def chunks(self, size: float) -> Iterator[bytes]:
        """The next `size` bytes, or as many as are left."""
        while size > 0 and not (self.inflater and self.inflater.eof):
            step = int(min(size, 1 << 16))
            source = self.inflater.unconsumed_tail if self.inflater else b""
            source = source or self.file.read(min(step, self.end - self.file.tell()))
            chunk = self.inflater.decompress(source, step) if self.inflater else source
            if not source and not chunk:
                return
            self.position += len(chunk)
            size -= len(chunk)
            yield chunk

    def skip(self, size: float) -> None:
        for _ in self.chunks(size):
            pass

    def words(self, count: int) -> tuple[int, ...]:
        return struct.unpack(f"{self.order}{count}I", b"".join(self.chunks(4 * count)))

    def tag(self) -> tuple[int, int, int]:
        """The type, size and padding of the next element. Small ones have a tag of one word."""
        (first,) = self.words(1)
        if first >> 16:
            return first & 0xFFFF, first >> 16, 4 - (first >> 16)
        (size,) = self.words(1)
        return first, size, -size % 8

    def element(self) -> bytes:
        _, size, padding = self.tag()
        if size > 1 << 24:
            raise ValueError(f"a header claims {size} bytes")
        return b"".join(self.chunks(size + padding))[:size]

    def integers(self) -> tuple[int, ...]:
        data = self.element()
        return struct.unpack(f"{self.order}{len(data) // 4}I", data)


def _walk(variable: _Variable, name: str = "") -> Iterator[tuple[str, Entry]]:
    offset = variable.position
    _, size = variable.words(2)
    if size == 0:  # a field that was never set
        return
    flags = variable.integers()[0]
    code = flags & 0xFF
    shape = () if code == _OPAQUE else variable.integers()
    name += variable.element().decode("latin-1")
    if code == _STRUCT and math.prod(shape) == 1:
        (width,), names = variable.integers(), variable.element().decode("latin-1")
        for first in range(0, len(names), width or 1):
            field = names[first : first + width].partition("\0")[0]
            yield from _walk(variable, f"{name}.{field}")
    elif name:  # MATLAB keeps its own bookkeeping in a nameless variable
        kind = "logical values" if flags & _LOGICAL_FLAG else _KINDS.get(code, "an object")
        parts = (3 if code == _SPARSE else 1) + bool(flags & _COMPLEX_FLAG)
        yield name, Entry(shape, kind, partial(_read, variable, offset, size, parts))
    if offset:  # a field: move on to the next
        variable.skip(offset + 8 + size - variable.position)


def _read(listed: _Variable, offset: int, size: int, parts: int) -> Any:
    """Hand SciPy a file that holds just the array at `offset`."""
    from scipy.io import loadmat

    variable = _Variable(listed.file, listed.header, listed.start)
    variable.skip(offset)
    alone = io.BytesIO()
    alone.write(listed.header)
    alone.writelines(variable.chunks(8 + size))
    if variable.inflater:
        variable.skip(math.inf)  # the checksum comes last
        if not offset and variable.position != 8 + size:
            raise ValueError(f"it inflates to {variable.position} bytes, not {8 + size}")

    # SciPy crashes the interpreter on a data type that does not exist.
    copy = _Variable(alone, listed.header, 128)
    copy.skip(8)
    for _ in range(3 + parts):  # flags, shape and name come first
        code, length, padding = copy.tag()
        if code not in _DATA_TYPES or length > size:
            raise ValueError(f"an element has type {code} and {length} bytes")
        copy.skip(length + padding)
    *_, array = loadmat(alone).values()
    return array
