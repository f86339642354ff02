"""For `relax`: solve a `Program` by QICS, in a form whose cost grows with its rows, not with KN².

QICS is quick on "minimise cᵀx with Ax = r and x in cones", since each of its steps then solves one
linear system with a row for each row of A. The W_j get complex cones, each other cone gets slack
variables, and the free unknowns u are eliminated.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import qics
from scipy import linalg, sparse

from isac_lib.solvers.conic.program import (
    Program,
    allowed_subspaces,
    hermitian,
    row_norms,
    vanishing_rows,
)
from isac_lib.solvers.conic.scaling import Semidefinite, cones_of, guess_unknowns, row_scaling

# From one pass to the next, no size falls by more than this factor.
_SHRINK = 1e-4
_STATUS = {
    "optimal": "optimal",
    "near_optimal": "optimal",
    "pinfeas": "infeasible",
    "near_pinfeas": "nearly infeasible",
    "dinfeas": "unbounded",
    "near_dinfeas": "nearly unbounded",
}


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """The outcome of one pass of the solver, in the program's own units.

    Attributes:
        status: the solver's word: "optimal", "unknown", or "infeasible" or "unbounded", with
            "nearly" in front if it stalled before it was sure.
        W: (J, N, N), the matrices.
        u, u_sizes: (n,), the other unknowns, and how large they were expected to be.
        multipliers: (m,). NaN marks a row that holds by `allowed_subspaces`.
        bound: the dual objective.
        error: how far the gap and the residuals say that `bound` may be from the optimum.
        resolution: a difference in the objective that is small even if its optimum is 0.
    """

    status: str
    W: np.ndarray
    u: np.ndarray
    u_sizes: np.ndarray
    multipliers: np.ndarray
    bound: float
    error: float
    resolution: float


def passes(program: Program, watts: float, memory_limit_gb: float) -> Iterator[Result]:
    """Solve `program` up to four times, each in the units that the pass before has found.

    Args:
        watts: roughly Σ Tr W_j at the optimum; 0 if that is not known.
    """
    N, cones, subspaces = program.antennas, cones_of(program), allowed_subspaces(program)
    vanishing = vanishing_rows(program, subspaces)
    rows = np.flatnonzero(~vanishing)
    _check_memory(len(rows), N * N * len(program.F), cones.slacks.shape[1], memory_limit_gb)

    F = [cones.rotation @ each for each in program.F]
    G, b = cones.rotation @ program.G, np.where(vanishing, 0, cones.rotation @ program.b)
    norms = np.max([row_norms(each) for each in F], axis=0)
    is_null = vanishing & (program.b == 0) & (norms > 0)
    norms[vanishing] = 0
    terms = sparse.hstack([abs(G), np.column_stack([norms, abs(b)])], format="csr")
    terms.eliminate_zeros()

    def guess(each_watts: float) -> tuple[np.ndarray, np.ndarray, float]:
        """The sizes of the rows and of u, and the watts of each W_j, which may be given as 0."""
        known = np.concatenate([np.zeros(G.shape[1]), [each_watts, 1]])
        unknowns = guess_unknowns(cones, terms[:-1].tocoo(), known)
        return (terms * unknowns).max(axis=1).toarray().ravel(), unknowns[:-2], unknowns[-2]

    sizes, u_sizes, each_watts = guess(watts / len(F))
    # The solver works on Y_j, with W_j = V_j Y_j V_jᴴ.
    bases = [np.sqrt(each_watts) * V for V in subspaces]
    most_watts = (abs(b[norms > 0]) / norms[norms > 0]).max(initial=0)  # that any row speaks of

    equalities, linear = np.searchsorted(rows, [program.equalities, program.linear])
    slacks = cones.slacks[rows[:-1]]
    slacks = slacks[:, np.unique(slacks.indices)].toarray()
    for _ in range(4):
        T = row_scaling(cones, sizes)[rows]
        blocks = [
            V.conj().T @ hermitian((T @ each).toarray().reshape(-1, N, N)) @ V
            for each, V in zip(F, bases, strict=True)
        ]
        status, Y, u, y, error = _solve_scaled(
            blocks,
            (T @ G).toarray() * u_sizes,
            T @ b,
            slacks,
            equalities,
            linear - equalities,
            cones_of(program).for_qics,  # QICS keeps the data of a solve in its cones
        )
        W = np.array([V @ Y_j @ V.conj().T for V, Y_j in zip(bases, Y, strict=True)])
        # Far from the expected size, the solver's tolerances say little about the accuracy.
        largest = max(abs(values).max(initial=0) for values in (*Y, u))
        u, unit = u * u_sizes, sizes[-1]  # 0 for a constant objective
        multipliers = unit * (cones.rotation.T @ (T[:-1].T @ y))[:-1]
        values = [abs(each @ (W_j.real + W_j.imag).ravel()) for each, W_j in zip(F, W, strict=True)]
        found = np.max([*values, abs(G) @ abs(u), abs(b)], axis=0)
        typical, *_ = guess(np.fmax(each_watts, np.einsum("jnn", W).real.mean()))
        # A limit of 10⁹ units looks like none to the solver, and a need of 10⁹ like one too many.
        in_doubt = status.endswith(("infeasible", "unbounded")) and most_watts > 1e3 * each_watts
        if in_doubt:
            status = "nearly " + status.split()[-1]
        yield Result(
            status="unknown" if status == "optimal" and largest > 1e3 else status,
            W=W,
            u=u,
            u_sizes=u_sizes,
            multipliers=np.where(is_null[:-1], np.nan, multipliers),
            bound=-unit * y @ (T @ b)[:-1],
            error=unit * error,
            resolution=1e-8 * found[-1] + 1e-12 * typical[-1],
        )
        if in_doubt:
            sizes, u_sizes, each_watts = guess(most_watts)
            bases = [np.sqrt(each_watts) * V for V in subspaces]
            continue
        if not np.isfinite(found).all():
            return
        sizes, u_sizes = np.maximum(found, _SHRINK * sizes), np.maximum(abs(u), _SHRINK * u_sizes)
        bases = [V @ _root(Y_j) for V, Y_j in zip(bases, Y, strict=True)]


def _root(Y: np.ndarray) -> np.ndarray:
    """An R with RRᴴ = Y, after the least eigenvalues of Y are raised so that R has an inverse."""
    values, vectors = np.linalg.eigh(Y)
    return vectors * np.sqrt(np.maximum(values, _SHRINK * values.max(initial=_SHRINK)))


def _solve_scaled(
    blocks: list[np.ndarray],
    G: np.ndarray,
    b: np.ndarray,
    slacks: np.ndarray,
    equalities: int,
    inequalities: int,
    other_cones: list[Any],
) -> tuple[str, list[np.ndarray], np.ndarray, np.ndarray, float]:
    """Minimise the last row of b + Σ Tr(blocks[j] Y_j) + Gu, where the others equal `slacks`·σ.

    It returns the status, the Y_j, u, the rows' multipliers, and the error of the objective.
    """
    cones = [Semidefinite(len(P[0]), iscomplex=True) for P in blocks if P.size]
    cones += [qics.cones.NonNegOrthant(inequalities)] * bool(inequalities) + other_cones
    # From here on, x holds the real and imaginary parts of every Y_j, and then σ: Ax + Gu = r.
    parts = [P.reshape(len(b), -1).view(float) for P in blocks]
    A = np.hstack([*parts, np.vstack([-slacks, np.zeros(slacks.shape[1])])])
    (A, cost), (G, u_cost), r = (A[:-1], A[-1]), (G[:-1], G[-1]), -b[:-1]

    # Only combinations of rows in which u cancels are kept. They must not repeat each other.
    rows, consistent = _independent_rows(A, G, r, equalities)
    with_u = rows[G[rows].any(axis=1)]
    without_u, inverse = np.setdiff1d(rows, with_u), np.linalg.pinv(G[with_u], rtol=1e-13)
    combinations = linalg.null_space(G[with_u].T, rcond=1e-13).T if len(with_u) else inverse[:0]
    y = np.zeros(len(r))
    y[with_u] = u_cost @ inverse  # the multipliers that take u out of the objective
    is_bounded = np.allclose(y @ G, u_cost, rtol=1e-6, atol=1e-9 * abs(u_cost).max(initial=0))

    # QICS's gap is relative only for objectives above 1, so the objective is made 100 or so.
    model = qics.Model(
        c=100 * (cost - y @ A)[:, None],
        A=np.vstack([A[without_u], combinations @ A[with_u]]),
        b=np.concatenate([r[without_u], combinations @ r[with_u]])[:, None],
        cones=cones,
    )
    result = qics.Solver(model, verbose=0, tol_gap=1e-8, tol_feas=1e-9).solve()
    x, duals = result["x_opt"][:, 0], -result["y_opt"][:, 0] / 100
    y[without_u] = duals[: len(without_u)]
    y[with_u] += duals[len(without_u) :] @ combinations
    u = inverse @ (r - A @ x)[with_u]

    status = _STATUS.get(result["sol_status"], "unknown")
    if status == "optimal" and not (consistent and is_bounded):
        status = "unbounded" if consistent else "infeasible"
    complementarity = x @ result["z_opt"].vec[:, 0] / 100
    gap, misses = cost @ x + u_cost @ u - y @ r, y @ (A @ x + G @ u - r)
    ends = np.cumsum([part.shape[1] for part in parts])
    Y = [
        np.array(values).view(complex).reshape(P.shape[1:])
        for values, P in zip(np.split(x, ends), blocks, strict=False)
    ]
    return status, Y, u, y, max(abs(complementarity), abs(gap), abs(misses))


def _independent_rows(
    A: np.ndarray, G: np.ndarray, r: np.ndarray, equalities: int
) -> tuple[np.ndarray, bool]:
    """The rows of Ax + Gu = r that don't follow from the others, and whether the rest agree.

    Only the first `equalities` rows can follow from others, as each later one has its own slack.
    """
    if not equalities:
        return np.arange(len(r)), True
    matrix = np.hstack([A[:equalities], G[:equalities]])
    norms = np.maximum(np.linalg.norm(matrix, axis=1), 1e-12 * abs(r[:equalities]) + 1e-300)
    _, triangle, order = linalg.qr(matrix.T / norms, mode="raw", pivoting=True)
    rank = np.count_nonzero(abs(triangle.diagonal()) > 1e-11)
    sides = (r[:equalities] / norms)[order]
    mixes = linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank, rank:])
    agree = np.allclose(sides[:rank] @ mixes, sides[rank:], rtol=1e-7, atol=1e-9)
    return np.concatenate([np.sort(order[:rank]), np.arange(equalities, len(r))]), agree


def _check_memory(rows: int, entries: int, slacks: int, limit_gb: float) -> None:
    """Refuse a program whose dense rows would not fit. The factors are from measurements."""
    needed = 0.2 + 1e-9 * rows * (170 * entries + 60 * slacks + 40 * rows)
    if needed > limit_gb:
        raise ValueError(
            f"the constraints come to {rows:,} rows of {entries:,} entries, which would need about "
            f"{needed:,.1f} GB, above memory_limit_gb={limit_gb:g}. Use fewer antennas, users or "
            "constraints (one on a whole N x N matrix makes N^2 rows or more), or raise the limit"
        )
