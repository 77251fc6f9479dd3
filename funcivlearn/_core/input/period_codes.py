"""Periods that are coded as a year and a part of it, such as 199001, "1990q1" or "1990-10".

A part is the number, from 1, of a month, quarter, week or half-year within its year. Its unit is
the letter "m", "q", "w", or "h" (also "s", for semester).

Several functions take `form`: how earlier labels of the same series were read, or "" if these are
the first. A few new labels could not settle that by themselves.
"""

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..typing import FloatArray, IntArray
from ..warnings import UntidyInputWarning, warn
from .time_labels import Times, coarseness

_PARTS_PER_YEAR = {"m": 12, "q": 4, "w": 52, "h": 2, "s": 2}
#: Numbers can be codes only if their year would lie between these.
_EARLIEST_YEAR = 1700
_LATEST_YEAR = 2300
#: The unit stands before its part, as in "1990 q 1" and "q 1 1990", or after it: "1 q 1990".
_LETTERED_CODES = (
    r"(?P<year>\d{4}) (?P<unit>[mqwhs]) (?P<part>\d\d?)",
    r"(?P<unit>[mqwhs]) (?P<part>\d\d?) (?P<year>\d{4})",
    r"(?P<unit>[mqwh]) (?P<part>\d\d?)(?P<year>(?:19|20)\d\d)",
    r"(?P<part>\d) (?P<unit>[qh]) (?P<year>\d{4}|\d\d)",
    r"(?P<unit>q) (?P<part>\d) (?P<year>\d\d)",
    r"(?P<year>\d\d) (?P<unit>[qm]) (?P<part>\d\d?)",
)


class _NumericCode(NamedTuple):
    """A way to write a period as a number, such that number × scale = year × base + part."""

    form: str
    scale: int
    base: int
    unit: str  # of the part; "d" is a month and a day


#: In the order in which they are tried.
_NUMERIC_CODES = (
    _NumericCode("%Y%q", scale=1, base=10, unit="q"),  # 19901
    _NumericCode("%Y.%q", scale=10, base=10, unit="q"),  # 1990.1
    _NumericCode("%Y0%q", scale=1, base=100, unit="q"),  # 199004
    _NumericCode("%Y%m", scale=1, base=100, unit="m"),  # 199012
    _NumericCode("%Y.%m", scale=100, base=100, unit="m"),  # 1990.12
    _NumericCode("%G%V", scale=1, base=100, unit="w"),  # 199052
    _NumericCode("%Y%m%d", scale=1, base=10_000, unit="d"),  # 19901231
)


def _are_quarters(years: IntArray, parts: IntArray) -> bool:
    """Return whether parts that could be months stop at 4, year after year."""
    return bool(parts.max() == 4 and np.ptp(years) > 1)


def _with_century(years: IntArray) -> IntArray:
    """Return two-digit years in full.

    The series begins after the longest gap between its years, counted round the century, and it
    does so between 1950 and 2049. So 98, 99, 00 are 1998, 1999, 2000.
    """
    distinct = np.unique(years)
    gaps = np.diff(distinct, append=distinct[0] + 100)
    first = distinct[(gaps.argmax() + 1) % len(distinct)]
    first_in_full = 1950 + (first - 50) % 100
    return np.asarray(first_in_full + (years - first) % 100)


def _from_parts(years: IntArray, parts: IntArray, unit: str) -> Times | None:
    """Return the times of `years` and their `parts` in `unit`; None if some part does not exist."""
    per_year = _PARTS_PER_YEAR[unit]
    last_part = 53 if unit == "w" else per_year
    if parts.min() < 1 or parts.max() > last_part:
        return None
    if unit in ("m", "q"):
        ordinals = (years - 1970) * per_year + parts - 1
        return Times("period", pd.PeriodIndex.from_ordinals(ordinals, freq=unit.upper()))

    # Weeks are ISO's if a 53rd shows it. Otherwise every year has 52, as in Stata.
    if parts.max() <= per_year:
        form = "%G%V" if unit == "w" else "halves"
        return Times("number", years + (parts - 1) / per_year, form)
    # The first ISO week of a year is the one that holds 4 January.
    january_4 = pd.to_datetime((years * 10_000 + 104).astype(str), format="%Y%m%d")
    mondays = january_4 + pd.to_timedelta(7 * (parts - 1) - january_4.day_of_week, "D")
    all_weeks_exist = (mondays.isocalendar().week == parts).all()
    return Times("date", mondays, "%G%V") if all_weeks_exist else None


def _decode(values: FloatArray, code: _NumericCode, is_known: bool) -> Times | None:
    """Return the times that `values` stand for under `code`; None if they do not fit it.

    Unless earlier labels have made the code known (`is_known`), the values must also show it.
    """
    scaled = values * code.scale
    if not _EARLIEST_YEAR * code.base < scaled[0] < _LATEST_YEAR * code.base:
        return None
    rounded = np.round(scaled)
    is_whole = np.abs(scaled - rounded) <= 1e-6
    # Stata stores single floats by default, in which 1980.01 is 1980.010009765625.
    is_whole |= (rounded / code.scale).astype(np.float32) == values
    if not is_whole.all():
        return None
    digits = rounded.astype(np.int64)
    if code.unit == "d":
        dates = pd.to_datetime(digits.astype(str), format=code.form, errors="coerce")
        return None if dates.hasnans else Times("date", dates)

    years, parts = np.divmod(digits, code.base)
    if not is_known:
        # Within one year, codes count like any numbers.
        if np.ptp(years) == 0:
            return None
        is_likely = _are_quarters(years, parts) if code.form == "%Y0%q" else parts.max() > 2
        if not is_likely:
            return None
    return _from_parts(years, parts, code.unit)


