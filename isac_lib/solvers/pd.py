"""`method="pd"`: runs `paper/pd.py`, and adds a budget, a history and a certificate to it."""

import time

import numpy as np

from isac_lib.paper import pd as paper
from isac_lib.paper.matrices import P3, check_covered, echo, p3
from isac_lib.solution import ConvergenceError, Step
from isac_lib.solvers.core.certificate import Answer, certify
from isac_lib.solvers.core.power_control import PowerControl
from isac_lib.solvers.core.repair import turn_up
from isac_lib.solvers.core.scaled import Log, Scaled

__all__ = ["certified", "check_covered", "solve"]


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

    def count_step() -> None:
        if log.factorisations >= last_step or time.monotonic() >= deadline:
            raise ConvergenceError(
                "pd reached max_steps or max_seconds. Its fixed point slows without bound at high "
                "SINR targets, near infeasibility, and near the largest lambda that keeps C "
                "positive definite"
            )
        log.factorisations += 1

    def inner(p: P3, lam: float, mu: np.ndarray) -> paper.Optimum | None:
        before = log.factorisations
        found = paper.algorithm_1(p, lam, mu, inner_tolerance or 1e-5 * tolerance, count_step)
        echo_power = np.nan
        if found:
            echo_power = echo(p, found.w) if p.gamma_tilde_s else 0.0
        step = Step(
            sensing_multiplier=float(lam),
            echo_power=echo_power,
            subgradient=p.gamma_tilde_s - echo_power,
            inner_steps=log.factorisations - before,
        )
        log.history.append(step)
        return found

    p = p3(scaled.problem)
    epsilon = tolerance * p.gamma_tilde_s
    if absolute_tolerance is not None:
        epsilon = absolute_tolerance * scaled.problem.sensing_noise
    try:
        answer = certified(scaled, paper.algorithm_2(p, epsilon, inner, bracket_factor), log)
        # Only our own reading of the two ε promises a gap. With another, the gap is just reported.
        if absolute_tolerance is inner_tolerance is None and not answer.gap <= tolerance + 1e-6:
            raise ConvergenceError(f"pd stopped at a proven gap of {answer.gap:.1e}")
    except ConvergenceError as error:
        raise ConvergenceError(f'{error}. method="newton" has no such limit') from None
    return answer


def certified(scaled: Scaled, found: paper.Optimum, log: Log) -> Answer:
    """The result of Algorithm 2 in scaled units, with the gap that its multipliers prove."""
    # The stopping rule admits an echo that is up to ε short, so the power is raised to match.
    beams = turn_up(scaled, found.w / np.sqrt(scaled.unit))
    multipliers = np.append(found.mu, found.lam)[scaled.rows] * scaled.gains
    return certify(scaled, beams, multipliers, log)
