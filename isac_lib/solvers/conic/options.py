"""The options of the semidefinite solvers: our defaults, and a check of the user's own."""

import inspect
import warnings
from collections.abc import Mapping
from contextlib import suppress
from importlib.util import find_spec
from typing import Any

import numpy as np

from isac_lib._support import checks

# cvxpy takes these itself, whatever the solver. The values are here only to show the types.
_CVXPY_OPTIONS = {
    "verbose": False,
    "warm_start": True,
    "canon_backend": "CPP",
    "enforce_dpp": False,
    "ignore_dpp": False,
}
# The solvers and options that have passed a trial, so that a sweep does not repeat it in each row.
_tried: set[str] = set()


def default_options(solver: str, multiplier_scale: float) -> dict[str, Any]:
    """The options that we set for `solver`, unless the user sets them."""
    if solver == "QICS":
        return {"verbose": 0}
    if solver == "SCS":  # with its own defaults it stops too early to prove a gap of 1e-4
        return {"eps_abs": 1e-7, "eps_rel": 1e-7}
    if solver == "SDPA":
        return {
            # With its own limits, SDPA takes large iterates for a sign of infeasibility.
            "lowerBound": -1e30,
            "upperBound": 1e30,
            "omegaStar": 1e8,
            # It starts from lambdaStar times the identity, which should exceed the optimal dual.
            "lambdaStar": max(100.0, 3 * float(multiplier_scale)),
            "numThreads": 1,
        }
    return {}


def ignore_inaccuracy_warning() -> None:
    """Drop cvxpy's warning of an inaccurate solution, since our certificate judges the accuracy.

    The filter covers only calls from this package, so it can stay in place. Restoring the filters
    afterwards, as `warnings.catch_warnings` does, is not safe with several threads.
    """
    warnings.filterwarnings("ignore", category=UserWarning, module=r"isac_lib\.solvers\.conic")


def check_solver(solver: str, options: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Return `options` as `solver` needs them, or raise `ValueError` for either one.

    The solver must be installed and able to solve semidefinite programs. Each option must be one
    that it knows, with a value of the right type. The solver's name may be in any case.
    """
    solver = str(solver).upper()
    if not isinstance(options, Mapping | None):
        raise ValueError(f"solver_options must be a dict, got {options!r}")
    options = dict(options or {})
    # SDPA ignores a bad option and QICS trips over it late, so we compare with their defaults.
    module, package = ("sdpap", "sdpa-python") if solver == "SDPA" else ("cvxpy", "cvxpy")
    if solver != "QICS" and not find_spec(module):
        raise ValueError(
            f"the solver {solver} needs the package {package}, which is not installed and does not "
            'exist for every version of Python: pass solver="QICS"'
        )
    if solver == "SDPA":
        import sdpap

        return _like_defaults(solver, options, sdpap.param() | _CVXPY_OPTIONS)
    if solver == "QICS":
        import qics

        _, *parameters = inspect.signature(qics.Solver).parameters.values()  # all but `model`
        defaults = {parameter.name: parameter.default for parameter in parameters}
        return _like_defaults(solver, options, defaults | {"max_time": 3600.0})
    if solver == "SCS" and "eps" in options:  # cvxpy would let `eps` override the other two
        eps = options.pop("eps")
        options = {"eps_abs": eps, "eps_rel": eps} | options
    if (key := repr((solver, options))) not in _tried:
        _try_on_a_small_problem(solver, options)
        _tried.add(key)
    return options


def _like_defaults(
    solver: str, options: dict[str, Any], defaults: Mapping[str, Any]
) -> dict[str, Any]:
    """`options`, with each value converted to the type of that option's default."""
    converted = {}
    for name, value in options.items():
        kind = type(defaults[checks.choice(f"{solver} option", name, defaults)])
        label = f"{solver} option {name!r}"
        if kind is float:
            value = checks.number(label, value, allow=-np.inf if name == "lowerBound" else np.inf)
            if defaults[name] > 0 and name != "upperBound":  # a tolerance, a step or a start
                checks.positive(label, value, or_zero=name.startswith("tol_"))
        elif kind is int:
            value = int(value) if isinstance(value, bool) else checks.count(label, value, least=0)
        elif kind is bool:
            value = checks.flag(label, value)
        elif kind is str and not isinstance(value, str):
            raise ValueError(f"{label} must be a string, got {value!r}")
        converted[name] = value
    return converted


def _try_on_a_small_problem(solver: str, options: dict[str, Any]) -> None:
    """Let a cvxpy solver judge its options on a 2 × 2 problem, as cvxpy has no list of them."""
    import cvxpy as cp

    shift = cp.Variable()
    problem = cp.Problem(cp.Minimize(shift), [shift * np.eye(2) - np.ones((2, 2)) >> 0])

    def handles_sdp(name: str) -> bool:
        with suppress(cp.SolverError):
            return bool(problem.get_problem_data(name))
        return False

    installed = cp.installed_solvers()
    if solver not in installed or not handles_sdp(solver):
        suitable = ["QICS", *filter(handles_sdp, installed)]
        if solver not in installed:
            checks.choice("solver", solver, suitable)
        raise ValueError(
            f"{solver} cannot solve semidefinite programs. Choose from: {', '.join(suitable)}"
        )
    ignore_inaccuracy_warning()
    try:
        problem.solve(solver=solver, **options | {"verbose": False})
    except cp.SolverError:
        pass  # the options were accepted; a low limit on the iterations can end a solve this way
    except Exception as error:  # each solver has its own kinds of exception
        raise ValueError(f"{solver} refuses solver_options={options!r}: {error}") from error
