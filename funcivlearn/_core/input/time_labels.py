"""The times that some labels name, and the names under which numbers are times.

A tick is a time as a count of some unit, such as months since 1970. In the right unit, successive
periods lie equally many ticks apart, although months differ in length and weekends interrupt work.
"""

import re
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..typing import FloatArray, IntArray

EPOCH = np.datetime64("1970-01-01")
#: The weekday of the epoch, a Thursday, counted from Monday as 0.
_EPOCH_WEEKDAY = 3
#: Names under which plain numbers are times and not row numbers, the coarsest first.
_TIME_NAMES = ("year|yr", "quarter|qtr", "month", "week", "date|day", "hour", "period|time|wave|t")
YEAR, QUARTER, MONTH, WEEK, DATE, HOUR = range(6)
#: Dates in different months are monthly if they lie more than this many days apart.
_SHORTEST_MONTHLY_GAP = 20
#: A working week other than Monday to Friday is believed once it has been seen four times over.
_DAYS_TO_SHOW_A_WEEK = 20
#: Gaps under this many times the shortest are one period long, and differ only by rounding.
_ONE_PERIOD_RATIO = 1.25


def coarseness(name: Hashable) -> int | None:
    """Return how long the periods are that a name such as "year" or "obs_month" speaks of.

    That is YEAR (0), QUARTER and so on up to HOUR, or 6 for a word such as "period". Only the last
    word counts. Return None for a name that does not speak of time.
    """
    words = re.findall("[a-z]+", str(name).lower())
    if not words:
        return None
    for place, names in enumerate(_TIME_NAMES):
        if re.fullmatch(f"({names})s?", words[-1]):
            return place
    return None


@dataclass(frozen=True, eq=False)
class Times:
    """The times that some labels name.

    Attributes
    ----------
    kind : str
        "number", "period", "date", or "none" for labels that give at most an order.
    values : ndarray, PeriodIndex or DatetimeIndex of shape (n_labels,)
        Periods or dates for those kinds, and floats for the others.
    form : str
        How the labels spell their times, where that took some finding out: a format such as
        "%Y%m", or a word such as "quarters". Later labels of the same series are read alike.
    sure : bool
        Whether the labels are times beyond doubt, as against row numbers.
    """

    kind: str
    values: Any
    form: str = ""
    sure: bool = True

    @classmethod
    def unknown(cls, n_labels: int) -> "Times":
        """Return the times of labels that say nothing, which only count the rows."""
        return cls("none", np.arange(n_labels, dtype=float), sure=False)

    @cached_property
    def unit(self) -> str:
        """The unit to count ticks in.

        That is "" for numbers, and its frequency for a period. For dates it is "second", "day",
        "month", or a mask of working days from Monday, such as "1111100". A leading "+" adds an
        hour first, since London's midnights, given in UTC, fall at 23:00 in summer.
        """
        if self.kind == "period":
            return self.values.freqstr
        if self.kind != "date":
            return ""
        shift = "+" if set(self.values.hour.unique()) == {0, 23} else ""
        days = np.unique(self.ticks(shift + "day")).astype(np.int64)
        if len(days) < self.values.nunique():
            return "second"

        gaps = np.diff(days)
        months = np.unique(self.ticks(shift + "month"))
        if len(months) == len(days) and (gaps > _SHORTEST_MONTHLY_GAP).all():
            return shift + "month"
        if gaps.min() > 1:
            return shift + "day"

        weekday_occurs = np.bincount((days + _EPOCH_WEEKDAY) % 7, minlength=7) > 0
        if not weekday_occurs[5:].any():
            return shift + "1111100"
        if len(days) >= _DAYS_TO_SHOW_A_WEEK and not weekday_occurs.all():
            return shift + "".join("1" if occurs else "0" for occurs in weekday_occurs)
        return shift + "day"

    def ticks(self, unit: str) -> FloatArray:
        """Return each time as a count of `unit`. Numbers and periods have only their own unit."""
        if self.kind == "period":
            return np.asarray(self.values.asi8, dtype=float)
        if self.kind != "date":
            return np.asarray(self.values, dtype=float)
        if unit == "second":
            # In universal time, a change of the clocks neither skips nor repeats an hour.
            universal = self.values if self.values.tz is None else self.values.tz_convert(None)
            return np.asarray((universal - pd.Timestamp(0)).total_seconds())

        shift = np.timedelta64(unit.count("+"), "h")
        local = self.values.tz_localize(None).to_numpy() + shift
        unit = unit.lstrip("+")
        if unit == "month":
            return local.astype("datetime64[M]").astype(float)
        days = local.astype("datetime64[D]")
        if unit.isdigit():
            return np.busday_count(EPOCH, days, weekmask=unit).astype(float)
        return days.astype(float)

    @cached_property
    def distinct(self) -> tuple[FloatArray, IntArray]:
        """The distinct ticks in order, (n_distinct,), and which of them each label is."""
        return np.unique(self.ticks(self.unit), return_inverse=True)

    @property
    def unread(self) -> bool:
        """Whether the labels gave nothing, so that the values only count the rows."""
        return self.kind == "none" and not self.sure and not self.form

    @property
    def repeats(self) -> bool:
        """Whether two labels name the same time."""
        ticks, _ = self.distinct
        return len(ticks) < len(self.values)

    @property
    def step(self) -> float:
        """The length of a period in ticks: the shortest gap, averaged over its rounded versions."""
        ticks, _ = self.distinct
        gaps = np.diff(ticks)
        if len(gaps) == 0:
            return 1.0
        return float(np.mean(gaps[gaps < _ONE_PERIOD_RATIO * gaps.min()]))

    def take(self, rows: IntArray) -> "Times":
        """Return the times of the labels at these positions."""
        return replace(self, values=self.values[rows])
