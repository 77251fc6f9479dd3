"""The period of each row, from an index of one level or of several.

In an index of several levels, some say when a row was observed, such as (year, month). These are
its time levels. The others say whose row it is: they name the unit of a panel.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
from pandas.api import types

from ..effects.fixed_effects import interaction, is_nested
from ..input.spellings import read_spelling
from ..input.time_labels import DATE, HOUR, MONTH, QUARTER, WEEK, YEAR, Times, coarseness

#: Names and labels of the parts of a year, which divide one series and make no panel. The keys are
#: their letters in a code such as "1990q1", which seasons lack.
_PARTS_OF_A_YEAR = {
    "h": "half|semester",
    "q": "q[1-4]?",
    "m": "m(0?[1-9]|1[0-2])?|mo|mon|mth|jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|"
    "july?|aug(ust)?|sep(t|tember)?|oct(ober)?|nov(ember)?|dec(ember)?",
    "": "season",
}
_CODE_LETTERS: dict[int | None, str] = {QUARTER: "q", MONTH: "m", WEEK: "w"}
#: A time at which a unit began says whose row it is, not when it was observed.
_COHORT = re.compile(r"birth|born|cohort|vintage|entry|found", re.IGNORECASE)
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
        return read_spelling(index, name, form, guess=guess)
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
    return replace(times, form=times.form or "levels")


def time_levels(index: pd.Index, name: str) -> list[int]:
    """Return the positions of the levels that say when a row was observed, the coarsest first.

    `name` is the argument that `index` belongs to, for messages.
    """
    coarseness_of = {}
    readings = {}
    for level in range(index.nlevels):
        labels = index.unique(level)
        place = _coarseness_of_level(labels, name)
        if place is not None:
            coarseness_of[level] = place
            readings[level] = read_spelling(labels, name)
    dated = [level for level, times in readings.items() if times.kind in ("date", "period")]
    if not dated:
        # Of two years, the later level is the time, as in (unit, period).
        last_level_of = {place: level for level, place in coarseness_of.items()}
        return [last_level_of[place] for place in sorted(last_level_of)]

    # Dates hold their own year and month, so any other year or month beside them is a unit.
    date_level = dated[-1]
    date_codes, _ = index.get_level_values(date_level).factorize()
    date_coarseness = _coarseness_of_dates(readings[date_level])
    implied_by_dates = []
    finer_than_dates = []
    for level in sorted(coarseness_of, key=lambda level: coarseness_of[level]):
        if level == date_level:
            continue
        codes, _ = index.get_level_values(level).factorize()
        if is_nested(date_codes, codes):
            implied_by_dates.append(level)
        elif level not in dated and coarseness_of[level] > date_coarseness:
            finer_than_dates.append(level)
    return [*implied_by_dates, date_level, *finer_than_dates]


def _coarseness_of_dates(times: Times) -> int:
    """Return YEAR for yearly dates or periods, MONTH for monthly or quarterly ones, else DATE."""
    if times.unit.startswith("Y") or (times.unit == "month" and times.step == 12):
        return YEAR
    if times.unit.lstrip("+").startswith(("month", "M", "Q")):
        return MONTH
    return DATE


def _part_of_year(labels: pd.Index) -> str | None:
    """Return "h", "q" or "m" for a level of half-years, quarters or months, and "" for seasons.

    The level's name may show that, or else all of its labels. Return None for any other level.
    """
    for letter, pattern in _PARTS_OF_A_YEAR.items():
        if re.fullmatch(pattern, str(labels.name), re.IGNORECASE):
            return letter
        if all(re.fullmatch(pattern, str(label), re.IGNORECASE) for label in labels):
            return letter
    return None


def _coarseness_of_level(labels: pd.Index, name: str) -> int | None:
    """Return the `coarseness` of the times in a level of the index of `name`; None if it has none.

    `labels` are the level's distinct labels. Its name is asked first, and then they are.
    """
    if _COHORT.search(str(labels.name)):
        return None
    place = coarseness(labels.name)
    if place is not None:
        return place
    letter = _part_of_year(labels)
    if letter is not None:
        return MONTH if letter == "m" else QUARTER
    times = read_spelling(labels, name)
    if times.form == "numbered":  # "firm1", "firm2" have an order too
        return coarseness(labels[0])
    return DATE if times.sure else None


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
    letter = _CODE_LETTERS.get(coarseness(parts.name)) or _part_of_year(parts)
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
