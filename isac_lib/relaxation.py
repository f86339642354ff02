"""`relax`: the problem's relaxation in cvxpy, open to your own constraints and objective."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from isac_lib._support import checks
from isac_lib.infeasible import InfeasibleError
from isac_lib.methods import guarded, solve
from isac_lib.model import Design, evaluate, shortfalls, violations
from isac_lib.paper.sdr import beams_from
from isac_lib.problem import Problem, check_problem
from isac_lib.solution import ConvergenceError, describe
from isac_lib.solvers.conic.expressions import (
    Compiled,
    Matrices,
    compile_problem,
    magnitudes,
    relative_miss,
)
from isac_lib.solvers.conic.standard_form import Result, passes
from isac_lib.solvers.core.repair import repair
from isac_lib.solvers.core.scaled import Log, scale
from isac_lib.solvers.sdr import MEMORY_LIMIT_GB, check_memory
from isac_lib.units import to_dbm

# The relative miss of a constraint, or of the optimum, that a design may have.
TOLERANCE = 1e-5


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RelaxedDesign(Design):
    """The `Design` that `Relaxation.solve` returns. It meets every constraint to a relative 1e-5.

    Attributes:
        value: the objective that these beams achieve.
        bound: the relaxation's optimum, which no design beats. It is the solver's, and not proven.
    """

    value: float
    bound: float

    def __repr__(self) -> str:
        return (
            f"Design by relax: {to_dbm(self.power):.2f} dBm, value {self.value:.6g}, "
            f"bound {self.bound:.6g}\n{describe(self)}"
        )


class NotTightError(ConvergenceError):
    """The relaxation is solved, but the beams from its matrices miss a constraint or its optimum.

    Attributes:
        constraint: the cvxpy constraint that they miss the most, or the objective.
        bound: the relaxation's optimum, which no design beats.
        W, S: its matrices in watts, (K, N, N) and (N, N).
    """

    constraint: Any
    bound: float
    W: np.ndarray
    S: np.ndarray


class AddedConstraintsError(InfeasibleError):
    """The problem alone is feasible, but the solver finds that the added constraints are not.

    Its `cause` is "added constraints", and it has no `proof`.
    """

    def __str__(self) -> str:
        return (
            "The problem alone is feasible, but not together with the constraints that you added: "
            "loosen them, or the problem's targets. This is the solver's finding, not a proof."
        )


class Relaxation:
    """The relaxation of a `Problem` as cvxpy expressions in watts. `relax` makes one.

    Attributes:
        problem: the problem.
        W: K expressions (N, N), the users' W_k ⪰ 0, which stand for w_k w_kᴴ.
        S: (N, N), the covariance of the sensing beams, ⪰ 0.
        R: (N, N), the covariance of all that is sent, with the downlink's compression noise.
        power: Tr R.
        constraints: the problem's own, which `solve` always adds: one for each user and each place
            whose target is not 0, then one for each finite limit on the total, a site, an antenna.
    """

    def __init__(self, problem: Problem, memory_limit_gb: float) -> None:
        self.problem, self._memory_limit_gb = problem, memory_limit_gb
        self._matrices = Matrices(problem.users + 1, problem.antennas)
        *self.W, self.S = self._matrices.each
        # Each antenna adds α times its own signal power as noise (Proposition 2).
        alpha = np.full(problem.antennas, problem.dl_noise_factor)
        with_noise = 1 + np.diag(alpha)
        self.R = cp.hermitian_wrap(cp.multiply(with_noise, self._matrices.total))

        def trace_R(P: np.ndarray) -> Any:
            return self._matrices.trace(with_noise * P, -1)

        self.power = trace_R(np.eye(problem.antennas))
        self.constraints = list(_own_constraints(problem, self._matrices.trace, trace_R))

    def solve(self, objective: Any = None, constraints: Iterable[Any] = ()) -> RelaxedDesign:
        """The best design under the problem's own constraints and `constraints`.

        Afterwards, expressions and your own variables have the `.value` of that design, and
        constraints have their `.dual_value`.

        Args:
            objective: a `cp.Minimize` or `cp.Maximize`. None is the least power.

        Raises:
            ValueError: it is not convex, is unbounded, or is too large for memory.
            InfeasibleError: no design exists. The `cause` is "added constraints" if one would
                without `constraints`.
            NotTightError: no beams were found that do as well as the relaxation's matrices.
            ConvergenceError: the solver gave up.
        """
        objective = cp.Minimize(self.power) if objective is None else objective
        named = _named(objective, constraints, self.constraints)
        # This proves it if the problem alone is infeasible, and tells the solver's unit of power.
        watts = solve(self.problem).power
        # The first constraint always holds. It is there as cvxpy and QICS fail without any.
        whole = cp.Problem(objective, [0 * self.power <= 1, *self.constraints, *named.values()])
        compiled = compile_problem(whole, self._matrices, self._memory_limit_gb)

        with guarded("relax", Log()):
            return self._first_design(compiled, named, watts)

    def _first_design(
        self, compiled: Compiled, named: dict[str, Any], watts: float
    ) -> RelaxedDesign:
        """The design of the first pass of the solver that is accurate enough."""
        no_convergence = ConvergenceError(
            "the solver did not converge. That happens if the constraints leave next to no room or "
            "none, or if the objective improves without end as the power grows: then limit m.power"
        )
        errors = {
            "infeasible": AddedConstraintsError(self.problem, "added constraints"),
            "unbounded": ValueError(
                "the solver finds the objective unbounded: limit the power, as with m.power <= 1, "
                "and any variable of your own that can grow without end"
            ),
        }
        failure: Exception = no_convergence
        for result in passes(compiled.program, watts, self._memory_limit_gb):
            if result.status in errors:
                raise errors[result.status]
            if result.status != "optimal":
                failure = errors.get(result.status.removeprefix("nearly "), failure)
                continue
            if errors:  # once a pass has found an optimum, the others are wrong to deny it
                errors, failure = {}, no_convergence
            bound = compiled.assign(result.u, result.multipliers, result.bound)
            if result.error <= max(TOLERANCE / 10 * abs(bound), result.resolution):
                try:
                    return self._design(compiled, named, result, bound)
                except ConvergenceError as error:  # a more accurate pass may do
                    failure = error
        raise failure

    def _design(
        self, compiled: Compiled, named: dict[str, Any], result: Result, bound: float
    ) -> RelaxedDesign:
        """Beams from `result` that meet every constraint, and reach `bound`."""
        problem, objective = self.problem, compiled.problem.objective
        objective_size = max(abs(bound), 1e3 * result.resolution / TOLERANCE) or 1.0
        at_zero, typical = self._references(compiled, list(named.values()), result)

        def worst_miss(W: np.ndarray) -> tuple[float, str]:
            self._matrices.assign(W)
            each = zip(named.items(), at_zero, typical, strict=True)
            misses = [(relative_miss(one, *sizes), name) for (name, one), *sizes in each]
            misses.append((abs(_value(objective) - bound) / objective_size, "the optimum"))
            return max((np.nan_to_num(miss, nan=np.inf), name) for miss, name in misses)

        # A user whom no constraint mentions gets no beam: its W_k is as good as a part of S.
        channels = problem.channels * compiled.appears[:-1]
        for w, s in _candidates(problem, *beams_from(channels, result.W)):
            design = evaluate(problem, w, sensing_beams=s)
            rank_one = np.einsum("mk,nk->kmn", w, w.conj())
            miss, name = worst_miss(np.concatenate([rank_one, [s @ s.conj().T]]))
            if miss <= TOLERANCE and not violations(problem, design, TOLERANCE):
                return RelaxedDesign(**vars(design), value=_value(objective), bound=bound)

        own = max((share, f"the {kind}") for kind, share in shortfalls(problem, design).items())
        inaccuracy, where = max(own, worst_miss(result.W))
        if inaccuracy > TOLERANCE:
            raise ConvergenceError(
                f"the solver's answer misses {where} by a relative {inaccuracy:.1e}. That happens "
                "if the constraints leave next to no room, or none"
            )
        error = NotTightError(
            f"the relaxation is not tight: its matrices reach {bound:.6g}, but the beams that come "
            f"from them miss {name} by a relative {miss:.1e}. Only constraints on m.R and upper "
            "limits on m.W[k] are sure to carry over. This error holds the bound, W and S"
        )
        error.constraint, error.bound = named.get(name, objective), bound
        error.W, error.S = result.W[:-1], result.W[-1]
        raise error

    def _references(
        self, compiled: Compiled, constraints: list[Any], result: Result
    ) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """The constraints' `magnitudes` with all unknowns 0, and with random ones of like size."""
        rng, shape = np.random.default_rng(0), result.W.shape
        factors = rng.standard_normal((*shape, 2)).view(complex)[..., 0]
        random = factors @ factors.conj().swapaxes(1, 2)
        random *= np.einsum("jnn", result.W).sum().real / np.einsum("jnn", random).sum().real
        u = result.u_sizes * rng.uniform(0.5, 1, len(result.u))
        found = []
        for share in (0, 1):
            self._matrices.assign(share * random)
            compiled.assign(share * u, result.multipliers, result.bound)
            found.append(list(magnitudes(constraints)))
        compiled.assign(result.u, result.multipliers, result.bound)
        return found[0], found[1]


