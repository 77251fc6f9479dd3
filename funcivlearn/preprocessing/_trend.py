"""The regressors of a trend and seasons, and their coefficients in a series or a panel."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._core.algebra.moments import typical_row
from .._core.base import Record
from .._core.input import labels as label_rules
from .._core.input.spellings import Times
from .._core.input.tables import Table
from .._core.limits import check_memory
from .._core.parameters import check_choice, check_count
from .._core.time.calendar import Calendar
from .._core.time.periods import read_periods
from .._core.time.times import as_numbers, read_times
from .._core.typing import FloatArray, IntArray
from ._units import split_index

SEASONS = ("hour", "weekday", "month", "quarter")


def index_times(index: pd.Index, form: str | None = None) -> tuple[str, FloatArray, str]:
    """The kind of a row index and its times, as `read_times` gives them, and their spelling."""
    times = read_periods(index, "X", form or "", guess=False)
    if index.nlevels > 1 and times.repeats:
        raise ValueError(
            "The row index has several levels, and its periods repeat. For a panel, say which "
            "level holds the units, as in unit='firm'."
        )
    if times.form and (form != "" or types.infer_dtype(index) == "string"):
        return *as_numbers(times), times.form
    return *read_times(Table("The row index", pd.DataFrame({"time": index}), flat=True)), ""


def _dates(days: FloatArray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(label_rules.display_points("date", days))


@dataclass(frozen=True, eq=False)
class TrendTerms(Record):
    """A polynomial in time, and a dummy for each season but the first."""

    calendar: Calendar  # a trend runs on through weekends, so it counts months or else days
    degree: int
    length: float  # of the sample, in periods
    seasons: list[str | int]
    levels: list[IntArray]

    @classmethod
    def learn(
        cls, kind: str, times: FloatArray, form: str, degree: int, seasons: list[Any]
    ) -> "TrendTerms":
        ticks, unit = np.unique(times), ""
        # Four-week periods are as long as months, but they wander through them.
        if kind == "date" and len(ticks) > 1 and not (np.diff(ticks) == 28).all():
            dates = Times("date", _dates(ticks))
            ticks, unit = (dates.distinct[0], "month") if dates.unit == "month" else (ticks, unit)
        step = float(np.diff(ticks).min()) if len(ticks) > 1 else 1.0
        calendar = Calendar(kind, unit, float(ticks[0]), step, form=form)
        terms = cls(calendar, degree, float(np.ptp(ticks)) / step or 1.0, seasons, [])
        daily = kind == "date" and not unit and step == 1
        if daily and 5 in seasons and len(np.unique(terms.season(times, "weekday"))) == 5:
            raise ValueError(
                "seasons=5 would count calendar days, and X skips weekends. Use seasons='weekday'."
            )
        return replace(terms, levels=[np.unique(terms.season(times, each)) for each in seasons])

    def periods(self, times: FloatArray) -> FloatArray:
        monthly = self.calendar.unit == "month"
        return self.calendar.count(
            Times("date", _dates(times)) if monthly else Times("number", times)
        )

    def season(self, times: FloatArray, season: str | int) -> IntArray:
        """Each time's place in a calendar season, or in a cycle of so many periods."""
        if isinstance(season, str):
            if self.calendar.kind != "date":
                raise ValueError(
                    f"seasons={season!r} needs dates as the row index of X. Set such an index, or "
                    "give the number of periods in a cycle, such as seasons=12."
                )
            field = "day_of_week" if season == "weekday" else season
            return np.asarray(getattr(_dates(times), field), dtype=np.intp)
        periods = self.periods(times)
        if np.abs(periods - np.round(periods)).max() > 0.05:
            raise ValueError(
                f"seasons={season} needs evenly spaced times as the row index of X. Number the "
                f"periods, or use dates with one of {list(SEASONS)}."
            )
        return np.round(periods).astype(np.intp) % season

    def design(self, times: FloatArray, table: Table) -> FloatArray:
        width = self.degree + 1 + sum(len(levels) - 1 for levels in self.levels)
        check_memory(
            (len(times), width), "The trend and seasons", "Lower degree, or use fewer seasons."
        )
        scaled = 2 * self.periods(times) / self.length - 1
        columns = [np.polynomial.legendre.legvander(scaled, self.degree)]
        for season, levels in zip(self.seasons, self.levels, strict=True):
            codes = self.season(times, season)
            if (unseen := ~np.isin(codes, levels)).any():
                raise ValueError(
                    f"X's row {table.row(int(unseen.argmax()))!r} lies in a season that fit did "
                    f"not see (seasons={season!r}). Fit on at least one whole cycle."
                )
            columns.append(codes[:, None] == levels[1:])
        return np.hstack(columns)


@dataclass(frozen=True, eq=False)
class UnitTrends(Record):
    """The units of a panel, whose coefficients are stacked in the order of `labels`."""

    levels: list[int]  # of the row index
    labels: list[Any]
    codes: IntArray  # of the training rows

    @classmethod
    def learn(cls, index: pd.Index, levels: list[int]) -> "UnitTrends":
        codes, labels = split_index(index, levels)[0].factorize()
        return cls(levels, [label_rules.plain(label) for label in labels], codes)

    def read(self, index: pd.Index) -> tuple[IntArray, pd.Index]:
        """The unit and the period of each new row."""
        if index.nlevels <= max(*self.levels, len(self.levels)):
            raise ValueError("X was a panel in fit. Index its rows by unit and period, as in fit.")
        units, periods = split_index(index, self.levels)
        codes = pd.Index(self.labels).get_indexer(units)
        if (codes < 0).any():
            raise ValueError(
                f"X has the unit {units[codes.argmin()]!r}, which fit did not see, so it has no "
                "trend. Detrend the whole panel first, or split it by period."
            )
        return codes, periods


def rows_of_units(codes: IntArray) -> list[IntArray]:
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)


def fit_trend(
    design: FloatArray,
    curves: FloatArray,
    times: FloatArray,
    degree: int,
    who: str,
    least_rank: int = 0,
) -> FloatArray:
    shift = typical_row(curves)
    coefficients, _, rank, _ = np.linalg.lstsq(design, curves - shift, rcond=1e-10)
    if not least_rank <= rank < len(curves) or len(np.unique(times)) <= degree:
        raise ValueError(
            f"{who} has {len(curves)} sample(s) at {len(np.unique(times))} time(s), too few for "
            "this trend and these seasons. Lower degree, use fewer seasons, or add periods."
        )
    coefficients[0] += shift
    return np.asarray(coefficients, dtype=float)


def evaluate(design: FloatArray, coefficients: FloatArray, units: IntArray | None) -> FloatArray:
    if units is None:
        return design @ coefficients
    return np.asarray(
        sum(term[:, None] * coefficients[units, j] for j, term in enumerate(design.T))
    )


def read_seasons(seasons: Any) -> list[str | int]:
    listed = seasons if isinstance(seasons, list | tuple) else [seasons] * (seasons is not None)
    return [
        check_choice(season, "seasons", SEASONS)
        if isinstance(season, str)
        else check_count(season, "seasons", 2)
        for season in listed
    ]
