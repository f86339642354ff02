"""An array in a file, known by its header: it is listed and measured before it is read."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

MAX_ENTRIES = 50_000_000  # 800 MB as complex doubles

CELLS = "a cell array; stack it with cat(3, C{:}) and save that"
STRUCTS = "a struct array; stack a field with cat(3, S.H) and save that"
PICKLES = "pickled objects, which could run code; save a numeric array instead"
CONTAINERS = (CELLS, STRUCTS, PICKLES)


@dataclass(frozen=True)
class Entry:
    """`kind` is "numbers", "text", or words for something that is never read."""

    shape: tuple[int, ...]
    kind: str
    reader: Callable[[], Any]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def read(self, name: str, kind: str = "numbers") -> np.ndarray:
        """The array, dense, once its kind and size are acceptable."""
        if self.kind != kind:
            raise ValueError(f"{name} must hold {kind}, but holds {self.kind}")
        if self.size > MAX_ENTRIES:
            raise ValueError(
                f"{name} is too large: its shape {self.shape} is past the limit of "
                f"{MAX_ENTRIES:,} entries. Save fewer drops in each file"
            )
        with reporting_damage(name):
            array = self.reader()
            if hasattr(array, "toarray"):
                array = array.tocsc()
                array.check_format()  # toarray trusts the indices
                array = array.toarray()
        return array


@contextmanager
def reporting_damage(what: str) -> Iterator[None]:
    """The format libraries meet a broken file with a dozen kinds of error; users get one."""
    try:
        yield
    except (ImportError, MemoryError):
        raise
    except Exception as error:
        raise ValueError(f"{what} is damaged or truncated ({error})") from error
