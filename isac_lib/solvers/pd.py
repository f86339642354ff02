"""`method="pd"`: the paper's Algorithms 1 and 2 as published, with dense N × N matrices.

Comments give the algorithms' line numbers. All works on `Scaled`, which is problem (P3) with every
channel divided by its norm: its `vectors` are [h_1 … h_K, b], and its `demands` are σ_v² and Γ̃_s,
each divided by its channel's squared norm and by a common unit of power.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import blas, eigh, lapack

from isac_lib.model import squared
from isac_lib.problem import LIMIT_FIELDS, Problem
from isac_lib.solution import ConvergenceError
from isac_lib.solvers.core.certificate import Answer, certify
from isac_lib.solvers.core.power_control import PowerControl, power_control
from isac_lib.solvers.core.repair import turn_up
from isac_lib.solvers.core.scaled import Log, Scaled, contributions

_ADVICE = '. method="newton" has no such limit'


@dataclass(frozen=True, eq=False)
class InnerOptimum:
    """The solution of (D1.1) at one λ: μ*(λ), (K,), the w_k*(λ), (N, K), and Σ w_kᴴBw_k."""

    mu: np.ndarray
    beams: np.ndarray
    echo: float


# A solver of (D1.1). It takes λ and the μ to start from, and returns None if it fails.
InnerSolver = Callable[[float, np.ndarray], InnerOptimum | None]


def solve(
    scaled: Scaled,
    start: PowerControl,
    log: Log,
    *,
    tolerance: float = 0.01,
    absolute_tolerance: float | None = None,
    inner_tolerance: float | None = None,
    bracket_factor: float = 1.0,
    max_steps: int = 100_000,
    max_seconds: float = 30.0,
) -> Answer:
    """The paper's algorithm. It starts from μ = 0, so it does not use `start`.

    Args:
        tolerance: the ε of Algorithm 2, as a share of Γ̃_s: it stops at |Δ(λ)| ≤ εΓ̃_s.
        absolute_tolerance: if given, it stops at |Δ(λ)| ≤ this many times σ_z² instead.
        inner_tolerance: the ε of Algorithm 1, as a share of each μ_k. The default is 10⁻⁵ of
            `tolerance`, because the fixed point converges so slowly that its last step is far
            shorter than the distance that is left.
        bracket_factor: a factor on our λ_max, which the paper leaves open.
        max_steps, max_seconds: it gives up after this many fixed-point steps, or this long.
    """
    last_step, deadline = log.factorisations + max_steps, time.monotonic() + max_seconds

    def within_budget() -> bool:
        return log.factorisations < last_step and time.monotonic() < deadline

    epsilon = tolerance * echo_floor(scaled)
    if absolute_tolerance is not None:
        epsilon = (
            absolute_tolerance * scaled.problem.sensing_noise / (scaled.unit * scaled.gains[-1])
        )
    inner = partial(algorithm_1, scaled, log, inner_tolerance or 1e-5 * tolerance, within_budget)
    answer = algorithm_2(scaled, inner, log, epsilon, bracket_factor)
    # Only our own reading of the two ε promises a gap. With another, the gap is just reported.
    if absolute_tolerance is inner_tolerance is None and not answer.gap <= tolerance + 1e-6:
        raise ConvergenceError(f"pd stopped at a proven gap of {answer.gap:.1e}" + _ADVICE)
    return answer


def check_covered(problem: Problem) -> None:
    """Refuse a problem outside the paper's model, naming the field."""
    _, places, paths = problem.target_paths.shape
    beyond = {
        "several places in target_channel": places > 1,
        "several paths in target_channel": paths > 1,
        "a target of 0 in user_sinr": not np.all(problem.user_sinr),
        "unequal capacities in dl_bits": np.min(problem.dl_bits) < np.max(problem.dl_bits),
        "channel_error": np.any(problem.channel_error),
        **{name: np.isfinite(getattr(problem, name)).any() for name in LIMIT_FIELDS},
    }
    if used := [name for name, is_used in beyond.items() if is_used]:
        raise ValueError(
            f"pd is the published algorithm, which does not cover {' or '.join(used)}: "
            'use method="newton" or "sdr"'
        )


def echo_floor(scaled: Scaled) -> float:
    """Γ̃_s, which is 0 with sensing off."""
    return scaled.demands[scaled.place_rows].sum()


def multipliers(scaled: Scaled, lam: float, mu: np.ndarray) -> np.ndarray:
    """μ followed by λ, or μ alone with sensing off."""
    return np.concatenate((mu, [lam])) if scaled.places else mu


