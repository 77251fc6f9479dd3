"""The units of a panel, which a row index names beside the periods.

A panel follows several *units*, such as firms or regions, over time. Its row index has several
*levels*: some say whose row it is, and the others say when. Levels are given by their positions.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from ..effects.fixed_effects import interaction, is_nested
from ..input import labels as label_rules
from ..input.covariates import factorize
from ..input.labels import Label
from ..input.tables import Table, brief
from ..input.time_labels import DATE, Times, coarseness
from ..messages import show
from ..typing import IntArray
from ..warnings import UntidyInputWarning, warn
from .calendar import Calendar, count_periods
from .levels import is_plain_time_name, panel_time_levels, time_levels
from .periods import read_periods, stray_label

#: The argument `unit`: the name or position of an index level, a list of these, or None.
UnitArgument: TypeAlias = Hashable | list[Hashable]

#: A step of this many usual steps skips a period. A long month's extra days stay below it.
_SKIPPING_STEP = 1.5
#: Lags may lose this share of a panel's rows to gaps without a warning, since gaps are usual.
_SHARE_LOST_TO_GAPS = 0.5
#: The same where the times keep to no calendar. There, one unit's date is a gap in all the others.
_SHARE_LOST_WITHOUT_CALENDAR = 0.1
OWN_DATES_REMEDY = (
    "If the units have their own dates, give them common periods, as with to_period('Y'), or "
    "number each unit's rows with groupby(unit).cumcount()."
)


def unit_levels(table: Table, unit: UnitArgument) -> list[int]:
    """Return the levels of the row index that hold the units, or none for one time series.

    `unit` is the user's argument. If it is None, the levels are inferred from the index.
    """
    index = table.index
    has_levels = index is not None and index.nlevels > 1
    if unit is not None:
        names = list(index.names) if index is not None and has_levels else []
        return _with_attributes(_named_levels(unit, names, table.name), index)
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
            f"unit={show(unit)} does not name some levels of the row index of {table_name}, whose "
            f"levels are {brief(names)}. Index a panel by unit and period, with set_index."
        )
    return [position for position in positions if position in levels]


def _with_attributes(levels: list[int], index: pd.Index) -> list[int]:
    """Return the units' `levels`, with those that only describe a unit, such as a firm's sector.

    These never change within a unit, so they cannot be its times, whatever their labels resemble.
    """
    others = [level for level in range(index.nlevels) if level not in levels]
    if len(others) == 1:
        return levels
    units, _ = split_index(index, levels)
    unit_codes, _ = units.factorize()
    attributes = []
    for level in others:
        codes, _ = index.get_level_values(level).factorize()
        # A "year" is a time, also in a panel that has not yet reached a second one.
        may_describe_unit = codes.min() >= 0 and not is_plain_time_name(index.names[level])
        if may_describe_unit and codes.max() > 0 and is_nested(unit_codes, codes):
            attributes.append(level)
    return levels if attributes == others else sorted(levels + attributes)


def _inferred_levels(index: pd.Index, table_name: str) -> list[int]:
    """Return the levels that hold no times, provided that they vary and another holds times."""
    names = list(index.names)
    remedy = (
        "Name the levels that hold the units in unit=; for one series, give that level a name "
        "such as 'month' or 'period'."
    )
    timed = panel_time_levels(index, table_name, remedy)
    if not timed:
        varying = [level for level in range(len(names)) if len(index.unique(level)) > 1]
        # Labels with an order repeat in a panel, which is refused later. Words would pass.
        if len(varying) > 1 and not read_periods(index, table_name).repeats:
            warn(
                f"No level of the index of {table_name}, {brief(names)}, is known to hold times, "
                "so its rows count as one series. For a panel, name its units in unit=; for one "
                "series, call reset_index(drop=True).",
                UntidyInputWarning,
            )
        return []
    # `timed` starts with the coarsest level. An index such as (hour, date) has a part of the day
    # in front of that, which reads as one series for each hour.
    finer_than_dates = [level for level in timed if (coarseness(names[level]) or 0) > DATE]
    leading_hours = [level for level in finer_than_dates if level < timed[0]]
    if leading_hours:
        name = names[leading_hours[0]]
        warn(
            f"The index of {table_name} has {show(name)} before its dates, so each {name} counts "
            "as a unit of a panel. If so, name it in unit=; for one series, call swaplevel().",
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


def number_units(units: pd.Index) -> tuple[IntArray, list[Label]]:
    """Return a code for each row's unit, and the plain label of each code.

    Units are told apart as fixed effects and clusters are, so a stray space makes no new one.
    """
    codes_by_level = []
    labels_by_level = []
    for level in range(units.nlevels):
        column = pd.DataFrame({"unit": units.get_level_values(level)})
        codes, labels = factorize(Table("The row index", column, flat=True))
        codes_by_level.append(codes)
        labels_by_level.append(labels)
    if units.nlevels == 1:
        return codes_by_level[0], labels_by_level[0]
    codes, combinations = interaction(codes_by_level)
    unit_labels = [
        tuple(labels[code] for labels, code in zip(labels_by_level, combination, strict=True))
        for combination in combinations
    ]
    return codes, unit_labels


def usual_step(unit_codes: IntArray, periods: np.ndarray) -> float:
    """Return the median number of periods between a unit's successive rows; 1 if none has two.

    Both arguments are (n_rows,).
    """
    order = np.lexsort((periods, unit_codes))
    is_within_unit = np.diff(unit_codes[order]) == 0
    steps = np.diff(periods[order])[is_within_unit]
    return float(np.quantile(steps, 0.5, method="lower")) if len(steps) else 1.0


def _read_panel_times(labels: pd.Index, table_name: str) -> Times:
    """Return the times of a panel's period `labels`, and refuse those that give no order."""
    times = read_periods(labels, table_name)
    if times.unread and getattr(labels, "ordered", False):
        return Times("none", labels.codes.astype(float))
    stray = stray_label(labels, table_name)
    if stray is not None and not times.sure:
        raise ValueError(
            f"The index of {table_name} has the label {show(stray)} among its periods, which has "
            "no place in time. Drop these rows."
        )
    if labels.nlevels > 1:
        timed = time_levels(labels, table_name)
        untimed = [level for level in range(labels.nlevels) if level not in timed]
        labels = labels.droplevel(untimed) if timed else labels
    spellings = {label_rules.as_it_looks(label) for label in labels.unique()}
    distinct_ticks, _ = times.distinct
    if len(distinct_ticks) != len(spellings):
        raise ValueError(
            f"The periods in the index of {table_name}, such as {show(labels[0])}, have no known "
            "order. Give them as numbers or dates."
        )
    return times


