"""The regressors of a trend and seasons, and their coefficients in a series or a panel.

`times` always holds one number for each row: days for dates, and else the index's own numbers.
The *design* is the table of regressors, with a row for each time and a column for each *term*.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import pandas as pd
from pandas.api import types

from ..._core.algebra.moments import typical_row
from ..._core.base import Record
from ..._core.input import labels as label_rules
from ..._core.input.tables import Table
from ..._core.input.time_labels import Times
from ..._core.limits import check_memory
from ..._core.messages import show
from ..._core.parameters import check_choice, check_count
from ..._core.time.calendar import Calendar
from ..._core.time.periods import read_periods, stray_label
from ..._core.time.times import as_numbers, read_times
from ..._core.time.units import OWN_DATES_REMEDY, number_units, split_index, usual_step
from ..._core.typing import FloatArray, IntArray
from ..._core.warnings import UntidyInputWarning, warn

#: The name of a calendar season, or the number of periods in a cycle.
Season: TypeAlias = str | int
SEASONS = ("hour", "weekday", "month", "quarter")

#: Times within this share of a period from a whole period count as evenly spaced. That admits
#: times that were rounded, such as months written as 2001.083.
_SPACING_SLACK = 0.05


def read_seasons(seasons: Season | Sequence[Season] | None) -> list[Season]:
    """Return the argument `seasons` as a checked list."""
    if seasons is None:
        return []
    listed = seasons if isinstance(seasons, list | tuple) else [seasons]
    checked: list[Season] = []
    for season in listed:
        if isinstance(season, str):
            checked.append(check_choice(season, "seasons", SEASONS))
        else:
            checked.append(check_count(season, "seasons", 2))
    return checked


def index_times(index: pd.Index, form: str | None = None) -> tuple[str, FloatArray, str]:
    """Return the kind of times in a row index, the times as numbers, and their spelling.

    The kind is, for instance, "date" or "number". A spelling, or `form`, says how labels such as
    "2001M03" or 200103 write a date, and is empty for other labels. In `fit`, `form` is None.
    Afterwards it is the spelling that `fit` found, so that new rows are read in the same way.
    """
    periods = read_periods(index, "X", form or "", guess=False)
    stray = stray_label(index, "X") if periods.kind == "none" else None
    if stray is not None and (index.nlevels == 1 or not periods.sure):
        raise ValueError(
            f"The row index holds {show(stray)}, which is not a time, among its periods. Drop such "
            "rows."
        )
    if index.nlevels > 1 and periods.repeats:
        raise ValueError(
            "The row index has several levels, and its periods repeat. For a panel, say which "
            "level holds the units, as in unit='firm'."
        )
    # Numbers that were plain in fit stay so, even if the new ones happen to look like dates.
    may_be_spelled = form != "" or types.infer_dtype(index) == "string"
    if periods.form and may_be_spelled:
        kind, times = as_numbers(periods)
        return kind, times, periods.form
    kind, times = read_times(Table("The row index", pd.DataFrame({"time": index}), flat=True))
    return kind, times, ""


def _as_dates(days: FloatArray) -> pd.DatetimeIndex:
    """Return the dates for which these numbers of days stand."""
    return pd.DatetimeIndex(label_rules.display_points("date", days))


def _ticks_and_unit(kind: str, times: FloatArray) -> tuple[FloatArray, str]:
    """Return the distinct times and their unit: "month", or "" for the unit that they have.

    A trend runs on through weekends, so dates count in months if they are monthly, else in days.
    """
    ticks = np.unique(times)
    if kind != "date" or len(ticks) == 1:
        return ticks, ""
    # Four-week periods are as long as months, but they wander through them.
    if (np.diff(ticks) == 28).all():
        return ticks, ""
    dates = Times("date", _as_dates(ticks))
    if dates.unit != "month":
        return ticks, ""
    months, _ = dates.distinct
    return months, "month"


@dataclass(frozen=True, eq=False)
class TrendTerms(Record):
    """A polynomial in time, and a dummy for each place in a season's cycle but the first.

    Attributes
    ----------
    calendar : Calendar
        Counts the periods since the first time of `fit`.
    degree : int
        The degree of the polynomial.
    length : float
        The periods from the first time of `fit` to the last.
    seasons : list of str or int
        The cycles whose effects add up.
    levels : list of ndarray
        For each season, the places in its cycle that `fit` saw, such as the months 1 to 12.
    """

    calendar: Calendar
    degree: int
    length: float
    seasons: list[Season]
    levels: list[IntArray]

    @classmethod
    def learn(
        cls, kind: str, times: FloatArray, form: str, degree: int, seasons: list[Season]
    ) -> "TrendTerms":
        """Return the terms of this `degree` and these `seasons` for the rows of `fit`.

        `kind`, `times` and `form` describe the row index, as `index_times` returns them.
        """
        ticks, unit = _ticks_and_unit(kind, times)
        step = float(np.diff(ticks).min()) if len(ticks) > 1 else 1.0
        length = float(np.ptp(ticks)) / step if len(ticks) > 1 else 1.0
        calendar = Calendar(kind, unit, float(ticks[0]), step, form=form)
        terms = cls(calendar, degree, length, seasons, levels=[])
        daily = kind == "date" and not unit and step == 1
        if daily and 5 in seasons and len(np.unique(terms.season(times, "weekday"))) == 5:
            raise ValueError(
                "seasons=5 would count calendar days, and X skips weekends. Use seasons='weekday'."
            )
        levels = [np.unique(terms.season(times, season)) for season in seasons]
        return replace(terms, levels=levels)

    def periods(self, times: FloatArray) -> FloatArray:
        """Return the number of periods from the first time of `fit` to each of these."""
        if self.calendar.unit == "month":
            return self.calendar.count(Times("date", _as_dates(times)))
        return self.calendar.count(Times("number", times))

    def season(self, times: FloatArray, season: Season) -> IntArray:
        """Return each time's place in a calendar season, or in a cycle of so many periods."""
        if isinstance(season, str):
            if self.calendar.kind != "date":
                raise ValueError(
                    f"seasons={show(season)} needs dates as the row index of X. Set such an index, "
                    "or give the number of periods in a cycle, such as seasons=12."
                )
            field = "day_of_week" if season == "weekday" else season
            return np.asarray(getattr(_as_dates(times), field), dtype=np.intp)
        periods = self.periods(times)
        whole_periods = np.round(periods)
        if np.abs(periods - whole_periods).max() > _SPACING_SLACK:
            raise ValueError(
                f"seasons={season} needs evenly spaced times as the row index of X. Number the "
                f"periods, or use dates with one of {list(SEASONS)}."
            )
        return whole_periods.astype(np.intp) % season

    def design(self, times: FloatArray, table: Table) -> FloatArray:
        """Return the regressors at the `times` of the table's rows, as (n_rows, n_terms)."""
        n_dummies = sum(len(levels) - 1 for levels in self.levels)
        shape = (len(times), self.degree + 1 + n_dummies)
        check_memory(shape, "The trend and seasons", "Lower degree, or use fewer seasons.")
        # Legendre polynomials are well conditioned on [−1, 1], which the times of fit then span.
        scaled_times = 2 * self.periods(times) / self.length - 1
        columns = [np.polynomial.legendre.legvander(scaled_times, self.degree)]
        for season, levels in zip(self.seasons, self.levels, strict=True):
            places = self.season(times, season)
            unseen = ~np.isin(places, levels)
            if unseen.any():
                raise ValueError(
                    f"X's row {table.row(int(unseen.argmax()))!r} lies in a season that fit did "
                    f"not see (seasons={show(season)}). Fit on at least one whole cycle."
                )
            columns.append(places[:, None] == levels[1:])
        return np.hstack(columns)


