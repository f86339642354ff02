"""One BLAS thread while a solver runs.

NumPy and SciPy each bring an OpenBLAS, and their idle threads fight over the cores: a loop that
alternates between the two on small matrices can be many times slower than on one thread. One
thread also makes every result the same whatever the number of workers in a sweep.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_holders = 0
_limit = ExitStack()


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def single_thread() -> Iterator[None]:
    """The limit is process-wide, so the last Python thread to leave lifts it."""
    global _holders
    with _lock:
        if _holders == 0:
            _limit.enter_context(_blas().limit(limits=1))
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if _holders == 0:
                _limit.close()
