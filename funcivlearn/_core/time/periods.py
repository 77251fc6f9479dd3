"""The period of each row, from an index of one level or of several.

Several levels may name a period together, such as (year, month). `levels` finds out which do.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from pandas.api import types

from ..effects.fixed_effects import interaction
from ..input import labels as label_rules
from ..input.labels import Label
from ..input.period_codes import end_in_years, from_numbers
from ..input.spellings import read_spelling
from ..input.time_labels import DATE, HOUR, MONTH, QUARTER, WEEK, YEAR, Times, coarseness
from ..input.totals import total_labels
from ..warnings import UntidyInputWarning, warn
from .levels import part_of_year, time_levels

_CODE_LETTERS: dict[int | None, str] = {QUARTER: "q", MONTH: "m", WEEK: "w"}
#: The kinds of `Times`, from the one that says most about time.
_KINDS_BY_MERIT = ("date", "period", "number", "none")


def read_periods(index: pd.Index, name: str, form: str = "", *, guess: bool = True) -> Times:
    """Read row labels as times. Those that cannot be read count as consecutive.

    Parameters
    ----------
    index : Index or MultiIndex of shape (n_rows,)
    name : str
        The argument that it belongs to, for messages.
    form : str
        The `Times.form` of earlier labels of the same series, if there were any.
    guess : bool
        Dates that can be read in several ways get a warning if True, and are refused if False.
    """
    if index.nlevels == 1:
        return _doubt_codes(read_spelling(index, name, form, guess=guess), name)
    levels = [index.get_level_values(j) for j in range(index.nlevels)]
    timed = [levels[j] for j in time_levels(index, name)]
    if len(timed) > 1:
        return replace(_join_levels(timed, name), form="levels")

    # The time level is read if it varies. Failing that, another level may still give an order.
    candidates = [level for level in timed + levels if level.nunique() > 1] or levels[:1]
    if timed:
        candidates = candidates[:1]
    readings = [read_spelling(level, name) for level in candidates]
    times = min(readings, key=lambda each: (not each.sure, _KINDS_BY_MERIT.index(each.kind)))
    if timed:
        times = _doubt_codes(times, name)
    return replace(times, form=times.form or "levels")


def _doubt_codes(times: Times, name: str) -> Times:
    """Return the `times` of one level, with a warning if their numbers seem to be unread codes.

    Codes with the year last are not in the order of time, so they no longer count as sure. `name`
    is the argument that they belong to.
    """
    is_numbered = times.form == "numbered"
    if not (is_numbered or (times.kind == "number" and not times.form)):
        return times
    has_year_last = end_in_years(times.values)
    has_year_first = is_numbered and bool(from_numbers(times.values, None, "").form)
    if has_year_last or has_year_first:
        warn(
            f"The periods of {name} hold numbers such as {times.values[0]:.0f}, which look like "
            "codes, and as numbers give neither their order nor their spacing. Convert them with "
            "pandas.to_datetime(..., format=...), or to a PeriodIndex.",
            UntidyInputWarning,
        )
    return replace(times, sure=False) if has_year_last else times


def stray_label(index: pd.Index, name: str) -> Label | None:
    """Return a label, such as "Total" or a footnote, that keeps the others from being times.

    Return None if no level of the index of `name` is spoilt by a few labels in that way.
    """
    for level in range(index.nlevels):
        distinct = index.unique(level).dropna()
        if not read_spelling(distinct, name).unread:
            continue
        labels = distinct.tolist()
        words = [label for label in labels if isinstance(label, str)]
        strays = set(total_labels(words))
        strays |= {word for word in words if not any(letter.isdigit() for letter in word)}
        # A footnote may hold digits, but it comes last.
        for suspects in (strays, strays | set(words[-1:])):
            others = [label for label in labels if label not in suspects]
            if not suspects or len(others) < max(len(suspects), 2):
                continue
            times = read_spelling(pd.Index(others, name=distinct.name), name)
            if times.kind != "none" or (times.sure and coarseness(distinct.name) is not None):
                return label_rules.plain(next(label for label in labels if label in suspects))
    return None


def _join_levels(levels: list[pd.Index], name: str) -> Times:
    """Return the times that several levels give together, such as (year, month) or (date, hour).

    Each of `levels` is (n_rows,), and the coarsest comes first. `name` is for messages.
    """
    # Only the distinct combinations of labels are read, since a panel repeats them.
    factorized = [level.factorize() for level in levels]
    combination_of_row, combinations = interaction([codes for codes, _ in factorized])
    distinct_levels = []
    for position, (_, labels) in enumerate(factorized):
        distinct_levels.append(labels[combinations[:, position]].rename(levels[position].name))

    times = _join_on_calendar(distinct_levels, name)
    if times is None:
        times = _join_month_and_day(distinct_levels, name)
    if times is None:
        times = _join_by_order(distinct_levels, name)
    return times.take(combination_of_row)


def _as_word(label: object) -> str:
    """Return a label as text, and a whole number without decimals: "1990" for 1990.0."""
    return f"{label:g}" if types.is_number(label) else str(label)


def _join_on_calendar(levels: list[pd.Index], name: str) -> Times | None:
    """Read a year with its half, quarter, month or week, or with its month and day.

    The `levels` are spelled out as one label, such as "1990 q 1", and read as that. Return None
    for any other levels. `name` is for messages.
    """
    years, parts, *finer_levels = levels
    if coarseness(years.name) != YEAR:
        return None
    if not all(types.is_numeric_dtype(level) for level in [years, *finer_levels]):
        return None
    letter = _CODE_LETTERS.get(coarseness(parts.name)) or part_of_year(parts)
    if not letter:
        return None
    finer_coarseness = [coarseness(level.name) for level in finer_levels]
    if finer_levels and (letter != "m" or finer_coarseness != [DATE]):
        return None

    # "1990 Q1", "1990 Jan" and "1990 1 31" need no letter.
    if finer_levels or not types.is_numeric_dtype(parts):
        letter = ""
    spelled = []
    for year, *rest in zip(*levels, strict=True):
        spelled.append(" ".join([_as_word(year), letter, *map(_as_word, rest)]))
    times = read_spelling(pd.Index(spelled), name)
    return None if times.kind == "none" else times


def _join_month_and_day(levels: list[pd.Index], name: str) -> Times | None:
    """Count the days of `levels` that give a month and a day of it, but no level for the year.

    Return None for any other levels. `name` is for messages.
    """
    if len(levels) != 2:
        return None
    months, days = levels
    # Days that stop before the 31st may count something else, such as working days.
    if coarseness(days.name) != DATE or not types.is_numeric_dtype(days) or days.max() != 31:
        return None
    month_times = read_spelling(months, name)
    if month_times.kind in ("date", "period"):
        years_to_try = [month_times.values.year]
        months = month_times.values.month.rename("month")
    else:  # a common year, and then a leap year in case there is a 29 February
        years_to_try = [np.full(len(months), 2001), np.full(len(months), 2000)]
    for years in years_to_try:
        dates = _join_on_calendar([pd.Index(years, name="year"), months, days], name)
        if dates is not None:
            return Times("none", dates.ticks(dates.unit))
    return None


def _read_in_order(labels: pd.Index, name: str) -> Times:
    """Read a level as times. Words that cannot be read, such as seasons, go by their first rows."""
    times = read_spelling(labels, name)
    if not times.unread:
        return times
    codes, _ = labels.factorize()
    return Times("none", codes.astype(float))


def _join_by_order(levels: list[pd.Index], name: str) -> Times:
    """Return the times of `levels` that make no calendar, such as (wave, round) or (date, hour).

    The coarsest level comes first, and no combination of labels is repeated. `name` is for
    messages.
    """
    readings = [_read_in_order(level, name) for level in levels]
    for level, times in zip(levels[::-1], readings[::-1], strict=True):
        if level.is_unique:  # the others add nothing
            return replace(times, sure=True)

    days, hours = readings[-2:]
    holds_hours = coarseness(levels[-1].name) == HOUR and hours.kind == "number"
    if days.kind == "date" and holds_hours and np.ptp(hours.values) == 23:
        return Times("date", days.values + pd.to_timedelta(hours.values, "h"))

    # Every period of one level holds those of the next, so a missing pair shows as a gap.
    coarsest = readings[0]
    counts = np.round(coarsest.ticks(coarsest.unit) / coarsest.step)
    for times in readings[1:]:
        ticks, ranks = times.distinct
        counts = counts * len(ticks) + ranks
    return Times("none", counts)
