"""The units of a panel, which a row index names beside the periods."""

from typing import Any

import numpy as np
import pandas as pd

from .._core.input.spellings import DATE, Times, coarseness
from .._core.input.tables import Table, brief
from .._core.time.calendar import count_periods
from .._core.time.periods import read_periods, time_levels
from .._core.typing import IntArray
from .._core.warnings import UntidyInputWarning, warn


def unit_levels(rows: Table, unit: Any) -> list[int]:
    """The levels of the index that say whose row it is; none for one time series.

    Unless `unit` names them, they are those that hold no times, if another plainly does.
    """
    index = rows.index
    names = [] if index is None or index.nlevels == 1 else list(index.names)
    if unit is not None:
        wanted = unit if isinstance(unit, list) else [unit]
        found = [names.index(name) if name in names else name for name in wanted]
        if not all(j in range(len(names)) for j in found) or not 0 < len(set(found)) < len(names):
            raise ValueError(
                f"unit={unit!r} does not name some levels of the row index of {rows.name}, whose "
                f"levels are {brief(names)}. Index a panel by unit and period, with set_index."
            )
        return sorted(set(found))
    if index is None or not names:
        return []
    timed = time_levels(index, rows.name)
    hours = [j for j in timed if j < timed[0] and (coarseness(names[j]) or 0) > DATE]
    others = sorted(hours + [j for j in range(len(names)) if j not in timed])
    if hours:
        warn(
            f"The index of {rows.name} has {names[hours[0]]!r} before its dates, so each "
            f"{names[hours[0]]} counts as a unit of a panel. If so, name it in unit=; for one "
            "series, call swaplevel().",
            UntidyInputWarning,
        )
    return others if timed and any(len(index.unique(j)) > 1 for j in others) else []


def warn_of_skips(times: Times, rows: Table) -> None:
    """Warn that lags which go by position reach across the periods that `times` skip."""
    ticks, places = times.distinct
    steps = np.diff(ticks)
    # Half a usual step more is a skipped period, and no month's extra days. Dates that keep to no
    # calendar, such as those of meetings, are judged by their median step.
    usual = np.quantile(steps, 0.5 * (times.kind == "date"), method="lower") if len(steps) else 1
    if (skips := steps > 1.5 * usual).any():
        warn(
            f"{rows.name} skips periods in {skips.sum()} place(s) (first: before row "
            f"{rows.row(int(np.argmax(places == skips.argmax() + 1)))!r}), and lags reach across "
            "them. If that is not meant, lag each stretch by itself.",
            UntidyInputWarning,
        )


def split_index(index: Any, levels: list[int]) -> tuple[pd.Index, pd.Index]:
    """Each row's unit, and its period."""
    units = index.droplevel([j for j in range(index.nlevels) if j not in levels])
    if units.to_frame().isna().any(axis=None):
        raise ValueError("The row index has a missing unit. Label every row, or drop it.")
    return units, index.droplevel(levels)


def lagged_rows(rows: Table, levels: list[int], lags: list[int]) -> dict[int, IntArray]:
    """For the rows of a panel whose unit was seen at all `lags`, the positions of each lag."""
    units, labels = split_index(rows.index, levels)
    times = read_periods(labels, rows.name)
    periods, regular = count_periods(times)
    if len(times.distinct[0]) != labels.nunique():
        raise ValueError(
            f"The periods in the index of {rows.name}, such as {labels[0]!r}, have no known "
            "order. Give them as numbers or dates."
        )
    if not regular:
        warn_of_skips(times, rows)
    keys = pd.Index(units.factorize()[0] * (periods.max() + 1 + max(lags)) + periods)
    if not keys.is_unique:
        raise ValueError(
            f"{rows.name} has the row {rows.row(int(keys.duplicated().argmax()))!r} twice. Keep "
            "one row for each unit and period."
        )
    found = {lag: keys.get_indexer(keys - lag) for lag in lags}
    complete = np.min(list(found.values()), axis=0) >= 0
    if not complete.any():
        raise ValueError(
            f"No unit of {rows.name} is seen in enough successive periods for the lag {max(lags)}. "
            "Use shorter lags, or add periods."
        )
    return {lag: positions[complete] for lag, positions in found.items()}
