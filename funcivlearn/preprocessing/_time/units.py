"""The units of a panel, which a row index names beside the periods.

A panel follows several *units*, such as firms or regions, over time. Its row index has several
*levels*: some say whose row it is, and the others say when. Levels are given by their positions.
"""

from collections.abc import Hashable
from typing import TypeAlias

import numpy as np
import pandas as pd

from ..._core.input.spellings import DATE, Times, coarseness
from ..._core.input.tables import Table, brief
from ..._core.time.calendar import count_periods
from ..._core.time.periods import read_periods, time_levels
from ..._core.typing import IntArray
from ..._core.warnings import UntidyInputWarning, warn

#: The argument `unit`: the name or position of an index level, a list of these, or None.
UnitArgument: TypeAlias = Hashable | list[Hashable]

#: A step of this many usual steps skips a period. A long month's extra days stay below it.
_SKIPPING_STEP = 1.5


def unit_levels(table: Table, unit: UnitArgument) -> list[int]:
    """Return the levels of the row index that hold the units, or none for one time series.

    `unit` is the user's argument. If it is None, the levels are inferred from the index.
    """
    index = table.index
    has_levels = index is not None and index.nlevels > 1
    if unit is not None:
        names = list(index.names) if index is not None and has_levels else []
        return _named_levels(unit, names, table.name)
    if not has_levels:
        return []
    return _inferred_levels(index, table.name)


def _named_levels(unit: UnitArgument, names: list[Hashable], table_name: str) -> list[int]:
    """Return the positions, among the index's level `names`, of those that `unit` asks for."""
    requested = unit if isinstance(unit, list) else [unit]
    # What is not a level's name may be its position.
    levels = [names.index(level) if level in names else level for level in requested]
    positions = range(len(names))
    all_exist = all(level in positions for level in levels)
    # At least one level must be left to hold the periods.
    if not all_exist or not 0 < len(set(levels)) < len(names):
        raise ValueError(
            f"unit={unit!r} does not name some levels of the row index of {table_name}, whose "
            f"levels are {brief(names)}. Index a panel by unit and period, with set_index."
        )
    return [position for position in positions if position in levels]


def _inferred_levels(index: pd.Index, table_name: str) -> list[int]:
    """Return the levels that hold no times, provided that they vary and another holds times."""
    names = list(index.names)
    timed = time_levels(index, table_name)
    if not timed:
        return []
    # `timed` starts with the coarsest level. An index such as (hour, date) has a part of the day
    # in front of that, which reads as one series for each hour.
    finer_than_dates = [level for level in timed if (coarseness(names[level]) or 0) > DATE]
    leading_hours = [level for level in finer_than_dates if level < timed[0]]
    if leading_hours:
        name = names[leading_hours[0]]
        warn(
            f"The index of {table_name} has {name!r} before its dates, so each {name} counts as "
            "a unit of a panel. If so, name it in unit=; for one series, call swaplevel().",
            UntidyInputWarning,
        )
    untimed = [level for level in range(len(names)) if level not in timed]
    levels = sorted(leading_hours + untimed)
    has_several_units = any(len(index.unique(level)) > 1 for level in levels)
    return levels if has_several_units else []


def warn_of_skips(times: Times, table: Table) -> None:
    """Warn if the `times` of the table's rows skip periods, across which lags would reach."""
    ticks, tick_of_row = times.distinct
    steps = np.diff(ticks)
    if len(steps) == 0:
        return
    usual_step = steps.min()
    if times.kind == "date":
        # Dates may keep to no calendar, as those of meetings, so they are judged by their median.
        usual_step = np.quantile(steps, 0.5, method="lower")
    skips = steps > _SKIPPING_STEP * usual_step
    if skips.any():
        tick_after_skip = skips.argmax() + 1
        row = table.row(int(np.argmax(tick_of_row == tick_after_skip)))
        warn(
            f"{table.name} skips periods in {skips.sum()} place(s) (first: before row {row!r}), "
            "and lags reach across them. If that is not meant, lag each stretch by itself.",
            UntidyInputWarning,
        )


def split_index(index: pd.Index, levels: list[int]) -> tuple[pd.Index, pd.Index]:
    """Return each row's unit and each row's period, given the `levels` that hold the units."""
    period_levels = [level for level in range(index.nlevels) if level not in levels]
    units = index.droplevel(period_levels)
    if units.to_frame().isna().any(axis=None):
        raise ValueError("The row index has a missing unit. Label every row, or drop it.")
    return units, index.droplevel(levels)


def _number_periods(labels: pd.Index, table: Table) -> IntArray:
    """Return each row's period as a whole number, from the `labels` of the table's periods."""
    times = read_periods(labels, table.name)
    periods, follows_calendar = count_periods(times)
    distinct_ticks, _ = times.distinct
    if len(distinct_ticks) != labels.nunique():
        raise ValueError(
            f"The periods in the index of {table.name}, such as {labels[0]!r}, have no known "
            "order. Give them as numbers or dates."
        )
    if not follows_calendar:
        warn_of_skips(times, table)
    return periods


def lagged_rows(table: Table, levels: list[int], lags: list[int]) -> dict[int, IntArray]:
    """Return, for each lag, where to find the same unit's row of that many periods earlier.

    Parameters
    ----------
    table : Table
        A panel, whose rows may be in any order.
    levels : list of int
        The levels of its index that hold the units.
    lags : list of int
        Numbers of periods, where 0 stands for the row itself.

    Returns
    -------
    dict of int to ndarray of shape (n_complete_rows,)
        Positions in `table`, for the rows whose unit was observed at every lag.
    """
    units, period_labels = split_index(table.index, levels)
    periods = _number_periods(period_labels, table)
    # Each unit gets its own stretch of keys, so long that no lag reaches the unit before it.
    stretch = periods.max() + 1 + max(lags)
    unit_codes, _ = units.factorize()
    keys = pd.Index(unit_codes * stretch + periods)
    if not keys.is_unique:
        row = table.row(int(keys.duplicated().argmax()))
        raise ValueError(
            f"{table.name} has the row {row!r} twice. Keep one row for each unit and period."
        )
    positions = {lag: keys.get_indexer(keys - lag) for lag in lags}  # −1 where there is no row
    complete = np.min(list(positions.values()), axis=0) >= 0
    if not complete.any():
        raise ValueError(
            f"No unit of {table.name} is seen in enough successive periods for the lag "
            f"{max(lags)}. Use shorter lags, or add periods."
        )
    return {lag: positions[lag][complete] for lag in lags}
