"""`verify`: judge any design by the formulas of (P1), and against the optimum."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from isac_lib import checks
from isac_lib.limits import InfeasibleError
from isac_lib.methods import solve
from isac_lib.model import CONSTRAINT_TOLERANCE, Design, evaluate, violations
from isac_lib.problem import Problem, check_problem
from isac_lib.solution import Solution
from isac_lib.units import span, to_db, to_dbm


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Verdict(Design):
    """A `Design` held against its `problem`. A negative margin is a missed constraint.

    Attributes:
        violations: the names of the constraints that it misses.
    """

    problem: Problem
    violations: tuple[str, ...]

    @property
    def feasible(self) -> bool:
        """Whether every constraint of (P1) holds."""
        return not self.violations

    @property
    def user_margin_db(self) -> np.ndarray:
        """(K,), each user's SINR over its target."""
        return to_db(self.user_sinr / self.problem.user_sinr)

    @property
    def sensing_margin_db(self) -> float:
        """The sensing SINR over its target; inf with sensing off."""
        target = self.problem.sensing_sinr
        return float(to_db(self.sensing_sinr / target)) if target else math.inf

    @property
    def dl_margin_bits(self) -> np.ndarray:
        """(N,), the capacity that each transmit antenna leaves unused; inf on an ideal link."""
        return _unused(self.problem.dl_bits, self.dl_rates)

    @property
    def ul_margin_bits(self) -> np.ndarray:
        """(M,), likewise for each receive antenna."""
        return _unused(self.problem.ul_bits, self.ul_rates)

    @cached_property
    def optimum(self) -> Solution | None:
        """The problem's optimum, solved when first asked for; None if it is infeasible."""
        try:
            return solve(self.problem)
        except InfeasibleError:
            return None

    @property
    def excess_db(self) -> float:
        """The power over the optimum's, which only an infeasible design can make negative."""
        return float(to_db(self.power / self.optimum.power)) if self.optimum else math.nan

    def __repr__(self) -> str:
        outcome = "feasible" if self.feasible else f"misses the {' and '.join(self.violations)}"
        distance = "the problem is infeasible"
        if self.optimum:
            distance = f"{self.excess_db:+z.2f} dB from the optimum"
        return (
            f"Verdict: {outcome}; {to_dbm(self.power):.2f} dBm, {distance}\n"
            f"  SINR margins  users {span(self.user_margin_db, 'dB', 3)}, "
            f"sensing {span(self.sensing_margin_db, 'dB', 3)}\n"
            f"  rate margins  {span(self.dl_margin_bits, 'bits', 3)} down, "
            f"{span(self.ul_margin_bits, 'bits', 3)} up"
        )


def verify(
    problem: Problem,
    beamformers: Any,
    *,
    dl_noise: Any = None,
    ul_noise: Any = None,
    tolerance: float = CONSTRAINT_TOLERANCE,
) -> Verdict:
    """Judge a design for `problem`, whoever made it.

    Args:
        beamformers: (N, K); column k is w_k, in √W.
        dl_noise, ul_noise: compression noise in watts; one number, or (N,) and (M,).
            By default, the least that each link's capacity allows.
        tolerance: the relative miss that still counts as meeting a constraint.
    """
    check_problem(problem)
    beams = checks.numbers("beamformers", beamformers, complex)
    if beams.shape != problem.channels.shape:
        hint = ": it looks transposed" if beams.T.shape == problem.channels.shape else ""
        raise ValueError(
            f"beamformers must be (antennas, users) = {problem.channels.shape}, "
            f"got shape {beams.shape}{hint}"
        )
    tolerance = checks.positive("tolerance", checks.number("tolerance", tolerance), or_zero=True)
    design = evaluate(
        problem,
        beams,
        _noise("dl_noise", dl_noise, problem.antennas),
        _noise("ul_noise", ul_noise, problem.rx_antennas),
    )
    missed = violations(problem, design, tolerance)
    return Verdict(**vars(design), problem=problem, violations=missed)


def _noise(name: str, value: Any, antennas: int) -> np.ndarray | None:
    if value is None:
        return None
    noise = checks.one_or_each(name, value, antennas, "antenna")
    return np.full(antennas, checks.positive(name, noise, "it is in watts", or_zero=True))


def _unused(bits: float, rates: np.ndarray) -> np.ndarray:
    return np.full(len(rates), math.inf) if math.isinf(bits) else bits - rates
