"""Times of observation, and the stretch of time that a sample covers.

Here times are numbers on an axis, along which a curve is smoothed, and need not be evenly spaced.
Their kind is "number"; "clock", in hours; or "date", in local days since 1970.
"""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pandas.api import types

from ..base import Record
from ..input import labels as label_rules
from ..input.covariates import factorize
from ..input.grids import Layout
from ..input.labels import Label
from ..input.period_codes import warn_of_codes
from ..input.tables import Table, read_table
from ..input.time_labels import Times
from ..messages import show
from ..typing import BoolArray, Data, FloatArray
from ..warnings import UntidyInputWarning, warn
from .periods import read_periods, stray_label

#: Up to this many distinct times are reported one by one; more are replaced by an even grid.
MOST_PERIODS = 101
#: A held-out subject may well lie this share of the range beyond the others.
_MARGIN_BEYOND_RANGE = 0.05
#: A stretch without data is a gap only if it is this many usual steps long: more than one skip.
_STEPS_IN_A_GAP = 2.5
#: Times that differ by this share of their range are the same.
_ROUNDING = 1e-6
_KIND_DESCRIPTIONS = {"number": "numbers", "clock": "times of day or durations", "date": "dates"}


def in_days(kind: str, points: FloatArray) -> tuple[str, FloatArray]:
    """Return the kind and points of `labels.read_points`, with "datetime" turned into "date"."""
    if kind == "datetime":
        return "date", points / 24
    return kind, points


def layout_times(layout: Layout) -> tuple[str, FloatArray]:
    """Return the kind, and the time of each column. Text labels count as consecutive numbers."""
    kind, times = in_days(layout.kinds[0], layout.grid)
    if kind in ("position", "text"):
        kind = "number"
    return kind, times


def as_numbers(times: Times) -> tuple[str, FloatArray]:
    """Return dates and periods as the kind "date" with their days, and all else as "number"."""
    if times.kind not in ("date", "period"):
        return "number", times.values
    dates = times.values.to_timestamp() if times.kind == "period" else times.values
    hours = (dates.tz_localize(None) - pd.Timestamp(0)) / pd.Timedelta(hours=1)
    return in_days("datetime", hours.to_numpy(dtype=float))


def _warn_of_merged_months(levels: list[Label], where: str) -> None:
    """Warn if the column `where` has both "1990.1" and "1990.10", which are the same number."""
    suspects = {level for level in levels if re.fullmatch(r"\d{4}\.10?", str(level))}
    if any(f"{level}0" in suspects for level in suspects):
        example = min(suspects)
        warn(
            f"{where} holds both {show(example)} and '{example}0', which are read as one "
            "number. If they are months, convert them with pandas.to_datetime(format='%Y.%m').",
            UntidyInputWarning,
        )


def read_times(table: Table, position: int = 0) -> tuple[str, FloatArray]:
    """Return the kind of a column of times, and the time of each row as a number."""
    column = table.column(position)
    if types.is_numeric_dtype(column):
        remedy = "Give every observation a time, or drop these rows from every input."
        return "number", table.take([position]).numbers(remedy=remedy)[:, 0]

    where = table.name if table.flat else table.where(position)
    holds_durations = column.dtype.kind == "m"
    holds_dates = column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype)
    if holds_durations and column.notna().all():
        return "clock", (column / pd.Timedelta(hours=1)).to_numpy(dtype=float)
    if holds_dates and column.notna().all():
        return as_numbers(read_periods(pd.Index(column), where))

    codes, levels = factorize(table, position)  # refuses missing values
    words = [level for level in levels if label_rules.parse(level)[0] == "text"]
    if words:
        times = read_periods(pd.Index(levels, name=column.name), where, guess=False)
        if times.kind != "none" or times.form:
            return as_numbers(times.take(codes))
        stray = stray_label(pd.Index(levels, name=column.name), where)
        if stray is not None:
            raise ValueError(
                f"{where} holds {show(stray)}, which is not a time. Give those rows a time like "
                "the others', or drop them from every input."
            )
    kind, points = in_days(*label_rules.read_points(levels, where))
    if kind == "text":
        raise ValueError(
            f"{where} holds {show(words[0])}, which is not a time. Convert it to numbers, or to "
            "dates with pandas.to_datetime."
        )
    _warn_of_merged_months(levels, where)
    return kind, points[codes]


