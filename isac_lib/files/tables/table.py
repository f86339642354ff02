"""Turn the rows of a text file or of a workbook's sheet into an array.

From the top, a table has titles, a header that names the columns, and the body. A column of the
body holds either labels, such as antenna numbers, or values. Only the body is required.
"""

import re
import reprlib
from collections.abc import Iterable

import numpy as np

from isac_lib.files import parts
from isac_lib.files.entry import Entry
from isac_lib.files.tables import doubts, header, labels, numerals
from isac_lib.files.tables.header import Rows


def trimmed(cells: Iterable[str]) -> list[str]:
    """The cells without quotes and spaces, and without the empty ones at the end."""
    row = [cell.strip("\"' \t\r\n") for cell in cells]
    while row and not row[-1]:
        row.pop()
    return row


def read(rows: Rows, comments: Rows, delimiter: str = ";") -> Entry:
    """The table's values. `comments` may hold its header; `delimiter` stood between the cells."""
    body = header.body(rows)
    lines, columns = list(body), _columns(body)
    headings = {n: cells for n, cells in rows.items() if n not in body}
    notes = {n: cells for n, cells in comments.items() if n < lines[0]}
    names = header.names(list(headings.values()), list(notes.values()), columns)

    labelled = labels.find(names, columns)
    start = next(i for i, column in enumerate(columns) if any(column) and i not in labelled)
    kept = [i for i in range(start, len(columns)) if i not in labelled]
    values = np.array([[numerals.parse(row[i], n, i + 1) for i in kept] for n, row in body.items()])
    _check_decimal_marks({n: [row[i] for i in kept] for n, row in body.items()}, delimiter)

    value_names = [names[i] or "" for i in kept]
    warnings = [] if labelled else doubts.about_gaps(lines, comments)
    # The parts may be named in any row of the header.
    full_headings = [
        [cells[i] for i in kept] for cells in headings.values() if len(cells) == len(names)
    ]
    split = next(filter(parts.pairs, [value_names, *full_headings]), None)
    if split and not values.imag.any():
        values, value_names = _join_parts(values, split, kept)
    else:
        if not values.imag.any():
            doubts.refuse_unnamed_parts(notes | headings, value_names, len(columns))
        written = np.array([columns[i] for i in kept], object).T
        warnings += doubts.about_values(values, written, value_names, kept, lines)

    row_labels = [(names[i] or "", columns[i]) for i in labelled]
    array, axes = labels.arrange(values, row_labels, value_names, lines)
    is_complex = bool(array.imag.any())
    warnings += doubts.about_names(value_names, is_complex)
    return Entry(
        array.shape,
        "numbers",
        lambda: array,
        is_complex,
        axes=axes,
        column_axis=None if axes else labels.axis_of_columns(value_names),
        is_table=True,
        doubts=tuple(warnings),
    )


def _columns(body: Rows) -> list[tuple[str, ...]]:
    first = min(body)
    for number, cells in body.items():
        if len(cells) != len(body[first]):
            # A word or a typing error in either line explains more than their lengths do.
            for line in (first, number):
                for column, cell in enumerate(body[line], 1):
                    if cell and (column > 1 or len(body[line]) == 1):
                        numerals.parse(cell, line, column)
            raise ValueError(
                f"the table is ragged or truncated: line {number} has {len(cells)} values, "
                f"but line {first} has {len(body[first])}"
            )
    return list(zip(*body.values(), strict=True))


def _join_parts(
    values: np.ndarray, names: list[str], columns: list[int]
) -> tuple[np.ndarray, list[str]]:
    """Complex values from the columns that are named as parts, with the real parts' names."""
    real, imaginary = map(list, zip(*parts.pairs(names), strict=True))
    for i in sorted(set(range(len(names))) - {*real, *imaginary}):
        raise ValueError(
            f"column {columns[i] + 1}, {names[i]!r}, is neither a label nor one of a pair of real "
            "and imaginary parts, as the others are. Delete or rename it"
        )
    return parts.join(values[:, real], values[:, imaginary]), [names[i] for i in real]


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
