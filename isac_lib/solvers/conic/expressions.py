"""For `relax`: from cvxpy's expressions to a `Program`, and from a solution back to values."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.binary_operators import MulExpression
from cvxpy.atoms.affine.sum import Sum
from cvxpy.constraints import PSD, Equality, Inequality, NonNeg, NonPos, Zero
from scipy import sparse

from isac_lib.solvers.conic.program import Program, row_norms

_NAME = "relax_matrix"


class Matrices:
    """J unknown Hermitian matrices and their sum, as cvxpy expressions of real variables.

    cvxpy is not told that they are ⪰ 0, as it would write each as a real matrix of twice the size.
    The sum has a variable of its own, so that a constraint on it is expanded once and not J times.
    """

    def __init__(self, count: int, size: int) -> None:
        self.variables = [cp.Variable((size, size), name=_NAME) for _ in range(count + 1)]
        self.factor = cp.Parameter(value=1.0)  # see `_without_rounding_errors`
        scaled = (self.factor * X for X in self.variables)
        *self.each, self.total = (
            cp.hermitian_wrap((X + X.T) / 2 + 1j * ((X - X.T) / 2)) for X in scaled
        )

    def trace(self, P: np.ndarray, index: int) -> Any:
        """Tr(PW) for a Hermitian P, where W is the matrix `index`, or the sum for −1.

        Written in the real variable, it is expanded by cvxpy several times faster.
        """
        return cp.sum(cp.multiply(P.real + P.imag, self.variables[index])) * self.factor

    def assign(self, W: np.ndarray) -> None:
        """Give the expressions the values `W`, (J, N, N)."""
        for variable, value in zip(self.variables, [*W, W.sum(axis=0)], strict=True):
            variable.save_value(value.real + value.imag)


@dataclass(frozen=True, kw_only=True, eq=False)
class Compiled:
    """A cvxpy problem with its `program`, and what cvxpy needs to read a solution of that.

    Attributes:
        appears: (J,), whether each matrix stands anywhere by itself, and not only in the sum.
        is_free: for each of cvxpy's columns, whether it belongs to the program's u.
    """

    problem: cp.Problem
    program: Program
    appears: np.ndarray
    is_free: np.ndarray
    chain: Any
    inverse: Any

    def assign(self, u: np.ndarray, multipliers: np.ndarray, objective: float) -> float:
        """Set the user's variables and the duals. It returns `objective` as the user counts it."""
        x = np.zeros(len(self.is_free))
        x[self.is_free] = u
        info = {"status_val": 1, "pobj": objective, "iter": 0, "solve_time": 0, "setup_time": 0}
        solution = self.chain.invert({"x": x, "y": multipliers, "info": info}, self.inverse)
        for variable in self.problem.variables():
            if variable.name() != _NAME:
                variable.save_value(solution.primal_vars[variable.id])
        for constraint in self.problem.constraints:
            if constraint.id in solution.dual_vars:
                constraint.save_dual_value(solution.dual_vars[constraint.id])
        return float(solution.opt_val)


def compile_problem(problem: cp.Problem, matrices: Matrices, memory_limit_gb: float) -> Compiled:
    """The cone program of `problem`. It is the one that cvxpy would hand to the solver SCS."""
    ours = {variable.id for variable in matrices.variables}
    if any(each.name() == _NAME and each.id not in ours for each in problem.variables()):
        raise ValueError("some expressions are from another call of relax: build all from one")
    if problem.is_mixed_integer():
        raise ValueError("integer and boolean variables are not convex, so relax can't take them")
    _check_expansion(problem, matrices.total.size, memory_limit_gb)
    for node in (problem.objective, *problem.constraints):
        _avoid_absolute_tolerances(node)

    data, chain, inverse = _problem_data(problem)
    dims, rows = data["dims"], _rows(data)
    if dims.p3d or getattr(dims, "pnd", None):
        raise ValueError("the solver has no power cones: leave approx=True in power and geo_mean")
    if not (np.isfinite(rows.data).all() and (data["b"] > -np.inf).all()):
        raise ValueError("the objective or a constraint holds NaN or inf")
    starts, size = data["param_prob"].var_id_to_col, matrices.total.shape[0]
    # cvxpy counts a matrix's entries column by column, and NumPy row by row.
    order = np.arange(size * size).reshape(size, size).T.ravel()
    columns = [starts[X.id] + order if X.id in starts else None for X in matrices.variables]
    is_free = np.ones(rows.shape[1], bool)
    is_free[np.concatenate([order[:0], *(each for each in columns if each is not None)])] = False
    b = np.append(data["b"], 0)
    if dims.zero:
        rows, b = _without_rounding_errors(problem, matrices, rows, b, is_free)

    nothing = sparse.csr_array((len(b), size * size))
    *each, total = (nothing if where is None else rows[:, where] for where in columns)
    program = Program(
        F=[own + total for own in each],
        G=rows[:, is_free],
        b=b,
        equalities=dims.zero,
        inequalities=dims.nonneg,
        second_order=dims.soc,
        semidefinite=dims.psd,
        exponential=dims.exp,
    )
    appears = np.array([where is not None for where in columns[:-1]])
    return Compiled(
        problem=problem,
        program=program,
        appears=appears,
        is_free=is_free,
        chain=chain,
        inverse=inverse,
    )


