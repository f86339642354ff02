"""From a sweep's rows to means, with every row accounted for."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from isac_lib import checks
from isac_lib.problem import Problem
from isac_lib.scenario import Scenario
from isac_lib.settings import ChannelDrops
from isac_lib.sweeps.trial import STATUSES
from isac_lib.units import from_dbm, to_dbm

_FIELDS = {field.name for record in (Scenario, ChannelDrops, Problem) for field in fields(record)}


def swept_fields(table: pd.DataFrame, by: str | Sequence[str] | None = None) -> list[str]:
    """The columns of a sweep's `table` that tell its points apart: `by`, or the swept fields."""
    needed = ["drop", "method", "status", "power_dbm"]
    if not isinstance(table, pd.DataFrame) or table.empty or not set(needed) <= set(table):
        raise ValueError(f"table must hold rows from sweep, with the columns {', '.join(needed)}")
    if by is None:
        return [name for name in table if name in _FIELDS]
    names = [by] if isinstance(by, str) else by
    return [checks.choice("column", name, table.columns) for name in names if name != "method"]


def summarise(
    table: pd.DataFrame, *, average: str = "dbm", by: str | Sequence[str] | None = None
) -> pd.DataFrame:
    """A row per point and method of a sweep: the mean power, and what became of every drop.

    Args:
        table: from `sweep`, or read back from its CSV.
        average: "dbm" averages decibels (the geometric mean); "watts" averages watts, which
            the few worst drops tend to decide.
        by: the columns that define a point, if you added your own. By default the swept fields.

    Returns:
        The point, `method`, `drops`, a count for each status, `feasible_share` (not proven
        infeasible), `average`, and `power_dbm`: the mean over the solved drops, with its 95 %
        interval by Student's t from `low_dbm` to `high_dbm`.
    """
    keys = [*swept_fields(table, by), "method"]
    checks.choice("average", average, ("dbm", "watts"))
    for status in table["status"].unique():
        checks.choice("status", status, STATUSES)
    if table.duplicated([*keys, "drop"]).any():
        raise ValueError(
            f"table has a drop twice for the same {', '.join(keys)}: if it joins several sweeps, "
            "add a column that tells them apart and name it in by="
        )
    power = table["power_dbm"].where(table["status"] == "solved")
    rows = table[keys].assign(
        _power=power if average == "dbm" else from_dbm(power),
        **{status: table["status"] == status for status in STATUSES},
    )
    groups = rows.groupby(keys, sort=False, dropna=False, observed=True)
    summary = groups[list(STATUSES)].sum()
    summary.insert(0, "drops", groups.size())
    summary["feasible_share"] = 1 - summary["infeasible"] / summary["drops"]
    summary["average"] = average
    mean = groups["_power"].mean()
    half = half_width(groups["_power"])
    for name, value in (("power_dbm", mean), ("low_dbm", mean - half), ("high_dbm", mean + half)):
        summary[name] = value if average == "dbm" else to_dbm(np.maximum(value, 0))
    return summary.reset_index()


def half_width(groups: Any) -> pd.Series:
    """Half the 95 % interval of each group's mean, by Student's t."""
    return stdtrit(groups.count() - 1, 0.975) * groups.sem()
