"""`method="newton"`, which is ours and not the paper's."""

from isac_lib.solvers.newton.general.least_power import solve

__all__ = ["solve"]
