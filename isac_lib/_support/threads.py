"""One BLAS thread while a solver runs.

NumPy and SciPy each bring an OpenBLAS, and their idle threads fight over the cores: a loop that
alternates between the two on small matrices can be many times slower than on one thread. One
thread also makes every result the same whatever the number of workers in a sweep.

Apple's Accelerate, which NumPy uses on recent Macs, is unknown to threadpoolctl and keeps its own
threads. docs/development.md says how to limit those.
"""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache

from threadpoolctl import LibController, ThreadpoolController

_lock = threading.Lock()
# How many blocks are open in all threads, and the settings that the last to close must restore.
_open_blocks = 0
_shared: dict[LibController, int] = {}


@contextmanager
def single_thread() -> Iterator[None]:
    """Limit BLAS to one thread inside the block. Several Python threads may be inside at once.

    A BLAS on pthreads, as in NumPy's wheels, has one setting for the whole process, which the last
    thread to leave restores. MKL and OpenMP have one for each thread, which restores its own.
    """
    global _open_blocks
    own: dict[LibController, int] = {}
    try:
        with _lock:
            _open_blocks += 1
            for library in _blas(len(sys.modules)):
                if (count := library.num_threads) not in (1, None):
                    is_shared = getattr(library, "threading_layer", "") == "pthreads"
                    (_shared if is_shared else own)[library] = count
                    _set_threads(library, 1)
        yield
    finally:
        with _lock:
            _open_blocks -= 1
            if not _open_blocks:
                own |= _shared
                _shared.clear()
            for library, count in own.items():
                if library.num_threads == 1:  # otherwise the user has set another since
                    _set_threads(library, count)


@lru_cache(maxsize=1)
def _blas(module_count: int) -> list[LibController]:
    """The BLAS libraries that are loaded.

    Finding them takes longer than a solve, so the answer is kept until `module_count` changes: a
    module that is imported later, such as SCS, may bring a BLAS of its own.
    """
    return ThreadpoolController().select(user_api="blas").lib_controllers


def _set_threads(library: LibController, count: int) -> None:
    # Since version 3.8, threadpoolctl silently ignores all but the first thread that sets OpenBLAS.
    # So we take that role for this one call, and then leave it free for the user's threads.
    release = getattr(library, "clear_controlling_thread", lambda force: None)
    release(force=True)
    library.set_num_threads(count)
    release(force=True)