def _avoid_absolute_tolerances(node: Any) -> None:
    """Mend two places in an expression where cvxpy assumes that numbers are near 1."""
    # It drops the real part of a constant if that is all below 1e-5 and the imaginary part is not.
    if isinstance(node, cp.Constant) and node.is_imag() and abs(node.value.real).max():
        node._imag = False
    # It takes tr_inv(X) for infinite if X and its transpose differ by 1e-8, however large X is.
    if isinstance(node, cp.tr_inv) and node.args[0].is_real() and not node.args[0].is_symmetric():
        node.args[0] = cp.symmetric_wrap((node.args[0] + node.args[0].T) / 2)
    for arg in node.args:
        _avoid_absolute_tolerances(arg)


def _problem_data(problem: cp.Problem) -> tuple[dict[str, Any], Any, Any]:
    try:
        options = {"use_quad_obj": False}
        return problem.get_problem_data(cp.SCS, ignore_dpp=True, solver_opts=options)
    except (AssertionError, NotImplementedError, cp.SolverError, cp.error.ParameterError) as error:
        cause = str(error) or (
            "a function was given a complex argument that it does not take. Wrap real quantities "
            "in cp.real, and write tr_inv(X) of a complex X as matrix_frac(np.eye(n), X)"
        )
        raise ValueError(f"cvxpy can't turn this into a cone program: {cause}") from error


def _rows(data: dict[str, Any]) -> sparse.csr_array:
    """[F, G] of a `Program`, with the columns in cvxpy's order."""
    return sparse.vstack([-data["A"], sparse.csr_array(data["c"][None])], format="csr")


def _without_rounding_errors(
    problem: cp.Problem, matrices: Matrices, rows: Any, b: np.ndarray, is_free: np.ndarray
) -> tuple[sparse.csr_array, np.ndarray]:
    """`rows` and `b`, with zeros for the rows that hold nothing but rounding errors.

    The imaginary part of gᴴRg = c is such a row. Scaled up like any other, it would become a
    constraint that nobody meant. Being small does not give it away, as true rows are small too. But
    if all matrices are multiplied by 0.7, a true row follows, and rounding errors come out anew.
    """
    matrices.factor.value = 0.7
    try:
        copy = cp.Problem(problem.objective, problem.constraints)  # each keeps its last expansion
        again = _rows(_problem_data(copy)[0])[:, ~is_free] / 0.7
    finally:
        matrices.factor.value = 1.0
    ours = rows[:, ~is_free]
    is_noise = row_norms(again - ours) > 1e-3 * row_norms(ours)
    is_noise &= row_norms(rows[:, is_free]) == 0
    return sparse.diags_array(1.0 * ~is_noise) @ rows, np.where(is_noise, 0, b)


def _check_expansion(problem: cp.Problem, entries: int, limit_gb: float) -> None:
    """Refuse what cvxpy itself has no memory to expand, such as AᴴRA for a wide A."""

    def terms_an_entry(node: Any) -> float:
        """About how many unknowns each entry of `node` depends on."""
        if node.is_constant() or not node.args:
            return float(not node.is_constant())
        most = max(map(terms_an_entry, node.args))
        if isinstance(node, Sum):
            most *= node.args[0].size / node.size
        if type(node) is MulExpression and node.args[0].ndim:
            most *= node.args[0].shape[-1]
        most = min(most, entries)
        if (needed := 80e-9 * most * node.size) > limit_gb:
            raise ValueError(
                f"cvxpy would need about {needed:,.1f} GB to expand an expression of shape "
                f"{node.shape}, above memory_limit_gb={limit_gb:g}. Form only the entries that you "
                "need: cp.sum(cp.multiply(A.conj(), R @ A), axis=0) is the diagonal of A^H R A"
            )
        return most

    for each in (problem.objective, *problem.constraints):
        for side in each.args:
            terms_an_entry(side)


def magnitudes(constraints: Sequence[Any]) -> Iterator[np.ndarray]:
    """For each constraint, the larger of its sides at the variables' present values.

    For a matrix inequality it is the diagonal, and for another cone one number.
    """
    for constraint in constraints:
        try:
            sides = [np.nan_to_num(abs(side.value), posinf=0) for side in constraint.args]
        except (np.linalg.LinAlgError, ValueError):  # outside a function's domain
            sides = [np.zeros(side.shape) for side in constraint.args]
        if isinstance(constraint, PSD):
            yield np.diagonal(sides[0], axis1=-2, axis2=-1)
        elif isinstance(constraint, Equality | Inequality | NonNeg | NonPos | Zero):
            yield np.maximum(sides[0], sides[-1])
        else:
            yield np.array(max(np.max(side) for side in sides))


def relative_miss(constraint: Any, at_zero: np.ndarray, typical: np.ndarray) -> float:
    """By what share `constraint` is missed at the variables' present values.

    The miss is held against the larger side, or against the constraint's constant term. Where it
    has none, both may be 0 at the optimum, so a small share of a typical value is the least size.

    Args:
        at_zero, typical: its `magnitudes` with all variables 0, and with random values.
    """
    (size,) = magnitudes([constraint])
    one_sided = any(side.is_zero() for side in constraint.args)
    size = np.maximum(size, np.where(at_zero > 0, at_zero, typical * (1e-2 if one_sided else 1e-4)))
    size = np.where(size > 0, size, 1)
    try:
        if not isinstance(constraint, PSD):
            return float(np.max(constraint.residual / size))
        matrix = constraint.args[0].value / np.sqrt(size[..., None] * size[..., None, :])
        return float(-np.linalg.eigvalsh(matrix + matrix.conj().swapaxes(-1, -2)).min() / 2)
    except (np.linalg.LinAlgError, ValueError):
        return np.inf