def matrix_c(scaled: Scaled, lam: float, mu: np.ndarray) -> np.ndarray:
    """C(λ, μ) = I − λB + Σ μ_i A_i: the terms h_i h_iᴴ and bbᴴ, and then the diagonal ones."""
    y = multipliers(scaled, lam, mu)
    # `signs @ y` is (μ, −λ), and `diagonals @ y` is α(Σ μ_i |h_i|² − λ|b|²), entry by entry.
    c = blas.zgemm(1, scaled.vectors * (scaled.signs @ y), scaled.vectors, trans_b=2)
    np.fill_diagonal(c, c.diagonal() + (1 + scaled.diagonals @ y))
    return c


def inner_optimum(scaled: Scaled, mu: np.ndarray, directions: np.ndarray) -> InnerOptimum | None:
    """Lines 10 and 11 of Algorithm 1: the powers p = S⁻¹σ² for the directions C⁻¹h_k."""
    system = power_control(scaled, directions)
    if not system.serves:  # some power would be negative
        return None
    beams = system.beams(scaled.noise)
    return InnerOptimum(mu, beams, echo=contributions(scaled, beams)[scaled.place_rows].sum())


def algorithm_1(
    scaled: Scaled,
    log: Log,
    tolerance: float,
    within_budget: Callable[[], bool],
    lam: float,
    mu: np.ndarray,
) -> InnerOptimum | None:
    """Solve (D1.1) by the fixed point μ_k ← 1/(Γ̃_k h_kᴴC⁻¹h_k), starting from `mu`."""
    channels, tilde_sinr = np.asfortranarray(scaled.channels), 1 + 1 / scaled.sinr
    while within_budget():
        log.factorisations += 1
        cholesky, indefinite = lapack.zpotrf(matrix_c(scaled, lam, mu), lower=True)
        if indefinite:  # lines 3-5: the check of C ≻ 0
            return None
        whitened = blas.ztrsm(1, cholesky, channels, lower=True)
        previous, mu = mu, 1 / (tilde_sinr * squared(whitened).sum(axis=0))  # line 7
        if (abs(mu - previous) <= tolerance * mu).all():  # line 8
            return inner_optimum(scaled, mu, lapack.zpotrs(cholesky, channels, lower=True)[0])
    raise ConvergenceError(
        "pd reached max_steps or max_seconds. Its fixed point slows without bound at high SINR "
        "targets, near infeasibility, and near the largest lambda that keeps C positive definite"
        + _ADVICE
    )


def algorithm_2(
    scaled: Scaled, inner: InnerSolver, log: Log, epsilon: float, bracket_factor: float = 1.0
) -> Answer:
    """Solve (P3) by bisection on λ until |Δ(λ)| ≤ `epsilon`, with Algorithm 1 as `inner`."""

    def solve_inner(lam: float, first_mu: np.ndarray) -> InnerOptimum | None:
        before = log.factorisations
        found = inner(lam, first_mu)
        log.record(scaled, lam, found.echo if found else np.nan, log.factorisations - before)
        return found

    def finish(lam: float, found: InnerOptimum) -> Answer:
        # The stopping rule admits an echo that is up to ε short, so the power is raised to match.
        beams = turn_up(scaled, found.beams)
        return certify(scaled, beams, multipliers(scaled, lam, found.mu), log)

    found = solve_inner(0, np.zeros(scaled.users))  # line 1: (P4)
    if found is None:
        raise ConvergenceError("pd's fixed point for (P4) stopped short of its limit" + _ADVICE)
    if found.echo >= echo_floor(scaled):  # lines 2-3
        return finish(0, found)

    mu_at_min = found.mu
    lam_min, lam_max = 0.0, bracket_factor * _largest_lambda(scaled, found.mu)  # line 5
    while lam_max - lam_min > 1e-12 * lam_max:
        lam = (lam_min + lam_max) / 2  # line 7
        # μ*(λ_min) is feasible for (D4) at any larger λ, as Proposition 7 asks of a start.
        found = solve_inner(lam, mu_at_min)  # line 8
        subgradient = echo_floor(scaled) - found.echo if found else np.nan  # Δ(λ)
        if found and abs(subgradient) <= epsilon:  # line 14
            return finish(lam, found)
        if found is None or subgradient < 0:  # lines 9-13
            lam_max = lam
        else:
            lam_min, mu_at_min = lam, found.mu
    raise ConvergenceError(
        "pd's bisection closed on a lambda where the subgradient jumps over zero. C is singular "
        "there, or nearly: a user is served for free by the beam on the target, or the target is "
        "out of all the users' directions" + _ADVICE
    )


def _largest_lambda(scaled: Scaled, mu: np.ndarray) -> float:
    """The λ at which C(λ, μ) = C(0, μ) − λB turns singular. The paper gives no λ_max."""
    matrix_b = np.eye(len(scaled.vectors)) - matrix_c(scaled, 1, np.zeros_like(mu))
    return 1 / eigh(matrix_b, matrix_c(scaled, 0, mu), eigvals_only=True)[-1]
