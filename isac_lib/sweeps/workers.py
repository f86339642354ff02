"""Cut a sweep into batches, and run them on joblib's workers.

Workers import this file, so it loads joblib only when a sweep starts.
"""

import itertools
import time
import uuid
from collections.abc import Generator, Iterator
from typing import NamedTuple

from isac_lib._support.threads import single_thread
from isac_lib.problem import Problem
from isac_lib.sweeps.checkpoint import stamps_of
from isac_lib.sweeps.method import Method
from isac_lib.sweeps.plan import Plan, Recipe
from isac_lib.sweeps.trial import Row, run_trials

Rows = dict[tuple[int, int, str], Row]  # by the index of the point, the drop and the method's label

# A batch should take about this long. Sending it to a worker then costs little in comparison, and
# an interrupted sweep loses little work.
_BATCH_SECONDS = 0.2
_THIS_PROCESS = uuid.uuid4().hex


class Task(NamedTuple):
    """One problem, and the labels of the methods that have yet to solve it."""

    point: int
    drop: int
    labels: list[str]


class Job(NamedTuple):
    """A batch, as a worker receives it. The recipes build the tasks' problems, in their order."""

    tasks: list[Task]
    recipes: list[Recipe]
    methods: dict[str, Method]
    stamps: dict[str, str]
    caller: str


def run_tasks(
    plan: Plan, tasks: list[Task], methods: dict[str, Method], stamps: dict[str, str], n_jobs: int
) -> Generator[tuple[Rows, list[str]], None, None]:
    """Each batch's rows as it finishes, and the labels whose code differed in its worker."""
    import joblib

    if not tasks:
        return
    workers = joblib.effective_n_jobs(n_jobs)
    done, spent = 0, 1e-9
    # The first batch has one task. Later ones are sized from the time per task so far, but hold at
    # most `growth` times the tasks that are done, since a few tasks give a poor estimate. That
    # matters most for methods other than `newton`, which may take minutes on one problem.
    growth = 32 if all(method.is_batched for method in methods.values()) else 1

    def jobs() -> Iterator[Job]:
        sent = 0
        while sent < len(tasks):
            size = min(int(_BATCH_SECONDS * done / spent), growth * done)
            if workers > 1:  # the last batches are smaller, so that all workers finish together
                size = min(size, max((len(tasks) - sent) // (4 * workers), growth))
            batch = tasks[sent : sent + max(size, 1)]
            sent += len(batch)
            recipes = [
                plan.recipe(drop, [task.point for task in same_drop])
                for drop, same_drop in itertools.groupby(batch, lambda task: task.drop)
            ]
            yield Job(batch, recipes, methods, stamps, _THIS_PROCESS)

    # joblib keeps its workers for as long as their set-up is the same, and they would keep a user's
    # module as it was before an edit. So the hash of the user's functions is part of that set-up.
    setup = {}
    if functions := {label: each for label, each in methods.items() if callable(each.solver)}:
        known = stamps_of(functions)
        token = known if len(known) == len(functions) else uuid.uuid4()
        setup = {"initializer": str, "initargs": (token,)}
    # Without max_nbytes=None, joblib would swap a function's large arrays for read-only memory
    # maps, and the worker's function would no longer be the one that the checkpoint hashed.
    parallel = joblib.Parallel(
        n_jobs, return_as="generator_unordered", batch_size=1, max_nbytes=None, **setup
    )
    # The job is a tuple, because Dask would store any other large argument on a single worker, and
    # lose it with that worker.
    for rows, outdated, seconds in parallel(joblib.delayed(run_job)((job,)) for job in jobs()):
        done += len({slot[:2] for slot in rows})
        spent += seconds
        yield rows, outdated


def run_job(argument: tuple[Job]) -> tuple[Rows, list[str], float]:
    """A batch's rows, the labels whose code here is not the caller's, and the seconds taken."""
    (job,) = argument
    outdated = []
    if job.caller != _THIS_PROCESS:
        here = stamps_of({label: job.methods[label] for label in job.stamps})
        outdated = [label for label, stamp in job.stamps.items() if here.get(label) != stamp]
    rows: Rows = {}
    start = time.perf_counter()
    with single_thread():  # for users' functions too, whose last digits would depend on n_jobs
        problems: list[Problem] = [problem for recipe in job.recipes for problem in recipe()]
        for label, method in job.methods.items():
            wanted = {
                (task.point, task.drop, label): problem
                for task, problem in zip(job.tasks, problems, strict=True)
                if label in task.labels
            }
            rows.update(zip(wanted, run_trials(list(wanted.values()), method), strict=True))
    return rows, outdated, time.perf_counter() - start