@dataclass(frozen=True, eq=False)
class TimeAxis(Record):
    """Where in time a sample has data.

    Attributes
    ----------
    name : str
        What the user calls the time.
    kind : str
        "number", "clock" or "date".
    grid : ndarray of shape (n_points,)
        Where results are reported, from the first time to the last.
    gaps : ndarray of shape (n_gaps, 2)
        The start and the end of each long stretch without data.
    """

    name: str
    kind: str
    grid: FloatArray
    gaps: FloatArray

    @classmethod
    def learn(cls, name: str, kind: str, periods: FloatArray, widest: float = 0.1) -> "TimeAxis":
        """Return the axis of a sample, and warn of its gaps.

        Parameters
        ----------
        name, kind : str
            As in the class.
        periods : ndarray of shape (n_periods,)
            The sample's distinct, sorted times.
        widest : float
            A stretch without data is a gap if it is over this share of the range, and also far
            longer than the usual step.
        """
        if kind == "number":
            warn_of_codes(periods, f"The time {show(name)}")
        steps = np.diff(periods)
        usual_step = np.quantile(steps, 0.5, method="lower") if len(steps) else 0.0
        longest_allowed = max(_STEPS_IN_A_GAP * usual_step, widest * np.ptp(periods))
        is_gap = steps > longest_allowed * (1 + _ROUNDING)
        gaps = np.column_stack([periods[:-1][is_gap], periods[1:][is_gap]])
        axis = cls(name, kind, periods, gaps)
        if len(gaps):
            warn(
                f"There are no observations between {axis._describe_stretch(*gaps[0])} "
                f"({len(gaps)} such gap(s) in {show(name)}). Smoothness alone bridges a gap: do "
                "not interpret the curves there, or fit each stretch of time by itself.",
                UntidyInputWarning,
            )
        if len(periods) <= MOST_PERIODS:
            return axis
        even_grid = np.linspace(periods[0], periods[-1], MOST_PERIODS)
        is_in_a_gap = axis._in_gaps(even_grid).any(axis=1)
        return replace(axis, grid=even_grid[~is_in_a_gap])

    @property
    def bounds(self) -> tuple[float, float]:
        """The first time and the last."""
        return float(self.grid[0]), float(self.grid[-1])

    def display(self, times: FloatArray) -> np.ndarray:
        """Return a copy of `times` as people read them: dates, whole numbers or fractions."""
        if self.kind == "date":
            return label_rules.display_points("date", times)
        fit_integers = (times == np.round(times)).all() and np.abs(times).max() < 2**62
        return times.astype(np.int64 if fit_integers else float)

    def index(self, times: FloatArray) -> pd.Index:
        """Return labels for a result with a value at each of `times`."""
        return pd.Index(self.display(times), name=self.name)

    def describe(self, time: float) -> str:
        """Return one time as text, for a message."""
        if self.kind == "date":
            date = self.display(np.array([time]))[0]
            return str(date).removesuffix("T00:00:00")
        # Codes such as 19900131 need all their digits.
        return f"{time:.10g}" if abs(time) >= 1e4 else f"{time:.6g}"

    def confine(self, kind: str, times: FloatArray, name: str) -> FloatArray:
        """Return new `times` of this `kind`, from the argument `name`, within the fitted range.

        A time just outside the range moves to its nearest end, with a warning. One further out is
        refused. Times in a gap get a warning too.
        """
        are_hours_as_numbers = kind == "number" and self.kind == "clock"
        if kind != self.kind and not are_hours_as_numbers:
            raise ValueError(
                f"{name} gives its times as {_KIND_DESCRIPTIONS[kind]}, but the model was fitted "
                f"on {_KIND_DESCRIPTIONS[self.kind]}. Write them as in fit."
            )
        first, last = self.bounds
        confined = np.clip(times, first, last)
        excess = np.abs(times - confined)
        if excess.max(initial=0) > _ROUNDING * (last - first):
            problem = (
                f"{name} has the time {self.describe(times[excess.argmax()])}, outside the fitted "
                f"range, which lies between {self._describe_stretch(first, last)}."
            )
            if excess.max() > _MARGIN_BEYOND_RANGE * (last - first):
                raise ValueError(
                    f"{problem} Curves are not extrapolated: drop such times, or fit on data "
                    "that cover them."
                )
            warn(f"{problem} It is close, so the nearest end stands in for it.", UntidyInputWarning)

        gap_is_entered = self._in_gaps(confined).any(axis=0)
        if gap_is_entered.any():
            start, end = self.gaps[gap_is_entered.argmax()]
            warn(
                f"{name} has times between {self._describe_stretch(start, end)}, where "
                "the fit had no observations. Values in that gap are interpolated.",
                UntidyInputWarning,
            )
        return confined

    def read_grid(self, grid: Data) -> FloatArray:
        """Return the distinct, sorted times that a user asks for; the axis' own grid for None."""
        if grid is None:
            return self.grid
        if np.ndim(grid) > 1:
            raise ValueError("grid is not one-dimensional. Pass a sequence of times.")
        if np.ndim(grid) == 0:
            grid = [grid]
        kind, times = read_times(read_table(pd.Series(grid).rename(None), "grid"))
        self.confine(kind, times, "grid")
        return np.unique(times)

    def _in_gaps(self, times: FloatArray) -> BoolArray:
        """Return whether each time lies strictly inside each gap, as (n_times, n_gaps)."""
        tolerance = _ROUNDING * np.ptp(self.grid)
        starts, ends = self.gaps.T
        return (times[:, None] > starts + tolerance) & (times[:, None] < ends - tolerance)

    def _describe_stretch(self, start: float, end: float) -> str:
        """Return two times as text, to follow "between" in a message."""
        return f"{self.describe(start)} and {self.describe(end)}"
