"""For the fast path: where the multipliers start, and how one step moves them.

The symbols and the shapes are those of `beams.py`. The echo has a pole in λ just beyond the
optimum, so we search for τ = λr/(1 − λr) instead, and let λ follow from it.

**Newton's step** has two parts.

1. The next τ is the one at which the echo eᵀp would be Γ̃_s, if a change of τ only added more of v
   to each beam. S then changes by rank one, so this τ is the root of a quadratic. A secant through
   the last two steps makes up for what that model leaves out.
2. The next μ and λ solve Sᵀμ = d − λe, which is Newton's step for a_kᴴZ_k a_k = 0, together with
   λ = τ/(1+τ) · vᴴC₀v, which ties λ to τ. Both are linear in (μ, λ).

**The start** is τ = 0, with the μ that would be exact for evenly spread channels. If its beams
can't serve the users, each μ_k is divided by its uplink SINR over its target, and μ as a whole
grows tenfold. A few such steps give beams that serve, or else a proof of infeasibility: a μ for
which every Z_k ⪰ 0 holds even without the term diag(c).
"""

from typing import NamedTuple

import numpy as np

from isac_lib.solvers.newton.fast.algebra import dot, weighted_columns
from isac_lib.solvers.newton.fast.beams import Beams, Drops, Factors, sinr_over_target

# Newton's method nears the set of certificates from outside. Each new (μ, λ) is lowered by this
# share, so that it ends up inside.
_MARGIN = 1e-7
# Beyond this μ, rounding in the Gram matrix is more than that margin can cover.
MAX_MU = 1e7


class Point(NamedTuple):
    """Where the search stands."""

    mu: np.ndarray  # (D, K), μ
    lam: np.ndarray  # λ
    tau: np.ndarray  # τ
    last_tau: np.ndarray  # the τ of the step before, for the secant
    last_change: np.ndarray  # and the change of τ that the model asked for there


def first_point(drops: Drops) -> Point:
    """μ_k = Γ_k / (1 − the share of the N dimensions that interference and compression take)."""
    antennas = drops.vectors.shape[1]
    compression = (np.ones(antennas) @ drops.diagonals)[:, :-2]
    share = dot(drops.sinr, 1 / (1 + drops.sinr) + compression) / antennas
    return _without_sensing(drops.sinr / np.maximum(1 - share, 0.02))


def _without_sensing(mu: np.ndarray) -> Point:
    zero = np.zeros((len(mu), 1))
    return Point(mu, lam=zero, tau=zero, last_tau=zero + np.nan, last_change=zero + np.nan)


def newton_step(drops: Drops, point: Point, factors: Factors, beams: Beams) -> Point:
    """The point that follows `point`, whose `factors` and `beams` are given."""
    # A unit of power along v disturbs the users, whose beams must then grow. This is what their
    # growth adds to the echo, to the power and to Σ p_k|η_k|².
    more_echo, more_power, more_eta = weighted_columns(beams.v_interference, beams.per_noise)
    echo_per_v = beams.v_echo + more_echo
    change = _predicted_tau(drops, point.tau, beams, echo_per_v, more_eta) - point.tau
    secant = (point.last_tau - point.tau) / (change - point.last_change)
    # A secant factor below 0.5 is ignored. It usually means that μ was still changing between the
    # two steps, and not that the model was wrong.
    tau = np.maximum(point.tau + change * np.where(secant > 0.5, secant, 1), 0)

    # The beams have the old τ. At the new one, each a_kᴴZ_k a_k is lower by `decrease` · |η_k|².
    decrease = np.square(tau - point.tau) / ((1 + tau) * factors.target_gain)
    lam = tau * (beams.v_cost + more_power - decrease * more_eta) / (1 + tau * echo_per_v)
    from_echo, from_cost, from_eta = beams.per_noise.transpose(2, 0, 1)
    # A long step can take μ below zero. If it is cut short, λ must be tied to τ again.
    mu = np.maximum(from_cost - decrease * from_eta - lam * from_echo, point.mu / 3)
    lam = tau * (beams.v_cost + dot(beams.v_interference, mu)) / (1 + tau * beams.v_echo)
    return Point(mu * (1 - _MARGIN), lam * (1 - _MARGIN), tau, point.tau, change)


def _predicted_tau(
    drops: Drops, tau: np.ndarray, beams: Beams, echo_per_v: np.ndarray, more_eta: np.ndarray
) -> np.ndarray:
    """The value t of τ at which the echo would be Γ̃_s, if each beam only gained more of v.

    Beam k then adds (t² − τ²)|η_k|² times the interference and the echo of v, and 2(t − τ)|η_k|²
    more echo. With ω = Σ p_k|η_k|² and φ = `more_eta`, Sherman–Morrison gives

        echo(t) = echo(τ) + ω ((t² − τ²) echo_per_v + 2(t − τ)) / (1 − (t² − τ²) φ).
    """
    missing = (drops.echo_floor - beams.echo) / beams.eta_sum
    # echo(t) = Γ̃_s is the quadratic a t² + 2t = c.
    a = echo_per_v + missing * more_eta
    c = missing + tau * (a * tau + 2)
    root = c / (1 + np.sqrt(1 + a * c))
    if np.count_nonzero(root >= 0) == len(root):
        return root
    # There are three reasons for no root. If the beams can't serve the users, τ is too high. If
    # the echo is enough, sensing is slack, and τ is 0. Otherwise no τ brings any echo: C is
    # singular at the optimum, and NaN hands the drop over.
    no_root = np.where(beams.serve, np.where(beams.echo >= drops.echo_floor, 0, np.nan), tau / 2)
    return np.where(root >= 0, root, no_root)


def fixed_point_step(drops: Drops, mu: np.ndarray, factors: Factors) -> tuple[Point, np.ndarray]:
    """At λ = 0: a larger and better balanced μ, and whether `mu` proves infeasibility, (D,)."""
    ratio = sinr_over_target(drops, mu, factors)
    # Without diag(c), which is the uplink's noise, Λ shrinks by at most this share of itself.
    noise_share = (drops.diagonals[..., -1] * factors.reciprocal[..., 0]).max(axis=1, keepdims=True)
    is_proof = ((ratio > 0) & (ratio <= 1 - noise_share - _MARGIN)).all(axis=1)
    balanced = mu / ratio
    largest = np.minimum(10 * mu.max(axis=1, keepdims=True), MAX_MU / 10)
    return _without_sensing(balanced * (largest / balanced.max(axis=1, keepdims=True))), is_proof
