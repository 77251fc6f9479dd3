"""Times of observation, and the stretch of time that a sample covers."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from ..base import Record
from ..input import labels as label_rules
from ..input.covariates import factorize
from ..input.grids import Layout
from ..input.spellings import Times, warn_of_codes
from ..input.tables import Table, read_table
from ..typing import BoolArray, Data, FloatArray
from ..warnings import UntidyInputWarning, warn
from .periods import read_periods

#: Up to this many distinct times are reported one by one; more are replaced by an even grid.
MOST_PERIODS = 101
#: A held-out subject may well lie this share of the range beyond the others.
_MARGIN = 0.05
_ROUNDING = 1e-6
_KINDS = {"number": "numbers", "clock": "times of day or durations", "date": "dates"}


def in_days(kind: str, points: FloatArray) -> tuple[str, FloatArray]:
    """Put the "datetime" points of `labels.read_points` on the scale of its dates."""
    return ("date", points / 24) if kind == "datetime" else (kind, points)


def layout_times(layout: Layout) -> tuple[str, FloatArray]:
    """The kind and the time of each column. Text labels count as consecutive positions."""
    kind, times = in_days(layout.kinds[0], layout.grid)
    return "number" if kind in ("position", "text") else kind, times


def as_numbers(times: Times) -> tuple[str, FloatArray]:
    """Dates and periods as "date", in local days since 1970; any others as "number"."""
    if times.kind not in ("date", "period"):
        return "number", times.values
    dates = times.values.to_timestamp() if times.kind == "period" else times.values
    hours = (dates.tz_localize(None) - pd.Timestamp(0)) / pd.Timedelta(hours=1)
    return in_days("datetime", hours.to_numpy(dtype=float))


def read_times(table: Table, position: int = 0) -> tuple[str, FloatArray]:
    """A column of times: "number"; "clock", in hours; or "date", in local days since 1970."""
    column = table.column(position)
    if types.is_numeric_dtype(column):
        remedy = "Give every observation a time, or drop these rows from every input."
        return "number", table.take([position]).numbers(remedy=remedy)[:, 0]
    if column.dtype.kind == "m" and column.notna().all():
        return "clock", (column / pd.Timedelta(hours=1)).to_numpy(dtype=float)
    where = table.name if table.flat else f"{table.name} column {table.label(position)!r}"
    if (
        column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype)
    ) and column.notna().all():
        return as_numbers(read_periods(pd.Index(column), where))
    codes, levels = factorize(table, position)
    if any(label_rules.parse(level)[0] == "text" for level in levels):
        written = read_periods(pd.Index(levels, name=column.name), where, guess=False)
        if written.kind != "none" or written.form:
            return as_numbers(written.take(codes))
    kind, points = in_days(*label_rules.read_points(levels, where))
    if kind == "text":
        word = next(level for level in levels if label_rules.parse(level)[0] == "text")
        raise ValueError(
            f"{where} holds {word!r}, which is not a time. Convert it to numbers, or to dates "
            "with pandas.to_datetime."
        )
    months = {level for level in levels if re.fullmatch(r"\d{4}\.10?", str(level))}
    if any(f"{level}0" in months for level in months):
        warn(
            f"{where} holds both {min(months)!r} and '{min(months)}0', which are read as one "
            "number. If they are months, convert them with pandas.to_datetime(format='%Y.%m').",
            UntidyInputWarning,
        )
    return kind, points[codes]


@dataclass(frozen=True, eq=False)
class TimeAxis(Record):
    """Where in time a sample has data."""

    name: str
    kind: str  # as `read_times` gives it
    grid: FloatArray  # where results are reported, from the first time to the last
    gaps: FloatArray  # a row (start, end) for each long stretch without data

    @classmethod
    def learn(cls, name: str, kind: str, periods: FloatArray, widest: float = 0.1) -> "TimeAxis":
        """The axis of these distinct, sorted times; it warns of stretches without data.

        Such a stretch is over `widest` of the range, and far longer than the usual step.
        """
        if kind == "number":
            warn_of_codes(periods, f"The time {name!r}")
        steps = np.diff(periods)
        usual = np.quantile(steps, 0.5, method="lower") if len(steps) else 0.0
        long = steps > max(2.5 * usual, widest * np.ptp(periods)) * (1 + _ROUNDING)
        axis = cls(name, kind, periods, np.column_stack([periods[:-1][long], periods[1:][long]]))
        if long.any():
            warn(
                f"There are no observations between {axis._between(axis.gaps[0])} "
                f"({long.sum()} such gap(s) in {name!r}). Smoothness alone bridges a gap: do not "
                "interpret the curves there, or fit each stretch of time by itself.",
                UntidyInputWarning,
            )
        if len(periods) <= MOST_PERIODS:
            return axis
        even = np.linspace(periods[0], periods[-1], MOST_PERIODS)
        return cls(name, kind, even[~axis._in_gaps(even).any(axis=1)], axis.gaps)

    @property
    def bounds(self) -> tuple[float, float]:
        return float(self.grid[0]), float(self.grid[-1])

    def display(self, times: FloatArray) -> Any:
        """A copy of `times` as people read them: dates, whole numbers or fractions."""
        if self.kind == "date":
            return label_rules.display_points("date", times)
        whole = (times == np.round(times)).all() and np.abs(times).max() < 2**62
        return times.astype(np.int64 if whole else float)

    def index(self, times: FloatArray) -> pd.Index:
        return pd.Index(self.display(times), name=self.name)

    def describe(self, time: float) -> str:
        """One time, for a message."""
        if self.kind == "date":
            return str(self.display(np.array([time]))[0]).removesuffix("T00:00:00")
        return f"{time:.10g}" if abs(time) >= 1e4 else f"{time:.6g}"

    def confine(self, kind: str, times: FloatArray, name: str) -> FloatArray:
        """New times, checked against the fitted ones.

        A time just outside the range moves to its nearest end, with a warning. One further
        out is refused.
        """
        if kind != self.kind and (kind, self.kind) != ("number", "clock"):
            raise ValueError(
                f"{name} gives its times as {_KINDS[kind]}, but the model was fitted on "
                f"{_KINDS[self.kind]}. Write them as in fit."
            )
        low, high = self.bounds
        inside = np.clip(times, low, high)
        excess = np.abs(times - inside)
        if excess.max(initial=0) > _ROUNDING * (high - low):
            problem = (
                f"{name} has the time {self.describe(times[excess.argmax()])}, outside the fitted "
                f"range, which lies between {self._between(self.bounds)}."
            )
            if excess.max() > _MARGIN * (high - low):
                raise ValueError(
                    f"{problem} Curves are not extrapolated: drop such times, or fit on data "
                    "that cover them."
                )
            warn(f"{problem} It is close, so the nearest end stands in for it.", UntidyInputWarning)
        bridged = self._in_gaps(inside).any(axis=0)
        if bridged.any():
            warn(
                f"{name} has times between {self._between(self.gaps[bridged.argmax()])}, where "
                "the fit had no observations. Values in that gap are interpolated.",
                UntidyInputWarning,
            )
        return inside

    def read_grid(self, grid: Data) -> FloatArray:
        """The distinct, sorted times that a user asks for; the axis' own grid for None."""
        if grid is None:
            return self.grid
        if np.ndim(grid) > 1:
            raise ValueError("grid is not one-dimensional. Pass a sequence of times.")
        table = read_table(pd.Series([grid] if np.ndim(grid) == 0 else grid).rename(None), "grid")
        kind, times = read_times(table)
        self.confine(kind, times, "grid")
        return np.unique(times)

    def _in_gaps(self, times: FloatArray) -> BoolArray:
        slack = _ROUNDING * np.ptp(self.grid)
        column = times[:, None]
        return (column > self.gaps[:, 0] + slack) & (column < self.gaps[:, 1] - slack)

    def _between(self, ends: Any) -> str:
        return f"{self.describe(ends[0])} and {self.describe(ends[1])}"
