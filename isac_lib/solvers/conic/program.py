"""For `relax`: a cone program in Hermitian matrices, and the rows that a solver must not see.

cvxpy turns any convex problem into: minimise a linear function, with the rows s = b + F·x + G·u in
a product of cones. Here x holds the matrices W_j ⪰ 0, each as the N² real numbers Re W_j + Im W_j,
and u holds all other unknowns: the user's variables, and those that cvxpy has added.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse


def hermitian(X: np.ndarray) -> np.ndarray:
    """The Hermitian W with Re W + Im W = X, for real X, (…, N, N).

    Re W is the symmetric part of X and Im W is the rest, so Tr(W W′) is the sum of X·X′.
    """
    transposed = X.swapaxes(-1, -2)
    return (X + transposed) / 2 + 1j * (X - transposed) / 2


@dataclass(frozen=True, kw_only=True, eq=False)
class Program:
    """Minimise the last row of b + F·x + G·u, with the m rows before it in the cones.

    Attributes:
        F: for each W_j, its sparse coefficients, (m + 1, N²).
        G: (m + 1, n), sparse.
        b: (m + 1,).
        equalities, inequalities: the first rows are = 0, and the next are ≥ 0.
        second_order, semidefinite: the size of each such cone, whose rows follow in this order. A
            matrix is given by its lower triangle, column by column, with √2 off the diagonal.
        exponential: how many triples with y·exp(x/y) ≤ z come last.
    """

    F: list[sparse.csr_array]
    G: sparse.csr_array
    b: np.ndarray
    equalities: int
    inequalities: int
    second_order: list[int]
    semidefinite: list[int]
    exponential: int

    @property
    def antennas(self) -> int:
        return round(self.F[0].shape[1] ** 0.5)

    @property
    def linear(self) -> int:
        """The number of equalities and inequalities."""
        return self.equalities + self.inequalities


def row_norms(matrix: sparse.csr_array) -> np.ndarray:
    return np.sqrt(matrix.power(2).sum(axis=1))


def allowed_subspaces(program: Program) -> list[np.ndarray]:
    """For each W_j, orthonormal columns V_j, (N, r_j), outside whose span it must be zero.

    A row Σ Tr(P_j W_j) ≤ 0 with all P_j ⪰ 0, such as "this antenna sends nothing", holds only if
    each W_j lies in the null space of P_j. An interior-point solver stalls on it, since no W_j ≻ 0
    is feasible. With W_j = V_j Y_j V_jᴴ, it holds by itself. This is called facial reduction.
    """
    N, rows = program.antennas, np.arange(program.linear)
    traces = np.array([F[rows] @ np.eye(N).ravel() for F in program.F])
    norms = np.array([row_norms(F[rows]) for F in program.F])
    signs = np.sign(traces.sum(axis=0))
    # The trace of a P ⪰ 0 is at least its norm, which rules out most rows with no eigenvalues.
    may_be_null = (signs * traces >= (1 - 1e-9) * norms).all(axis=0)
    may_be_null &= (program.b[rows] == 0) & (row_norms(program.G[rows]) == 0)
    may_be_null &= (rows < program.equalities) | (signs < 0)

    forbidden = np.zeros((len(program.F), N, N), complex)
    for row in rows[may_be_null]:
        used = np.flatnonzero(norms[:, row])
        P = hermitian(np.array([program.F[j][[row]].toarray() for j in used]).reshape(-1, N, N))
        P /= traces[used, row, None, None]
        if (np.linalg.eigvalsh(P) > -1e-14).all():
            forbidden[used] += P
    return [
        vectors[:, values <= 1e-14 * values[-1]] if values[-1] else np.eye(N)
        for values, vectors in map(np.linalg.eigh, forbidden)
    ]


def vanishing_rows(program: Program, subspaces: list[np.ndarray]) -> np.ndarray:
    """(m + 1,), whether a row is a linear constraint that says nothing once W_j = V_j Y_j V_jᴴ."""
    # A linear function that is zero at a random point is zero everywhere.
    rng, silent = np.random.default_rng(0), row_norms(program.G) == 0
    for F, V in zip(program.F, subspaces, strict=True):
        W = V @ hermitian(rng.standard_normal((V.shape[1],) * 2)) @ V.conj().T
        silent &= abs(F @ (W.real + W.imag).ravel()) <= 1e-12 * row_norms(F)
    rows = np.arange(len(silent))
    # An equality with no unknown is mostly an imaginary part, whose constant is a rounding error.
    # If it is more than that, the final check of the constraint will say so.
    is_constant = ~np.any([row_norms(F) for F in program.F], axis=0)
    holds = (program.b == 0) | (is_constant & (rows < program.equalities))
    return (rows < program.linear) & ((silent & holds) | (program.b == np.inf))
