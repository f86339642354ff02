"""For `relax`: units for a `Program` in which a solver sees numbers near 1.

A solver's tolerances are absolute, so in watts it would take a noise of 1e-13 for zero. But the
rows of a cone can't each be divided by a number of their own, as that would change the cone. A
matrix stays ⪰ 0 if entry (i, j) is divided by √(d_i d_j), and the other cones are treated alike:
some rows have a *size* d of their own, and each other row takes the geometric mean of two of them.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import qics
from scipy import sparse
from scipy.sparse.linalg import spsolve

from isac_lib.solvers.conic.program import Program


@dataclass(frozen=True, kw_only=True, eq=False)
class Cones:
    """The cones of a `Program`, as QICS takes them.

    A second-order cone ‖(x_1, x)‖ ≤ t is rotated into ‖x‖² ≤ (t + x_1)(t − x_1). That is how a sum
    of squares arrives, and its two factors may be many orders of magnitude apart.

    Attributes:
        rotation: (m + 1, m + 1), from the program's rows to the rotated ones, to which the rest
            refers.
        pairs: (2, m + 1), the two rows whose sizes each row shares.
        slacks: (m + 1, q), from the q numbers in QICS's cones to the rows.
        for_qics: the cones of those numbers, after that of the inequalities.
        exponents: the first row of each exponential cone.
    """

    rotation: sparse.csr_array
    pairs: np.ndarray
    slacks: sparse.csr_array
    for_qics: list[Any]
    exponents: np.ndarray


class Semidefinite(qics.cones.PosSemidefinite):
    """QICS's cone, mended for a matrix that stands in no constraint, on which version 1.1 fails."""

    def congr_aux(self, A: Any) -> None:
        super().congr_aux(A.toarray() if sparse.issparse(A) and not A.nnz else A)


def cones_of(program: Program) -> Cones:
    count = len(program.b)
    rotation, pairs = sparse.eye_array(count, format="lil"), np.tile(np.arange(count), (2, 1))
    slacks = [sparse.eye_array(program.linear, program.inequalities, k=-program.equalities)]
    for_qics, row = [], program.linear
    for size in program.second_order:
        rotation[row : row + 2, row : row + 2] = [[1, 1], [1, -1]]
        pairs[:, row + 2 : row + size] = [[row], [row + 1]]
        slacks.append(rotation[row : row + size, row : row + size])
        for_qics.append(qics.cones.SecondOrder(size - 1))
        row += size
    for size in program.semidefinite:
        i, j = np.triu_indices(size)
        entries = np.arange(len(i))
        pairs[:, row + entries] = row + entries[i == j][[i, j]]
        weights = np.tile(np.where(i == j, 0.5, 0.5**0.5), 2)  # QICS holds both triangles
        places = np.tile(entries, 2), np.concatenate([i * size + j, j * size + i])
        slacks.append(sparse.coo_array((weights, places)))
        for_qics.append(Semidefinite(size))
        row += len(i)
    exponents = row + 3 * np.arange(program.exponential)
    pairs[:, exponents] = exponents + 1
    # y·exp(x/y) ≤ z is the same as −x ≥ y·ln(y/z), which is QICS's cone of relative entropy.
    slacks += [sparse.diags_array([-1.0, 1, 1])] * program.exponential
    for_qics += [qics.cones.ClassRelEntr(1) for _ in exponents]
    return Cones(
        rotation=rotation.tocsr(),
        pairs=pairs,
        slacks=sparse.block_diag([*slacks, sparse.coo_array((1, 0))], format="csr"),
        for_qics=for_qics,
        exponents=exponents,
    )


def row_scaling(cones: Cones, sizes: np.ndarray) -> sparse.csr_array:
    """The matrix that brings rotated rows of these `sizes` near 1, and keeps them in the cones."""
    sizes = np.where(sizes > 0, sizes, 1)
    scaling = sparse.diags_array(1 / np.sqrt(sizes[cones.pairs]).prod(axis=0), format="lil")
    # If z is divided by more than y is, y·exp(x/y) ≤ z stays true by a shift of x/y.
    x, y, z = cones.exponents, cones.exponents + 1, cones.exponents + 2
    scaling[x, y] = np.log(sizes[y] / sizes[z]) / sizes[y]
    return scaling.tocsr()


def guess_unknowns(cones: Cones, terms: sparse.coo_array, known: np.ndarray) -> np.ndarray:
    """How large each unknown will be, if the terms that meet in a constraint are of like size.

    It is a least-squares fit of logarithms, as in Curtis and Reid's scaling (1972), so the guess
    follows any change of units exactly.

    Args:
        terms: (m, n), the magnitude of each unknown's coefficient in each rotated row.
        known: (n,), the sizes that are known already, and 0 for the others.
    """
    rows, columns, count = terms.row, terms.col, len(known)
    if known.all():
        return known
    logs = np.log(terms.data) + np.log(np.where(known > 0, known, 1))[columns]
    # The misfit of a term is ln(coefficient × unknown / size of its row).
    weights = np.concatenate([known[columns] == 0, np.full(2 * len(rows), -0.5)])
    places = np.concatenate([columns, *(count + cones.pairs[:, rows])])
    shape = len(rows), count + terms.shape[0]
    fit = sparse.csr_array((weights, (np.tile(np.arange(len(rows)), 3), places)), shape=shape)
    importance = np.ones(len(rows))
    for _ in range(12):
        weighted = fit.T @ sparse.diags_array(importance)
        normal = weighted @ fit + 1e-9 * sparse.eye_array(shape[1])  # what nothing decides is 1
        found = spsolve(normal.tocsc(), -weighted @ logs)
        # A term far below the others in its row is common and harmless, so it counts for less.
        importance = 0.1 / np.maximum(-(logs + fit @ found), 0.1)
    return np.where(known > 0, known, np.exp(found[:count]))
