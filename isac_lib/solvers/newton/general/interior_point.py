"""A primal-dual interior-point method for any problem of the model.

It takes Newton steps on the conditions in `conditions.py` while their τ falls to 0. Each step has a
predictor, which aims at τ = 0, and a corrector, which aims at a τ that the predictor has shown to
be within reach (Mehrotra, 1992). The steps stay short enough to keep every unknown positive.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from isac_lib.model import squared
from isac_lib.solvers.core.factorisation import Factors, eigh, factorise
from isac_lib.solvers.core.power_control import PowerControl
from isac_lib.solvers.core.scaled import Log, Scaled, only_users
from isac_lib.solvers.core.users_only import without_sensing
from isac_lib.solvers.newton.general.conditions import (
    Iterate,
    Variables,
    evaluate_point,
    linearise,
    user_margins,
)

_MOST_STEPS = 150
# The sum of the products at the start, in units of an estimate of the power.
_START_SIZES = (5, 500, 5e5)


def iterates(
    scaled: Scaled, start: PowerControl, log: Log, *, least_factor: bool = False
) -> Iterator[Iterate]:
    """The iterates, from directions that serve the users, until no step can be taken.

    The objective is the power. With `least_factor` it is a common factor on the power limits
    instead, and `scaled` should then have no costs.
    """
    # The method needs a start that is larger than the solution, but the solution's size is only a
    # guess. A start that was too small shows itself by errors that stay while the products vanish,
    # or by many short steps that get nowhere.
    for size in _START_SIZES:
        point, factors = _first_point(scaled, start, log, size, least_factor)
        for count, now in enumerate(_steps(scaled, point, factors, log, least_factor)):
            yield now
            errors_stay = now.gap > 0.5 and now.errors > 100 * now.point.complementarity
            is_stuck = errors_stay or (now.gap > 0.1 and count >= 40)
            if is_stuck and size < _START_SIZES[-1]:
                break
        else:
            return


def _steps(
    scaled: Scaled, point: Variables, factors: Factors, log: Log, least_factor: bool
) -> Iterator[Iterate]:
    """The iterates from `point`, at which C has these `factors`."""
    directions, length = None, 1.0
    for _ in range(_MOST_STEPS):
        now = evaluate_point(scaled, factors, point, directions, least_factor=least_factor)
        if not np.isfinite(now.gap):
            return
        yield now
        newton_step, turn_of_directions = linearise(scaled, now, least_factor=least_factor)

        predictor = newton_step(0, None)
        predicted = min(1, _longest_step(point, predictor))
        tau = _next_tau(now, point.moved(predictor, predicted), length)
        # The predictor says little about this step's second-order terms if it was cut very short,
        # or if this step will mostly mend errors and leave τ as it is.
        is_similar = predicted > 0.1 and now.errors < 100 * point.complementarity
        step = newton_step(tau, predictor if is_similar else None)
        # The better the predictor did, the closer the step may go to where an unknown turns 0.
        # A short step stays further away, or the steps after it would be shorter still.
        longest = _longest_step(point, step)
        share = max(0.9, 0.998 * predicted**0.2) if longest > 0.3 else 0.7
        length = min(1, share * longest)

        for _attempt in range(30):
            if accepted := _accept(scaled, now, point.moved(step, length), log):
                break
            length *= 0.8
        else:
            return
        point, factors = accepted
        directions = now.directions + length * turn_of_directions(step)


def _next_tau(now: Iterate, predicted: Variables, last_length: float) -> float:
    """The τ to aim at: a share of the present mean of the products y_i z_i, p_k g_k and YF."""
    total = now.point.complementarity
    # τ must not fall much faster than the errors, least of all while they are still large.
    share = max(
        (predicted.complementarity / total) ** 3,  # Mehrotra's rule
        min(1, (0.05 if now.gap > 0.5 else 0.003) * now.errors / total),
        (1 - last_length) ** 2,  # after a short step, move away from the boundary first
        1e-4,
    )
    return share * total / (len(now.point.dual) + len(now.point.f))


def _longest_step(point: Variables, step: Variables) -> float:
    """The length of `step` at which an unknown reaches zero, or F or Y turns singular."""
    rates = [(step.dual / point.dual).min(), (step.primal / point.primal).min(), -1e-9]
    if len(point.f):
        root = point.f.diagonal() ** -0.5
        rates.append(eigh(step.f * root * root[:, None])[0][0])
        values, vectors = eigh(point.covariance)
        root = vectors / values**0.5
        rates.append(eigh(root.conj().T @ step.covariance @ root)[0][0])
    return -1 / min(rates)


def _accept(
    scaled: Scaled, now: Iterate, moved: Variables, log: Log
) -> tuple[Variables, Factors] | None:
    """`moved` with the true F(y) and its factors; None if the step was too long.

    F and g are concave, so they fall short of what the Newton step expects of them.
    """
    count = len(scaled.demands)
    new = factorise(scaled, moved.dual[:count], log)
    if new is None:
        return None
    f, covariance = np.diag(1 - new.eigenvalues), moved.covariance
    if len(f):
        to_new_basis = np.linalg.solve(new.coordinates, now.factors.coordinates)
        actual = to_new_basis.conj().T @ f @ to_new_basis
        if lapack.zpotrf(actual - 0.3 * moved.f)[1]:  # F is below 30 % of what was expected
            return None
        covariance = to_new_basis @ covariance @ to_new_basis.conj().T
    expected, true = moved.dual[count:], user_margins(scaled, new)
    # What g falls short by adds to the errors, and one step must not add too much to them.
    if moved.primal[count:] @ (expected - true) > 0.3 * now.point.complementarity + now.errors:
        return None
    # Where the true g has kept at least half of what was expected, it takes the unknown's place.
    dual = np.concatenate([moved.dual[:count], np.where(true > expected / 2, true, expected)])
    return replace(moved, dual=dual, f=f, covariance=covariance), new


def _first_point(
    scaled: Scaled, start: PowerControl, log: Log, size: float, least_factor: bool
) -> tuple[Variables, Factors]:
    """A y well inside its constraints, and primal unknowns that make every product equal to τ.

    It takes most of the μ of (P4), and most of the λ that would make C singular. τ is set so that
    the products add up to `size` times a rough estimate of the power.
    """
    users, places, limits = slice(scaled.users), scaled.place_rows, scaled.limit_rows
    watts, y = -scaled.demands[limits], np.zeros(len(scaled.demands))
    if least_factor:
        y[limits] = watts.min() / watts
    costs = scaled.costs + scaled.diagonals @ y
    mu = without_sensing(only_users(scaled, costs), start, log, tolerance=0.3).mu
    y[users], power = 0.7 * mu, mu @ scaled.noise
    factors = _shrink_until_inside(scaled, y, users, log)
    if scaled.places:
        # About the most echo that a unit of power could give each place.
        echoes = -(squared(factors.projections).sum(axis=0) @ scaled.signs)[places]
        echoes -= (scaled.diagonals[:, places] / factors.diagonal[:, None]).min(axis=0)
        power += (scaled.demands[places] / echoes).sum() / np.sqrt(scaled.places)
        y[places] = 0.9 / echoes / scaled.places
    tau = size * power / (len(y) + scaled.users + len(factors.eigenvalues))
    if not least_factor:
        y[limits] = np.minimum(size / _START_SIZES[0], tau / watts)
    factors = _shrink_until_inside(scaled, y, places, log)  # only λ can have led outside
    dual, f = np.concatenate([y, user_margins(scaled, factors)]), 1 - factors.eigenvalues
    point = Variables(
        dual=dual,
        primal=tau / dual,
        f=np.diag(f),
        covariance=np.diag(tau / f + 0j),
        factor=size * power / (y[limits] @ watts) if least_factor else 1.0,
    )
    return point, factors


def _shrink_until_inside(scaled: Scaled, y: np.ndarray, rows: slice, log: Log) -> Factors:
    """Lower y[rows] in place until C is positive definite and every g_k is positive."""
    for _ in range(60):
        factors = factorise(scaled, y, log)
        if factors is not None and (user_margins(scaled, factors) > 0).all():
            return factors
        y[rows] /= 4
    raise np.linalg.LinAlgError("there is no start at which C is positive definite")
