"""Solve many structured problems, and check each answer or proof with dense matrices."""

import argparse
import sys
import warnings
from collections import Counter
from importlib import import_module
from pathlib import Path

from joblib import Parallel, delayed

from isac_lib import ConvergenceError, InfeasibleError, solve

TESTS = Path(__file__).resolve().parents[1] / "tests"
GAPS = {"newton": 1e-6, "sdr": 1e-4, "pd": 1e-2 + 1e-6}


def outcome(seed: int, method: str, options: dict[str, str]) -> str:
    """What became of the problem `structured.draw_problem(seed)`."""
    if str(TESTS) not in sys.path:
        sys.path.append(str(TESTS))
    reference, problem = import_module("reference"), import_module("structured").draw_problem(seed)
    try:
        try:
            with warnings.catch_warnings(action="error"):
                solution = solve(problem, method, **options)
        except InfeasibleError as error:
            reference.assert_proves_infeasible(problem, error)
            return "proven infeasible"
        reference.assert_optimal(problem, solution, GAPS[method])
    except ConvergenceError as error:
        return f"gave up: {error}"
    except Exception as error:
        return f"wrong: {error!r}"
    return "proven optimal"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=100_000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--method", choices=GAPS, default="newton")
    parser.add_argument("--solver", help="for sdr")
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    seeds = range(args.first, args.first + args.count)
    options = {"solver": args.solver} if args.solver else {}
    outcomes = Parallel(args.jobs, return_as="generator")(
        delayed(outcome)(seed, args.method, options) for seed in seeds
    )
    tally: Counter[str] = Counter()
    for seed, result in zip(seeds, outcomes, strict=True):
        tally[result.partition(":")[0]] += 1
        if not result.startswith("proven"):
            print(f"seed {seed} {result[:120]}", flush=True)
    print(f"{args.method}:", ", ".join(f"{n:,} {name}" for name, n in sorted(tally.items())))
    # The published algorithm may decline; no method may be wrong.
    return int(tally["wrong"] > 0 or (tally["gave up"] > 0 and args.method != "pd"))


if __name__ == "__main__":
    sys.exit(main())
