"""The project's speed targets. Each is a ratio or a count, measured within one run."""

import operator
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from joblib.externals.loky import ProcessPoolExecutor, get_reusable_executor

from isac_lib.scenario import Scenario
from isac_lib.studies.measure import measure, problems, solve_as, timed
from isac_lib.studies.scaling import product_seconds
from isac_lib.sweeps.run import sweep

_RULES = {"≥": operator.ge, "≤": operator.le}


def _row(what: str, rule: str, target: float, values: Any, detail: str = "") -> dict[str, Any]:
    """The median of `values` against a target, with their range."""
    low, median, high = np.percentile(values, [0, 50, 100])
    numbers = {"measured": median, "low": low, "high": high, "samples": np.size(values)}
    met = bool(_RULES[rule](median, target))
    return {"what": what, "rule": rule, "target": target, **numbers, "met": met, "detail": detail}


def _measured(label: str, antennas: int, users: int, drops: int, seed: int) -> pd.DataFrame:
    table = pd.DataFrame(measure(label, antennas, users, drops, seed))
    if (table["status"] != "solved").any():
        raise RuntimeError(f"{label} did not solve every drop at N = {antennas}, K = {users}")
    return table


def against_qics(antennas: int, users: int, drops: int, target: float, seed: int) -> Iterator[dict]:
    """How many times faster `newton` is than the SDR by QICS, drop by drop."""

    def nine_runs() -> list[pd.Series]:
        return [_measured("newton", antennas, users, drops, seed)["seconds"] for _ in range(9)]

    # Before and after, as a machine's speed drifts over the minutes that QICS takes.
    before = nine_runs()
    theirs = _measured("SDR (QICS)", antennas, users, drops, seed)["seconds"]
    ours = np.median(before + nine_runs(), axis=0)
    detail = f"{1e3 * np.median(ours):.2f} ms against {theirs.median():.2f} s"
    yield _row(
        f"Speed-up over QICS, N = {antennas}, K = {users}", "≥", target, theirs / ours, detail
    )


def factorisations(drops: int, seed: int) -> Iterator[dict]:
    """Factorisations a solve at the paper's size, the start and the proof included."""
    counts = _measured("newton", 64, 16, drops, seed)["factorisations"]
    yield _row("Factorisations, N = 64, K = 16", "≤", 20, counts)
    yield _row("The same, 99th percentile", "≤", 40, np.percentile(counts, 99), f"{drops} drops")


def tenfold(antennas: int, users: int, drops: int, seed: int) -> Iterator[dict]:
    """The growth of time and memory with ten times the antennas."""
    small, large = (_measured("newton", n, users, drops, seed) for n in (antennas, 10 * antennas))
    what = f"N = {antennas:,} to {10 * antennas:,} at K = {users}"
    detail = " to ".join(f"{1e3 * table['seconds'].median():.0f} ms" for table in (small, large))
    yield _row(f"Growth of time, {what}", "≤", 12, large["seconds"] / small["seconds"], detail)
    before, after = small["megabytes"][0], large["megabytes"][0]
    yield _row(
        "Growth of memory, likewise", "≤", 12, after / before, f"{before:.1f} MB to {after:.1f} MB"
    )


def against_product(antennas: int, users: int, drops: int, seed: int) -> Iterator[dict]:
    """One solve in units of one N × K × K complex matrix product, and its memory."""
    table, floor = (
        _measured("newton", antennas, users, drops, seed),
        product_seconds(antennas, users),
    )
    what = f"Matrix products a solve, N = {antennas:,}, K = {users}"
    detail = f"{table['seconds'].median():.3g} s against {1e3 * floor:.3g} ms"
    yield _row(what, "≤", 100, table["seconds"] / floor, detail)
    yield _row("Memory in MB, likewise", "≤", 1000, table["megabytes"][0])


def default_threads(repeats: int, seed: int) -> Iterator[dict]:
    """Time in a process with BLAS's own choice of threads, over time in one held to one thread."""
    names = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS")
    with (
        ProcessPoolExecutor(1, env=dict.fromkeys(names, "")) as free,
        ProcessPoolExecutor(1, env=dict.fromkeys(names, "1")) as held,
    ):
        for label, drops in (("newton", 100), ("separate", 100), ("pd", 1)):
            pairs = [
                [pool.submit(_batch_seconds, label, drops, seed).result() for pool in (free, held)]
                for _ in range(repeats + 1)
            ]
            ratios = [many / one for many, one in pairs[1:]]  # the first pair warms up
            yield _row(f"Default BLAS threads over one, {label}", "≤", 1.2, ratios)


def _batch_seconds(label: str, drops: int, seed: int) -> float:
    return sum(timed(solve_as, label, problem)[0] for problem in problems(64, 16, drops, seed))


def two_workers(solves: int, repeats: int, seed: int) -> Iterator[dict]:
    """The speed-up of a sweep on two workers: when it has to start them, and when they are up."""

    def seconds(n_jobs: int) -> float:
        return timed(
            lambda: sweep(Scenario(), drops=solves, seed=seed, n_jobs=n_jobs, progress=False)
        )[0]

    runs = []
    for _ in range(repeats):
        get_reusable_executor().shutdown()
        runs.append([seconds(1), seconds(2), seconds(2)])
    one, cold, warm = np.transpose(runs)
    for when, two in (("workers running", warm), ("starting the workers", cold)):
        detail = f"{np.median(one):.2f} s against {np.median(two):.2f} s"
        yield _row(f"Two workers over one, {solves:,} solves, {when}", "≥", 1.7, one / two, detail)
