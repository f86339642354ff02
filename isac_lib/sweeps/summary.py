"""From a sweep's rows to means, with every row accounted for."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from isac_lib._support import checks
from isac_lib.problem import Problem
from isac_lib.scenario import Scenario
from isac_lib.settings import ChannelDrops
from isac_lib.sweeps.trial import MAXIMUM_NUMBERS, STATUSES
from isac_lib.units import from_dbm, to_dbm

_FIELDS = {field.name for record in (Scenario, ChannelDrops, Problem) for field in fields(record)}
_FIELDS |= {"goal"}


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
        average: "dbm" averages the power in decibels (the geometric mean); "watts" averages
            watts, which the few worst drops tend to decide.
        by: the columns that define a point, if you added your own. By default the swept fields.

    Returns:
        The point, `method`, `drops`, a count for each status, `feasible_share` (not proven
        infeasible), `average`, and `power_dbm`: the mean over the solved drops, with its 95 %
        interval by Student's t from `low_dbm` to `high_dbm`. A sweep with `maximise` adds the means
        of `achieved_sinr_db` (from `low_sinr_db` to `high_sinr_db`), `gain_db` and `bound_db`,
        which are always taken in decibels.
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
    rows = table[keys].assign(**{status: table["status"] == status for status in STATUSES})
    groups = _groups(rows, keys)
    summary = groups[list(STATUSES)].sum()
    summary.insert(0, "drops", groups.size())
    summary["feasible_share"] = 1 - summary["infeasible"] / summary["drops"]
    summary["average"] = average
    summary[["power_dbm", "low_dbm", "high_dbm"]] = means(table, keys, "power_dbm", average)
    if set(MAXIMUM_NUMBERS) <= set(table):
        sinr = means(table, keys, "achieved_sinr_db")
        summary[["achieved_sinr_db", "low_sinr_db", "high_sinr_db"]] = sinr
        for name in ("gain_db", "bound_db"):
            summary[name] = means(table, keys, name)[:, 0]
    return summary.reset_index()


def means(table: pd.DataFrame, keys: list[str], column: str, average: str = "dbm") -> np.ndarray:
    """The mean of `column` over the solved rows, and the two ends of its 95 % interval.

    There is one row of these three numbers for each value of `keys`, in the order of `summarise`.
    """
    in_watts = column == "power_dbm" and average == "watts"
    values = table[column].where(table["status"] == "solved")
    rows = table[keys].assign(_value=from_dbm(values) if in_watts else values)
    groups = _groups(rows, keys)["_value"]
    mean, half = groups.mean(), half_width(groups)
    result = np.column_stack([mean, mean - half, mean + half])
    return to_dbm(np.maximum(result, 0)) if in_watts else result


def _groups(rows: pd.DataFrame, keys: list[str]) -> Any:
    return rows.groupby(keys, sort=False, dropna=False, observed=True)


def half_width(groups: Any) -> pd.Series:
    """Half the 95 % interval of each group's mean, by Student's t."""
    return stdtrit(groups.count() - 1, 0.975) * groups.sem()