def relax(problem: Problem, *, memory_limit_gb: float = MEMORY_LIMIT_GB) -> Relaxation:
    """The relaxation of `problem` in cvxpy and in watts, to add constraints or an objective to.

    Write them at their physical gains; the scaling is done for you.

    Args:
        memory_limit_gb: a problem that would need more is refused before it is solved.
    """
    check_problem(problem)
    limit = checks.positive_number("memory_limit_gb", memory_limit_gb, allow=np.inf)
    check_memory(problem, solver="QICS", memory_limit_gb=limit)
    return Relaxation(problem, limit)


def _own_constraints(
    problem: Problem,
    trace_W: Callable[[np.ndarray, int], Any],
    trace_R: Callable[[np.ndarray], Any],
) -> Iterator[Any]:
    """The constraints of (SDR2) for the wider model, from functions for Tr(PW_k) and Tr(PR)."""
    sinr = np.full(problem.users, problem.user_sinr)
    noise = np.full(problem.users, problem.user_noise)
    error = np.broadcast_to(problem.channel_error, problem.channels.shape)
    for k in np.flatnonzero(sinr).tolist():
        H = np.outer(problem.channels[:, k], problem.channels[:, k].conj())
        yield (1 + 1 / sinr[k]) * trace_W(H, k) >= trace_R(H + np.diag(error[:, k])) + noise[k]

    floors = np.full(problem.places, problem.echo_floor)
    for t in np.flatnonzero(floors):
        paths = problem.target_paths[:, t]
        yield trace_R(paths @ paths.conj().T) >= floors[t]

    sites = problem.antenna_sites == np.arange(problem.site_count)[:, None]
    for groups, limits in (
        (np.ones((1, problem.antennas)), problem.max_power),
        (sites, problem.max_site_power),
        (np.eye(problem.antennas), problem.max_antenna_power),
    ):
        for members, limit in zip(groups, np.full(len(groups), limits), strict=True):
            if limit < np.inf:
                yield trace_R(np.diag(members)) <= limit


