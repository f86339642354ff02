"""One method on one problem, as a row of a sweep's table. Whatever happens is a status."""

import math
import reprlib
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from isac_lib.limits import InfeasibleError
from isac_lib.methods import check_options, solve
from isac_lib.model import Design
from isac_lib.problem import Problem
from isac_lib.solution import ConvergenceError
from isac_lib.units import to_db, to_dbm
from isac_lib.verdict import verify

Method = tuple[str, dict[str, Any]] | Callable[[Problem], Any]

STATUSES = ("solved", "infeasible", "failed", "violated", "error")
NUMBERS = ("power", "power_dbm", "gap", "user_margin_db", "sensing_margin_db", "seconds")


def check_methods(methods: Any) -> dict[str, Method]:
    """The `methods` of a sweep by label, each a function or (name, options)."""
    if isinstance(methods, Mapping):
        labelled = [(str(label), _check_method(method)) for label, method in methods.items()]
    else:
        several = np.iterable(methods) and not isinstance(methods, str) and not _is_pair(methods)
        checked = map(_check_method, methods if several else [methods])
        labelled = [(_label(method), method) for method in checked]
    labels = [label for label, _ in labelled]
    if not labels:
        raise ValueError("methods is empty")
    if len(set(labels)) < len(labels):
        raise ValueError(f"methods repeat a label, {labels}: pass a dict of label -> method")
    return dict(labelled)


def _is_pair(method: Any) -> bool:
    return isinstance(method, tuple | list) and len(method) == 2 and isinstance(method[1], Mapping)


def _check_method(method: Any) -> Method:
    if callable(method):
        return method
    name, options = method if _is_pair(method) else (method, {})
    if not isinstance(name, str):
        raise ValueError(
            "a method is a name, (name, {option: value}) or a function Problem -> beamformers, "
            f"got {reprlib.repr(method)}"
        )
    check_options(name, dict(options))
    return name, dict(options)


def _label(method: Any) -> str:
    if not callable(method):
        return method[0]
    return getattr(getattr(method, "func", method), "__name__", type(method).__name__)


def run_trial(problem: Problem, method: Method) -> dict[str, Any]:
    """The row for `method` on `problem`. Numbers that do not apply are left out."""
    start = time.perf_counter()
    try:
        try:
            result = method(problem) if callable(method) else solve(problem, method[0], **method[1])
        except InfeasibleError as error:
            if callable(method):
                solve(problem)  # a function's error may be about some other problem
                raise ConvergenceError(
                    f"called a feasible drop infeasible: {error.cause}"
                ) from None
            raise
        finally:
            seconds = time.perf_counter() - start
        row = _judge(problem, result) if callable(method) else _solved(problem, result, result.gap)
    except InfeasibleError as error:
        row = {"status": "infeasible", "message": error.cause}  # str(error) is costly
    except ConvergenceError as error:
        row = {"status": "failed", "message": str(error)}
    except Exception as error:
        row = {"status": "error", "message": f"{type(error).__name__}: {error}"}
    return row | {"seconds": seconds, "message": " ".join(row.get("message", "").split())[:200]}


def _judge(problem: Problem, result: Any) -> dict[str, Any]:
    verdict = verify(problem, result.beamformers if isinstance(result, Design) else result)
    optimum = solve(problem)  # raises on an infeasible drop, for which no function is to blame
    if verdict.feasible:
        return _solved(problem, verdict, 1 - optimum.lower_bound / verdict.power)
    message = "misses " + ", ".join(verdict.violations)
    return {"status": "violated", "message": message, **_margins(problem, verdict)}


def _solved(problem: Problem, design: Design, gap: float) -> dict[str, Any]:
    power = {"power": float(design.power), "power_dbm": float(to_dbm(design.power))}
    return {"status": "solved", **power, "gap": float(gap), **_margins(problem, design)}


def _margins(problem: Problem, design: Design) -> dict[str, float]:
    sensing = design.sensing_sinr / problem.sensing_sinr if problem.sensing_sinr else math.inf
    return {
        "user_margin_db": float(to_db(np.min(design.user_sinr / problem.user_sinr))),
        "sensing_margin_db": float(to_db(sensing)),
    }
