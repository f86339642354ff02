"""C(λ, μ) as a diagonal plus a low rank: O(NK² + K³), and no N × N matrix.

C = C₀ − λbbᴴ, where C₀ = D + Σ μ_k h_k h_kᴴ and D = I + α diag(Σ μ_k |h_k|² − λ|b|²).
Wherever C ⪰ 0, D and C₀ are at least I/(1+α), so they are safe to invert even if C is not.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from isac_lib.model import squared
from isac_lib.solvers.scaled import Log, Scaled


@dataclass(frozen=True, kw_only=True, eq=False)
class Factors:
    """C₀⁻¹ on the span of U. With X = D^(−½) [√μ_1 h_1 … √μ_K h_K]:

    Attributes:
        basis: (N, K+1), D⁻¹ [√μ_1 h_1 … √μ_K h_K, b].
        inverse: (K, K), (I + XᴴX)⁻¹. Its diagonal is 1 − μ_k h_kᴴC₀⁻¹h_k.
        overlap: (K,), √μ_k h_kᴴC₀⁻¹b.
        reach: bᴴC₀⁻¹b. C ≻ 0 exactly when the load κ = λ·reach is below 1.
    """

    basis: np.ndarray
    inverse: np.ndarray
    overlap: np.ndarray
    reach: float


def diagonal_part(scaled: Scaled, mu: np.ndarray, lam: float) -> np.ndarray:
    """The diagonal of D, (N,)."""
    return 1 + scaled.magnitudes @ (scaled.alpha * np.concatenate((mu, [-lam])))


def factorise(scaled: Scaled, mu: np.ndarray, lam: float, log: Log) -> Factors | None:
    """Factorise C₀; None if D, and therefore C, is not positive definite."""
    log.factorisations += 1
    diagonal = diagonal_part(scaled, mu, lam)
    if not diagonal.min() > 0:
        return None
    antennas, users = len(diagonal), len(mu)
    root, identity = diagonal[:, None] ** -0.5, np.eye(users)
    # QR of [X, D^(−½)b; I, 0]. Forming XᴴX would lose the digits that near-infeasible cases need.
    stack = np.zeros((antennas + users, users + 1), complex, order="F")
    np.multiply(scaled.vectors, root, out=stack[:antennas])
    stack[:antennas, :-1] *= np.sqrt(mu)
    stack[antennas:, :-1] = identity
    basis = stack[:antennas] * root
    order: np.ndarray | slice = slice(users)
    if mu.max() > 5e3:
        # Sorted rows and pivoted columns keep X's rounding errors out of the far smaller I.
        stack = stack[np.argsort(-abs(stack[:, :-1]).max(axis=1))]
        order = lapack.zgeqp3(stack[:, :-1], lwork=64 * users)[1] - 1
        stack[:, :-1] = stack[:, order]
    triangle = lapack.zgeqrf(stack, lwork=64 * users, overwrite_a=True)[0]
    half = np.empty((users, users), complex)
    half[order] = lapack.ztrtrs(triangle[:users, :users], identity)[0]
    return Factors(
        basis=basis,
        inverse=half @ half.conj().T,
        overlap=half @ triangle[:users, users],
        reach=abs(triangle[users, users]) ** 2,
    )


def directions(factors: Factors, load: float) -> np.ndarray:
    """(N, K+1) unit beams: C⁻¹h_k for each user (Proposition 4), and C⁻¹b last.

    By Sherman–Morrison, C⁻¹h_k is C₀⁻¹h_k tilted towards C₀⁻¹b by κ/(1−κ), for κ = `load`.
    """
    users = len(factors.overlap)
    weights = np.zeros((users + 1, users + 1), complex)
    weights[:-1, -1], weights[-1, -1] = -factors.overlap, 1
    if load:
        tilt = load / (1 - load) / factors.reach
        weights[:, :-1] = weights[:, -1:] * (tilt * factors.overlap.conj())
    weights[:-1, :-1] += factors.inverse
    beams = factors.basis @ weights
    beams *= (squared(beams).sum(axis=0) + 1e-300) ** -0.5
    return beams
