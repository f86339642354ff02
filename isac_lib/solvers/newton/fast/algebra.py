"""Linear algebra on stacks of matrices, one for each of D drops.

A matrix that is singular or not finite spoils only its own result. A large product is done in two
halves, on two threads. Whether it is split depends on its size and not on the machine, so the
result is the same to the last bit however many cores are free.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context

import numpy as np
from scipy.linalg import lapack

from isac_lib._support.threads import single_thread

# A product of this many multiplications takes a few milliseconds, which pays for a thread.
_LARGE = 2e7


def dot(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The inner product of each pair of real rows, from two arrays (D, n) to (D, 1)."""
    return np.vecdot(left, right)[:, None]


def weighted_columns(weights: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """The `dot` of `weights`, (D, n), with each column of `matrices`, (D, n, m), as (m, D, 1)."""
    return (weights[:, None] @ matrices).transpose(2, 0, 1)


def mean(values: np.ndarray) -> np.ndarray:
    """The mean over the last axis, which stays with length 1."""
    return np.add.reduce(values, axis=-1, keepdims=True) / values.shape[-1]


def diagonal_of(matrices: np.ndarray) -> np.ndarray:
    """A view of the diagonal of each matrix of a C-contiguous stack, to write to."""
    return matrices.reshape(len(matrices), -1)[:, :: matrices.shape[1] + 1]


def product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """`left` @ `right` for stacks (D, m, n) and (D, n, p) of one type."""
    drops, rows, inner = left.shape
    if rows * inner * right.shape[2] < _LARGE:
        return left @ right
    result = np.empty((drops, rows, right.shape[2]), left.dtype)
    _in_halves(lambda half: np.matmul(left[:, half], right, out=result[:, half]), rows)
    return result


def gram(vectors: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Uᴴ diag(w) U for a C-contiguous stack of complex U, (D, N, m), and w > 0, (D, N, 1)."""
    # Viewed as floats, each column of U is two: its real and its imaginary part. Their real Gram
    # matrix holds all the sums that the complex one needs.
    parts = vectors.view(float)
    _, rows, columns = vectors.shape

    def symmetric_product(half: slice) -> np.ndarray:
        # For AᵀA, NumPy calls a BLAS routine that does half the work. It pays only for a large A.
        scaled = parts[:, half] * np.sqrt(weights[:, half])
        return scaled.swapaxes(1, 2) @ scaled

    if rows * columns**2 < _LARGE:
        real = parts.swapaxes(1, 2) @ (parts * weights)
    else:
        real = np.add(*_in_halves(symmetric_product, rows))
    pairs = real.view(complex)
    return pairs[:, ::2] - 1j * pairs[:, 1::2]


def _in_halves(work: Callable[[slice], np.ndarray], rows: int) -> tuple[np.ndarray, np.ndarray]:
    """`work` on the first and on the second half of the rows, at the same time."""
    first, second = slice(rows // 2), slice(rows // 2, None)

    def second_half() -> np.ndarray:
        with single_thread():  # some BLAS libraries keep that setting for each thread
            return work(second)

    with ThreadPoolExecutor(1) as pool:
        try:
            # The context carries the caller's `np.errstate` into the thread.
            pending = pool.submit(copy_context().run, second_half)
        except RuntimeError:  # no thread can be started, as happens once the main one has ended
            return work(first), work(second)
        return work(first), pending.result()


def inverse_cholesky(matrices: np.ndarray) -> np.ndarray:
    """For each complex A, the upper triangular L with A⁻¹ = LLᴴ; NaN unless A ≻ 0."""
    # The copy stores each matrix column by column, so that LAPACK can overwrite it. NumPy's own
    # inverse would need no loop, but it is slower, as it does not know that a matrix is triangular.
    results = matrices.swapaxes(1, 2).copy().swapaxes(1, 2)
    for matrix in results:
        if lapack.zpotrf(matrix, overwrite_a=True)[1] or lapack.ztrtri(matrix, overwrite_c=True)[1]:
            matrix.fill(np.nan)
    return results


def solve_each(matrices: np.ndarray, right_sides: np.ndarray) -> np.ndarray:
    """The X of AX = B for stacks (D, n, n) and (D, n, m), or NaN where A is singular."""
    try:
        return np.linalg.solve(matrices, right_sides)
    except np.linalg.LinAlgError:
        # NumPy raises for the whole stack if one matrix is singular. We halve it to find which.
        if (middle := len(matrices) // 2) == 0:
            return np.full(right_sides.shape, np.nan)
        halves = slice(middle), slice(middle, None)
        return np.concatenate([solve_each(matrices[half], right_sides[half]) for half in halves])
