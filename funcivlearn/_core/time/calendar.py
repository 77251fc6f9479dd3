"""Which period each row is, which periods are skipped, and what follows the last.

Periods are numbered 0, 1, 2, … from the first. `Times` explains ticks, their unit and their step.
"""

import re
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from ..base import Record
from ..input import labels as label_rules
from ..input.tables import Table
from ..input.time_labels import EPOCH, Times
from ..messages import show
from ..typing import FloatArray, IntArray
from ..warnings import UntidyInputWarning, warn
from .levels import warn_if_maybe_panel
from .periods import read_periods, stray_label

#: A step is whole to within this share of a period: months rounded to two decimals need 0.12.
_STEP_TOLERANCE = 0.13
#: Calendars whose days shift from month to month, by their names in pandas, which continues them:
#: the last or first working day of a month or a quarter, and two days a month.
_MOVABLE_FREQUENCIES = ("BME", "BMS", "BQE", "BQS", "SMS", "SME")
#: Monthly dates that fall after this day of the month are taken for the month's end.
_LAST_DAY_BEFORE_MONTH_END = 25
#: A label that holds a year, or that reads like "1/90".
_RESEMBLES_A_DATE = re.compile(r"(?<!\d)[12]\d{3}(?!\d)|^\d\d?/\d\d?$")
_PANEL_REMEDY = "For a panel, name its units: FunctionalLP(unit=...)."


def row_times(table: Table, form: str = "") -> Times:
    """Return what the index of `table` says of when each row was observed.

    `form` is the `Times.form` of earlier labels of the same series, if there were any.
    """
    if table.index is None:
        return Times.unknown(len(table))
    times = read_periods(table.index, table.name, form)
    if times.sure or times.kind != "none":
        return times
    first_label = table.index[0]
    stray = stray_label(table.index, table.name)
    if stray is not None:
        warn(
            f"The index of {table.name} has the label {show(stray)} among its periods, so the rows "
            "are taken to be consecutive periods, with that one among them. Drop it from every "
            "input.",
            UntidyInputWarning,
        )
    elif times.unread and _RESEMBLES_A_DATE.search(str(first_label)):
        warn(
            f"The index of {table.name} has labels such as {show(first_label)}, which cannot be "
            "read as dates without guessing, so the rows are taken to be consecutive periods. To "
            "have their order checked, convert the labels with pandas.to_datetime(..., "
            "format=...).",
            UntidyInputWarning,
        )
    return times


def count_periods(times: Times) -> tuple[IntArray, bool]:
    """Return each label's period, counted from 0, and whether they keep to a regular calendar.

    They do if all gaps are whole periods, and at least half of them are one period. If they do
    not, as with the dates of meetings, successive times are successive periods.
    """
    ticks, ranks = times.distinct
    gaps = np.diff(ticks) / times.step
    whole_gaps = np.round(gaps)
    all_are_whole = (np.abs(gaps - whole_gaps) <= _STEP_TOLERANCE).all()
    half_are_single = 2 * np.sum(whole_gaps == 1) >= len(whole_gaps)
    if not (all_are_whole and half_are_single):
        return ranks, False
    periods = np.r_[0, np.cumsum(whole_gaps)].astype(np.intp)
    return periods[ranks], True


