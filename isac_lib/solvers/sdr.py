"""`method="sdr"`: the relaxation (SDR2), and rank-one beamformers from its solution."""

import math
from typing import Any

import numpy as np

from isac_lib import checks
from isac_lib.solution import ConvergenceError
from isac_lib.solvers import sdp
from isac_lib.solvers.certificate import Answer, certify
from isac_lib.solvers.policy import Policy
from isac_lib.solvers.rank import Bundle, reduce_rank, top_up
from isac_lib.solvers.scaled import Log, Scaled

# SCS, a first-order method, stops too early by default to prove `tolerance`.
_DEFAULT_OPTIONS: dict[str, dict[str, Any]] = {"SCS": {"eps": 1e-8}}


def solve(
    scaled: Scaled,
    start: Policy,
    log: Log,
    *,
    solver: str = "SDPA",
    tolerance: float = 1e-4,
    memory_limit_gb: float = 4.0,
    solver_options: dict[str, Any] | None = None,
) -> Answer:
    """Solve (SDR2), make up the solver's shortfall along `start`, and reduce the rank.

    Args:
        solver: any cvxpy solver of semidefinite programs, or "QICS", which is called directly.
        tolerance: the largest proven gap to accept.
        memory_limit_gb: larger problems are refused at once.
        solver_options: passed on to the solver.
    """
    solver = str(solver).upper()
    tolerance = checks.positive_number("tolerance", tolerance)
    options = {**_DEFAULT_OPTIONS.get(solver, {}), **(solver_options or {})}
    if solver == "QICS":
        matrices, multipliers = sdp.with_qics(scaled, options)
    else:
        matrices, multipliers = sdp.with_cvxpy(scaled, solver, options)

    beams = reduce_rank(scaled, top_up(scaled, _factor(matrices), start, scaled.noise))
    multipliers = np.maximum(multipliers, 0)
    answer = certify(scaled, beams, multipliers[:-1], multipliers[-1], log)
    if not answer.gap <= tolerance:
        raise ConvergenceError(
            f"{solver}'s answer proves a gap of only {answer.gap:.1e}, above tolerance="
            f'{tolerance:g}: try another solver, or method="newton"'
        )
    return answer


def memory_estimate_gb(antennas: int, users: int, solver: str) -> float:
    """Roughly the peak memory of one solve, fitted to measurements."""
    entries = (users + 1) * users * antennas**2
    if solver == "QICS":
        return 0.2 + 110e-9 * entries
    # Clarabel and its like keep a dense Hessian for each cone; SDPA and SCS do not.
    hessians = 0 if solver in ("SDPA", "SCS") else 210e-9 * users * antennas**4
    return 0.2 + 900e-9 * entries + hessians


def check_memory(
    antennas: int, users: int, *, solver: str = "SDPA", memory_limit_gb: float = 4.0, **_: Any
) -> None:
    """Refuse a relaxation that would not fit, before anything is computed."""
    limit = checks.positive_number("memory_limit_gb", memory_limit_gb, allow=math.inf)
    needed = memory_estimate_gb(antennas, users, str(solver).upper())
    if needed > limit:
        raise ValueError(
            f"the SDR with N = {antennas}, K = {users} would need about {needed:,.1f} GB with "
            f'{solver}, above memory_limit_gb={limit:g}: raise the limit, or use method="newton"'
        )


def _factor(matrices: list[np.ndarray]) -> Bundle:
    """Each W_k as beams, without the eigenvalues that are only the solver's noise."""
    values, vectors = np.linalg.eigh(np.array(matrices))
    owners, ranks = np.nonzero(values > 1e-9 * abs(values).sum())
    return Bundle(vectors[owners, :, ranks].T * np.sqrt(values[owners, ranks]), owners)