def from_numbers(values: FloatArray, level_name: Hashable, form: str) -> Times:
    """Read numbers as they are, unless they are codes such as 19901, 1990.01 or 19900131.

    Plain numbers are surely times only if `level_name`, the name of their index, says so. A `form`
    from earlier labels allows no other code.
    """
    for code in _NUMERIC_CODES:
        if form in ("", code.form):
            times = _decode(values, code, is_known=bool(form))
            if times is not None:
                return replace(times, form=code.form)
    return Times("number", values, sure=coarseness(level_name) is not None)


def end_in_years(values: FloatArray) -> bool:
    """Return whether numbers look like codes with the year last: 11980 or 31121980.

    As numbers, these are not even in the order of time.
    """
    if not 10_000 < values[0] < 32_000_000 or (values != np.round(values)).any():
        return False
    parts, years = np.divmod(values, 10_000)
    are_years = years.min() >= 1900 and years.max() < 2100
    return bool(are_years and np.ptp(parts) > 0)


def warn_of_codes(points: FloatArray, where: str) -> None:
    """Warn if rising `points`, which serve as they are, leap like the codes 199012 and 199101.

    `where` names them, as the subject of the message.
    """
    times = from_numbers(points, None, "")
    if times.form:
        distance_per_tick = np.diff(points) / np.diff(times.ticks(times.unit))
        are_distorted = bool(np.ptp(distance_per_tick) > 1e-3)
    else:
        are_distorted = end_in_years(points)
    if are_distorted:
        warn(
            f"{where} runs from {points[0]:.10g} to {points[-1]:.10g}, which look like codes of "
            "periods. As numbers they are unevenly spaced, which distorts curves and integrals. "
            "Convert them to dates or a PeriodIndex, or number the periods in equal steps.",
            UntidyInputWarning,
        )


def from_lettered_codes(words: pd.Index, text: pd.Index) -> Times | None:
    """Read codes with a letter for their unit, such as "1990q1"; None for other labels.

    `text` holds the labels in lower case, and `words` holds them split by spaces: "1990 q 1".
    """
    for pattern in _LETTERED_CODES:
        fields = words.str.extract(f"^{pattern}$")
        if fields["unit"].isna().any() or fields["unit"].nunique() != 1:
            continue
        years, parts = fields[["year", "part"]].to_numpy().astype(np.int64).T
        if years.max() < 100:
            years = _with_century(years)
        times = _from_parts(years, parts, fields["unit"].iloc[0])
        if times is not None:
            is_standard = text.str.fullmatch(r"\d{4}(m|[- ]?q)\d+").all()
            return times if times.form or is_standard else replace(times, form="code")
    return None


def _two_numbers(text: pd.Index) -> tuple[IntArray, IntArray]:
    """Return the first and the second number of labels such as "1990-1"."""
    first, second = text.str.extract(r"(\d+).(\d+)").to_numpy().astype(np.int64).T
    return first, second


def _from_month_and_short_year(text: pd.Index) -> Times | None:
    """Read labels such as "01/90" as months; None if they may be something else."""
    months, years = _two_numbers(text)
    # "01/05" to "12/28" may as well be the days of one year.
    if years.min() > 0 and years.max() <= 31 and np.ptp(years) > 20:
        return None
    times = _from_parts(_with_century(years), months, "m")
    return None if times is None else replace(times, form="months")


def from_number_pairs(text: pd.Index, form: str) -> Times | None:
    """Read a year and a month or quarter with no letter between them: "1990-1" or "01/90".

    Return None for other labels. `form` is "months" or "quarters" if earlier labels were.
    """
    if text.str.fullmatch(r"\d\d?[-/]\d\d").all():
        return _from_month_and_short_year(text)

    separators = "-:/_"
    # As numbers, "1990.1" and "1990.10" would be one period.
    has_january_and_october = text.str.endswith(".10").any() and text.str.len().min() == 6
    if form == "months" or has_january_and_october:
        separators += "."
    if not text.str.fullmatch(rf"\d{{4}}[{separators}]\d\d?").all():
        return None

    years, parts = _two_numbers(text)
    are_iso_months = text.str.fullmatch(r"\d{4}-\d\d").all()
    are_colon_quarters = text.str.fullmatch(r"\d{4}:[1-4]").all()  # as economists write them
    seem_quarters = are_colon_quarters or (_are_quarters(years, parts) and not are_iso_months)
    if form == "quarters" or (seem_quarters and form != "months"):
        times = _from_parts(years, parts, "q")
        new_form = "quarters"
    else:
        times = _from_parts(years, parts, "m")
        new_form = "" if text.str.contains("-").all() else "months"
    return None if times is None else replace(times, form=new_form)