def _named(objective: Any, constraints: Any, own: list[Any]) -> dict[str, Any]:
    """The added constraints by their names in messages, once they and `objective` are convex."""
    if not isinstance(objective, cp.Minimize | cp.Maximize):
        raise ValueError(
            f"objective must be cp.Minimize(...), cp.Maximize(...) or None, got a "
            f"{type(objective).__name__}. For the least power, call solve(None, constraints)"
        )
    given = [constraints] if isinstance(constraints, cp.Constraint | cp.Expression) else constraints
    named, seen = {}, {each.id for each in own}
    for index, each in enumerate(given):
        if not isinstance(each, cp.Constraint):
            raise ValueError(
                f"constraints[{index}] must be a cvxpy constraint, got a {type(each).__name__}"
            )
        if each.id not in seen:
            named[f"constraints[{index}]"] = each
            seen.add(each.id)
    for name, each in {"the objective": objective, **named}.items():
        if not each.is_dcp():
            raise ValueError(
                f"{name} is not convex by cvxpy's rules. Write a ratio a / b >= c as a >= c * b, "
                "and search over c if it is to be optimised"
            )
    return named


def _value(objective: Any) -> float:
    try:
        return float(np.real(np.squeeze(objective.value)))
    except np.linalg.LinAlgError:  # outside a function's domain
        return np.nan


def _candidates(problem: Problem, w: np.ndarray, s: np.ndarray) -> Iterator[tuple[Any, Any]]:
    """The beamformers `w` and sensing beams `s`, tidied up in several ways, and last as they are.

    The solver's rounding leaves faint sensing beams, and small misses of the problem's own
    constraints. Removing either could upset a very sensitive constraint of the user's.
    """
    if not (np.any(problem.user_sinr) or np.any(problem.sensing_sinr)):
        yield 0 * w, s[:, :0]  # with no target to meet, all of it may be rounding
    strengths = np.linalg.norm(s, axis=0) ** 2
    total = strengths.sum() + np.linalg.norm(w) ** 2
    for kept in (s[:, strengths > 1e-6 * total], s):
        if violations(problem, evaluate(problem, w, sensing_beams=kept), 1e-9):
            # To the problem's own constraints, a user without a target is one more sensing beam.
            scaled, beams = scale(problem), np.hstack([w, kept])
            served = scaled.rows[: scaled.users]
            order = np.concatenate([served, np.setdiff1d(range(beams.shape[1]), served)])
            repaired = (
                repair(scaled, beams[:, order] / np.sqrt(scaled.unit)) if order.size else None
            )
            if repaired is not None:
                beams[:, order] = repaired * np.sqrt(scaled.unit)
                yield beams[:, : problem.users], beams[:, problem.users :]
        else:
            yield w, kept
    yield w, s
