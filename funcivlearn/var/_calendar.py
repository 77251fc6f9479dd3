"""The row index as a clock: its order, its gaps, and its future."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._core import labels as label_rules
from .._core.base import Record
from .._core.tables import Table
from .._core.typing import FloatArray, IntArray
from .._core.warnings import DataWarning, warn

_EPOCH = np.datetime64("1970-01-01")
_YEAR = re.compile(r"(?<!\d)[12]\d{3}(?!\d)")
_TEXT_FORMS = {"M": r"(\d{4})[-M](\d\d?)", "Q": r"(\d{4})[- ]?Q([1-4])"}
_NO_DATES = "If the rows are consecutive as they stand, call reset_index(drop=True)."


@dataclass(frozen=True, eq=False)
class Calendar(Record):
    """Labels for the periods 0, 1, 2, … of a sample, and for those after it.

    A label is a number of ticks: itself, a period's ordinal, or a date in months, business
    days, days or seconds.
    """

    kind: str  # "none", "number", "period" or "date"
    unit: str  # a period's frequency, or "month", "business", "day" or "second"
    first: float
    step: float
    name: Any
    zone: str | None
    periods: IntArray  # of the rows that were given
    labels: Any  # of those rows: an array of dates, or a list of plain labels
    as_text: bool  # whether the dates or numbers came as text

    @classmethod
    def read(cls, table: Table, *, allow_gaps: bool) -> "Calendar":
        """The calendar of `table`. Rows out of order are refused, and gaps unless allowed."""
        index = pd.RangeIndex(len(table)) if table.index is None else table.index
        kind, times = _interpret(index)
        kind = "none" if table.index is None else kind
        unit = _unit(kind, times)
        ticks = _ticks(kind, unit, times)
        steps = _rising_steps(table, ticks)
        step = float(np.mean(steps[steps < 1.25 * steps.min()])) if len(steps) else 1.0
        periods = _count_periods(table, steps / step, allow_gaps)
        zone = str(times.tz) if kind == "date" and times.tz is not None else None
        as_text = kind != "none" and types.infer_dtype(index) == "string"
        labels: Any = [label_rules.plain(label) for label in index]
        if kind == "date" and not as_text:
            labels = (times.tz_convert(None) if zone else times).to_numpy(copy=True)
        name = None if index.name is None else label_rules.plain(index.name)
        return cls(kind, unit, float(ticks[0]), step, name, zone, periods, labels, as_text)

    def follow(self, table: Table, *, allow_gaps: bool) -> tuple[int | None, IntArray]:
        """For new rows: the period of the first if the labels tell, and theirs from it."""
        index = pd.RangeIndex(len(table)) if table.index is None else table.index
        kind, times = _interpret(index)
        counted_afresh = kind == "number" and times[0] == 0
        if kind == "date" and self.kind == "period":
            kind, times = "period", times.tz_localize(None).to_period(self.unit)
        elif kind == "period" and self.kind == "date":
            kind, times = "date", times.to_timestamp()
        elif kind == self.kind == "period":
            times = times.asfreq(self.unit)
        if kind != self.kind or kind == "none" or counted_afresh:
            return None, Calendar.read(table, allow_gaps=allow_gaps).periods
        ticks = _ticks(kind, self.unit, times)
        periods = _count_periods(table, _rising_steps(table, ticks) / self.step, allow_gaps)
        return round((ticks[0] - self.first) / self.step), periods

    def index(self, periods: IntArray) -> pd.Index:
        """Labels like the ones that were given, for any periods."""
        made = self._make(periods)
        if self.kind == "period" and not self.as_text:
            return made.rename(self.name)
        given = pd.Index(self.labels)
        if self.kind == "date" and not self.as_text:
            given = given.tz_localize("UTC").tz_convert(self.zone) if self.zone else given
            made = made.as_unit(given.unit)
        rows = pd.Index(self.periods).get_indexer(periods)
        if (rows < 0).any():
            given = given.append((made.astype(str) if self.as_text else made)[rows < 0])
            rows[rows < 0] = np.arange(len(self.periods), len(given))
        return given[rows].set_names(self.name) if given.nlevels == 1 else given[rows]

    def _make(self, periods: IntArray) -> pd.Index:
        ticks = self.first + self.step * periods
        whole = np.round(ticks).astype("int64")
        if self.kind == "period":
            return pd.PeriodIndex.from_ordinals(whole, freq=self.unit)
        if self.kind != "date":
            return pd.Index(whole if (whole == ticks).all() else ticks)
        if self.unit == "second":
            dates = pd.DatetimeIndex(whole.astype("datetime64[s]"))
            return dates.tz_localize("UTC").tz_convert(self.zone) if self.zone else dates
        last = pd.Timestamp(self.labels[-1])
        if self.zone and not self.as_text:
            last = last.tz_localize("UTC").tz_convert(self.zone)
        if self.unit == "month":
            months = whole.astype("datetime64[M]")
            ends = (months + 1).astype("datetime64[D]") - 1
            day = 31 if last.day > 25 else last.day
            days = np.minimum(months.astype("datetime64[D]") + day - 1, ends)
        elif self.unit == "business":
            days = np.busday_offset(_EPOCH, whole)
        else:
            days = whole.astype("datetime64[D]")
        dates = pd.DatetimeIndex(days) + pd.Timedelta(hours=last.hour, minutes=last.minute)
        return dates.tz_localize(self.zone, ambiguous=True, nonexistent="shift_forward")


def _interpret(index: pd.Index) -> tuple[str, Any]:
    """What the labels are, and the labels as numbers, periods or dates."""
    if index.nlevels == 1 and index.hasnans:
        raise ValueError("X has a missing value in its index. Label every period, or drop the row.")
    if isinstance(index, pd.CategoricalIndex):
        index = pd.Index(list(index))
    content = types.infer_dtype(index)
    if content in ("integer", "floating", "mixed-integer-float"):
        return "number", index.to_numpy(dtype=float)
    if content.startswith("timedelta"):
        return "none", pd.TimedeltaIndex(index).total_seconds().to_numpy()
    if content == "period":
        return "period", pd.PeriodIndex(index)
    if content.startswith("date"):
        return "date", pd.DatetimeIndex(index)
    if content == "string":
        text = index.str.strip()
        for unit, pattern in _TEXT_FORMS.items():
            parts = text.str.extract(f"^{pattern}$", flags=re.IGNORECASE).astype(float).to_numpy()
            per_year = 12 if unit == "M" else 4
            if ((parts[:, 1] >= 1) & (parts[:, 1] <= per_year)).all():
                ordinals = (parts @ [per_year, 1] - 1970 * per_year - 1).astype("int64")
                return "period", pd.PeriodIndex.from_ordinals(ordinals, freq=unit)
        kinds, values = zip(*map(label_rules.parse, text), strict=True)
        if set(kinds) == {"number"}:
            return "number", np.array(values)
        if set(kinds) == {"date"}:
            zoned = text.str.contains(r":\d\d(?:Z|[+-]\d\d:?\d\d)$").any()
            dates = pd.DatetimeIndex(np.round(np.array(values) * 3600).astype("datetime64[s]"))
            daily = (dates == dates.normalize()).all()
            return "date", pd.to_datetime(text, utc=True) if zoned and not daily else dates
    if _YEAR.search(str(index[0])):
        warn(
            f"The index of X has labels such as {index[0]!r}, which cannot be read as dates "
            "without guessing, so the rows are taken to be consecutive periods. To have that "
            "checked, convert the labels with pandas.to_datetime(..., format=...).",
            DataWarning,
        )
    return "none", np.arange(len(index), dtype=float)


def _unit(kind: str, times: Any) -> str:
    if kind != "date":
        return times.freqstr if kind == "period" else ""
    days = np.unique(times.tz_localize(None).to_numpy().astype("datetime64[D]"))
    if len(days) < times.nunique():
        return "second"
    gaps = np.diff(days).astype(int)
    if len(np.unique(days.astype("datetime64[M]"))) == len(days) and (gaps > 20).all():
        return "month"
    return "business" if gaps.min() == 1 and np.is_busday(days).all() else "day"


def _ticks(kind: str, unit: str, times: Any) -> FloatArray:
    if kind != "date":
        return np.asarray(times.asi8 if kind == "period" else times, dtype=float)
    if unit == "second":
        universal = times if times.tz is None else times.tz_convert(None)
        return np.asarray((universal - pd.Timestamp(0)).total_seconds())
    local = times.tz_localize(None).to_numpy()
    days = local.astype("datetime64[M]" if unit == "month" else "datetime64[D]")
    return (np.busday_count(_EPOCH, days) if unit == "business" else days).astype(float)


def _rising_steps(table: Table, ticks: FloatArray) -> FloatArray:
    steps = np.diff(ticks)
    if (steps <= 0).any():
        at = int(np.argmax(steps <= 0))
        if steps[at] == 0:
            raise ValueError(
                f"The index of X has a duplicate period: {table.row(at + 1)!r} follows "
                f"{table.row(at)!r}. Keep one row per period. {_NO_DATES}"
            )
        raise ValueError(
            f"The index of X is not sorted: {table.row(at + 1)!r} follows {table.row(at)!r}. A "
            f"VAR needs its rows in time order: call sort_index(). {_NO_DATES}"
        )
    return steps


def _count_periods(table: Table, steps: FloatArray, allow_gaps: bool) -> IntArray:
    """The period of each row, from the distances between rows in periods."""
    whole = np.round(steps)
    uneven = (np.abs(steps - whole) > 0.13) | (whole == 0)
    if uneven.any() or (allow_gaps and whole.sum() > 2 * len(table)):
        at = int(np.argmax(uneven if uneven.any() else whole))
        raise ValueError(
            f"The index of X is not evenly spaced, and skips too much to interpolate: "
            f"{table.row(at + 1)!r} follows {table.row(at)!r}. Resample the data to one "
            f"frequency. {_NO_DATES}"
        )
    if not allow_gaps and (whole > 1).any():
        at = int(np.argmax(whole > 1))
        raise ValueError(
            f"The index of X skips {int((whole - 1).sum())} period(s), first between "
            f"{table.row(at)!r} and {table.row(at + 1)!r}. Set interpolate=True to fill the gaps "
            "from their neighbours; to cross-validate, use TimeSeriesSplit. " + _NO_DATES
        )
    return np.r_[0, np.cumsum(whole)].astype(np.intp)
