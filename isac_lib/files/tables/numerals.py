"""Real and complex numbers as people and programs write them in a table's cells."""

import cmath
import re
import reprlib

REAL = r"(?:\d+(?:\.\d*|,\d+)?|\.\d+)(?:e[+-]?\d+)?"
IMAGINARY = rf"(?:{REAL}\s*\*?)?[ij]"
COMPLEX_ENDS = tuple("ijIJ)")

_COMPLEX = rf"[+-]?{REAL}\s*(?:\+-|[+-])\s*{IMAGINARY}|(?![ij])[+-]?{IMAGINARY}"
_NUMBER = re.compile(rf"[+-]?{REAL}|{_COMPLEX}|\(\s*(?:{_COMPLEX})\s*\)", re.I)
_MISSING = r"(?:nan[ij]?|inf(?:inity|[ij])?|n/?a|null|none|#n/a|#div|#num|#value|#ref|#name)\b"
_NUMBER_LIKE = re.compile(rf"""[-+(\["'\s]*(?:[.,]?\d|[ij]$|{_MISSING})|=[\w(+-]""", re.I)


def plain(text: str) -> str:
    """`text` with ASCII minus signs and spaces, and without invisible marks."""
    text = text.translate({0x2212: "-", 0x2013: "-", 0xFEFF: None, 0x200B: None, 0x1A: None})
    return re.sub(r"[^\S\t\r\n]", " ", text)


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def is_number_like(cell: str) -> bool:
    """Whether the cell was meant as a number, though it may be mistyped or missing."""
    return bool(_NUMBER_LIKE.match(cell))


def has_word(text: str) -> bool:
    """Whether there are three letters in a row, other than a missing value's such as NaN."""
    return bool(re.search(r"[^\W\d_]{3}", re.sub(_MISSING, "", text, flags=re.I)))


def parse(cell: str, line: int, column: int) -> complex:
    """The cell's finite value. The error gives its place, counted from 1."""
    if is_number(cell):
        clean = re.sub(r"[\s*]", "", cell.lower())
        value = complex(clean.replace("+-", "-").replace(",", ".").replace("i", "j"))
        if cmath.isfinite(value):
            return value
    place = f"line {line}, column {column}"
    if not cell:
        raise ValueError(f"{place} is empty: a missing value?")
    cause = "is not a number such as 1.5e-6, 1+2i or (1+2j)"
    if is_number(cell) or re.search(rf"(?<![a-z]){_MISSING}", cell, re.I):
        cause = "is not finite"
    elif cell == "*":
        cause = "marks the common factor of MATLAB's display, which rounds: use writematrix"
    elif cell.startswith("="):
        cause = "is a formula: export its value instead"
    raise ValueError(f"{place}: {reprlib.repr(cell)} {cause}")
