"""What a solver hands back: a solution with its proof, or the reason why it gave up."""

from dataclasses import dataclass

import numpy as np

from isac_lib.model import Design
from isac_lib.units import span, to_db, to_dbm


@dataclass(frozen=True, kw_only=True)
class Step:
    """One outer step of a solver.

    Attributes:
        sensing_multiplier: the λ that was tried.
        echo_power: Σ w_kᴴBw_k in watts; NaN if this λ admits no design.
        subgradient: Δ(λ) = Γ̃_s − echo_power, in watts.
        inner_steps: updates of μ spent at this step.
    """

    sensing_multiplier: float
    echo_power: float
    subgradient: float
    inner_steps: int


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Solution(Design):
    """A `Design` that meets every constraint of (P1), with a proof of how good it is.

    Attributes:
        method: the method that made it.
        lower_bound: watts; the multipliers prove that no design needs less.
        gap: 1 − lower_bound / power.
        user_multipliers: (K,), μ of (P3) in the problem's own units.
        sensing_multiplier: λ of (P3), likewise.
        history: one `Step` per outer step; the first has λ = 0. Empty for `sdr`.
        factorisations: how often C(λ, μ) was factorised, the start and the proof included.
    """

    method: str
    lower_bound: float
    gap: float
    user_multipliers: np.ndarray
    sensing_multiplier: float
    history: tuple[Step, ...]
    factorisations: int

    def __repr__(self) -> str:
        return (
            f"Solution by {self.method}: {to_dbm(self.power):.2f} dBm, proven gap {self.gap:.0e}\n"
            f"  SINR          users {span(to_db(self.user_sinr), 'dB')}, "
            f"sensing {span(to_db(self.sensing_sinr), 'dB')}\n"
            f"  fronthaul     {self.dl_rates.max():.4g} bits a sample down, "
            f"{self.ul_rates.max():.4g} up\n"
            f"  compression   {self.dl_noise.sum() / self.power:.1%} of the power is noise"
        )


class ConvergenceError(RuntimeError):
    """A method gave up. `history` holds the outer steps that it had taken."""

    def __init__(self, message: str, history: tuple[Step, ...] = ()) -> None:
        super().__init__(message)
        self.history = history
