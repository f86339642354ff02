"""Monte Carlo: every method on the same drops at every point of a grid, as one tidy table.

Workers import this file, so it loads joblib and pandas only when a sweep starts.
"""

import contextlib
import itertools
import os
import reprlib
import uuid
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from isac_lib import checks
from isac_lib.problem import Problem
from isac_lib.scenario import Scenario
from isac_lib.settings import ChannelDrops, problem_from_channels
from isac_lib.sweeps import checkpoint as store
from isac_lib.sweeps.fingerprint import OpaqueError, fingerprint
from isac_lib.sweeps.progress import Progress
from isac_lib.sweeps.trial import NUMBERS, Method, check_methods, run_trial
from isac_lib.threads import single_thread

if TYPE_CHECKING:
    import pandas as pd

Recipe = Callable[[], Problem]  # small to send, and a worker builds the problem from it
Slot = tuple[int, int, str]  # a row's place: the index of its point, its drop, its method's label
Task = tuple[int, int, Recipe, list[str]]
Rows = dict[Slot, dict[str, Any]]

_BATCH_SECONDS = 0.2  # long beside the cost of sending a batch, short enough to lose
_PROCESS = uuid.uuid4().hex


def sweep(
    scenario: Scenario | ChannelDrops | Sequence[Problem],
    over: Mapping[str, Iterable[Any]] | None = None,
    *,
    drops: int | None = None,
    methods: Any = ("newton",),
    seed: int = 0,
    n_jobs: int = 1,
    progress: bool = True,
    checkpoint: str | os.PathLike[str] | None = None,
) -> "pd.DataFrame":
    """Solve the same drops at every point of a grid, with every method.

    Args:
        scenario: a `Scenario`, whose drop d is `draw(seed, d)`; a `ChannelDrops`; or `Problem`s.
        over: values for fields of `scenario`. Several fields make a full grid.
        drops: how many. By default 100 of a `Scenario`, or all that were given.
        methods: a list, or a dict by label, of names, (name, options) pairs, and functions
            `Problem -> beamformers`, which `verify` judges.
        seed: picks a `Scenario`'s series of drops.
        n_jobs: workers, as in joblib; -1 is one per core. It changes no number but `seconds`.
        progress: whether to show it.
        checkpoint: a folder that keeps finished rows, so that a rerun computes only the rest.

    Returns:
        A row per point, drop and method: the swept fields, `drop`, `method`, `status` (solved,
        infeasible, failed, violated or error), `power` in watts, `power_dbm`, `gap`,
        `user_margin_db`, `sensing_margin_db`, `seconds` and `message`.
    """
    labelled = check_methods(methods)
    if n_jobs is not None and (not isinstance(n_jobs, int | np.integer) or n_jobs == 0):
        raise ValueError(f"n_jobs must be a number of workers, or -1 for all, got {n_jobs!r}")
    points, recipes = _plan(scenario, over, drops, checks.count("seed", seed, least=0))
    slots = [(*place, label) for place in recipes for label in labelled]

    folder = None if checkpoint is None else store.prepare(checkpoint)
    stamps = _stamps(labelled, warn=True) if folder else {}
    keys, rows = _recall(folder, recipes, stamps) if folder else ({}, {})
    # Drop by drop, so that batches cost alike and an interrupted sweep has whole curves.
    tasks = [
        (point, drop, recipes[point, drop], missing)
        for point, drop in sorted(recipes, key=lambda place: place[::-1])
        if (missing := [label for label in labelled if (point, drop, label) not in rows])
    ]

    display = Progress(len(slots), [row["status"] for row in rows.values()]) if progress else None
    with contextlib.ExitStack() as stack:
        write = stack.enter_context(store.writer(folder)) if folder and tasks else None
        batches = stack.enter_context(contextlib.closing(_run(tasks, labelled, stamps, n_jobs)))
        for finished, same_code in batches:
            rows |= finished
            for slot, row in finished.items():
                # An error may be the machine's, such as a lack of memory, so it is tried again.
                if write and slot[2] in same_code and row["status"] != "error":
                    write(keys[slot], row)
            if display:
                display.add([row["status"] for row in finished.values()])
            if others := [label for label in stamps if label not in same_code]:
                warnings.warn(
                    f"a worker has other code or data for {others} than this process, so its "
                    "rows are not stored: update and restart the workers",
                    stacklevel=2,
                )

    import pandas as pd

    records = [points[p] | {"drop": d, "method": m} | rows[p, d, m] for p, d, m in slots]
    return pd.DataFrame(
        records, columns=[*points[0], "drop", "method", "status", *NUMBERS, "message"]
    )


