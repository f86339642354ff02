"""An array in a file, known by its header: it is listed and measured before it is read."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

import numpy as np

MAX_ENTRIES = 50_000_000  # 800 MB as complex doubles
MAX_ITEMS = 1_000_000  # in one cell or struct array, with those nested in it

Axes = tuple[str | int, ...]  # for each axis of an array its name, or the index to take


class UnsupportedError(ValueError):
    """A part of a file is valid, but stored in a way that we cannot read."""


@dataclass(frozen=True)
class Entry:
    """What a file's headers say about one array, and a function that reads it.

    Attributes:
        kind: "numbers", "text", or words that describe something else in an error.
        is_complex: whether the numbers are stored with imaginary parts.
        outer_axes: how many of the first axes are those of cells or struct arrays.
        axes: the axes' names, where a table's labels give them. Some may be none of ours.
        column_axis: what the columns of a table without `axes` count, if its header says.
        hides_numbers: whether it cannot be read, but might hold the channels.
        is_table: whether it was read from text or from a sheet.
        link: if it is only another name for an array or a group, the HDF5 path of that.
        doubts: warnings for the user who takes this array for the channels.
    """

    shape: tuple[int, ...]
    kind: str
    reader: Callable[[], np.ndarray] = lambda: np.empty(0)
    is_complex: bool = False
    outer_axes: int = 0
    axes: tuple[str, ...] | None = None
    column_axis: str | None = None
    hides_numbers: bool = False
    is_table: bool = False
    link: str | None = None
    doubts: tuple[str, ...] = ()

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def has_numbers(self) -> bool:
        return self.hides_numbers or (self.kind == "numbers" and self.size > 0)

    def check(self, name: str, kind: str = "numbers") -> None:
        """Refuse an array of another kind, or one that is too large to read."""
        if self.kind != kind:
            raise ValueError(f"{name} must hold {kind}, but holds {self.kind}")
        if self.size > MAX_ENTRIES:
            raise ValueError(
                f"{name} is too large: its shape {self.shape} is past the limit of "
                f"{MAX_ENTRIES:,} entries. Save fewer drops in each file"
            )

    def read(self, name: str, kind: str = "numbers") -> np.ndarray:
        """The array, dense, once its kind and size are acceptable."""
        self.check(name, kind)
        with reporting_damage(name):
            return self.reader()


# Arrays by name. Within one variable, the name of the variable itself is "", and those of its
# fields are ".a", ".a.b" and so on.
Entries = dict[str, Entry]

# An array that is called "a.b" has the same name here as the member b of a.
_NAMESAKES = Entry((), "two arrays; rename what has a dot in its own name", hides_numbers=True)


def named(members: Iterable[tuple[str, Entries]], prefix: str = "") -> Entries:
    """The arrays of a file's variables or, with the prefix ".", those of a struct's fields."""
    found: Entries = {}
    owners: dict[str, str] = {}
    for name, inner in members:
        for rest, entry in inner.items():
            full = prefix + name + rest
            found[full] = entry if owners.setdefault(full, name) == name else _NAMESAKES
    return found


def stacked(
    shape: tuple[int, ...], items: Callable[[int], Iterable[Entries]], limit: int
) -> Entries:
    """A cell or struct array as one array for each field, with `shape` as its leading axes.

    `items(share)` lists the items in MATLAB's order, first axis fastest. Each of them may hold
    `share` items of its own, so that there are at most `limit` in all.
    """
    count = math.prod(shape)
    if count > limit:
        kind = f"more than {MAX_ITEMS:,} cells or structs, the limit; save fewer in each file"
        return {"": Entry(shape, kind, hides_numbers=True)}
    if not count:
        return {"": Entry(shape, "no items")}
    listed = list(items(limit // count))
    fields = dict.fromkeys(field for item in listed for field in item)
    absent = Entry((), "no such field")
    return {field: _stack(shape, [item.get(field, absent) for item in listed]) for field in fields}


def _stack(shape: tuple[int, ...], items: list[Entry]) -> Entry:
    first, is_complex = items[0], any(item.is_complex for item in items)
    kind = f"cells or structs of {first.kind}"
    for number, item in enumerate(items, 1):
        if (item.shape, item.kind) != (first.shape, first.kind):
            kind = (
                f"items that differ: item 1 has {first.kind} {first.shape}, and item {number} has "
                f"{item.kind} {item.shape}. Save only items of one shape"
            )
            break
    else:
        if first.kind == "numbers":
            reader = partial(_read_items, shape, items, complex if is_complex else float)
            outer_axes = len(shape) + first.outer_axes
            return Entry(shape + first.shape, "numbers", reader, is_complex, outer_axes)
    # Cells of settings, such as {'carrier', 28e9}, hold no more than real scalars.
    hides = is_complex or any(i.hides_numbers or (i.has_numbers and i.size > 1) for i in items)
    return Entry(shape, kind, is_complex=is_complex, hides_numbers=hides)


def _read_items(shape: tuple[int, ...], items: list[Entry], dtype: type) -> np.ndarray:
    array: np.ndarray = np.empty(shape + items[0].shape, dtype)
    for index, item in zip(np.ndindex(shape[::-1]), items, strict=True):
        array[index[::-1]] = item.reader()
    return array


def matlab_object(class_name: str) -> Entry:
    """An object, which is never read. A table might hold the channels, and a date does not."""
    harmless = ("string", "datetime", "duration", "categorical", "function_handle")
    kind = f"an object of class {class_name}; save its numbers as a plain array"
    return Entry((), kind, hides_numbers=class_name not in harmless)


def from_sparse(
    shape: tuple[int, ...], values: np.ndarray, rows: np.ndarray, starts: np.ndarray
) -> np.ndarray:
    """The dense form of a matrix that is stored column by column, as MATLAB's sparse ones are."""
    from scipy.sparse import csc_array  # slow to import

    used = int(starts[-1])
    matrix = csc_array((values[:used], rows[:used].astype(int), starts.astype(int)), shape=shape)
    matrix.check_format()  # toarray trusts the indices
    return matrix.toarray()


@contextmanager
def reporting_damage(what: str) -> Iterator[None]:
    """The format libraries meet a broken file with a dozen kinds of error; users get one."""
    try:
        yield
    except (ImportError, MemoryError):
        raise
    except UnsupportedError as error:
        raise ValueError(f"{what} {error}") from None
    except Exception as error:
        raise ValueError(f"{what} is damaged or truncated ({error})") from error
