"""How the methods converge (the paper's Figs. 2 and 3), and the paper's claims about it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from isac_lib._support import checks
from isac_lib.problem import Problem
from isac_lib.scenario import Scenario
from isac_lib.solution import Step
from isac_lib.studies.claim import DEFAULTS, Claim, Thresholds, counted, is_close
from isac_lib.studies.runtime import timed_solve
from isac_lib.units import to_dbm

RUN = ["method", "sensing_sinr_db", "drop"]  # the columns that tell one solve from another


def histories(
    scenario: Scenario,
    sensing_sinrs_db: Sequence[float],
    *,
    method: str,
    drops: int,
    seed: int = 0,
    n_jobs: int = 1,
    **options: Any,
) -> pd.DataFrame:
    """The `step_rows` of a solve for each sensing target and drop. `options` go to `solve`."""
    runs = Parallel(n_jobs)(
        delayed(_history)(replace(scenario, sensing_sinr_db=db), method, seed, drop, options)
        for db in sensing_sinrs_db
        for drop in range(checks.count("drops", drops))
    )
    return pd.DataFrame([row for run in runs for row in run])


def _history(scenario: Scenario, method: str, seed: int, drop: int, options: dict) -> list[dict]:
    problem = scenario.draw(seed, drop)
    result, history = timed_solve(problem, method, options)
    run = dict(zip(RUN, (method, scenario.sensing_sinr_db, drop), strict=True))
    return [run | {"status": result["status"]} | row for row in step_rows(problem, history)]


def step_rows(problem: Problem, history: Sequence[Step]) -> list[dict[str, Any]]:
    """A row for each outer iteration of one solve. Iteration 0 serves the users alone (λ = 0).

    `residual` is Δ(λ)/Γ̃_s. `gain_dbm` is the power sent towards the target, bᴴRb/‖b‖², and
    `needed_dbm` is the value of it that meets Γ_s. Where λ is so large that Algorithm 1 fails,
    the residual and the gain are NaN.
    """
    at_zero = [step.echo_power for step in history if step.sensing_multiplier == 0]
    later = [step.echo_power for step in history if step.sensing_multiplier > 0]
    path_gain = np.linalg.norm(problem.target_channel) ** 2
    return [
        {
            "iteration": iteration,
            "residual": 1 - echo / problem.echo_floor,
            "gain_dbm": to_dbm(echo / path_gain),
            "needed_dbm": to_dbm(problem.echo_floor / path_gain),
        }
        for iteration, echo in enumerate([at_zero[-1] if at_zero else np.nan, *later])
    ]


def iterations(table: pd.DataFrame) -> pd.DataFrame:
    """From `histories`, a row for each solve: its status and its number of iterations."""
    return table.groupby([*RUN, "status"], sort=False)["iteration"].max().reset_index()


def convergence_claims(table: pd.DataFrame, thresholds: Thresholds = DEFAULTS) -> list[Claim]:
    """Fig. 2's claims about PD's number of iterations, from a table of `histories`."""
    runs = iterations(table).query("method == 'pd'")
    counts = by_target(runs, "iteration")
    failed = (runs["status"] == "failed").sum()
    ending = f"; PD failed in {counted(failed, 'run')}." if failed else "."
    expected, margin = thresholds.iterations, thresholds.iterations_margin
    target_db = thresholds.iterations_at_db

    def near_enough(counts: Any) -> bool:
        return bool(abs(np.median(counts) - expected) <= margin)

    claims = []
    if target_db in counts:
        there = counts[target_db].dropna()
        claims.append(
            Claim(
                name="iterations",
                statement=f"PD converges in {expected:g} iterations at {target_db:g} dB",
                criterion=f"the median over the solved drops is within {margin:g} of that.",
                holds=near_enough(there),
                value=there.median(),
                close=is_close(near_enough, there, thresholds=thresholds),
                evidence=f"The median is {there.median():g} over {counted(len(there), 'drop')}, "
                f"from {there.min():g} to {there.max():g}{ending}",
            )
        )
    statement = "PD needs more iterations for a higher sensing target"
    return claims + rising_claims("more iterations", statement, counts, "iterations", 0, thresholds)


def gain_claims(table: pd.DataFrame, thresholds: Thresholds = DEFAULTS) -> list[Claim]:
    """Fig. 3's claim about the course of the beam gain, from a table of `histories`."""
    solved = table.query("method == 'pd' and status == 'solved'").dropna()
    # Where the users' beams already meet the sensing target, there is no bisection to judge.
    runs = solved[solved.groupby(RUN)["iteration"].transform("max") > 0].groupby(RUN)
    if not len(runs):
        return []

    def oscillates(gains: pd.Series) -> bool:
        changes = np.diff(gains)
        return bool(len(changes) > 1 and changes[0] > 0 and changes.min() < 0)

    def most(shares: Any) -> bool:
        return bool(100 * shares.mean() > thresholds.oscillating_percent)

    oscillating = runs["gain_dbm"].apply(oscillates)
    share_by_drop = oscillating.groupby("drop").mean()
    overshoot = (runs["gain_dbm"].max() - runs["needed_dbm"].first()).median()
    return [
        Claim(
            name="gain oscillates",
            statement="The beam gain rises, then oscillates",
            criterion=f"in over {thresholds.oscillating_percent:g} % of the runs that bisect, the "
            "gain first rises and at some later step falls.",
            holds=most(oscillating),
            value=100 * oscillating.mean(),
            close=is_close(most, share_by_drop, thresholds=thresholds),
            evidence=f"It does so in {oscillating.sum()} of {len(runs)} runs; the median run "
            f"overshoots by {overshoot:z.1f} dB.",
        )
    ]


def gain_trend_claims(table: pd.DataFrame, thresholds: Thresholds = DEFAULTS) -> list[Claim]:
    """Fig. 3's claim about the beam gain at PD's last iteration, from a table of `histories`."""
    last = table.query("method == 'pd'").groupby(RUN).tail(1)
    statement = "The beam gain rises with the sensing target"
    gains = by_target(last, "gain_dbm")
    return rising_claims("gain rises", statement, gains, "dBm", thresholds.rounding_db, thresholds)


def by_target(runs: pd.DataFrame, column: str) -> pd.DataFrame:
    """`column` of one method's solved runs, with a row for each drop and a column for each Γ_s."""
    solved = runs[runs["status"] == "solved"]
    return solved.pivot(index="drop", columns="sensing_sinr_db", values=column).astype(float)


def rising_claims(
    name: str, statement: str, values: pd.DataFrame, unit: str, least: float, thresholds: Thresholds
) -> list[Claim]:
    """The claim that the mean of `values` rises by more than `least` at each step up in Γ_s.

    `values` is a table of `by_target`. The list is empty if no drop was solved at two targets.
    """
    values = values.dropna()
    if values.empty or len(values.columns) < 2:
        return []

    def smallest_step(rows: Any) -> float:
        return float(np.diff(np.mean(rows, axis=0)).min())

    means = ", ".join(f"{mean:z.1f} at {db:g} dB" for db, mean in values.mean().items())
    return [
        Claim(
            name=name,
            statement=statement,
            criterion="the mean over the same drops rises from each target to the next.",
            holds=smallest_step(values) > least,
            value=smallest_step(values),
            close=is_close(lambda rows: smallest_step(rows) > least, values, thresholds=thresholds),
            evidence=f"Mean {unit} over {counted(len(values), 'drop')}: {means}.",
        )
    ]
