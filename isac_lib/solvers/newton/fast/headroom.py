"""By how much the users' targets may rise when power is free, by max-min SINR balancing.

With unlimited power, the noise of the dual uplink counts for nothing. For any uplink powers μ > 0,
the highest common factor on the targets then lies between the least and the greatest of the users'
ratios SINR_k/Γ_k. Balancing μ closes that interval (Schubert and Boche, 2004).

This file works with the Gram matrices of the fast path, so it is quick but can't resolve every
problem. It says when it can't, and `isac_lib.headroom` then falls back on tests of feasibility.
"""

import numpy as np

from isac_lib._support.stack import stack
from isac_lib._support.threads import single_thread
from isac_lib.problem import Problem
from isac_lib.solvers.newton.fast.algebra import solve
from isac_lib.solvers.newton.fast.beams import factorise, form_beams, scale, sinr_over_target
from isac_lib.units import to_db

_MAX_STEPS = 25


def balanced_headroom_db(
    problem: Problem, *, accuracy: float = 0, start: np.ndarray | None = None
) -> float | None:
    """The headroom in dB, or None if balancing can't find it.

    `problem` has a target channel of zeros, and every user has a target above 0. The error is at
    most 1e-8 dB plus the share `accuracy` of the result. `start`, (K,), is a first guess of μ. It
    is overwritten with the balanced μ, which is a good guess for a similar problem.
    """
    with single_thread(), np.errstate(all="ignore"):
        drops = scale(stack([problem]))[0]
        drops.diagonals[..., -1] = 1e-100  # no noise, but Λ stays invertible on a dead antenna
        mu = drops.sinr if start is None else start[None]
        mu, zero = mu / mu.max(), np.zeros((1, 1))
        for _ in range(_MAX_STEPS):
            factors = factorise(drops, mu, zero)
            beams = form_beams(drops, factors, zero)
            # Entry (k, j) is what user j sends into filter k, over that filter's signal/Γ_k.
            coupling = np.eye(problem.users) - beams.coupling[0].T / beams.signal.T
            ratios = mu[0] / (coupling @ mu[0])
            # These filters achieve `ratios`, and no filters achieve more than `sinr_over_target`.
            # The two differ only by rounding, so their difference tells whether to trust them.
            if not (abs(sinr_over_target(drops, mu, factors) / ratios - 1) < 1e-7).all():
                return None
            low, high = to_db(ratios.min()), to_db(ratios.max())
            if high - low <= 1e-8 + accuracy * max(low, -high, 0):
                if start is not None:
                    start[:] = mu[0]
                return float(low + high) / 2
            # For these filters, the balanced μ is the Perron vector of `coupling`. Inverse
            # iteration with a shift just above its eigenvalue keeps μ positive (Noda, 1971).
            shifted = (1 + 1e-12) / ratios.min() * np.eye(problem.users) - coupling
            mu = solve(shifted[None], mu[..., None])[..., 0]
            mu /= mu.max()
    return None
