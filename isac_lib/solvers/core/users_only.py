"""Problem (P4), which serves the users and ignores the target, by Newton's method for μ.

Each step takes the directions C⁻¹h_k and solves Sᵀμ = 1 for them. From any directions that serve
the users, μ then falls monotonically to its optimum (Schubert and Boche, 2004).
"""

import numpy as np

from isac_lib.solvers.core.certificate import rounding, uplink_sinr
from isac_lib.solvers.core.factorisation import factorise
from isac_lib.solvers.core.power_control import PowerControl, power_control
from isac_lib.solvers.core.scaled import Log, Scaled, only_users


def without_sensing(
    scaled: Scaled, start: PowerControl, log: Log, tolerance: float = 1e-9
) -> PowerControl:
    """The optimal directions of (P4), from any that serve the users.

    It stops once no entry of μ changes by more than a relative `tolerance`.
    """
    if not scaled.users:
        return start
    plain, control = only_users(scaled), power_control(scaled, start.directions)
    for _ in range(60):
        mu = control.mu
        factors = factorise(plain, mu, log) if control.serves else None
        if factors is None:
            raise np.linalg.LinAlgError("the users' powers are singular to working precision")
        control = power_control(scaled, factors.base_filters)
        change = max(abs(control.mu / mu - 1).max(), (uplink_sinr(factors) / scaled.sinr).max() - 1)
        if change < tolerance + 4 * rounding(plain, mu):
            break
    return control
