"""For the fast path: the beams that go with given multipliers (μ, λ), and the powers they need.

Every array has a first axis of D drops. A number for each drop is held as (D, 1), to broadcast.

**The factorisation.** Give every channel norm 1, and write U = [H, b]. The paper's matrix is

    C = C₀ − λbbᴴ,    C₀ = Λ + H diag(μ) Hᴴ,    Λ = diag(c + Σ μ_k m_k − λ m_b).

Here m_i = α|u_i|² + (1+α)ε_i is the diagonal part of A_i or B, and c = (1+α)/(1+ᾱ) is the cost
of a watt on each antenna, which is 1 in the paper. By Woodbury's identity, all that we need
follows from the Gram matrix G = UᴴΛ⁻¹U and from F = (diag(1/μ) + G_HH)⁻¹, which is K × K:

    z_k = Λ⁻¹H F e_k,   which is parallel to C₀⁻¹h_k, the beam that user k gets without sensing;
    η_k = bᴴz_k,        the part of that beam that reaches the target;
    r = bᴴC₀⁻¹b,  and  v = C₀⁻¹b / r,   the MVDR beam towards the target, for which bᴴv = 1.

One Cholesky factorisation gives them all. If G + diag(1/μ, 0) = RᴴR and X = R⁻¹, then
F = X_HH X_HHᴴ, r = 1/X_bb² and η_k = −√r conj(X_kb).

**The beams.** The optimal beams point along C⁻¹h_k (Proposition 4). By Sherman–Morrison that is

    a_k = z_k + τ η_k v,    with τ = λr / (1 − λr).

So τ says how much of v each beam carries. Every τ ≥ 0 stands for a C ≻ 0, and τ = 0 is the design
without sensing, (P4). The search holds τ as an unknown of its own, so the formula for it holds only
once the search has converged.

The beams give the paper's matrix S, their costs d_k = a_kᴴ diag(c) a_k and
their echoes e_k = a_kᴴBa_k. The powers p = S⁻¹σ² just serve all users.

**Rounding.** Forming G and factorising it changes each entry by less than about
(N + K) eps √(G_ii G_jj), where eps is the machine's precision. As a matrix, that error lies between
∓γ diag(G), with γ = 2(K + 1)(N + K + 8) eps. We raise the diagonal of the factorised matrix by a
relative γ, and lower Λ by its own rounding error. Rounding can then only make a certificate harder
to pass.
"""

from typing import NamedTuple

import numpy as np

from isac_lib._support.stack import Stack
from isac_lib.model import squared
from isac_lib.solvers.newton.fast.algebra import (
    diagonal_of,
    gram,
    inverse_cholesky,
    mean,
    product,
    solve,
    weighted_columns,
)

_EPSILON = float(np.finfo(float).eps)


class Drops(NamedTuple):
    """Problems in units where each channel has norm 1, and the largest of σ_k² and Γ̃_s is 1."""

    vectors: np.ndarray  # (D, N, K+1), U
    diagonals: np.ndarray  # (D, N, K+2), the columns m_1 … m_K, m_b and c
    sinr: np.ndarray  # (D, K), Γ_k
    noise: np.ndarray  # (D, K), σ_k²
    echo_floor: np.ndarray  # Γ̃_s


class Factors(NamedTuple):
    """The factorisation of C₀."""

    reciprocal: np.ndarray  # (D, N, 1), the diagonal of Λ⁻¹
    gram: np.ndarray  # (D, K+1, K+1), G
    triangle: np.ndarray  # (D, K+1, K+1), X
    f_diagonal: np.ndarray  # (D, K), F_kk
    eta_squared: np.ndarray  # (D, K), |η_k|²
    target_gain: np.ndarray  # r


class Beams(NamedTuple):
    """The beams a_k, and what follows from them with the powers p = S⁻¹σ²."""

    directions: np.ndarray  # (D, N, K+1), Λ times [a_1 … a_K, v]
    signal: np.ndarray  # (D, K), |h_kᴴa_k|²/Γ_k
    coupling: np.ndarray  # (D, K, K), S
    serve: np.ndarray  # whether p > 0, so that the beams can serve all users
    # The next three are sums over the beams, weighted by their powers.
    echo: np.ndarray  # eᵀp
    power: np.ndarray  # dᵀp
    eta_sum: np.ndarray  # Σ p_k|η_k|²
    # (D, K, 3), S⁻ᵀ[e, d, |η|²]: how much those three sums grow with each user's noise σ_k².
    per_noise: np.ndarray
    v_interference: np.ndarray  # (D, K), vᴴA_k v
    v_echo: np.ndarray  # vᴴBv
    v_cost: np.ndarray  # vᴴ diag(c) v


