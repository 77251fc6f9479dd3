"""Which period each row is, which periods are skipped, and what follows the last."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from ..base import Record
from ..input import labels as label_rules
from ..input.spellings import EPOCH, Times
from ..input.tables import Table
from ..typing import FloatArray, IntArray
from ..warnings import UntidyInputWarning, warn
from .periods import read_periods

_NO_DATES = "If the rows are consecutive as they stand, call reset_index(drop=True)."
#: A step is whole to within this share of a period: months rounded to two decimals need 0.12.
_SLACK = 0.13
#: Calendars whose days shift from month to month. pandas continues them.
_MOVABLE = ("BME", "BMS", "BQE", "BQS", "SMS", "SME")


def row_times(table: Table, form: str = "") -> Times:
    """What the index says of when each row was observed."""
    if table.index is None:
        return Times("none", np.arange(len(table), dtype=float), sure=False)
    times, first = read_periods(table.index, table.name, form), table.index[0]
    if times.unread and re.search(r"(?<!\d)[12]\d{3}(?!\d)|^\d\d?/\d\d?$", str(first)):
        warn(
            f"The index of {table.name} has labels such as {first!r}, which cannot be read as "
            "dates without guessing, so the rows are taken to be consecutive periods. To have "
            "their order checked, convert the labels with pandas.to_datetime(..., format=...).",
            UntidyInputWarning,
        )
    return times


def count_periods(times: Times) -> tuple[IntArray, bool]:
    """Each label's period, counted from 0, and whether the labels keep to a regular calendar.

    If they do not, as with the dates of meetings, successive times are successive periods.
    """
    ticks, rows = times.distinct
    steps = np.diff(ticks) / times.step
    whole = np.round(steps)
    regular = (np.abs(steps - whole) <= _SLACK).all() and 2 * np.sum(whole == 1) >= len(whole)
    return (np.r_[0, np.cumsum(whole)].astype(np.intp)[rows] if regular else rows), bool(regular)


@dataclass(frozen=True, eq=False)
class Calendar(Record):
    """Labels for the periods 0, 1, 2, … of a sample, and for those after it."""

    kind: str  # as in `Times`, and so are `unit` and `form`
    unit: str
    first: float  # period 0, and the length of a period, as counts of `unit`
    step: float
    name: Any = None
    zone: str | None = None
    periods: Any = None  # of the rows that were given, in their order
    labels: Any = None  # of those rows: an array of dates, or a list of plain labels
    as_text: bool = False  # whether dates or periods came as text or as codes
    form: str = ""

    @classmethod
    def read(cls, table: Table, *, allow_gaps: bool) -> "Calendar":
        """The calendar of a time series. Repeated periods are refused, and gaps unless allowed."""
        times = row_times(table)
        periods, exact = _series_periods(table, times, times.unit, times.step, allow_gaps)
        times = times if exact else Times("none", periods.astype(float))
        index = pd.RangeIndex(len(table)) if table.index is None else table.index
        spelled = types.infer_dtype(index) == "string" or bool(times.form)
        as_text = times.kind != "none" and spelled
        labels: Any = [label_rules.plain(label) for label in index]
        zone = _zone_name(times.values) if times.kind == "date" else None
        if times.kind == "date" and not as_text:
            labels = (times.values.tz_convert(None) if zone else times.values).to_numpy(copy=True)
        name = None if index.name is None else label_rules.plain(index.name)
        first = float(times.distinct[0][0])
        return cls(
            times.kind, times.unit, first, times.step, name, zone, periods, labels, as_text,
            times.form,
        )  # fmt: skip

    def count(self, times: Times) -> FloatArray:
        """How many periods after the first each time lies."""
        return (times.ticks(self.unit) - self.first) / self.step

    def follow(self, table: Table, *, allow_gaps: bool) -> tuple[int | None, IntArray]:
        """For new rows: the period of the earliest if the labels tell, and theirs from it."""
        times = row_times(table, self.form)
        counted_afresh = times.kind == "number" and times.values.min() == 0
        if times.kind == "date" and self.kind == "period":
            times = Times("period", times.values.tz_localize(None).to_period(self.unit))
        elif times.kind == "period" and self.kind == "date":
            times = Times("date", times.values.to_timestamp())
        elif times.kind == self.kind == "period":
            times = replace(times, values=times.values.asfreq(self.unit))
        if times.kind != self.kind or times.kind == "none" or counted_afresh:
            return None, Calendar.read(table, allow_gaps=allow_gaps).periods
        periods = _series_periods(table, times, self.unit, self.step, allow_gaps)[0]
        return round(self.count(times).min()), periods

    def index(self, periods: IntArray) -> pd.Index:
        """Labels like the ones that were given, for any periods."""
        if self.kind == "period" and not self.as_text:
            return self._make(periods).rename(self.name)
        given = self._given()
        rows = pd.Index(self.periods).get_indexer(periods)
        if (rows < 0).any():
            made = self._make(periods[rows < 0])
            if self.as_text:
                made = self._spell(made, text=isinstance(self.labels[0], str))
            elif self.kind == "date":
                made = made.as_unit(given.unit)
            given = given.to_flat_index().append(made)
            rows[rows < 0] = np.arange(len(self.periods), len(given))
        return given[rows].set_names(self.name) if given.nlevels == 1 else given[rows]

    def _given(self) -> pd.Index:
        given = pd.Index(self.labels)
        zoned = self.zone and not self.as_text
        return given.tz_localize("UTC").tz_convert(self.zone) if zoned else given

    def _spell(self, made: pd.Index, *, text: bool) -> pd.Index:
        if self.form == "%G%V" and self.kind == "number":
            year, week = np.divmod(np.round(52 * made.to_numpy()).astype(np.int64), 52)
            made = pd.Index(100 * year + week + 1)
        elif self.form.startswith("%") and " " not in self.form:
            made = pd.Index(pd.to_numeric(made.strftime(self.form)))
        if text and self.form == "%G%V" and not self.labels[0].isdigit():
            template = re.sub(
                r"\d+", lambda run: "{0}" if len(run[0]) == 4 else "{1:02}", self.labels[0]
            )
            return pd.Index([template.format(*divmod(code, 100)) for code in made])
        return made.astype(str) if text else made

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
        given = read_periods(self._given(), "X", self.form).values.tz_localize(None).sort_values()
        days = (given + pd.Timedelta(hours=self.unit.count("+"))).normalize()
        dates = self._days(days, periods, whole) + (given[-1] - days[-1])
        return dates.tz_localize(self.zone, ambiguous=True, nonexistent="shift_forward")

    def _days(self, days: pd.DatetimeIndex, periods: IntArray, ticks: Any) -> pd.DatetimeIndex:
        """The days of `periods`, by the pattern of the given `days`."""
        unit, known = self.unit.lstrip("+"), np.sort(self.periods).tolist()
        if (unit == "month" and days.day.nunique() > 1) or self.step % 1:
            for offset in map(pd.tseries.frequencies.to_offset, _MOVABLE):
                if all(days[0] + offset * k == day for k, day in zip(known, days, strict=True)):
                    return pd.DatetimeIndex([days[0] + offset * k for k in periods.tolist()])
        if unit == "month":
            months, day = ticks.astype("datetime64[M]"), 31 if days[-1].day > 25 else days[-1].day
            ends = (months + 1).astype("datetime64[D]") - 1
            return pd.DatetimeIndex(np.minimum(months.astype("datetime64[D]") + day - 1, ends))
        if self.step % 1:
            warn(
                "The dates in the index of X are not evenly spaced, so those of other periods are "
                "approximate. Number the periods, or resample the data to one frequency.",
                UntidyInputWarning,
            )
        weekdays = unit if unit.isdigit() else "1111111"
        return pd.DatetimeIndex(np.busday_offset(EPOCH, ticks, "forward", weekdays))


def _zone_name(dates: pd.DatetimeIndex) -> str | None:
    """A name from which pandas finds the time zone again; failing that, its last offset."""
    if dates.tz is None:
        return None
    name = re.sub(r"tzfile\('(?:.*zoneinfo/)?(.*)'\)", r"dateutil/\1", str(dates.tz))
    with suppress(KeyError, ValueError, TypeError):
        if pd.Timestamp(EPOCH, tz=name).tz is not None:
            return name
    return f"{dates[-1]:%z}"[:3] + ":" + f"{dates[-1]:%z}"[3:5]


def _series_periods(
    table: Table, times: Times, unit: str, step: float, allow_gaps: bool
) -> tuple[IntArray, bool]:
    """The period of each row, and whether the labels could be followed to the letter.

    Labels that took some finding out get a warning where plain dates are refused.
    """
    ticks = times.ticks(unit)
    order = np.argsort(ticks, kind="stable") if times.sure else np.arange(len(ticks))
    steps, periods = np.diff(ticks[order]) / step, np.empty(len(ticks), dtype=np.intp)
    fault = _fault(table, order, steps, allow_gaps)
    if fault and (not times.form or re.fullmatch(r"%[^ G]+", times.form)):
        raise ValueError(f"The index of {table.name} {fault} {_NO_DATES}")
    if fault:
        order = np.arange(len(ticks)) if times.repeats else order
        warn(
            f"The index of {table.name} {fault} For now, its rows count as consecutive periods.",
            UntidyInputWarning,
        )
    periods[order] = np.arange(len(ticks)) if fault else np.r_[0, np.cumsum(np.round(steps))]
    return periods, not fault


def _fault(table: Table, order: IntArray, steps: FloatArray, allow_gaps: bool) -> str:
    """Why rows that lie these numbers of periods apart are not one time series, if they are not."""

    def pair(where: Any) -> str:
        at = int(np.argmax(where))
        return f"{table.row(order[at + 1])!r} follows {table.row(order[at])!r}"

    whole = np.round(steps)
    if (steps == 0).any():
        return (
            f"has a duplicate period: {pair(steps == 0)}. Keep one row per period, and fit each "
            "unit of a panel by itself."
        )
    if (steps < 0).any():
        return (
            f"is not sorted: {pair(steps < 0)}. If these labels are periods, put the rows in time "
            "order with sort_index()."
        )
    uneven = (np.abs(steps - whole) > _SLACK) | (whole == 0)
    if uneven.any() or (allow_gaps and whole.sum() > 2 * len(table)):
        return (
            "is not evenly spaced, and skips too much to interpolate: "
            f"{pair(uneven if uneven.any() else whole)}. Resample the data to one frequency."
        )
    if not allow_gaps and (whole > 1).any():
        return (
            f"skips {int((whole - 1).sum())} period(s), first where {pair(whole > 1)}. Set "
            "interpolate=True to fill the gaps from their neighbours; to cross-validate, use "
            "TimeSeriesSplit."
        )
    return ""
