"""One matrix from delimited text, as people save it. What has two readings is refused."""

import cmath
import codecs
import csv
import itertools
import re
import reprlib
from typing import BinaryIO

import numpy as np

MAX_BYTES = 20_000_000

Rows = dict[int, list[str]]  # cells by line number

_REAL = r"(?:\d+(?:\.\d*|,\d+)?|\.\d+)(?:e[+-]?\d+)?"
_IMAGINARY = rf"(?:{_REAL}\s*\*?)?[ij]"
_COMPLEX = rf"[+-]?{_REAL}\s*(?:\+-|[+-])\s*{_IMAGINARY}|(?![ij])[+-]?{_IMAGINARY}"
_NUMBER = re.compile(rf"[+-]?{_REAL}|{_COMPLEX}|\(\s*(?:{_COMPLEX})\s*\)", re.I)
_COMPLEX_ENDS = tuple("ijIJ)")
_MISSING = r"(?:nan[ij]?|inf(?:inity|[ij])?|n/?a|null|none|#n/a|#div|#num|#value|#ref|#name)\b"
_NUMBER_LIKE = re.compile(rf"""[-+(\["'\s]*(?:[.,]?\d|[ij]$|{_MISSING})""", re.I)
# Between spaces, a cell is a bracket, a quotation, or a word; MATLAB's "1 + 2i" counts as one.
_SPACED_CELL = re.compile(rf'\([^()]*\)|"[^"]*"|\S+\s?[+-]\s{_IMAGINARY}(?!\S)|\S+', re.I)


def read_matrix(file: BinaryIO) -> np.ndarray:
    """The complex matrix in `file`, laid out as it is there."""
    data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise ValueError(f"too large: the limit for text is {MAX_BYTES:,} bytes. Use .mat or .npy")
    text = _decode(data)
    if re.search(r"^[#%] name: .*\s+[#%] type: ", text, re.M):
        raise ValueError(
            "this is Octave's text format. In Octave, save it with save('-v7', 'channels.mat', 'H')"
        )
    every_line = re.split(r"\r\n|\r|\n", text)
    lines = {
        number: line
        for number, line in enumerate(every_line, 1)
        if line.strip() and (line.lstrip()[0] not in "#%" or _NUMBER_LIKE.match(line))
    }
    delimiter = _delimiter(lines)
    rows = {number: _split(line, delimiter, number) for number, line in lines.items()}
    table = {number: cells for number, cells in rows.items() if cells}
    rows = _body(table)
    if delimiter:
        _check_named_columns(table, min(rows), lines[min(rows)].count(delimiter) + 1)
    if max(rows) == len(every_line):
        _check_ending(rows)
    matrix = _parse(rows)
    _check_decimal_marks(rows, delimiter)
    _check_counters(rows)
    if not delimiter:
        _check_spaced_signs(rows)
    if not matrix.imag.any():
        _check_parts(every_line[: min(rows) - 1])
    return matrix


