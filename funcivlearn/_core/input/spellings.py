"""What period a row's label names, however it is written."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from ..typing import FloatArray, IntArray
from ..warnings import UntidyInputWarning, warn
from . import labels as label_rules

EPOCH = np.datetime64("1970-01-01")
#: Names under which plain numbers are times and not row numbers, the coarsest first.
_TIME_NAMES = ("year|yr", "quarter|qtr", "month", "week", "date|day", "hour", "period|time|wave|t")
YEAR, QUARTER, MONTH, WEEK, DATE, HOUR = range(6)
_PER_YEAR = {"m": 12, "q": 4, "w": 52, "h": 2, "s": 2}
#: The unit stands before its number, as in "1990 q 1" and "q 1 1990", or after it: "1 q 1990".
_CODES = (
    r"(?P<year>\d{4}) (?P<unit>[mqwhs]) (?P<part>\d\d?)",
    r"(?P<unit>[mqwhs]) (?P<part>\d\d?) (?P<year>\d{4})",
    r"(?P<part>\d) (?P<unit>[qh]) (?P<year>\d{4}|\d\d)",
    r"(?P<unit>q) (?P<part>\d) (?P<year>\d\d)",
    r"(?P<year>\d\d) (?P<unit>[qm]) (?P<part>\d\d?)",
)
_FORMS = ("%d %m %Y", "%m %d %Y", "%Y %m %d", "%d %b %Y", "%b %d %Y", "%Y %b %d", "%b %Y", "%Y %b")
_DATE_FORMS = (*_FORMS, "%m %Y", *(form.replace("Y", "y") for form in _FORMS))
_TIME_OF_DAY = r"[ t](\d\d?:\d\d(?::\d\d)?(?: ?[ap]m)?)$"
_FILLER = r"\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(?:st|nd|rd|th)\b"


@dataclass(frozen=True, eq=False)
class Times:
    """The times that some labels name."""

    kind: str  # "number", "period", "date", or "none": at most an order
    values: Any  # floats, a PeriodIndex or a DatetimeIndex
    form: str = ""  # how the labels spell their times, where that took some finding out
    sure: bool = True  # whether the labels are times beyond doubt, as against row numbers

    @cached_property
    def unit(self) -> str:
        """What to count in: a period's frequency, "month", a mask of weekdays, "day", "second".

        London's midnights, given in UTC, fall at 23:00 in summer. A leading "+" adds that hour.
        """
        if self.kind != "date":
            return self.values.freqstr if self.kind == "period" else ""
        late = "+" * (set(self.values.hour.unique()) == {0, 23})
        days = np.unique(self.ticks(late + "day")).astype(np.int64)
        if len(days) < self.values.nunique():
            return "second"
        gaps = np.diff(days)
        if len(np.unique(self.ticks(late + "month"))) == len(days) and (gaps > 20).all():
            return late + "month"
        weekdays = np.bincount((days + 3) % 7, minlength=7) > 0
        if gaps.min() == 1 and not weekdays[5:].any():
            return late + "1111100"
        # Another working week is believed once it has been seen four times over.
        working = gaps.min() == 1 and len(days) >= 20 and not weekdays.all()
        return late + ("".join(map(str, weekdays.astype(int))) if working else "day")

    def ticks(self, unit: str) -> FloatArray:
        """The times as counts of `unit`."""
        if self.kind != "date":
            return np.asarray(self.values.asi8 if self.kind == "period" else self.values, float)
        if unit == "second":
            universal = self.values if self.values.tz is None else self.values.tz_convert(None)
            return np.asarray((universal - pd.Timestamp(0)).total_seconds())
        local = self.values.tz_localize(None).to_numpy() + np.timedelta64(unit.count("+"), "h")
        unit = unit.lstrip("+")
        days = local.astype("datetime64[M]" if unit == "month" else "datetime64[D]")
        return (np.busday_count(EPOCH, days, unit) if unit.isdigit() else days).astype(float)

    @cached_property
    def distinct(self) -> tuple[FloatArray, IntArray]:
        """The distinct times in order, as counts of their unit, and which of them each label is."""
        return np.unique(self.ticks(self.unit), return_inverse=True)

    @property
    def unread(self) -> bool:
        """Whether the labels gave nothing, so that the values only count the rows."""
        return self.kind == "none" and not self.sure and not self.form

    @property
    def repeats(self) -> bool:
        return len(self.distinct[0]) < len(self.values)

    @property
    def step(self) -> float:
        """The length of a period: the shortest gap, averaged over its rounded versions."""
        steps = np.diff(self.distinct[0])
        return float(np.mean(steps[steps < 1.25 * steps.min()])) if len(steps) else 1.0

    def take(self, rows: IntArray) -> "Times":
        return replace(self, values=self.values[rows])


def read_spelling(index: pd.Index, name: str, form: str = "", *, guess: bool = True) -> Times:
    """`read_periods` for an index of one level."""
    if index.hasnans and types.is_numeric_dtype(index) and coarseness(index.name) is None:
        warn(
            f"{name} has a missing value in its index, so its rows count as consecutive periods. "
            "Label every period, or call reset_index(drop=True).",
            UntidyInputWarning,
        )
        return Times("none", np.arange(len(index), dtype=float), sure=False)
    if index.hasnans:
        raise ValueError(
            f"{name} has a missing value in its index. Label every period, or drop the row."
        )
    if isinstance(index, pd.CategoricalIndex) or isinstance(index.dtype, pd.ArrowDtype):
        rows, distinct = pd.factorize(index)
        plain = pd.Index(list(distinct), name=index.name)
        return read_spelling(plain, name, form, guess=guess).take(rows)
    index = index.left.rename(index.name) if isinstance(index, pd.IntervalIndex) else index
    content = types.infer_dtype(index)
    if content in ("integer", "floating", "mixed-integer-float"):
        return _from_numbers(index.to_numpy(dtype=float), index.name, form)
    if content.startswith("timedelta"):
        return Times("none", pd.TimedeltaIndex(index).total_seconds().to_numpy())
    if content == "period":
        return Times("period", pd.PeriodIndex(index))
    if content.startswith("date"):
        offsets = {getattr(label, "tzinfo", None) for label in index} if index.dtype == "O" else ()
        dates = pd.to_datetime(index, utc=True) if len(offsets) > 1 else index
        return Times("date", pd.DatetimeIndex(dates))
    if content == "string":
        rows, distinct = pd.factorize(index)
        if times := _from_text(distinct.str.strip().rename(index.name), name, form, guess):
            return times.take(rows)
    return Times("none", np.arange(len(index), dtype=float), sure=False)


def coarseness(name: Any) -> int | None:
    """The place in `_TIME_NAMES` of a name such as "year" or "obs_month", if it has one."""
    words = re.findall("[a-z]+", str(name).lower())
    found = (re.fullmatch(f"({names})s?", words[-1]) for names in _TIME_NAMES if words)
    return next((place for place, match in enumerate(found) if match), None)


def warn_of_codes(points: FloatArray, where: str) -> None:
    """Warn if rising numbers, which serve as they are, leap like the codes 199012 and 199101."""
    times = _from_numbers(points, None, "")
    if times.form and np.ptp(np.diff(points) / np.diff(times.ticks(times.unit))) > 1e-3:
        warn(
            f"{where} runs from {points[0]:.10g} to {points[-1]:.10g}, which look like codes of "
            "periods. As numbers they are unevenly spaced, which distorts curves and integrals. "
            "Convert them to dates or a PeriodIndex, or number the periods in equal steps.",
            UntidyInputWarning,
        )


def _from_numbers(values: FloatArray, name: Any, form: str) -> Times:
    """Numbers as they are, unless they are codes such as 19901, 199001, 1990.01 or 19900131."""
    for spelling, factor, base, unit in [
        ("%Y%q", 1, 10, "q"),
        ("%Y.%q", 10, 10, "q"),
        ("%Y0%q", 1, 100, "q"),
        ("%Y%m", 1, 100, "m"),
        ("%Y.%m", 100, 100, "m"),
        ("%G%V", 1, 100, "w"),
        ("%Y%m%d", 1, 10_000, "d"),
    ]:
        if not 1700 * base < values[0] * factor < 2300 * base or form not in ("", spelling):
            continue
        whole = np.round(values * factor)
        year, part = np.divmod(whole.astype(np.int64), base)
        # Within one year, codes count like any numbers.
        if np.abs(values * factor - whole).max() > 1e-6 or not (
            form or unit == "d" or np.ptp(year)
        ):
            continue
        if unit == "d":
            dates = pd.to_datetime(
                whole.astype(np.int64).astype(str), format=spelling, errors="coerce"
            )
            times = None if dates.hasnans else Times("date", dates)
        else:
            likely = _are_quarters(year, part) if spelling == "%Y0%q" else part.max() > 2
            times = _from_codes(year, part, unit) if form or likely else None
        if times:
            return replace(times, form=spelling)
    return Times("number", values, sure=coarseness(name) is not None)


def _are_quarters(year: IntArray, part: IntArray) -> bool:
    """Whether parts that could be months stop at 4, year after year."""
    return bool(part.max() == 4 and np.ptp(year) > 1)


def _with_century(year: IntArray) -> IntArray:
    """Two-digit years, which wrap at their longest gap and begin between 1950 and 2049."""
    seen = np.unique(year)
    first = seen[(np.diff(seen, append=seen[0] + 100).argmax() + 1) % len(seen)]
    return np.asarray(1950 + (first - 50) % 100 + (year - first) % 100)


def _from_codes(year: IntArray, part: IntArray, unit: str) -> Times | None:
    per_year = _PER_YEAR[unit]
    if part.min() < 1 or part.max() > per_year + (unit == "w"):
        return None
    if unit in "mq":
        ordinals = (year - 1970) * per_year + part - 1
        return Times("period", pd.PeriodIndex.from_ordinals(ordinals, freq=unit.upper()))
    # Weeks are ISO's if a 53rd shows it. Otherwise every year has 52, as in Stata.
    if part.max() <= per_year:
        return Times("number", year + (part - 1) / per_year, "%G%V" if unit == "w" else "halves")
    january_4 = pd.to_datetime((year * 10_000 + 104).astype(str), format="%Y%m%d")
    mondays = january_4 + pd.to_timedelta(7 * (part - 1) - january_4.day_of_week, "D")
    return Times("date", mondays, "%G%V") if (mondays.isocalendar().week == part).all() else None


def _from_text(text: pd.Index, name: str, form: str, guess: bool) -> Times | None:
    """Distinct labels as period codes, numbers, dates, or numbered words such as "wave12"."""
    lower = text.str.lower()
    if times := _from_pairs(lower, form):
        return times
    clock = lower.str.extract(_TIME_OF_DAY, expand=False)
    words = lower.str.replace(f"{_TIME_OF_DAY}|{_FILLER}", "", regex=True)
    words = words.str.replace(r"(?<=[a-z]{3})[a-z]+", "", regex=True)
    words = words.str.replace("wee", "w").str.replace("qua", "q")
    words = words.str.findall(r"[a-z]+|\d+").str.join(" ")
    for pattern in _CODES:
        parts = words.str.extract(f"^{pattern}$")
        if parts["unit"].notna().all() and parts["unit"].nunique() == 1:
            year, part = parts[["year", "part"]].to_numpy().astype(np.int64).T
            year = _with_century(year) if year.max() < 100 else year
            usual = lower.str.fullmatch(r"\d{4}(m|[- ]?q)\d+").all()
            if times := _from_codes(year, part, parts["unit"].iloc[0]):
                return replace(times, form=times.form or "code" * (not usual))
    kinds, values = zip(*map(label_rules.parse, text), strict=True)
    if set(kinds) == {"number"}:
        return _from_numbers(np.array(values), text.name, form)
    if set(kinds) == {"date"}:
        zoned = text.str.contains(r":\d\d(?:Z|[+-]\d\d:?\d\d)$").any()
        dates = pd.DatetimeIndex(np.round(np.array(values) * 3600).astype("datetime64[s]"))
        daily = (dates == dates.normalize()).all()
        return Times("date", pd.to_datetime(text, utc=True) if zoned and not daily else dates)
    hours = np.array([label_rules.parse(time)[1] for time in clock.fillna("0:00")])
    forms = [form] if form in _DATE_FORMS else _DATE_FORMS
    if readings := [found for each in forms if (found := _written(words, each, hours))]:
        return _likeliest(readings, text[0], name, guess)
    numbered = text.str.extract(r"^(\D*)(\d+)(\D*)$")
    if numbered[1].notna().all() and (numbered[[0, 2]].nunique() == 1).all():
        numbers = numbered[1].to_numpy().astype(float)
        named = coarseness(text[0]) is not None or coarseness(text.name) is not None
        # Nobody means the order t1, t10, t11, t2.
        return Times("none", numbers, "numbered", named or text.is_monotonic_increasing)
    return None


def _from_pairs(text: pd.Index, form: str) -> Times | None:
    """A year and a month or quarter with no letter between them: "1990-1", "1990.10", "01/90"."""
    if text.str.fullmatch(r"\d\d?[-/]\d\d").all():
        part, year = text.str.extract(r"(\d+).(\d+)").to_numpy().astype(np.int64).T
        # "01/05" to "12/28" may as well be the days of one year.
        days = year.min() > 0 and year.max() <= 31 and np.ptp(year) > 20
        times = None if days else _from_codes(_with_century(year), part, "m")
        return times and replace(times, form="months")
    # As numbers, "1990.1" and "1990.10" would be one period.
    point = form == "months" or (text.str.endswith(".10").any() and text.str.len().min() == 6)
    if not text.str.fullmatch(rf"\d{{4}}[-:/_{'.' * bool(point)}]\d\d?").all():
        return None
    year, part = text.str.extract(r"(\d+).(\d+)").to_numpy().astype(np.int64).T
    likely = _are_quarters(year, part) and not text.str.fullmatch(r"\d{4}-\d\d").all()
    likely |= bool(text.str.fullmatch(r"\d{4}:[1-4]").all())
    quarters = form == "quarters" or (likely and form != "months")
    times = _from_codes(year, part, "q" if quarters else "m")
    usual = text.str.contains("-").all()
    return times and replace(times, form="quarters" if quarters else "months" * (not usual))


def _written(words: pd.Index, form: str, hours: FloatArray) -> Times | None:
    dates = pd.to_datetime(words[:1], format=form, errors="coerce")
    dates = dates if dates.hasnans else pd.to_datetime(words, format=form, errors="coerce")
    if dates.hasnans:
        return None
    # Two-digit years wrap in 1969. A series that seems to leap there began before it.
    years = np.unique(dates.year)
    if "%y" in form and len(years) > 1 and np.diff(years).max() > 100 - np.ptp(years):
        early = dates.year > years[np.diff(years).argmax()]
        dates = dates.where(~early, dates - pd.DateOffset(years=100))
    return Times("date", dates + pd.to_timedelta(np.round(3600 * hours), "s"), form)


def _likeliest(readings: list[Times], example: str, name: str, guess: bool) -> Times:
    """Of the ways to read written dates, the one that leaves the fewest periods empty."""
    best = min(readings, key=lambda times: np.ptp(times.distinct[0]) / times.step)
    if any(not times.values.equals(best.values) for times in readings):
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
