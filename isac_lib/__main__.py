"""`python -m isac_lib`: solve the problems in a file, for users of MATLAB and other languages."""

import argparse
import io
import sys
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import isac_lib
from isac_lib._support.plausibility import problem_slips
from isac_lib.files.drops import Outcome, write_many, write_one
from isac_lib.files.formats import as_path, open_entries
from isac_lib.files.problems import drop_name, read_problems
from isac_lib.files.writing import checked_destination, is_npz
from isac_lib.infeasible import InfeasibleError
from isac_lib.maximum import GOALS, maximise
from isac_lib.methods import METHODS, check_options, solve
from isac_lib.problem import Problem
from isac_lib.solution import ConvergenceError, Maximum, Solution

# The exit status is the highest of any drop. Python itself exits with 1, as when it cannot find
# this package, so we leave that number free.
EXIT_STATUS = {"solved": 0, "infeasible": 3, "failed": 4, "interrupted": 130}
BAD_INPUT = 2
# How many unsolved drops are printed. It also caps the infeasible drops that are explained in
# full, because working out how far a problem overshoots takes many times longer than a solve.
EXPLAINED_DROPS = 5
# The library's errors give advice in Python. This is the same advice for a problem from MATLAB.
_IN_MATLAB = {
    "Use from_dbm": "Use 10^((dBm - 30) / 10)",
    "Use from_db": "Use 10^(dB / 10)",
    "H.conj().T": "H'",
}

_EPILOG = """exit status:
  0    every drop is solved
  2    bad input; nothing is written
  3    some drops are infeasible; the result holds the others
  4    the solver failed on some drops; the result holds the others
  130  interrupted; the result holds the drops done so far

docs/matlab.md lists the fields of the problem and of the result."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command that `arguments` give, and return the exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a file's name may be in any script
        sys.stdout.reconfigure(errors="backslashreplace")
    parsed = _parser().parse_args(arguments)
    try:
        return _run(parsed)
    except (ValueError, OSError) as error:
        message = str(error)
        if not is_npz(Path(parsed.problem)):
            for python, matlab in _IN_MATLAB.items():
                message = message.replace(python, matlab)
        print(f"error: {message}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("Interrupted. Nothing was written.", file=sys.stderr)
        return EXIT_STATUS["interrupted"]


def _parser() -> argparse.ArgumentParser:
    layout: dict[str, Any] = {
        "epilog": _EPILOG,
        "formatter_class": argparse.RawDescriptionHelpFormatter,
    }
    parser = argparse.ArgumentParser(prog="python -m isac_lib", description=__doc__, **layout)
    parser.add_argument("--version", action="version", version=isac_lib.__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    least = commands.add_parser("solve", help="the least power that meets all targets", **layout)
    least.add_argument("--method", choices=METHODS, default="newton", help="default: newton")
    least.add_argument("--solver", help="for --method sdr: SDPA (the default), QICS, SCS, ...")
    most = commands.add_parser(
        "maximise", aliases=["maximize"], help="the highest SINR within the power limits", **layout
    )
    most.add_argument(
        "--goal", choices=GOALS, default="sensing", help="the targets to raise; default: sensing"
    )
    for command in (least, most):
        command.add_argument("problem", help="a .mat or .npz file with a struct named problem")
        command.add_argument("result", help="the .mat or .npz file to write")
    return parser


def _run(arguments: argparse.Namespace) -> int:
    solver: Callable[[Problem], Any]
    kind: type
    if arguments.command == "solve":
        options = {} if arguments.solver is None else {"solver": arguments.solver}
        check_options(arguments.method, options)
        solver, kind = partial(solve, method=arguments.method, **options), Solution
    else:
        solver, kind = partial(maximise, goal=arguments.goal), Maximum
    source, destination = as_path(arguments.problem), checked_destination(arguments.result)
    _protect_problems(source, destination)
    problems = read_problems(source)
    drops = [problems] if isinstance(problems, Problem) else problems
    for slip in dict.fromkeys(slip for drop in drops for slip in problem_slips(drop)):
        print(f"warning: {slip}", file=sys.stderr)

    if isinstance(problems, Problem):
        print(problems, flush=True)
        (outcome,) = outcomes = _solve_each([problems], solver)
        write_one(destination, problems, outcome, kind)
        print(outcome.design or f"{outcome.status.capitalize()}: {outcome.message}")
    else:
        print(f"{len(problems)} drops. The first is this {problems[0]}", flush=True)
        if kind is Maximum:
            print(f"Raising {GOALS[arguments.goal]} as far as the limits allow", flush=True)
        outcomes = _solve_each(problems, solver)
        write_many(destination, problems[0], outcomes, kind)
        _report(outcomes, from_zero=is_npz(destination))
    print(f"Wrote {destination}")
    return max(EXIT_STATUS[outcome.status] for outcome in outcomes)


def _protect_problems(source: Path, destination: Path) -> None:
    """Refuse to write over the input, or over another problem, as with the two names swapped."""
    if not source.is_file():
        raise FileNotFoundError(f"there is no file {source.absolute()}")
    if not destination.exists():
        return
    if destination.samefile(source):
        raise ValueError(f"the result would overwrite the problem in {source}: give another name")
    names: list[str] = []
    with suppress(ValueError), open_entries(destination) as entries:
        names = list(entries)
    if "solution.beamformers" not in names and any(n.split(".")[-1] == "channels" for n in names):
        raise ValueError(
            f"{destination} holds a problem, which the result would overwrite. "
            "Name the problem first and the result second, or delete that file"
        )


def _solve_each(problems: list[Problem], solver: Callable[[Problem], Any]) -> list[Outcome]:
    """An outcome for every drop. Neither an unsolved drop nor Ctrl-C loses the others' results."""
    outcomes: list[Outcome] = []
    infeasible = 0
    with suppress(KeyboardInterrupt):
        for problem in problems:
            try:
                outcomes.append(Outcome("solved", design=solver(problem)))
            except InfeasibleError as error:
                infeasible += 1
                message = str(error) if infeasible <= EXPLAINED_DROPS else f"cause: {error.cause}"
                outcomes.append(Outcome("infeasible", message))
            except (ConvergenceError, MemoryError, ValueError) as error:
                if isinstance(error, ValueError) and not outcomes:
                    raise  # the method does not take this kind of problem
                outcomes.append(Outcome("failed", str(error) or "out of memory"))
    left = len(problems) - len(outcomes)
    return outcomes + [Outcome("interrupted", "stopped by Ctrl-C")] * left


def _report(outcomes: list[Outcome], from_zero: bool) -> None:
    """Print how many drops ended in each way, and why the first few were not solved."""
    counts = Counter(outcome.status for outcome in outcomes)
    print(", ".join(f"{counts[status]} {status}" for status in EXIT_STATUS if counts[status]))
    unsolved = [
        f"  {drop_name(drop, from_zero)}, {outcome.status}: {outcome.message}"
        for drop, outcome in enumerate(outcomes)
        if outcome.status in ("infeasible", "failed")
    ]
    for line in unsolved[:EXPLAINED_DROPS]:
        print(line)
    if len(unsolved) > EXPLAINED_DROPS:
        print(f"  and {len(unsolved) - EXPLAINED_DROPS} more: see solution.status")


if __name__ == "__main__":
    sys.exit(main())
