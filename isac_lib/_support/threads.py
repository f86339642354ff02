"""One BLAS thread while a solver runs.

NumPy and SciPy each bring an OpenBLAS, and their idle threads fight over the cores: a loop that
alternates between the two on small matrices can be many times slower than on one thread. One
thread also makes every result the same whatever the number of workers in a sweep.

Apple's Accelerate, which NumPy uses on recent Macs, is unknown to threadpoolctl and keeps its own
threads. docs/install.md says how to limit those.
"""

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_holders = 0
_limit = ExitStack()


@lru_cache(maxsize=1)
def _blas(module_count: int) -> ThreadpoolController:
    """The BLAS libraries that are loaded.

    Finding them takes longer than a solve, so the answer is kept until `module_count` changes: a
    module that is imported later, such as SCS, may bring a BLAS of its own.
    """
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def single_thread() -> Iterator[None]:
    """Limit BLAS to one thread inside the block.

    The limit holds for the whole process, so it is lifted when the last Python thread leaves.
    """
    global _holders
    with _lock:
        if _holders == 0:
            _limit.enter_context(_blas(len(sys.modules)).limit(limits=1))
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if _holders == 0:
                _limit.close()