@dataclass(frozen=True, eq=False)
class UnitTrends(Record):
    """The units of a panel, each of which has a trend of its own.

    Attributes
    ----------
    levels : list of int
        The levels of the row index that hold the units.
    labels : list
        The units, in the order in which their coefficients are stacked.
    codes : ndarray of shape (n_rows,)
        For each row of `fit`, the position of its unit in `labels`.
    """

    levels: list[int]
    labels: list[Hashable]
    codes: IntArray

    @classmethod
    def learn(cls, index: pd.Index, levels: list[int]) -> "UnitTrends":
        """Number the units that these `levels` of the row index hold."""
        units, _ = split_index(index, levels)
        codes, labels = number_units(units)
        return cls(levels, labels, codes)

    def warn_of_own_dates(self, terms: TrendTerms, times: FloatArray) -> None:
        """Warn if a season of `terms` counts periods that are shorter than a unit's own steps.

        `times` holds the time of each row of `fit`.
        """
        cycles = [season for season in terms.seasons if not isinstance(season, str)]
        if not cycles:
            return
        step = usual_step(self.codes, np.round(terms.periods(times)))
        if step > 1 and cycles[0] % step:
            warn(
                f"seasons={cycles[0]} counts the periods of the whole panel, and a unit's rows "
                f"usually lie {step:,.0f} of those apart. {OWN_DATES_REMEDY}",
                UntidyInputWarning,
            )

    def read(self, index: pd.Index) -> tuple[IntArray, pd.Index]:
        """Return the code of each new row's unit, and the row's period."""
        has_unit_levels = index.nlevels > max(self.levels)
        has_period_level = index.nlevels > len(self.levels)
        if not (has_unit_levels and has_period_level):
            raise ValueError("X was a panel in fit. Index its rows by unit and period, as in fit.")
        units, periods = split_index(index, self.levels)
        new_codes, new_labels = number_units(units)
        codes = label_rules.locate_levels(self.labels, new_labels)[new_codes]
        if (codes < 0).any():
            raise ValueError(
                f"X has the unit {show(units[codes.argmin()])}, which fit did not see, so it has "
                "no trend. Detrend the whole panel first, or split it by period."
            )
        return codes, periods


