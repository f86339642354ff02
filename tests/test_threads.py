"""A solver runs on one BLAS thread, and leaves the user's setting as it was."""

from concurrent.futures import ThreadPoolExecutor

from structured import orthogonal
from threadpoolctl import threadpool_info, threadpool_limits

from isac_lib import solve


def test_solving_from_many_threads_leaves_blas_as_it_was():
    with threadpool_limits(2):
        before = threadpool_info()
        with ThreadPoolExecutor(4) as pool:
            powers = set(pool.map(lambda _: solve(orthogonal()).power, range(16)))
        assert len(powers) == 1 and threadpool_info() == before
