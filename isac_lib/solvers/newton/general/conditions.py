"""The conditions of optimality that the interior-point method solves, and their Newton step.

The dual problem maximises Σ y_i × demand_i over y = (μ, λ, ν) ≥ 0, subject to C ⪰ 0 and every
Z_k ⪰ 0. Those N × N conditions come down to two small ones, each concave in y:

    g_k(y) = 1/q_k − Γ̃_k μ_k ≥ 0, with q_k = h_kᴴC⁻¹h_k          one number for each user
    F(y) = (VᴴC⁻¹V)⁻¹ ⪰ 0, with V = `Scaled.target_basis`        an r × r matrix

The multipliers of these conditions are the design. That of g_k is the signal power p_k that user k
receives, from the beam √p_k a_k. That of F is the covariance Y of the sensing beams. That of
y_i ≥ 0 is the slack z_i of constraint i. The design and y are optimal when, for τ = 0,

    (left side of constraint i) − z_i = demand_i,        a_k = C⁻¹h_k/q_k,
    y_i z_i = τ,        p_k g_k = τ,        YF = τI.

These symbols are this file's own: the paper's p_k is the power that is sent, and the fast path has
another F and τ. F and Y are written in the basis of the eigenvectors v_j of `Factors`, in which
F = diag(1 − κ_j).

To find the least factor x on all power limits, x joins the unknowns. The multipliers then have no
scale of their own, so one more equation holds Σ ν_i P_i where it is.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from isac_lib.model import squared
from isac_lib.solvers.core.factorisation import Factors, eigh, filters
from isac_lib.solvers.core.scaled import Scaled, contributions
from isac_lib.solvers.newton.general.hessian import inverse_of_c, target_part, trace_table

# Where many y are optimal, the Newton system is singular to rounding. Adding this to its scaled
# diagonal keeps the step from running off along those y.
_REGULARISATION = 1e-14


@dataclass(frozen=True, kw_only=True, eq=False)
class Variables:
    """The unknowns of the conditions, or a change of them.

    Attributes:
        dual: y (m,) followed by g (K,). Here g is an unknown of its own, which stays positive while
            the steps bring it into line with g(y).
        primal: z (m,) followed by p (K,).
        f, covariance: (r, r) each, F and Y.
        factor: x, the factor on the power limits.
    """

    dual: np.ndarray
    primal: np.ndarray
    f: np.ndarray
    covariance: np.ndarray
    factor: float

    def moved(self, step: "Variables", length: float) -> "Variables":
        return Variables(
            **{name: old + length * getattr(step, name) for name, old in vars(self).items()}
        )

    @property
    def complementarity(self) -> float:
        """Σ y_i z_i + Σ p_k g_k + Tr(YF), the duality gap once the other equations hold."""
        return self.dual @ self.primal + np.vdot(self.f, self.covariance).real


@dataclass(frozen=True, kw_only=True, eq=False)
class Iterate:
    """The design at one value of the unknowns, and how far it is from meeting the conditions.

    Attributes:
        point: the unknowns.
        factors: those of C(y).
        directions: (N, K), the a_k, with h_kᴴa_k = 1. They too are unknowns of their own, because
            C⁻¹h_k swings wildly from step to step when C is nearly singular.
        filters: (N, K), the C⁻¹h_k/q_k that they should equal.
        beams: (N, K + r), the users' beams and the sensing beams.
        table: (m, K + r), the `contributions` of these beams.
        demands: (m,), the right-hand sides, with the limits multiplied by x.
        errors: the misses of the equations without τ, each weighted by its multiplier.
        gap: (complementarity + errors) / objective, an estimate of the relative duality gap.
    """

    point: Variables
    factors: Factors
    directions: np.ndarray
    filters: np.ndarray
    beams: np.ndarray
    table: np.ndarray
    demands: np.ndarray
    errors: float
    gap: float

    @property
    def multipliers(self) -> np.ndarray:
        """(m,), y."""
        return self.point.dual[: len(self.demands)]


def user_margins(scaled: Scaled, factors: Factors) -> np.ndarray:
    """(K,), g_k(y). Written with 1 − μ_k q_k, it cancels no digits when a target is high."""
    gains, mmse = factors.gains_and_mmse
    return mmse / gains - factors.mu / scaled.sinr


def evaluate_point(
    scaled: Scaled,
    factors: Factors,
    point: Variables,
    directions: np.ndarray | None,
    *,
    least_factor: bool,
) -> Iterate:
    """The `Iterate` at `point`. Without `directions`, it takes those that fit y."""
    count, rows = len(scaled.demands), scaled.limit_rows
    y, g = point.dual[:count], point.dual[count:]
    z, p = point.primal[:count], point.primal[count:]
    best, margins = filters(factors) / factors.gains_and_mmse[0], user_margins(scaled, factors)
    directions = best if directions is None else directions
    values, vectors = eigh(point.covariance)
    beams = np.hstack([directions * np.sqrt(p), factors.eigenvectors @ vectors * values**0.5])
    table, demands = contributions(scaled, beams), scaled.demands.copy()
    demands[rows] *= point.factor

    miss = directions - best
    # missᴴ C miss for each user, from the diagonal of C and then from its low-rank terms.
    wasted = factors.diagonal @ squared(miss)
    wasted += (scaled.signs @ y) @ squared(scaled.vectors.conj().T @ miss)
    errors = y @ abs(table.sum(axis=1) - z - demands)
    errors += p @ (abs(margins - g) + abs(wasted))
    objective = scaled.costs @ squared(beams).sum(axis=1)
    if least_factor:  # the objective is x, in the units that Σ ν_i P_i gives it
        objective = -y[rows] @ table[rows].sum(axis=1)
    return Iterate(
        point=point,
        factors=factors,
        directions=directions,
        filters=best,
        beams=beams,
        table=table,
        demands=demands,
        errors=errors,
        gap=(point.complementarity + errors) / objective,
    )


# It takes τ, and the predictor whose second-order terms it is to correct for, if any.
NewtonStep = Callable[[float, Variables | None], Variables]


def linearise(
    scaled: Scaled, now: Iterate, *, least_factor: bool
) -> tuple[NewtonStep, Callable[[Variables], np.ndarray]]:
    """Two functions: the Newton step from `now`, and the change of the a_k in a given step."""
    count, users, factors = len(scaled.demands), scaled.users, now.factors
    point, metric = now.point, inverse_of_c(scaled, factors)
    y, p = now.multipliers, point.primal[count:]
    vectors, projections, f = factors.eigenvectors, factors.projections, 1 - factors.eigenvalues

    # How fast each constraint's left side grows with each y_j, as the beams turn and Y changes.
    hessian = 2 * trace_table(scaled, metric, now.beams)
    if len(f):
        hessian -= trace_table(scaled, target_part(factors), now.beams[:, users:])
    own = _forms(scaled, now.filters, now.directions)
    hessian -= 2 * ((own * (p * factors.gains_and_mmse[0])) @ own.conj().T).real
    jacobian = -now.table[:, :users] / p  # ∂g_k/∂y_i

    # The changes of z, g, Y and the a_k are eliminated, which leaves those of y, p and x.
    matrix = np.diag(np.concatenate([point.primal[:count] / y, point.dual[count:] / p, [1]]))
    matrix[:count, :count] += hessian
    matrix[:count, count:-1], matrix[count:-1, :count] = -jacobian, jacobian.T
    scales = abs(matrix.diagonal()) ** -0.5
    if least_factor:
        rows = slice(users + scaled.places, count)
        matrix[rows, -1], matrix[-1, rows] = -scaled.demands[rows], scaled.demands[rows]
        matrix[-1, -1], scales[-1] = 0, 1 / abs(scaled.demands[rows] * scales[rows]).max()
    matrix *= scales * scales[:, None]
    matrix[np.arange(count), np.arange(count)] += _REGULARISATION
    lu = lapack.dgetrf(matrix)[:2]
    miss = now.directions - now.filters
    needs = now.demands + (jacobian - 2 * _forms(scaled, miss, now.directions).real) @ p
    residuals = np.concatenate([needs, -user_margins(scaled, factors)])
    divisors = np.concatenate([y, p])

    def newton_step(tau: float, predictor: Variables | None) -> Variables:
        products, matrix_product = np.full(len(residuals), tau), tau * np.eye(len(f))
        if predictor:
            products -= predictor.primal * predictor.dual
            matrix_product = matrix_product - predictor.covariance @ predictor.f
        centre = matrix_product / f  # the Y that would meet YF = τI if F stayed as it is
        right = np.append(residuals + products / divisors, 0)
        if tau:
            on_vectors = (projections.conj() * (centre @ projections)).real.sum(axis=0)
            on_antennas = ((vectors @ centre) * vectors.conj()).real.sum(axis=1)
            right[:count] += on_vectors @ scaled.signs + on_antennas @ scaled.diagonals
        solved = scales * lapack.dgetrs(*lu, scales * right)[0]
        dy, dp = solved[:count], solved[count:-1]
        z, g = point.primal[:count], point.dual[count:]
        df = (projections * (scaled.signs @ dy)) @ projections.conj().T
        df += (vectors.conj().T * (scaled.diagonals @ dy)) @ vectors
        covariance = centre - point.covariance @ df / f
        return Variables(
            dual=np.concatenate([dy, (products[count:] - g * dp) / p - g]),
            primal=np.concatenate([(products[:count] - z * dy) / y - z, dp]),
            f=df,
            covariance=(covariance + covariance.conj().T) / 2 - point.covariance,
            factor=solved[-1],
        )

    def turn_of_directions(step: Variables) -> np.ndarray:
        dy = step.dual[:count]
        # C⁻¹ΔC a_k, from the low-rank terms of ΔC and then from its diagonal.
        weights = (scaled.signs @ dy)[:, None] * (scaled.vectors.conj().T @ now.directions)
        spread = (scaled.diagonals @ dy)[:, None] * now.directions
        turn = metric.applied @ weights + metric.diagonal[:, None] * spread
        turn += metric.left @ (metric.right.conj().T @ spread)
        turn -= now.filters * (scaled.channels.conj() * turn).sum(axis=0)  # keeps h_kᴴa_k = 1
        return -miss - turn

    return newton_step, turn_of_directions


def _forms(scaled: Scaled, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """(m, K), left_kᴴ M_i right_k for the columns of two (N, K) matrices."""
    adjoint = scaled.vectors.conj().T
    low_rank = scaled.signs.T @ ((adjoint @ left).conj() * (adjoint @ right))
    return low_rank + scaled.diagonals.T @ (left.conj() * right)