def _decode(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif 4 * data.count(0) > len(data) and b"\0\0" not in data:
        encoding = "utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le"
    else:
        encoding = "utf-8-sig"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8-sig":
            raise ValueError(f"damaged or truncated {encoding} at byte {error.start}") from None
        text = data.decode("cp1252", "replace")  # code pages differ in titles, not in digits
    if "\0" in text:
        raise ValueError("the file is damaged, or is none of .mat, .npy, .npz and delimited text")
    text = text.translate({0x2212: "-", 0x2013: "-", 0xFEFF: None, 0x200B: None, 0x1A: None})
    return re.sub(r"[^\S\t\r\n]+", " ", text)


def _delimiter(lines: dict[int, str]) -> str:
    """The delimiter, judged by the lines without words; "" stands for spaces."""
    plain = {n: line.strip() for n, line in lines.items() if not _has_word(line)}
    plain = {n: line for n, line in plain.items() if re.search(r"\d", line)} or lines
    sample = re.sub(r'"[^"]*"', "0", "\n".join(plain.values()))
    for delimiter in ";|":
        if delimiter in sample:
            return delimiter
    if "\t" in sample and not re.search(r",[ \t]|\t,", sample):
        return "\t"
    if "," not in sample:
        return ""

    def fits(delimiter: str) -> bool:
        rows = (_split(line, delimiter, number) for number, line in plain.items())
        return all(_NUMBER.fullmatch(cell) for cells in rows for cell in cells)

    if not fits(""):
        return ","
    if not fits(","):
        return ""
    for number, line in plain.items():
        if re.search(r"^-0,|,\d[\de]", line, re.I):
            raise ValueError(
                f"line {number}: {reprlib.repr(line)} is ambiguous: two columns, or one with a "
                "decimal comma? Write decimal points, or end each cell with a semicolon"
            )
    return ","


def _has_word(text: str) -> bool:
    return bool(re.search(r"[^\W\d_]{3}", re.sub(_MISSING, "", text, flags=re.I)))


def _split(line: str, delimiter: str, number: int) -> list[str]:
    try:
        if delimiter:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        else:
            cells = _SPACED_CELL.findall(line.replace("\t", " "))
    except csv.Error as error:
        raise ValueError(f"line {number}: {error}") from None
    cells = [cell.strip("\"' \t") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_heading(cells: list[str], width: int) -> bool:
    """A title may hold numbers, but a first row with a typing error must not pass for one."""
    bare = [cell for cell in cells if not _has_word(cell)]
    if any(re.search(r"\d\s*[+-]\s*[\d.][\d.,e+-]*[ij]", cell, re.I) for cell in bare):
        return False
    if not any(_NUMBER_LIKE.match(cell) for cell in bare):
        return True
    if len(bare) == len(cells):
        return False
    values = "".join("1" if _NUMBER.fullmatch(cell) else "0" for cell in cells)
    return values.count("1") < values.count("0") or (
        len(cells) != width and "1" * width not in values
    )


def _body(rows: Rows) -> Rows:
    """The rows without the title and header above them, or a table's labels beside them."""
    body = dict(rows)
    width = len(rows[max(rows)]) if rows else 0
    for number, cells in rows.items():
        if not _is_heading(cells, width):
            break
        del body[number]
    if not body:
        raise ValueError("the file holds no rows of numbers")
    # pandas writes an index 0, 1, 2, … under an empty corner, and by default a header ",0,1,2".
    first = min(body)
    top = first if _counts(body[first][1:]) and not body[first][0] else first - 1
    below = {number: cells for number, cells in body.items() if number > top}
    if below and rows.get(top, ["?"])[0] == "" and _counts([cells[0] for cells in below.values()]):
        return {number: cells[1:] or [""] for number, cells in below.items()}
    indent = min(next(i for i, cell in enumerate(cells) if cell) for cells in body.values())
    return {number: cells[indent:] for number, cells in body.items()}


def _parse(rows: Rows) -> np.ndarray:
    first, matrix = min(rows), []
    for number, cells in rows.items():
        values = [_value(cell, f"line {number}, column {i}") for i, cell in enumerate(cells, 1)]
        if len(cells) != len(rows[first]):
            raise ValueError(
                f"the table is ragged or truncated: line {number} has {len(cells)} values, "
                f"but line {first} has {len(rows[first])}"
            )
        matrix.append(np.array(values))
    return np.array(matrix)


def _value(cell: str, place: str) -> complex:
    if _NUMBER.fullmatch(cell):
        clean = re.sub(r"[\s*]", "", cell.lower())
        value = complex(clean.replace("+-", "-").replace(",", ".").replace("i", "j"))
        if cmath.isfinite(value):
            return value
    if not cell:
        raise ValueError(f"{place} is empty: a missing value?")
    cause = "is not a number such as 1.5e-6, 1+2i or (1+2j)"
    if _NUMBER.fullmatch(cell) or re.search(rf"(?<![a-z]){_MISSING}", cell, re.I):
        cause = "is not finite"
    elif cell == "*":
        cause = "marks the common factor of MATLAB's display, which rounds: use writematrix"
    raise ValueError(f"{place}: {reprlib.repr(cell)} {cause}")


def _check_named_columns(table: Rows, first: int, width: int) -> None:
    """Empty columns at the table's edges are padding, unless its header names them."""
    header = table.get(first - 1, [])
    for column, (name, cell) in enumerate(itertools.zip_longest(header, table[first]), 1):
        if name and not cell and len(table[first]) <= len(header) <= width:
            raise ValueError(f"line {first}, column {column} is empty: a missing value?")


def _check_ending(rows: Rows) -> None:
    """With no line end after it, a last cell unlike all the others was probably cut."""
    *others, last = (cell for cells in rows.values() for cell in cells)
    if (
        others
        and not last.endswith(_COMPLEX_ENDS)
        and all(c.endswith(_COMPLEX_ENDS) for c in others)
    ):
        raise ValueError(
            f"line {max(rows)} looks truncated: it stops at {reprlib.repr(last)}, though all "
            "other values are complex. If it is whole, add a line end"
        )


def _check_decimal_marks(rows: Rows, delimiter: str) -> None:
    commas = [(n, cell) for n, cells in rows.items() for cell in cells if "," in cell]
    if not commas:
        return
    points = any("." in cell for cells in rows.values() for cell in cells)
    grouped = all(re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", cell) for _, cell in commas)
    if points or (grouped and delimiter != ";"):
        raise ValueError(
            f"line {commas[0][0]}: {reprlib.repr(commas[0][1])} is ambiguous: does its comma mark "
            "decimals, thousands or a new column? Write decimal points throughout"
        )


def _counts(cells: list[str]) -> bool:
    return any(cells == [str(start + i) for i in range(len(cells))] for start in (0, 1))


def _check_counters(rows: Rows) -> None:
    """A first row or column 0, 1, 2, … among values that are not whole is likelier a label."""
    table = list(rows.values())
    for place, edge, rest in (
        (f"line {min(rows)}", table[0], [cell for cells in table[1:] for cell in cells]),
        ("column 1", [cells[0] for cells in table], [c for cells in table for c in cells[1:]]),
    ):
        if _counts(edge) and rest and not any(cell.lstrip("+-").isdigit() for cell in rest):
            raise ValueError(
                f"{place} is ambiguous: it counts up from {edge[0]}, as labels do. "
                f"Delete it, or write {edge[0]}.0 if it holds channels"
            )


def _check_spaced_signs(rows: Rows) -> None:
    for number, cells in rows.items():
        for left, right in itertools.pairwise(cells):
            if not left.endswith(_COMPLEX_ENDS) and re.fullmatch(f"[+-]{_IMAGINARY}", right, re.I):
                raise ValueError(
                    f"line {number}: '{left} {right}' is ambiguous: one number or two? "
                    "Close the gap, or put commas between the columns"
                )


def _check_parts(headings: list[str]) -> None:
    for number, line in enumerate(headings, 1):
        words = set(re.findall("[a-z]+", line.lower()))
        if (words & {"re", "real"} and words & {"im", "imag", "imaginary"}) or (
            words & {"abs", "mag", "magnitude", "amplitude"} and words & {"phase", "angle"}
        ):
            raise ValueError(
                f"line {number} suggests that each number is split over two columns, which "
                "would pass for two users. Write each as one cell, such as 1+2i"
            )
