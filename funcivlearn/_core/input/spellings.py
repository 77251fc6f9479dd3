"""What period a row's label names, however it is written.

Labels of any type enter through `read_spelling`. Text is tried as a period code, a number, an ISO
date, a date in words or in a local order, and at last as a numbered word such as "wave12".
"""

import numpy as np
import pandas as pd
from pandas.api import types

from ..typing import FloatArray
from ..warnings import UntidyInputWarning, warn
from . import labels as label_rules
from .period_codes import from_lettered_codes, from_number_pairs, from_numbers
from .time_labels import Times, coarseness

#: Formats for dates whose words and numbers were separated by single spaces.
_FULL_YEAR_FORMS = (
    "%d %m %Y",
    "%m %d %Y",
    "%Y %m %d",
    "%d %b %Y",
    "%b %d %Y",
    "%Y %b %d",
    "%b %Y",
    "%Y %b",
)
_SHORT_YEAR_FORMS = tuple(form.replace("Y", "y") for form in _FULL_YEAR_FORMS)
_DATE_FORMS = (*_FULL_YEAR_FORMS, "%m %Y", *_SHORT_YEAR_FORMS)
_TIME_OF_DAY = r"[ t](\d\d?:\d\d(?::\d\d)?(?: ?[ap]m)?)$"
#: What adds nothing to a date: its weekday, and the ending of "1st".
_FILLER = r"\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(?:st|nd|rd|th)\b"
_TIME_ZONE = r":\d\d(?:Z|[+-]\d\d:?\d\d)$"


def read_spelling(index: pd.Index, name: str, form: str = "", *, guess: bool = True) -> Times:
    """Read an index of one level as times. Labels that cannot be read count as consecutive.

    Parameters
    ----------
    index : Index of shape (n_labels,)
    name : str
        The argument that it belongs to, for messages.
    form : str
        The `Times.form` of earlier labels of the same series, if there were any.
    guess : bool
        Dates that can be read in several ways get a warning if True, and are refused if False.
    """
    if index.hasnans:
        if not types.is_numeric_dtype(index) or coarseness(index.name) is not None:
            raise ValueError(
                f"{name} has a missing value in its index. Label every period, or drop the row."
            )
        warn(
            f"{name} has a missing value in its index, so its rows count as consecutive periods. "
            "Label every period, or call reset_index(drop=True).",
            UntidyInputWarning,
        )
        return Times.unknown(len(index))

    if isinstance(index, pd.CategoricalIndex) or isinstance(index.dtype, pd.ArrowDtype):
        codes, distinct = pd.factorize(index)
        in_usual_type = pd.Index(list(distinct), name=index.name)
        return read_spelling(in_usual_type, name, form, guess=guess).take(codes)
    if isinstance(index, pd.IntervalIndex):
        index = index.left.rename(index.name)

    content = types.infer_dtype(index)
    if content in ("integer", "floating", "mixed-integer-float"):
        return from_numbers(index.to_numpy(dtype=float), index.name, form)
    if content.startswith("timedelta"):
        return Times("none", pd.TimedeltaIndex(index).total_seconds().to_numpy())
    if content == "period":
        return Times("period", pd.PeriodIndex(index))
    if content.startswith("date"):
        return Times("date", _as_datetime_index(index))
    if content == "string":
        codes, distinct = pd.factorize(index)
        times = _from_text(distinct.str.strip().rename(index.name), name, form, guess)
        if times is not None:
            return times.take(codes)
    return Times.unknown(len(index))


def _as_datetime_index(dates: pd.Index) -> pd.DatetimeIndex:
    """Return dates of any type as a DatetimeIndex; in UTC if their offsets from it differ."""
    if dates.dtype == object:
        offsets = {getattr(date, "tzinfo", None) for date in dates}
        if len(offsets) > 1:
            return pd.DatetimeIndex(pd.to_datetime(dates, utc=True))
    return pd.DatetimeIndex(dates)


def _split_into_words(text: pd.Index) -> pd.Index:
    """Return lower-case labels as short words and numbers, with a space between each two.

    "monday, 1st january 1990 12:00" becomes "1 jan 1990", and "1990-quarter1" becomes "1990 q 1".
    """
    words = text.str.replace(f"{_TIME_OF_DAY}|{_FILLER}", "", regex=True)
    words = words.str.replace(r"(?<=[a-z]{3})[a-z]+", "", regex=True)  # keeps three letters
    words = words.str.replace("wee", "w").str.replace("qua", "q")
    return words.str.findall(r"[a-z]+|\d+").str.join(" ")


