"""The second derivatives that the interior-point method needs, in time linear in N.

Each is a table Re Tr(M_i G M_j X) over all pairs of constraints, where M_i = ∂C/∂y_i is a diagonal
plus a low rank, X = VVᴴ has low rank, and G is a diagonal plus a low rank too.
"""

from dataclasses import dataclass

import numpy as np

from isac_lib.model import squared
from isac_lib.solvers.core.factorisation import Factors
from isac_lib.solvers.core.scaled import Scaled


@dataclass(frozen=True, kw_only=True, eq=False)
class Metric:
    """A Hermitian G = diag(`diagonal`) + `left` `right`ᴴ.

    Attributes:
        applied, gram: GU and UᴴGU. They are given separately, since computing them from the other
            fields would cancel digits when μ is large.
    """

    diagonal: np.ndarray
    left: np.ndarray
    right: np.ndarray
    applied: np.ndarray
    gram: np.ndarray


def inverse_of_c(scaled: Scaled, factors: Factors) -> Metric:
    """G = C⁻¹."""
    users, vectors, projections = scaled.users, factors.eigenvectors, factors.projections
    kappa = factors.eigenvalues
    # Every path b lies in the span of the C₀v_j, so C₀⁻¹b = Σ_j v_j v_jᴴb.
    applied = vectors @ (projections / (1 - kappa)[:, None])
    gram = projections.conj().T @ (projections / (1 - kappa)[:, None])
    on_users = projections[:, :users]
    applied[:, :users] += factors.filters - vectors @ on_users
    gram[:users, :users] += factors.gram - on_users.conj().T @ on_users
    # Woodbury's identity gives C₀⁻¹ = D⁻¹ − D⁻¹H diag(μ) (C₀⁻¹H)ᴴ.
    woodbury = scaled.channels * (-factors.mu / factors.diagonal[:, None])
    return Metric(
        diagonal=1 / factors.diagonal,
        left=np.hstack([woodbury, vectors * (kappa / (1 - kappa))]),
        right=np.hstack([factors.filters, vectors]),
        applied=applied,
        gram=gram,
    )


def target_part(factors: Factors) -> Metric:
    """G = Σ_j v_j v_jᴴ/(1 − κ_j), the part of C⁻¹ in the span of the eigenvectors."""
    vectors, projections = factors.eigenvectors, factors.projections
    left = vectors / (1 - factors.eigenvalues)
    return Metric(
        diagonal=np.zeros(len(vectors)),
        left=left,
        right=vectors,
        applied=left @ projections,
        gram=(projections.conj().T / (1 - factors.eigenvalues)) @ projections,
    )


def trace_table(scaled: Scaled, metric: Metric, beams: np.ndarray) -> np.ndarray:
    """(m, m), Re Tr(M_i G M_j X) for G = `metric` and X = VVᴴ with V = `beams`."""
    diagonals, signs = scaled.diagonals, scaled.signs
    heard = beams.conj().T @ scaled.vectors
    mixed = diagonals.T @ (metric.applied * (beams @ heard).conj()).real @ signs
    low_rank = signs.T @ (metric.gram * (heard.T @ heard.conj())).real @ signs
    return _between_diagonals(diagonals, metric, beams) + mixed + mixed.T + low_rank


def _between_diagonals(diagonals: np.ndarray, metric: Metric, beams: np.ndarray) -> np.ndarray:
    """The part of `trace_table` that comes from the diagonal terms of both M_i and M_j."""
    antennas, count = beams.shape
    table = (diagonals.T * (metric.diagonal * squared(beams).sum(axis=1))) @ diagonals
    if antennas <= 8 * max(count, metric.left.shape[1], 16):  # small N × N matrices are quicker
        product = (metric.left @ metric.right.conj().T) * (beams.conj() @ beams.T)
        return table + diagonals.T @ product.real @ diagonals
    for beam in beams.T:
        # Viewed as real numbers, a product with the real diagonals takes half the work.
        left, right = (
            diagonals.T @ np.multiply(side, beam.conj()[:, None], order="C").view(float)
            for side in (metric.left, metric.right)
        )
        table += left @ right.T
    return table
