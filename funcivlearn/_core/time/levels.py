"""Which levels of a row index say when a row was observed, and which say whose row it is.

The former are its time levels, such as (year, month). The others name the unit of a panel.

A level shows firmly that it holds times by its name, such as "year", or by labels that can be
nothing else, such as dates. Other labels only resemble times: "T1" may be a turbine, and 200101 a
school. Such a level is a lookalike. Where it matters, the user is asked which it is.

In this module, `name` is the argument that the index belongs to, for messages.
"""

import re
from collections.abc import Collection, Hashable

import pandas as pd
from pandas.api import types

from ..effects.fixed_effects import is_nested
from ..input.spellings import read_spelling
from ..input.time_labels import DATE, HOUR, MONTH, QUARTER, YEAR, Times, coarseness
from ..warnings import UntidyInputWarning, warn

_MONTH_NAMES = (
    "jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?|"
    "oct(ober)?|nov(ember)?|dec(ember)?"
)
#: Names and labels of the parts of a year, which divide one series and make no panel. The keys are
#: their letters in a code such as "1990q1", which seasons lack.
_PARTS_OF_A_YEAR = {
    "h": "half|semester",
    "q": "q[1-4]?",
    "m": f"m(0?[1-9]|1[0-2])?|mo|mon|mth|{_MONTH_NAMES}",
    "": "season",
}
#: A time at which a unit began says whose row it is, not when it was observed.
_COHORT = re.compile(r"birth|born|cohort|vintage|entry|found", re.IGNORECASE)
#: People are called April, May, June and August. More such names than these are months.
_MONTHS_THAT_ARE_NAMES = 4


def _all_match(pattern: str, labels: Collection[Hashable]) -> bool:
    """Return whether every label, as text, matches the whole `pattern` in either case."""
    return all(re.fullmatch(pattern, str(label), re.IGNORECASE) for label in labels)


def part_of_year(labels: pd.Index) -> str | None:
    """Return "h", "q" or "m" for a level of half-years, quarters or months, and "" for seasons.

    The level's name may show that, or else all of its labels. Return None for any other level.
    """
    for letter, pattern in _PARTS_OF_A_YEAR.items():
        if _all_match(pattern, [labels.name]) or _all_match(pattern, labels):
            return letter
    return None


def is_plain_time_name(level_name: Hashable) -> bool:
    """Return whether a level's name is one word for time: "year", but not "model_year"."""
    return coarseness(level_name) is not None and str(level_name).strip().isalpha()


def _coarseness_of_level(labels: pd.Index, name: str) -> int | None:
    """Return the `coarseness` of the times in a level of the index of `name`; None if it has none.

    `labels` are the level's distinct labels. Its name is asked first, and then they are.
    """
    if _COHORT.search(str(labels.name)):
        return None
    place = coarseness(labels.name)
    if place is not None:
        return place
    letter = part_of_year(labels)
    if letter is not None:
        return MONTH if letter == "m" else QUARTER
    times = read_spelling(labels, name)
    if times.form == "numbered":  # "firm1", "firm2" have an order too
        return coarseness(labels[0])
    return DATE if times.sure else None


def _timelike_levels(index: pd.Index, name: str) -> dict[int, int]:
    """Return the `coarseness` of each level that, taken by itself, seems to hold times."""
    coarseness_of = {}
    for level in range(index.nlevels):
        place = _coarseness_of_level(index.unique(level), name)
        if place is not None:
            coarseness_of[level] = place
    return coarseness_of


def _coarseness_of_dates(times: Times) -> int:
    """Return YEAR for yearly dates or periods, MONTH for monthly or quarterly ones, else DATE."""
    if times.unit.startswith("Y") or (times.unit == "month" and times.step == 12):
        return YEAR
    if times.unit.lstrip("+").startswith(("month", "M", "Q")):
        return MONTH
    return DATE


def _implies(index: pd.Index, finer: int, coarser: int) -> bool:
    """Return whether each label of the level `finer` occurs with only one label of `coarser`."""
    finer_codes, _ = index.get_level_values(finer).factorize(use_na_sentinel=False)
    coarser_codes, _ = index.get_level_values(coarser).factorize(use_na_sentinel=False)
    return is_nested(finer_codes, coarser_codes)


def _choose_time_levels(index: pd.Index, coarseness_of: dict[int, int], name: str) -> list[int]:
    """Return the levels that together say when a row was observed, the coarsest first.

    They are chosen among the keys of `coarseness_of`, which gives the `coarseness` of each.
    """
    readings = {level: read_spelling(index.unique(level), name) for level in coarseness_of}
    dated = [level for level, times in readings.items() if times.kind in ("date", "period")]
    if not dated:
        # Of two years, the later level is the time, as in (unit, period).
        last_level_of = {place: level for level, place in coarseness_of.items()}
        return [last_level_of[place] for place in sorted(last_level_of)]

    # Dates hold their own year and month, so any other year or month beside them is a unit.
    date_level = dated[-1]
    date_coarseness = _coarseness_of_dates(readings[date_level])
    implied_by_dates = []
    finer_than_dates = []
    for level in sorted(coarseness_of, key=lambda level: coarseness_of[level]):
        if level == date_level:
            continue
        if _implies(index, date_level, level):
            implied_by_dates.append(level)
        elif level not in dated and coarseness_of[level] > date_coarseness:
            finer_than_dates.append(level)
    return [*implied_by_dates, date_level, *finer_than_dates]


def time_levels(index: pd.Index, name: str) -> list[int]:
    """Return the time levels of an index that is taken for one series, the coarsest first.

    Lookalikes count as times here. For an index that may be a panel's, use `panel_time_levels`.
    """
    return _choose_time_levels(index, _timelike_levels(index, name), name)