def scale(problems: Stack) -> tuple[Drops, np.ndarray, np.ndarray]:
    """The scaled drops, the squared norms (D, K+1) that U had, and the watts that count as 1.

    A drop whose Γ̃_s is infinite gets 0 in its place, so that it is solved without sensing.
    """
    count, antennas, users = problems.channels.shape
    vectors = np.concatenate([problems.channels, problems.target_paths[..., 0]], axis=2)
    magnitudes = squared(vectors)
    gains = np.ones(antennas) @ magnitudes
    gains[gains[:, -1] == 0, -1] = 1  # b may be zero if sensing is off
    vectors *= 1 / np.sqrt(gains[:, None])

    alpha = problems.dl_noise_factor
    diagonals = np.empty((count, antennas, users + 2))
    np.multiply(magnitudes, alpha[..., None] / gains[:, None], out=diagonals[..., :-1])
    if np.count_nonzero(problems.channel_error):
        diagonals[..., :-2] += (1 + alpha[..., None]) * problems.channel_error / gains[:, None, :-1]
    diagonals[..., -1] = (1 + alpha) / (1 + mean(alpha))

    noise = problems.user_noise / gains[:, :-1]
    echo_floor = np.where(problems.echo_floor < np.inf, problems.echo_floor, 0) / gains[:, -1:]
    unit = np.maximum(noise.max(axis=1, keepdims=True), echo_floor)
    sinr = problems.user_sinr + np.zeros(users)
    return Drops(vectors, diagonals, sinr, noise / unit, echo_floor / unit), gains, unit


def factorise(drops: Drops, mu: np.ndarray, lam: np.ndarray) -> Factors:
    """The factors of C₀ for μ, (D, K), and λ, (D, 1). They are NaN unless Λ ≻ 0."""
    count, antennas, columns = drops.vectors.shape
    # Each term of Λ is moved down by the share `rounding` of its size.
    rounding = (columns + 8) * _EPSILON
    weights = np.empty((count, columns + 1, 1))
    weights[:, :-2, 0], weights[:, -2], weights[:, -1] = mu, lam * (-1 - 2 * rounding), 1
    reciprocal = (1 + rounding) / (drops.diagonals @ weights)
    reciprocal[reciprocal <= 0] = np.nan
    matrix = gram(drops.vectors, reciprocal)

    raised = matrix.copy()
    entries = diagonal_of(raised).real
    entries[:, :-1] += 1 / mu
    entries *= 1 + 2 * columns * (antennas + columns + 7) * _EPSILON
    entries[entries == 0] = 1  # only for b = 0, which then gets v = 0
    triangle = inverse_cholesky(raised)
    sizes = squared(triangle)
    target_gain = 1 / sizes[:, -1, -1:]
    return Factors(
        reciprocal=reciprocal,
        gram=matrix,
        triangle=triangle,
        f_diagonal=np.add.reduce(sizes[:, :-1, :-1], axis=2),
        eta_squared=sizes[:, :-1, -1] * target_gain,
        target_gain=target_gain,
    )


def sinr_over_target(drops: Drops, mu: np.ndarray, factors: Factors) -> np.ndarray:
    """(D, K), each user's SINR in the dual uplink over Γ_k, when user k sends μ_k and λ is 0.

    Z_k ⪰ 0 says that this ratio is at most 1. Rounding can only make it higher.
    """
    return (mu / factors.f_diagonal - 1) / drops.sinr


def form_beams(drops: Drops, factors: Factors, tau: np.ndarray) -> Beams:
    """The beams a_k = z_k + τ η_k v, for τ of shape (D, 1)."""
    # [a_1 … a_K, v] = Λ⁻¹U · weights, where the weights are X Xᴴ with τ put into one row of Xᴴ.
    right = factors.triangle.conj().swapaxes(1, 2)
    right[:, -1, :-1] *= -tau
    weights = product(factors.triangle, right)
    directions = product(drops.vectors, weights)
    antenna_power = squared(directions)
    antenna_power *= np.square(factors.reciprocal)

    # Entry (i, j) is what beam j adds to the interference at user i. The last two rows are its
    # echo and its cost. A user's own signal counts against its interference, divided by Γ_k.
    table = product(drops.diagonals.swapaxes(1, 2), antenna_power)
    received = squared(product(factors.gram, weights))
    own = diagonal_of(received)[:, :-1]
    signal = own / drops.sinr
    np.negative(signal, out=own)
    table[:, :-1] += received

    coupling = -table[:, :-2, :-1]
    sides = np.concatenate([table[:, -2:, :-1], factors.eta_squared[:, None]], axis=1)
    per_noise = solve(coupling.swapaxes(1, 2), sides.swapaxes(1, 2))
    echo, power, eta_sum = weighted_columns(drops.noise, per_noise)
    return Beams(
        directions=directions,
        signal=signal,
        coupling=coupling,
        # No entry of S off its diagonal is positive, so S⁻ᵀd > 0 shows that S⁻¹ ≥ 0.
        serve=np.minimum.reduce(per_noise[..., 1:2], axis=1) > 0,
        echo=echo,
        power=power,
        eta_sum=eta_sum,
        per_noise=per_noise,
        v_interference=table[:, :-2, -1],
        v_echo=table[:, -2, -1:],
        v_cost=table[:, -1, -1:],
    )
