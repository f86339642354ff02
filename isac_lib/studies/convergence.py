"""How the methods converge (the paper's Figs. 2 and 3), and the paper's claims about it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from isac_lib import checks
from isac_lib.limits import InfeasibleError
from isac_lib.methods import solve
from isac_lib.scenario import Scenario
from isac_lib.solution import ConvergenceError, Step
from isac_lib.studies.claim import Claim
from isac_lib.units import to_dbm

RUN = ["method", "sensing_sinr_db", "drop"]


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
    """A row for each outer step of each solve. Iteration 0 is the start, where λ = 0.

    `residual` is Δ(λ)/Γ̃_s. `gain_dbm` is the power sent towards the target, bᴴRb/‖b‖², and
    `needed_dbm` is what Γ_s asks of it. A λ that admits no design has neither residual nor gain.
    """
    runs = Parallel(n_jobs)(
        delayed(_rows)(replace(scenario, sensing_sinr_db=db), method, seed, drop, options)
        for db in sensing_sinrs_db
        for drop in range(checks.count("drops", drops))
    )
    return pd.DataFrame([row for run in runs for row in run])


def _rows(scenario: Scenario, method: str, seed: int, drop: int, options: dict) -> list[dict]:
    problem = scenario.draw(seed, drop)
    history: Sequence[Step]
    try:
        status, history = "solved", solve(problem, method, **options).history
    except ConvergenceError as error:
        status, history = "failed", error.history
    except InfeasibleError:
        status, history = "infeasible", ()
    plain = [step.echo_power for step in history if step.sensing_multiplier == 0][-1:] or [np.nan]
    echoes = plain + [step.echo_power for step in history if step.sensing_multiplier > 0]
    gain = np.linalg.norm(problem.target_channel) ** 2
    run = dict(zip(RUN, (method, scenario.sensing_sinr_db, drop), strict=True), status=status)
    return [
        run
        | {
            "iteration": iteration,
            "residual": 1 - echo / problem.echo_floor,
            "gain_dbm": to_dbm(echo / gain),
            "needed_dbm": to_dbm(problem.echo_floor / gain),
        }
        for iteration, echo in enumerate(echoes)
    ]


def iterations(table: pd.DataFrame) -> pd.DataFrame:
    """From `histories`, a row for each solve: its status and its number of iterations."""
    return table.groupby([*RUN, "status"], sort=False)["iteration"].max().reset_index()


def convergence_claims(table: pd.DataFrame) -> list[Claim]:
    """Fig. 2's claims. Ten iterations holds if the median at Γ_s = 10 dB is within two of it."""
    runs = iterations(table).query("method == 'pd'")
    counts = runs.query("status == 'solved'").groupby("sensing_sinr_db")["iteration"]
    claims = []
    if 10 in counts.groups:
        at_ten = counts.get_group(10)
        claims.append(
            Claim(
                statement="PD converges in 10 iterations at 10 dB",
                holds=bool(abs(at_ten.median() - 10) <= 2),
                evidence=f"The median is {at_ten.median():g} over {len(at_ten)} drops, "
                f"from {at_ten.min()} to {at_ten.max()}.",
            )
        )
    means, unsolved = counts.mean(), (runs["status"] != "solved").sum()
    if len(means) > 1:
        steps = ", ".join(f"{mean:.1f} at {db:g} dB" for db, mean in means.items())
        claims.append(
            Claim(
                statement="PD is slower with a higher Γs",
                holds=bool((means.diff().dropna() > 0).all()),
                evidence=f"Mean iterations: {steps}"
                + (f"; {unsolved} more runs were not solved." if unsolved else "."),
            )
        )
    return claims


def gain_claims(table: pd.DataFrame) -> list[Claim]:
    """Fig. 3's claim. It holds if in most runs the gain first rises, and later falls again."""
    runs = table.query("method == 'pd' and status == 'solved'").dropna().groupby(RUN)
    if not len(runs):
        return []
    changes = [np.diff(run["gain_dbm"]) for _, run in runs]
    swings = sum(len(change) > 1 and change[0] > 0 and change.min() < 0 for change in changes)
    overshoot = (runs["gain_dbm"].max() - runs["needed_dbm"].first()).median()
    return [
        Claim(
            statement="The beam gain rises, then oscillates",
            holds=bool(swings > len(runs) / 2),
            evidence=f"It does so in {swings} of {len(runs)} runs; the median run overshoots by "
            f"{overshoot:z.1f} dB.",
        )
    ]