def _is_lookalike(labels: pd.Index, name: str) -> bool:
    """Return whether the distinct `labels` of a level that seems to hold times might be units."""
    named_as_time = coarseness(labels.name) is not None
    named_as_part = _all_match("|".join(_PARTS_OF_A_YEAR.values()), [labels.name])
    if named_as_time or named_as_part:
        return False
    if _all_match(_MONTH_NAMES, labels):
        return len(labels) <= _MONTHS_THAT_ARE_NAMES
    if part_of_year(labels) is not None:
        are_stacked_quarters = labels.name is None and part_of_year(labels) == "q"
        return not are_stacked_quarters

    content = types.infer_dtype(list(labels))
    if content.startswith(("date", "time", "period")):
        return False
    times = read_spelling(labels, name)
    if times.form == "numbered":  # "wave1" says what it is, and "T1" does not
        return _all_match(r"\W*t[\W_]*\d+\W*", labels)
    are_written_dates = times.kind == "date" and not _all_match(r"[\d.]+", labels)
    return not are_written_dates


def _completes_calendar(index: pd.Index, level: int, coarseness_of: dict[int, int]) -> bool:
    """Return whether a lookalike `level` stands as a time would: after a year, or before an hour.

    The first takes parts of a year, such as "M1", and the second codes of days, such as 20200131.
    `coarseness_of` gives the `coarseness` of the levels that seem to hold times.
    """
    labels = index.unique(level)
    if part_of_year(labels) is not None:
        return coarseness_of.get(level - 1) == YEAR
    return coarseness_of.get(level + 1) == HOUR and _all_match(r"\d{8}", labels)


def _leads_a_plain_time(index: pd.Index, level: int, timed: list[int]) -> bool:
    """Return whether `level` stands where a unit would, as in (hire_month, year).

    That is in front of a coarser level with a plain name, while its own name is another word.
    `timed` are the time levels, the coarsest first.
    """
    labels = index.unique(level)
    if labels.name is None or is_plain_time_name(labels.name) or _all_match(_MONTH_NAMES, labels):
        return False
    if (coarseness(labels.name) or YEAR) > DATE:  # an hour in front counts as a unit anyway
        return False
    later_and_coarser = [other for other in timed[: timed.index(level)] if other > level]
    return any(
        is_plain_time_name(index.names[other]) and not _implies(index, level, other)
        for other in later_and_coarser
    )


def _describe_level(index: pd.Index, level: int) -> str:
    """Return text such as "level 'school' (labels such as 200101)", for a message."""
    level_name = level if index.names[level] is None else index.names[level]
    example = index.unique(level)[:1].tolist()[0]
    shown = str(example) if isinstance(example, pd.Timestamp | pd.Period) else example
    return f"level {level_name!r} (labels such as {shown!r})"


def _judge_levels(index: pd.Index, name: str) -> tuple[list[int], int | None]:
    """Return the time levels of a possible panel, and a level that has two readings, or None."""
    coarseness_of = _timelike_levels(index, name)
    varying = [level for level in range(index.nlevels) if len(index.unique(level)) > 1]
    if len(varying) < 2:
        return _choose_time_levels(index, coarseness_of, name), None
    timelike = [level for level in varying if level in coarseness_of]
    lookalikes = [level for level in timelike if _is_lookalike(index.unique(level), name)]
    firm = [level for level in timelike if level not in lookalikes]

    # Beside firm times, a lookalike is a unit, unless it merely restates or refines them.
    in_doubt = []
    for level in lookalikes if firm else []:
        if any(_implies(index, level, other) or _implies(index, other, level) for other in firm):
            continue
        in_doubt.append(level)
        if not _completes_calendar(index, level, coarseness_of):
            del coarseness_of[level]
    timed = _choose_time_levels(index, coarseness_of, name)

    if lookalikes and not firm:
        # Units usually come first. So a lookalike is in doubt if a later level has an order too.
        first = lookalikes[0]
        later_levels = [level for level in varying if level > first]
        later_have_order = any(
            not read_spelling(index.unique(level).dropna(), name).unread for level in later_levels
        )
        if later_have_order:
            in_doubt.append(first)

    # Of two firm times, as in (date, expiry), one is a unit. Only a plain name says which is not.
    if not any(is_plain_time_name(index.names[level]) for level in timed):
        in_doubt += [level for level in firm if level not in timed]
    in_doubt += [level for level in timed if _leads_a_plain_time(index, level, timed)]
    return timed, (in_doubt[0] if in_doubt else None)


def panel_time_levels(index: pd.Index, name: str, remedy: str) -> list[int]:
    """Return the time levels of an index that may be a panel's, the coarsest first.

    Warn if some level may hold either units or times. `remedy` is the sentence that tells the user
    which argument settles it.
    """
    timed, doubtful_level = _judge_levels(index, name)
    if doubtful_level is not None:
        reading = "times" if doubtful_level in timed else "the units of a panel"
        warn(
            f"In the index of {name}, {_describe_level(index, doubtful_level)} may hold units or "
            f"times, and is taken for {reading}. {remedy}",
            UntidyInputWarning,
        )
    return timed


def warn_if_maybe_panel(index: pd.Index | None, name: str, remedy: str) -> None:
    """Warn if an index that is read as one series has a level that may hold units.

    `remedy` is the sentence that tells the user what to do with a panel.
    """
    if index is None or index.nlevels == 1:
        return
    _, doubtful_level = _judge_levels(index, name)
    if doubtful_level is not None and doubtful_level in time_levels(index, name):
        warn(
            f"In the index of {name}, {_describe_level(index, doubtful_level)} may hold units or "
            f"times, and is taken for times of one series. {remedy} If it does hold times, give "
            "it a name such as 'month' or 'period'.",
            UntidyInputWarning,
        )