def _refuse_repeated_periods(table: Table, levels: list[int], keys: pd.Index) -> None:
    """Refuse a panel in which two rows share one of the `keys`, which stand for unit and period.

    `levels` are those of the table's index that hold the units.
    """
    if keys.is_unique:
        return
    row = table.row(int(keys.duplicated().argmax()))
    index: pd.Index = table.index
    if index.is_unique and index.nlevels > len(levels) + 1:
        raise ValueError(
            f"The row {row!r} of {table.name} has the unit and the period of another. If the level "
            "that tells them apart holds units, add it to unit=; if it holds times, give it a name "
            "such as 'period'."
        )
    raise ValueError(
        f"{table.name} has the row {row!r} twice. Keep one row for each unit and period."
    )


@dataclass(frozen=True, eq=False)
class PanelIndex:
    """The unit and the period of each row of a panel, in the rows' own order.

    Attributes
    ----------
    units, periods : ndarray of shape (n_rows,)
        Both count from 0.
    unit_labels : list
        The plain label of each unit.
    period_labels : Index of shape (n_rows,)
    times : Times
        Each row's period as it is labelled, and as that label was read.
    follows_calendar : bool
        False if the times are so uneven that successive ones count as successive periods.
    """

    units: IntArray
    periods: IntArray
    unit_labels: list[Label]
    period_labels: pd.Index
    times: Times
    follows_calendar: bool

    @classmethod
    def read(cls, table: Table, levels: list[int]) -> "PanelIndex":
        """Read the index of `table`, whose `levels` hold the units, and refuse a repeated row."""
        units, period_labels = split_index(table.index, levels)
        unit_codes, unit_labels = number_units(units)
        times = _read_panel_times(period_labels, table.name)
        periods, follows_calendar = count_periods(times)
        keys = pd.Index(unit_codes * (periods.max() + 1) + periods)
        _refuse_repeated_periods(table, levels, keys)
        return cls(unit_codes, periods, unit_labels, period_labels, times, follows_calendar)

    def calendar(self) -> Calendar:
        """Return the calendar of the periods in which any unit has a row."""
        periods, first_rows = np.unique(self.periods, return_index=True)
        times = self.times.take(first_rows)
        if not self.follows_calendar:
            times = Times("none", periods.astype(float))
        return Calendar.of(self.period_labels[first_rows], times, periods)


def _explain_loss(unit_codes: IntArray, periods: IntArray) -> str:
    """Return two sentences on why rows lack their lags, given each row's unit and period."""
    step = usual_step(unit_codes, periods)
    if step > 1:
        return (
            f"Lags count the periods of the whole panel, and a unit's rows usually lie {step:,.0f} "
            f"of those apart. {OWN_DATES_REMEDY}"
        )
    return (
        f"Its {unit_codes.max() + 1:,} units have gaps, or too few rows. Use shorter lags, add "
        "periods, or check that unit= names the right levels."
    )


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
    index = PanelIndex.read(table, levels)
    unit_codes = index.units
    periods = index.periods
    longest_lag = max(lags)
    # Each unit gets its own stretch of keys, so long that no lag reaches the unit before it.
    stretch = periods.max() + 1 + longest_lag
    keys = pd.Index(unit_codes * stretch + periods)

    positions = {lag: keys.get_indexer(keys - lag) for lag in lags}  # −1 where there is no row
    complete = np.min(list(positions.values()), axis=0) >= 0
    n_kept = int(complete.sum())
    if n_kept == 0:
        raise ValueError(
            f"No unit of {table.name} is seen in enough successive periods for the lag "
            f"{longest_lag}. {_explain_loss(unit_codes, periods)}"
        )

    # Each unit in the result is expected to lose its first rows, and no others.
    n_expected = len(table) - longest_lag * len(np.unique(unit_codes[complete]))
    tolerated_share = (
        _SHARE_LOST_TO_GAPS if index.follows_calendar else _SHARE_LOST_WITHOUT_CALENDAR
    )
    if n_expected - n_kept > tolerated_share * n_expected:
        warn(
            f"Only {n_kept:,} of the {len(table):,} rows of {table.name} have the lag "
            f"{longest_lag}, and the others are left out. {_explain_loss(unit_codes, periods)}",
            UntidyInputWarning,
        )
    elif not index.follows_calendar:
        warn_of_skips(index.times, table)
    return {lag: positions[lag][complete] for lag in lags}
