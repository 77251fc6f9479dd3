"""The period of each row, from an index of one level or of several."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
from pandas.api import types

from ..effects.fixed_effects import interaction, is_nested
from ..input.spellings import (
    DATE,
    HOUR,
    MONTH,
    QUARTER,
    WEEK,
    YEAR,
    Times,
    coarseness,
    read_spelling,
)

#: Names and labels of the parts of a year, which divide one series and make no panel.
_PARTS = {
    "h": "half|semester",
    "q": "q[1-4]?",
    "m": "m(0?[1-9]|1[0-2])?|mo|mon|mth|jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|"
    "july?|aug(ust)?|sep(t|tember)?|oct(ober)?|nov(ember)?|dec(ember)?",
    "": "season",
}
#: A time at which a unit began says whose row it is, not when it was observed.
_COHORT = re.compile(r"birth|born|cohort|vintage|entry|found", re.IGNORECASE)


def read_periods(index: pd.Index, name: str, form: str = "", *, guess: bool = True) -> Times:
    """Read labels as times; those that cannot be read count as consecutive.

    `form` is how earlier labels of the same series were read. Dates that can be read in several
    ways get a warning with `guess`, and are refused without.
    """
    if index.nlevels == 1:
        return read_spelling(index, name, form, guess=guess)
    levels = [index.get_level_values(j) for j in range(index.nlevels)]
    timed = [levels[j] for j in time_levels(index, name)]
    if len(timed) > 1:
        return replace(_joined(timed, name), form="levels")
    varying = [level for level in timed + levels if level.nunique() > 1] or levels[:1]
    rank = ["date", "period", "number", "none"].index
    read = (read_spelling(level, name) for level in varying[: 1 if timed else None])
    times = min(read, key=lambda each: (not each.sure, rank(each.kind)))
    return replace(times, form=times.form or "levels")


def time_levels(index: pd.Index, name: str) -> list[int]:
    """The levels that say when a row was observed, the coarsest first. Others name its unit."""
    labels = [index.unique(j) for j in range(index.nlevels)]
    places = {j: _place(own, name) for j, own in enumerate(labels)}
    found = {j: place for j, place in places.items() if place is not None}
    read = {j: read_spelling(labels[j], name) for j in found}
    dated = [j for j in found if read[j].kind in ("date", "period")]
    if not dated:  # of two years, the later level is the time, as in (unit, period)
        return [j for _, j in sorted({place: j for j, place in found.items()}.items())]
    # Dates hold their own year and month, so any other year or month beside them is a unit.
    dates, times = index.get_level_values(dated[-1]).factorize()[0], read[dated[-1]]
    own = MONTH if times.unit.lstrip("+").startswith(("month", "M", "Q")) else DATE
    own = YEAR if times.unit.startswith("Y") or (times.unit, times.step) == ("month", 12) else own
    others = sorted(set(found) - {dated[-1]}, key=found.__getitem__)
    parts = [j for j in others if is_nested(dates, index.get_level_values(j).factorize()[0])]
    finer = [j for j in others if j not in parts + dated and found[j] > own]
    return [*parts, dated[-1], *finer]


def _part_of_year(labels: pd.Index) -> str | None:
    for unit, pattern in _PARTS.items():
        for words in ([labels.name], labels):
            if all(re.fullmatch(pattern, str(word), re.IGNORECASE) for word in words):
                return unit
    return None


def _place(labels: pd.Index, name: str) -> int | None:
    """How coarse the times of a level are; None if it holds none."""
    if _COHORT.search(str(labels.name)):
        return None
    if (place := coarseness(labels.name)) is not None:
        return place
    if (unit := _part_of_year(labels)) is not None:
        return MONTH if unit == "m" else QUARTER
    times = read_spelling(labels, name)
    if times.form == "numbered":  # "firm1", "firm2" have an order too
        return coarseness(labels[0])
    return DATE if times.sure else None


def _joined(levels: list[pd.Index], name: str) -> Times:
    """The times that several levels give together, such as (year, month) or (date, hour)."""
    coded = [level.factorize() for level in levels]
    rows, pairs = interaction([codes for codes, _ in coded])
    parts = [coded[j][1][pairs[:, j]].rename(level.name) for j, level in enumerate(levels)]
    times = _on_calendar(parts, name)
    if times is not None:
        return times.take(rows)
    read = [_ordered(part, name) for part in parts]
    for part, times in zip(parts[::-1], read[::-1], strict=True):
        if part.is_unique:  # the others add nothing
            return replace(times, sure=True).take(rows)
    if read[-2].kind == "date" and coarseness(parts[-1].name) == HOUR:
        hours = read[-1]
        if hours.kind == "number" and np.ptp(hours.values) == 23:
            return Times("date", read[-2].values + pd.to_timedelta(hours.values, "h")).take(rows)
    # Every period of one level holds those of the next, so a missing pair shows as a gap.
    counts = np.round(read[0].ticks(read[0].unit) / read[0].step)
    for times in read[1:]:
        counts = counts * len(times.distinct[0]) + times.distinct[1]
    return Times("none", counts[rows])


def _ordered(labels: pd.Index, name: str) -> Times:
    """Words that cannot be read, such as seasons, are in the order of their first rows."""
    times = read_spelling(labels, name)
    return Times("none", labels.factorize()[0].astype(float)) if times.unread else times


def _on_calendar(parts: list[pd.Index], name: str) -> Times | None:
    """A year with its quarter, month or week, or with its month and day."""
    year, within, *day = parts
    if coarseness(year.name) != YEAR or not all(map(types.is_numeric_dtype, [year, *day])):
        return None
    units = {QUARTER: "q", MONTH: "m", WEEK: "w"}
    unit = units.get(coarseness(within.name) or YEAR) or _part_of_year(within)
    if not unit or (day and (unit != "m" or [coarseness(d.name) for d in day] != [DATE])):
        return None
    mark = unit * (types.is_numeric_dtype(within) and not day)
    words = ([f"{x:g}" if types.is_number(x) else str(x) for x in part] for part in parts)
    text = [" ".join([first, mark, *rest]) for first, *rest in zip(*words, strict=True)]
    times = read_spelling(pd.Index(text), name)
    return None if times.kind == "none" else times
