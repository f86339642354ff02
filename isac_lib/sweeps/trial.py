"""One method on some problems, as rows of a sweep's table. An exception becomes a row's status."""

import math
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from isac_lib.batch import solve_batch
from isac_lib.infeasible import InfeasibleError
from isac_lib.maximum import maximise
from isac_lib.methods import solve
from isac_lib.model import Design, sinr_margin_db
from isac_lib.problem import Problem
from isac_lib.solution import ConvergenceError
from isac_lib.sweeps.method import Method
from isac_lib.units import from_db, to_db, to_dbm
from isac_lib.verdict import is_pair_of_beams, verify

Row = dict[str, Any]  # numbers that do not apply are left out

STATUSES = ("solved", "infeasible", "failed", "violated", "error")
NUMBERS = ("power", "power_dbm", "gap", "user_margin_db", "sensing_margin_db", "seconds")
MAXIMUM_NUMBERS = ("achieved_sinr_db", "gain_db", "bound_db")
# For each goal of `maximise`, the name that a `Verdict` gives the constraints that it raises.
_RAISED = {"sensing": "sensing SINR", "users": "user SINR"}


def run_trials(problems: Sequence[Problem], method: Method) -> list[Row]:
    """The row of `method` on each of `problems`."""
    if not method.is_batched:
        return [run_trial(problem, method) for problem in problems]
    by_shape: dict[Any, dict[int, Problem]] = {}
    for index, problem in enumerate(problems):
        shape = problem.channels.shape, problem.target_channel.shape
        by_shape.setdefault(shape, {})[index] = problem
    rows: dict[int, Row] = {}
    for group in by_shape.values():
        rows.update(zip(group, _batched_rows(list(group.values())), strict=True))
    return [rows[index] for index in range(len(problems))]


def _batched_rows(problems: list[Problem]) -> list[Row]:
    """The rows of `newton` on problems of one shape. Each gets an equal share of the time."""
    start = time.perf_counter()
    try:
        batch = solve_batch(problems)
    except Exception as error:
        if len(problems) > 1:  # find the problem that is to blame, and solve the others
            return [row for problem in problems for row in _batched_rows([problem])]
        return [_unsolved(error) | {"seconds": time.perf_counter() - start}]
    seconds = (time.perf_counter() - start) / len(problems)

    columns = {"power": batch.power, "power_dbm": to_dbm(batch.power), "gap": batch.gap}
    for kind in ("user", "sensing"):
        achieved = getattr(batch, f"{kind}_sinr").reshape(len(problems), -1)
        targets = np.empty(achieved.shape)
        for index, problem in enumerate(problems):
            targets[index] = getattr(problem, f"{kind}_sinr")
        columns[f"{kind}_margin_db"] = sinr_margin_db(achieved, targets).min(axis=1)
    numbers = np.column_stack(list(columns.values())).tolist()
    statuses, messages = batch.status.tolist(), batch.message.tolist()
    return [
        {"status": status, "message": _one_line(message), "seconds": seconds}
        | (dict(zip(columns, values, strict=True)) if status == "solved" else {})
        for status, message, values in zip(statuses, messages, numbers, strict=True)
    ]


def run_trial(problem: Problem, method: Method) -> Row:
    """The row of `method` on one problem."""
    start = time.perf_counter()
    try:
        try:
            result = _call(problem, method)
        except InfeasibleError as error:
            if not callable(method.solver):
                raise
            result = error
        finally:
            seconds = time.perf_counter() - start
        if callable(method.solver):
            row = _judge(problem, result, method)
        else:
            row = _solved(problem, result, result, method.goal)
    except Exception as error:
        row = _unsolved(error)
    return {"message": "", **row, "seconds": seconds}


def _unsolved(error: Exception) -> Row:
    if isinstance(error, InfeasibleError):  # its cause only: str(error) takes long to compute
        return {"status": "infeasible", "message": error.cause}
    if isinstance(error, ConvergenceError):
        return {"status": "failed", "message": _one_line(str(error))}
    return {"status": "error", "message": _one_line(f"{type(error).__name__}: {error}")}


def _one_line(message: str) -> str:
    return " ".join(message.split())[:200]


def _call(problem: Problem, method: Method) -> Any:
    if callable(method.solver):
        return method.solver(problem)
    if method.goal:
        return _optimum(problem, method.goal)
    return solve(problem, method.solver, **method.options)


def _optimum(problem: Problem, goal: str | None) -> Any:
    return maximise(problem, goal) if goal else solve(problem)


def _judge(problem: Problem, result: Any, method: Method) -> Row:
    """The row for what a user's function returned, or for the `InfeasibleError` that it raised.

    If the drop really is infeasible, `_optimum` raises `InfeasibleError`. The row then has the
    status `infeasible`, whatever the function did.
    """
    if isinstance(result, InfeasibleError):
        _optimum(problem, method.goal)
        raise ConvergenceError(f"called a feasible drop infeasible: {result.cause}")
    beamformers, sensing_beams = _beams(result)
    verdict = verify(
        problem, beamformers, sensing_beams=sensing_beams, tolerance=method.tolerance or 0.0
    )
    optimum = _optimum(problem, method.goal)
    # Missing the targets that are being maximised is no violation: it makes the gain negative.
    missed = [name for name in verdict.violations if name != _RAISED.get(method.goal or "")]
    if not missed:
        return _solved(problem, verdict, optimum, method.goal)
    message = verdict.describe_misses(missed)
    return {"status": "violated", "message": message, **_margins(problem, verdict)}


def _beams(result: Any) -> tuple[Any, Any]:
    """The beamformers and the sensing beams in what a user's function returned."""
    if isinstance(result, Design):
        return result.beamformers, result.sensing_beams
    if is_pair_of_beams(result):
        return result[0], result[1]
    return result, None


def _solved(problem: Problem, design: Any, proof: Any, goal: str | None) -> Row:
    """The row of a feasible `design`. `proof` is the `Solution` or `Maximum` that bounds it."""
    power = float(design.power)
    row: Row = {"status": "solved", "power": power, "power_dbm": float(to_dbm(power))}
    row |= _margins(problem, design)
    if goal is None:
        return row | {"gap": float(1 - proof.lower_bound / power) if power else 0.0}
    kind = "user" if goal == "users" else "sensing"
    achieved, targets = getattr(design, f"{kind}_sinr"), getattr(problem, f"{kind}_sinr")
    gain_db = float(proof.gain_db) if design is proof else row[f"{kind}_margin_db"]
    return row | {
        "gap": float(1 - from_db(gain_db - proof.bound_db)),
        "achieved_sinr_db": float(to_db(np.where(targets > 0, achieved, math.inf).min())),
        "gain_db": gain_db,
        "bound_db": float(proof.bound_db),
    }


def _margins(problem: Problem, design: Design) -> Row:
    return {
        "user_margin_db": float(sinr_margin_db(design.user_sinr, problem.user_sinr).min()),
        "sensing_margin_db": float(sinr_margin_db(design.sensing_sinr, problem.sensing_sinr).min()),
    }