def _plan(
    source: Any, over: Any, drops: int | None, seed: int
) -> tuple[list[dict[str, Any]], dict[tuple[int, int], Recipe]]:
    """The grid's points, all checked, and the recipe for each (index of point, drop)."""
    if not isinstance(source, Scenario | ChannelDrops):
        given = source
        source = list(source) if np.iterable(source) else [source]
        if not source or not all(isinstance(problem, Problem) for problem in source):
            raise ValueError(
                "scenario must be a Scenario, a ChannelDrops (for arrays of channels) or a list "
                f"of Problems, got {reprlib.repr(given)}"
            )
    drawn = isinstance(source, Scenario)
    count = checks.count("drops", (100 if drawn else len(source)) if drops is None else drops)
    if not drawn and count > len(source):
        raise ValueError(f"drops is {count}, but only {len(source)} were given")
    record = Problem if isinstance(source, list) else source
    names = [field.name for field in fields(record) if field.name != "channels"]
    points = _grid(over, names)

    recipes: dict[tuple[int, int], Recipe] = {}
    for index, point in enumerate(points):
        series: list[Recipe]
        try:
            if isinstance(source, Scenario):
                draw = replace(source, **point).draw
                series = [partial(draw, seed, drop) for drop in range(count)]
            elif isinstance(source, ChannelDrops):
                settings = {name: getattr(source, name) for name in names} | point
                channels = source.channels.reshape(-1, *source.channels.shape[-2:])[:count]
                series = [partial(problem_from_channels, drop, **settings) for drop in channels]
            else:
                series = [partial(replace, problem, **point) for problem in source[:count]]
            # Only given Problems can differ in what they accept.
            for recipe in series if isinstance(source, list) else series[:1]:
                recipe()
        except ValueError as error:
            raise ValueError(f"at the sweep's point {point}: {error}") from None
        recipes |= {(index, drop): recipe for drop, recipe in enumerate(series)}
    return points, recipes


def _grid(over: Any, names: list[str]) -> list[dict[str, Any]]:
    if over is not None and not isinstance(over, Mapping):
        raise ValueError(f"over must be a dict of field -> values, got {reprlib.repr(over)}")
    axes = {}
    for name, values in (over or {}).items():
        checks.choice("sweep field", name, names)
        if isinstance(values, str | Mapping) or not np.iterable(values):
            raise ValueError(f"over[{name!r}] must be a list of values, got {values!r}")
        axes[name] = axis = [_cell(value) for value in values]
        if not axis:
            raise ValueError(f"over[{name!r}] is empty")
        if repeated := [value for place, value in enumerate(axis) if value in axis[:place]]:
            raise ValueError(f"over[{name!r}] has {repeated[0]} twice, which would count double")
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def _cell(value: Any) -> Any:
    """`value` in a form that a table can group by: Python's numbers, and tuples for arrays."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    return tuple(map(_cell, value)) if isinstance(value, list | tuple) else value


def _stamps(methods: Mapping[str, Method], warn: bool = False) -> dict[str, str]:
    """The hash of each method that has one."""
    stamps = {}
    for label, method in methods.items():
        try:
            stamps[label] = store.stamp(method)
        except OpaqueError as error:
            if warn:
                warnings.warn(f"{label!r} is not checkpointed, because {error}", stacklevel=3)
    return stamps


def _recall(
    folder: Path, recipes: dict[tuple[int, int], Recipe], stamps: dict[str, str]
) -> tuple[dict[Slot, str], Rows]:
    """Each row's key in the checkpoint, and the rows that are there already."""
    keys: dict[Slot, str] = {}
    for place, recipe in recipes.items():
        problem = fingerprint(recipe)
        keys |= {(*place, label): problem[:32] + stamp[:32] for label, stamp in stamps.items()}
    stored = store.read(folder, set(keys.values()))
    return keys, {slot: stored[key] for slot, key in keys.items() if key in stored}


def _run(
    tasks: list[Task], methods: dict[str, Method], stamps: dict[str, str], n_jobs: int
) -> Generator[tuple[Rows, list[str]], None, None]:
    """What `_run_batch` returns, batch by batch as they finish, on joblib's current backend."""
    import joblib

    if not tasks:
        return
    workers = joblib.effective_n_jobs(n_jobs)
    done, spent = 0, 1e-9

    def batches() -> Iterator[list[Task]]:
        sent = 0
        while sent < len(tasks):
            # Grow as the pace becomes known, and shrink at the end so that all finish together.
            paced = int(_BATCH_SECONDS * done / spent)
            size = max(1, min(paced, done, (len(tasks) - sent) // (4 * workers)))
            yield tasks[sent : sent + size]
            sent += size

    # joblib keeps its workers while their set-up is the same. They would keep a user's module as
    # it was before an edit, so its hash is made part of that set-up.
    setup: dict[str, Any] = {}
    if functions := {label: method for label, method in methods.items() if callable(method)}:
        known = _stamps(functions)
        token = known if len(known) == len(functions) else uuid.uuid4()
        setup = {"initializer": str, "initargs": (token,)}
    parallel = joblib.Parallel(n_jobs, return_as="generator_unordered", batch_size=1, **setup)
    # One tuple: Dask would park a large argument on a single worker, and lose it with that worker.
    calls = (joblib.delayed(_run_batch)((batch, methods, stamps, _PROCESS)) for batch in batches())
    for rows, same_code in parallel(calls):
        done += len({slot[:2] for slot in rows})
        spent += sum(row["seconds"] for row in rows.values())
        yield rows, same_code


def _run_batch(
    job: tuple[list[Task], dict[str, Method], dict[str, str], str],
) -> tuple[Rows, list[str]]:
    """The rows of a batch, and the labels of the methods that are here what the caller stamped."""
    tasks, methods, stamps, caller = job
    here = stamps if caller == _PROCESS else _stamps({label: methods[label] for label in stamps})
    rows: Rows = {}
    with single_thread():  # for users' functions too, whose last digits would depend on n_jobs
        for point, drop, recipe, labels in tasks:
            problem = recipe()
            rows |= {(point, drop, label): run_trial(problem, methods[label]) for label in labels}
    return rows, [label for label in stamps if here.get(label) == stamps[label]]