@dataclass(frozen=True, eq=False)
class Calendar(Record):
    """Labels for the periods 0, 1, 2, … of a sample, and for those after it.

    Attributes
    ----------
    kind, unit, form : str
        As in the `Times` of the sample's labels.
    first, step : float
        The tick of period 0, and the length of a period in ticks.
    name : label
        The name of the sample's index.
    zone : str or None
        The time zone of its dates.
    periods : ndarray of shape (n_rows,)
        The period of each row that was given, in their order.
    labels : ndarray or list of length n_rows
        The label of each such row: dates, in UTC if they have a zone, or else plain labels.
    as_text : bool
        Whether dates or periods came as text or as codes, so that new labels should too.
    """

    kind: str
    unit: str
    first: float
    step: float
    name: Hashable = None
    zone: str | None = None
    periods: Any = None
    labels: Any = None
    as_text: bool = False
    form: str = ""

    @classmethod
    def read(cls, table: Table, *, allow_gaps: bool) -> "Calendar":
        """Return the calendar of one series. Refuse repeated periods, and gaps unless allowed."""
        warn_if_maybe_panel(table.index, table.name, _PANEL_REMEDY)
        times = row_times(table)
        periods, follows_labels = _series_periods(table, times, times.unit, times.step, allow_gaps)
        if not follows_labels:
            times = Times("none", periods.astype(float))
        index = pd.RangeIndex(len(table)) if table.index is None else table.index
        return cls.of(index, times, periods)

    @classmethod
    def of(cls, index: pd.Index, times: Times, periods: IntArray) -> "Calendar":
        """Return the calendar of the labels in `index`, which have these `times` and `periods`."""
        is_spelled = types.infer_dtype(index) == "string" or bool(times.form)
        as_text = times.kind != "none" and is_spelled
        zone = _zone_name(times.values) if times.kind == "date" else None
        if times.kind == "date" and not as_text:
            dates = times.values.tz_convert(None) if zone else times.values
            labels = dates.to_numpy(copy=True)
        else:
            labels = [label_rules.plain(label) for label in index]

        ticks, _ = times.distinct
        return cls(
            kind=times.kind,
            unit=times.unit,
            first=float(ticks[0]),
            step=times.step,
            name=None if index.name is None else label_rules.plain(index.name),
            zone=zone,
            periods=periods,
            labels=labels,
            as_text=as_text,
            form=times.form,
        )

    def count(self, times: Times) -> FloatArray:
        """Return how many periods after the first each time lies."""
        return (times.ticks(self.unit) - self.first) / self.step

    def follow(self, table: Table, *, allow_gaps: bool) -> tuple[int | None, IntArray]:
        """Place the new rows in `table` on this calendar. Gaps are refused unless allowed.

        Returns
        -------
        start : int or None
            The period of the earliest new row; None if the labels do not tell.
        periods : ndarray of shape (n_rows,)
            The period of each new row, counted from the earliest.
        """
        times = self._in_own_kind(row_times(table, self.form))
        is_counted_afresh = times.kind == "number" and times.values.min() == 0
        if times.kind != self.kind or times.kind == "none" or is_counted_afresh:
            return None, Calendar.read(table, allow_gaps=allow_gaps).periods
        periods, _ = _series_periods(table, times, self.unit, self.step, allow_gaps)
        return round(self.count(times).min()), periods

    def place(self, labels: pd.Index, name: str) -> IntArray | None:
        """Return the period of each of the `labels` of the argument `name`, which may repeat.

        The result is None if they, or the sample's labels, are no times of a regular calendar.
        """
        times = self._in_own_kind(read_periods(labels, name, self.form))
        if times.kind != self.kind or times.kind == "none":
            return None
        return np.round(self.count(times)).astype(np.intp)

    def _in_own_kind(self, times: Times) -> Times:
        """Return dates or periods as whichever of the two this calendar has; others as they are."""
        if times.kind == "date" and self.kind == "period":
            return Times("period", times.values.tz_localize(None).to_period(self.unit))
        if times.kind == "period" and self.kind == "date":
            return Times("date", times.values.to_timestamp())
        if times.kind == "period" and self.kind == "period":
            return replace(times, values=times.values.asfreq(self.unit))
        return times

    def index(self, periods: IntArray) -> pd.Index:
        """Return a label for each of `periods`: the sample's own, or a new one in its style."""
        if self.kind == "period" and not self.as_text:
            return self._times_of(periods).rename(self.name)

        labels = self._sample_labels()
        positions = pd.Index(self.periods).get_indexer(periods)
        is_new = positions < 0
        if is_new.any():
            new_labels = self._times_of(periods[is_new])
            if self.as_text:
                new_labels = self._spell_like_sample(new_labels)
            elif self.kind == "date":
                new_labels = new_labels.as_unit(labels.unit)
            labels = labels.to_flat_index().append(new_labels)
            positions[is_new] = np.arange(len(self.periods), len(labels))
        if labels.nlevels > 1:
            return labels[positions]
        return labels[positions].set_names(self.name)

    def _sample_labels(self) -> pd.Index:
        """Return the labels of the sample's rows, with dates back in their time zone."""
        labels = pd.Index(self.labels)
        if self.zone and not self.as_text:
            return labels.tz_localize("UTC").tz_convert(self.zone)
        return labels

    def _sample_dates(self) -> pd.DatetimeIndex:
        """Return the sorted dates of a sample that counts days or months, on the local clock."""
        times = read_periods(self._sample_labels(), "X", self.form)
        if times.kind == "date":
            return times.values.tz_localize(None).sort_values()
        # Levels such as (year, month, day) are stored without the names that made them dates.
        ticks = np.round(self.first + self.step * np.sort(self.periods)).astype("int64")
        if self.unit == "month":
            return pd.DatetimeIndex(ticks.astype("datetime64[M]").astype("datetime64[D]"))
        working_days = self.unit if self.unit.isdigit() else "1111111"
        return pd.DatetimeIndex(np.busday_offset(EPOCH, ticks, "forward", working_days))

    def _spell_like_sample(self, times: pd.Index) -> pd.Index:
        """Return numbers, periods or dates as codes or as text, as the sample's labels were."""
        is_weekly = self.form == "%G%V"
        is_numeric_code = self.form.startswith("%") and " " not in self.form
        labels = times
        if is_weekly and self.kind == "number":  # years of 52 weeks, as fractions
            weeks_in_all = np.round(52 * times.to_numpy()).astype(np.int64)
            years, weeks = np.divmod(weeks_in_all, 52)
            labels = pd.Index(100 * years + weeks + 1)
        elif is_numeric_code:
            labels = pd.Index(pd.to_numeric(times.strftime(self.form)))

        example = self.labels[0]
        if not isinstance(example, str):
            return labels
        if is_weekly and not example.isdigit():
            # "2020-W05" gives the template "{year}-W{week:02}".
            template = re.sub(
                r"\d+", lambda digits: "{year}" if len(digits[0]) == 4 else "{week:02}", example
            )
            return pd.Index([template.format(year=code // 100, week=code % 100) for code in labels])
        return labels.astype(str)

    def _times_of(self, periods: IntArray) -> pd.Index:
        """Return the number, the pandas period or the date at which each of `periods` lies."""
        ticks = self.first + self.step * periods
        whole_ticks = np.round(ticks).astype("int64")
        if self.kind == "period":
            return pd.PeriodIndex.from_ordinals(whole_ticks, freq=self.unit)
        if self.kind != "date":
            return pd.Index(whole_ticks if (whole_ticks == ticks).all() else ticks)
        if self.unit == "second":
            dates = pd.DatetimeIndex(whole_ticks.astype("datetime64[s]"))
            return dates.tz_localize("UTC").tz_convert(self.zone) if self.zone else dates

        # New dates continue the pattern of the sample's days, at the time of day of its last.
        sample_dates = self._sample_dates()
        shift = pd.Timedelta(hours=self.unit.count("+"))
        sample_days = (sample_dates + shift).normalize()
        time_of_day = sample_dates[-1] - sample_days[-1]
        dates = self._days_of(periods, whole_ticks, sample_days) + time_of_day
        return dates.tz_localize(self.zone, ambiguous=True, nonexistent="shift_forward")

    def _days_of(
        self, periods: IntArray, ticks: IntArray, sample_days: pd.DatetimeIndex
    ) -> pd.DatetimeIndex:
        """Return the day of each of `periods`, whose `ticks` count months, days or working days.

        `sample_days` are the sorted days of the sample, whose pattern is continued.
        """
        unit = self.unit.lstrip("+")
        is_uneven = self.step % 1 != 0
        if is_uneven or (unit == "month" and sample_days.day.nunique() > 1):
            offset = _movable_offset(sample_days, np.sort(self.periods))
            if offset is not None:
                return pd.DatetimeIndex([sample_days[0] + offset * k for k in periods.tolist()])

        if unit == "month":
            last_day = sample_days[-1].day
            day_of_month = 31 if last_day > _LAST_DAY_BEFORE_MONTH_END else last_day
            months = ticks.astype("datetime64[M]")
            days = months.astype("datetime64[D]") + day_of_month - 1
            month_ends = (months + 1).astype("datetime64[D]") - 1
            return pd.DatetimeIndex(np.minimum(days, month_ends))

        if is_uneven:
            warn(
                "The dates in the index of X are not evenly spaced, so those of other periods are "
                "approximate. Number the periods, or resample the data to one frequency.",
                UntidyInputWarning,
            )
        working_days = unit if unit.isdigit() else "1111111"
        return pd.DatetimeIndex(np.busday_offset(EPOCH, ticks, "forward", working_days))


def _movable_offset(days: pd.DatetimeIndex, periods: IntArray) -> pd.DateOffset | None:
    """Return the pandas offset, such as a month's last working day, that `days` follow, or None.

    `periods` says how many periods after the first each of the sorted `days` lies.
    """
    for frequency in _MOVABLE_FREQUENCIES:
        offset = pd.tseries.frequencies.to_offset(frequency)
        expected_days = (days[0] + offset * period for period in periods.tolist())
        if all(expected == day for expected, day in zip(expected_days, days, strict=True)):
            return offset
    return None


def _zone_name(dates: pd.DatetimeIndex) -> str | None:
    """Return a name from which pandas finds the dates' time zone again; None if they have none.

    For a zone without such a name, return its last offset from UTC, such as "+01:00".
    """
    if dates.tz is None:
        return None
    # dateutil's zones print as "tzfile('/usr/share/zoneinfo/Europe/Paris')".
    name = re.sub(r"tzfile\('(?:.*zoneinfo/)?(.*)'\)", r"dateutil/\1", str(dates.tz))
    with suppress(KeyError, ValueError, TypeError):
        if pd.Timestamp(EPOCH, tz=name).tz is not None:
            return name
    offset = f"{dates[-1]:%z}"
    return f"{offset[:3]}:{offset[3:5]}"


def _series_periods(
    table: Table, times: Times, unit: str, step: float, allow_gaps: bool
) -> tuple[IntArray, bool]:
    """Number the periods of one time series, and refuse labels that do not make one.

    Labels that took some finding out may have been misread. So where plain dates are refused,
    they get a warning, and the rows count as consecutive.

    Parameters
    ----------
    table : Table
        The series, whose rows the messages name.
    times : Times
        The time of each row.
    unit : str
        The unit to count ticks in.
    step : float
        The length of a period, in ticks.
    allow_gaps : bool
        Whether some periods may be skipped.

    Returns
    -------
    periods : ndarray of shape (n_rows,)
        The period of each row, counted from the earliest.
    follows_labels : bool
        False if the rows were counted as consecutive instead.
    """
    ticks = times.ticks(unit)
    row_numbers = np.arange(len(ticks))
    order = np.argsort(ticks, kind="stable") if times.sure else row_numbers
    # A misread label may repeat another, but only a panel has most of its times more than once.
    is_panel = pd.Index(ticks).duplicated(keep=False).mean() > 0.5
    if is_panel:
        order = np.argsort(ticks, kind="stable")  # which brings the repeats together
    gaps = np.diff(ticks[order]) / step
    fault = _describe_fault(table, order, gaps, allow_gaps)
    periods = np.empty(len(ticks), dtype=np.intp)
    if not fault:
        periods[order] = np.r_[0, np.cumsum(np.round(gaps))]
        return periods, True

    # Codes such as 199001 are as clear as dates, apart from weeks (%G), which have two systems.
    is_clear_code = re.fullmatch(r"%[^ G]+", times.form)
    if not times.form or is_clear_code or is_panel:
        raise ValueError(
            f"The index of {table.name} {fault} If the rows are one series, consecutive as they "
            "stand, call reset_index(drop=True)."
        )
    warn(
        f"The index of {table.name} {fault} For now, its rows count as consecutive periods.",
        UntidyInputWarning,
    )
    if times.repeats:
        return row_numbers, False
    periods[order] = row_numbers
    return periods, False


def _describe_fault(table: Table, order: IntArray, gaps: FloatArray, allow_gaps: bool) -> str:
    """Return why some rows are not one time series, to follow "The index of X"; "" if they are.

    Parameters
    ----------
    table : Table
        The rows.
    order : ndarray of shape (n_rows,)
        Their positions, from the earliest.
    gaps : ndarray of shape (n_rows − 1,)
        The number of periods from each to the next.
    allow_gaps : bool
        Whether some periods may be skipped, to be interpolated.
    """

    def rows_around(gap: np.intp) -> str:
        return f"{table.row(order[gap + 1])!r} follows {table.row(order[gap])!r}"

    if (gaps == 0).any():
        return (
            f"has a duplicate period: {rows_around(np.argmax(gaps == 0))}. Keep one row per "
            f"period. {_PANEL_REMEDY}"
        )
    if (gaps < 0).any():
        return (
            f"is not sorted: {rows_around(np.argmax(gaps < 0))}. If these labels are periods, put "
            "the rows in time order with sort_index()."
        )

    whole_gaps = np.round(gaps)
    is_uneven = (np.abs(gaps - whole_gaps) > _STEP_TOLERANCE) | (whole_gaps == 0)
    is_mostly_gaps = whole_gaps.sum() > 2 * len(table)
    if is_uneven.any() or (allow_gaps and is_mostly_gaps):
        worst = np.argmax(is_uneven) if is_uneven.any() else np.argmax(whole_gaps)
        return (
            f"is not evenly spaced, and skips too much to interpolate: {rows_around(worst)}. "
            "Resample the data to one frequency."
        )
    if not allow_gaps and (whole_gaps > 1).any():
        n_skipped = int((whole_gaps - 1).sum())
        return (
            f"skips {n_skipped} period(s), first where {rows_around(np.argmax(whole_gaps > 1))}. "
            "Set interpolate=True to fill the gaps from their neighbours; to cross-validate, use "
            "TimeSeriesSplit."
        )
    return ""