def _from_text(text: pd.Index, name: str, form: str, guess: bool) -> Times | None:
    """Read the distinct, stripped labels in `text` as times; None if no spelling fits them all.

    `name` is their argument, for messages. `form` is how earlier labels were read. Without `guess`,
    dates that can be read in several ways are refused.
    """
    lower = text.str.lower()
    times = from_number_pairs(lower, form)
    if times is not None:
        return times
    words = _split_into_words(lower)
    times = from_lettered_codes(words, lower)
    if times is not None:
        return times

    parsed = [label_rules.parse(label) for label in text]
    kinds = {kind for kind, _ in parsed}
    values = np.array([value for _, value in parsed])
    if kinds == {"number"}:
        return from_numbers(values, text.name, form)
    if kinds == {"date"}:
        return _from_iso_dates(text, values)

    times_of_day = lower.str.extract(_TIME_OF_DAY, expand=False).fillna("0:00")
    hours = np.array([label_rules.parse(time)[1] for time in times_of_day])
    forms = [form] if form in _DATE_FORMS else _DATE_FORMS
    attempts = [_from_written_dates(words, date_form, hours) for date_form in forms]
    readings = [times for times in attempts if times is not None]
    if readings:
        return _most_even_reading(readings, text[0], name, guess)
    return _from_numbered_words(text)


def _from_iso_dates(text: pd.Index, local_hours: FloatArray) -> Times:
    """Return the times of ISO dates. `local_hours` holds each one's hours since 1970, on its clock.

    Times of day with a zone are read in UTC, where a change of the clocks repeats no hour.
    """
    local_dates = pd.DatetimeIndex(np.round(local_hours * 3600).astype("datetime64[s]"))
    are_midnights = (local_dates == local_dates.normalize()).all()
    if text.str.contains(_TIME_ZONE).any() and not are_midnights:
        return Times("date", pd.to_datetime(text, utc=True))
    return Times("date", local_dates)


def _from_written_dates(words: pd.Index, form: str, hours: FloatArray) -> Times | None:
    """Read labels such as "1 jan 1990" in the format `form`; None unless all fit it.

    `hours` holds the time of day of each label in `words`.
    """
    # Most formats fail, which the first label shows quickly.
    if pd.to_datetime(words[:1], format=form, errors="coerce").hasnans:
        return None
    dates = pd.to_datetime(words, format=form, errors="coerce")
    if dates.hasnans:
        return None

    # Two-digit years wrap in 1969. A series that seems to leap there began before it.
    years = np.unique(dates.year)
    gaps = np.diff(years)
    if "%y" in form and len(gaps) > 0 and gaps.max() > 100 - np.ptp(years):
        is_after_leap = dates.year > years[gaps.argmax()]
        dates = dates.where(~is_after_leap, dates - pd.DateOffset(years=100))
    return Times("date", dates + pd.to_timedelta(np.round(3600 * hours), "s"), form)


def _periods_spanned(times: Times) -> float:
    """Return the number of periods from the first of these times to the last."""
    ticks, _ = times.distinct
    return np.ptp(ticks) / times.step


def _most_even_reading(readings: list[Times], example: str, name: str, guess: bool) -> Times:
    """Return the one of several `readings` of the same dates that leaves the fewest periods empty.

    If they disagree, warn, or without `guess` refuse. The message quotes the first label,
    `example`, of the argument `name`.
    """
    best = min(readings, key=_periods_spanned)
    if all(times.values.equals(best.values) for times in readings):
        return best
    cause = f"{name} has labels such as {example!r}, which are no dates without guessing"
    remedy = "Convert them with pandas.to_datetime(..., format=...)."
    if not guess:
        raise ValueError(f"{cause}: day and month could be swapped. {remedy}")
    warn(
        f"{cause}. Their order is taken from the most even reading, in which that is "
        f"{best.values[0]:%d %B %Y}. {remedy}",
        UntidyInputWarning,
    )
    return best


def _from_numbered_words(text: pd.Index) -> Times | None:
    """Read labels such as "wave12" by their number; None unless they differ in that alone."""
    fields = text.str.extract(r"^(?P<prefix>\D*)(?P<number>\d+)(?P<suffix>\D*)$")
    if fields["number"].isna().any() or (fields[["prefix", "suffix"]].nunique() != 1).any():
        return None
    numbers = fields["number"].to_numpy().astype(float)
    speaks_of_time = coarseness(text[0]) is not None or coarseness(text.name) is not None
    # Nobody means the order t1, t10, t11, t2.
    is_sorted_as_text = text.is_monotonic_increasing
    return Times("none", numbers, "numbered", sure=speaks_of_time or is_sorted_as_text)
