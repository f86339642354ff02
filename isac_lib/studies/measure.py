"""Time and memory of one method on one size of problem."""

import time
import tracemalloc
from collections.abc import Callable
from concurrent.futures import wait
from typing import Any

import psutil
from joblib.externals.loky import ProcessPoolExecutor

from isac_lib.limits import InfeasibleError
from isac_lib.methods import solve
from isac_lib.problem import Problem
from isac_lib.scenario import Scenario
from isac_lib.solution import ConvergenceError
from isac_lib.studies.runtime import METHODS, WARM_UP


def timed(function: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    """The wall-clock seconds of one call, and its result."""
    start = time.perf_counter()
    result = function(*arguments)
    return time.perf_counter() - start, result


def solve_as(label: str, problem: Problem) -> Any:
    """`solve` with the method and options behind a label of `METHODS`."""
    method, options = METHODS[label]
    return solve(problem, method, **options)


def problems(antennas: int, users: int, drops: int, seed: int) -> list[Problem]:
    """Drops of the paper's scenario with N = `antennas` over its two transmitters."""
    scenario = Scenario(tx_antennas=antennas // 2, users=users)
    return [scenario.draw(seed, drop) for drop in range(drops)]


def measure(label: str, antennas: int, users: int, drops: int, seed: int) -> list[dict[str, Any]]:
    """A row for each drop, with its status and seconds, after a warm-up.

    The first row also has the peak memory that the solve added. For the SDR, whose solvers
    allocate out of Python's sight, that is the growth of a fresh process, which this one watches.
    """
    batch = problems(antennas, users, drops, seed)
    if label.startswith("SDR"):
        with ProcessPoolExecutor(1) as pool:
            worker = psutil.Process(pool.submit(_warm_up, label).result())
            idle = peak = _resident(worker)
            job = pool.submit(_time_each, label, batch)
            while wait([job], timeout=0.05).not_done:
                peak = max(peak, _resident(worker))
            rows, added = job.result(), peak - idle
    else:
        _warm_up(label)
        tracemalloc.start()  # a run of its own, as tracing slows it
        _time_each(label, batch[:1])
        added = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        rows = _time_each(label, batch)
    rows[0]["megabytes"] = added / 1e6
    return [{"method": label, "antennas": antennas, "users": users} | row for row in rows]


def _resident(process: psutil.Process) -> int:
    """The bytes that `process` and its side processes hold; 0 if one ends meanwhile."""
    try:
        return sum(each.memory_info().rss for each in [process, *process.children()])
    except psutil.NoSuchProcess:
        return 0


def _warm_up(label: str) -> int:
    solve_as(label, WARM_UP.draw())
    return psutil.Process().pid


def _time_each(label: str, batch: list[Problem]) -> list[dict[str, Any]]:
    rows: list[dict[str, Any]] = []
    for drop, problem in enumerate(batch):
        try:
            seconds, solution = timed(solve_as, label, problem)
            row = {
                "status": "solved",
                "seconds": seconds,
                "factorisations": solution.factorisations,
            }
        except (ConvergenceError, InfeasibleError) as error:
            row = {"status": "failed" if isinstance(error, ConvergenceError) else "infeasible"}
        rows.append({"drop": drop} | row)
    return rows