def rows_of_units(codes: IntArray) -> list[IntArray]:
    """Return the positions of each unit's rows, given the code of each row's unit."""
    order = np.argsort(codes, kind="stable")
    starts = np.flatnonzero(np.diff(codes[order])) + 1
    return np.split(order, starts)


def fit_trend(
    design: FloatArray,
    curves: FloatArray,
    times: FloatArray,
    degree: int,
    panel: UnitTrends | None,
) -> FloatArray:
    """Return the least-squares coefficients of the curves on the design.

    Parameters
    ----------
    design : ndarray of shape (n_rows, n_terms)
        Its first column is the constant.
    curves : ndarray of shape (n_rows, n_points)
    times : ndarray of shape (n_rows,)
    degree : int
        The degree that the user asked for. A series needs more distinct times than this.
    panel : UnitTrends or None
        The units, if each is to be fitted by itself.

    Returns
    -------
    ndarray of shape (n_terms, n_points), or in a panel (n_units, n_terms, n_points)
    """

    def fit_series(rows: IntArray | slice, name: str, needed_rank: int) -> FloatArray:
        """Fit these rows, or refuse them under this `name` if they are too few."""
        series = curves[rows]
        # Taking out the level first keeps a huge mean from costing digits.
        level = typical_row(series)
        coefficients, _, rank, _ = np.linalg.lstsq(design[rows], series - level, rcond=1e-10)
        n_times = len(np.unique(times[rows]))
        if not needed_rank <= rank < len(series) or n_times <= degree:
            raise ValueError(
                f"{name} has {len(series)} sample(s) at {n_times} time(s), too few for this "
                "trend and these seasons. Lower degree, use fewer seasons, or add periods."
            )
        coefficients[0] += level
        return np.asarray(coefficients, dtype=float)

    if panel is None:
        return fit_series(slice(None), "X", needed_rank=0)
    # Each unit must determine every term that the whole panel does, such as each season.
    panel_rank = int(np.linalg.matrix_rank(design))
    units = zip(panel.labels, rows_of_units(panel.codes), strict=True)
    return np.array(
        [fit_series(rows, f"The unit {show(label)}", panel_rank) for label, rows in units]
    )


def evaluate_trend(
    design: FloatArray, coefficients: FloatArray, units: IntArray | None
) -> FloatArray:
    """Return the trend and seasons in each row of `design`, as (n_rows, n_points).

    `coefficients` come from `fit_trend`. In a panel, `units` holds the code of each row's unit.
    """
    if units is None:
        return design @ coefficients
    trend = np.zeros((len(design), coefficients.shape[2]))
    for term, regressor in enumerate(design.T):
        trend += regressor[:, None] * coefficients[units, term]
    return trend
