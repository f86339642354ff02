"""The time and the memory that solves take."""

import os
import time
import tracemalloc
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import wait
from functools import partial
from typing import Any

import numpy as np
from joblib.externals.loky import ProcessPoolExecutor

from isac_lib.infeasible import InfeasibleError
from isac_lib.methods import solve
from isac_lib.problem import Problem
from isac_lib.scenario import Scenario
from isac_lib.solution import ConvergenceError
from isac_lib.studies.runtime import WARM_UP

Method = tuple[str, Mapping[str, Any]]  # a method of `solve`, and its options
Row = dict[str, Any]


def timed(function: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    """The wall-clock seconds of one call, and its result."""
    start = time.perf_counter()
    result = function(*arguments)
    return time.perf_counter() - start, result


def median_seconds(call: Callable[[], Any], at_least: float) -> tuple[float, Any]:
    """The median time of `call`, repeated until `at_least` seconds have passed, and its result."""
    times: list[float] = []
    while not times or sum(times) < at_least:
        seconds, result = timed(call)
        times.append(seconds)
    return float(np.median(times)), result


def problems(antennas: int, users: int, drops: int, seed: int) -> list[Problem]:
    """Drops of the paper's scenario with N = `antennas` over its two transmitters."""
    scenario = Scenario(tx_antennas=antennas // 2, users=users)
    return [scenario.draw(seed, drop) for drop in range(drops)]


def warm_up(method: Method) -> None:
    """Solve a small problem, so that imports and compilation are not timed later."""
    solve(WARM_UP.draw(), method[0], **method[1])


def time_solve(problem: Problem, method: Method, at_least: float = 0.0) -> Row:
    """A row for one problem: its size, its status, and for a solved one the time and the power.

    `sites_at_limit` counts the sites that send within 0.1 % of their power limit.
    """
    row: Row = {"antennas": problem.antennas, "users": problem.users}
    try:
        seconds, found = median_seconds(partial(solve, problem, method[0], **method[1]), at_least)
    except (ConvergenceError, InfeasibleError) as error:
        status = "failed" if isinstance(error, ConvergenceError) else "infeasible"
        return row | {"status": status, "seconds": np.nan}
    return row | {
        "status": "solved",
        "seconds": seconds,
        "factorisations": found.factorisations,
        "power": found.power,
        "gap": found.gap,
        "sites_at_limit": int(np.sum(found.site_power > 0.999 * problem.max_site_power)),
    }


def measure(batch: Sequence[Problem], method: Method) -> list[Row]:
    """`time_solve` on each problem. The first row also has the peak `megabytes` of one solve."""

    def time_each() -> list[Row]:
        return [{"drop": drop} | time_solve(problem, method) for drop, problem in enumerate(batch)]

    if method[0] == "sdr":  # its solvers allocate memory that Python cannot trace
        rows, megabytes = in_fresh_process(time_each, prepare=partial(warm_up, method))
    else:
        warm_up(method)
        tracemalloc.start()  # tracing slows a solve, so this one is not among those timed
        try:
            time_solve(batch[0], method)
            megabytes = tracemalloc.get_traced_memory()[1] / 1e6
        finally:
            tracemalloc.stop()
        rows = time_each()
    rows[0]["megabytes"] = megabytes
    return rows


def in_fresh_process(work: Callable[[], Any], prepare: Callable[[], Any]) -> tuple[Any, float]:
    """The result of `work` in a new process, and the most megabytes that it added to that process.

    `prepare` runs first, and its memory is not counted. The memory is read every 20 ms.
    """
    import psutil

    def resident(worker: psutil.Process, with_children: bool) -> int:
        try:
            family = [worker, *worker.children()] if with_children else [worker]
            return sum(each.memory_info().rss for each in family)
        except psutil.NoSuchProcess:  # a side process ended meanwhile
            return 0

    with ProcessPoolExecutor(1) as pool:
        pool.submit(prepare).result()
        worker = psutil.Process(pool.submit(os.getpid).result())
        has_children = bool(worker.children())  # looking for them is slow
        idle = peak = resident(worker, has_children)
        job = pool.submit(work)
        while wait([job], timeout=0.02).not_done:
            peak = max(peak, resident(worker, has_children))
        return job.result(), (peak - idle) / 1e6
