"""The text of an `InfeasibleError`: what is to blame, and what to change by how much."""

import math
from decimal import ROUND_CEILING, Context
from typing import Any

import numpy as np

from isac_lib.headroom import (
    bits_for_ceiling,
    least_dl_bits,
    uplink_ceiling,
    user_headroom_db,
    users_alone,
    users_margin,
)
from isac_lib.infeasible import InfeasibleError, dark_places
from isac_lib.solvers.newton.fast.headroom import balanced_headroom_db
from isac_lib.units import to_db


def colliding_users(error: InfeasibleError) -> tuple[int, ...]:
    """Users, counted from 0, who cannot all be served even with the others gone."""
    if error.cause != "users":
        return ()
    users = np.flatnonzero(error.proof)
    problem = users_alone(error.problem, users)
    # A user's weight is its μ for a channel of norm 1. Many μ are a proof, so we balance this
    # one, which gives the most weight to the users who are hardest to serve.
    gains = np.linalg.norm(problem.channels, axis=0) ** 2
    weights = error.proof[users] * np.where(gains > 0, gains, 1)
    balanced_headroom_db(problem, accuracy=0.01, start=weights)
    order = users[np.argsort(-weights, kind="stable")]
    # Find by bisection how few of the heaviest users are infeasible by themselves.
    low, high = 0, len(users)
    while high - low > 1:
        middle = (low + high) // 2
        # Only the sign is needed, so any finite relative accuracy will do.
        margin = users_margin(users_alone(error.problem, order[:middle]), accuracy=100)
        low, high = (middle, high) if margin > 0 else (low, middle)
    return tuple(sorted(order[:high].tolist()))


def explain(error: InfeasibleError) -> str:
    """The message of `error`."""
    problem, reasons = error.problem, []
    if error.cause == "power limits":
        return _about_limits(error)
    if error.cause == "users":
        reasons.append(_about_users(error))
    if dark := dark_places(problem):
        where = f" at places {_listed(dark)} (counted from 0)" if problem.places > 1 else ""
        reasons.append(
            f"target_channel is zero{where}, so there is no echo: set sensing_sinr to 0"
            + (" there." if where else ".")
        )
    if np.isinf(problem.echo_floor).any():
        reasons.append(
            f"The sensing target of {to_db(np.max(problem.sensing_sinr)):.2f} dB is not below "
            f"the ceiling M(2^C_ul - 1) = {to_db(uplink_ceiling(problem)):.2f} dB, where the "
            "uplink's compression noise grows as fast as the echo. Lower the target, add "
            "receive antennas, or give the uplink more than "
            f"{_round_up(bits_for_ceiling(problem), 4)} bits a sample "
            f"(it has {problem.ul_bits:.4g})."
        )
    if problem.has_limits:
        reasons.append("That holds at any power; the power limits may ask for more.")
    return " ".join(reasons)


def _about_limits(error: InfeasibleError) -> str:
    named = {"sites": error.binding_sites, "antennas": error.binding_antennas}
    binding = [f"{kind} {_listed(which)}" for kind, which in named.items() if which]
    counted = " (counted from 0)" if binding else ""
    binding += ["the total power"] * error.total_binds
    return (
        f"The power limits are too low for these SINR targets. Those of "
        f"{' and '.join(binding)} bind{counted}. Raising every limit by "
        f"{_round_up(error.extra_power_db or 0, 3)} dB would do. Or lower the targets: "
        "maximise gives the highest that these limits allow."
    )


def _about_users(error: InfeasibleError) -> str:
    if deaf := error.unreachable_users:
        return f"The channels of users {_listed(deaf)} (counted from 0) are zero: leave them out."
    problem = users_alone(error.problem)
    users, bits = error.colliding_users, least_dl_bits(problem)
    overshoot = max(-user_headroom_db(problem), 0)
    who = f"Users {_listed(users)} collide"
    if len(users) == 1:
        who = f"User {users[0]} fails even alone"
    capacity = (
        f"or give the downlink more than {_round_up(bits, 4)} bits a sample "
        f"(it has {np.min(problem.dl_bits):.4g})"
        if math.isfinite(bits)
        else "since no downlink capacity would do"
    )
    fewer = "serve fewer users"
    if np.any(problem.channel_error):
        fewer += ", or lessen channel_error"
    return (
        f"No power serves all {problem.users} users: their SINR targets overshoot by "
        f"{_round_up(overshoot, 3)} dB. {who} (counted from 0). Lower the targets by more "
        f"than that, or {fewer}, {capacity}."
    )


def _round_up(value: float, digits: int) -> str:
    """`value` to `digits` significant digits, never less, so that following the advice works."""
    return f"{float(Context(digits, ROUND_CEILING).create_decimal(f'{value:.7g}')):g}"


def _listed(indices: Any) -> str:
    """Indices for a message, cut short if there are many."""
    shown = ", ".join(map(str, indices[:16]))
    return f"[{shown}]" if len(indices) <= 16 else f"[{shown}, ... {len(indices)} in all]"
