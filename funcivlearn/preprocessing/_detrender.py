"""Removal of a trend and seasons from a time series of curves."""

from collections.abc import Sequence
from typing import Self

import numpy as np
import pandas as pd

from .._core.input.grids import read_layout
from .._core.input.tables import Table, read_table
from .._core.parameters import check_count
from .._core.time.units import UnitArgument, unit_levels
from .._core.typing import Data, FloatArray, IntArray
from .._core.warnings import UntidyInputWarning, warn
from ._curves import CurveTransformer
from ._time.known_rows import Hashes, KnownRows, are_residuals_of_fit, hash_rows, match_hashes
from ._time.trend import (
    Season,
    TrendTerms,
    UnitTrends,
    evaluate_trend,
    fit_trend,
    index_times,
    read_seasons,
)


class Detrender(CurveTransformer):
    """Remove a polynomial trend and seasonal means from a time series of curves.

    Both are fitted to each column by least squares in `fit`, and only extended to the rows of
    `transform`. The row index says when each row was observed: dates, periods or numbers, in any
    order and with gaps. The rows of an array count as consecutive periods. In a panel, indexed
    by unit and period, each unit has its own trend and seasons.

    Parameters
    ----------
    degree : int, default=1
        Of the trend: 0 removes only the mean, 1 a line.
    seasons : int, str or list of them, optional
        The number of periods in a cycle, such as 12 for monthly rows, or for dates one of "hour",
        "weekday", "month" and "quarter". A period is the shortest gap in the index. The effects
        of several seasons add up.
    grid : array-like or list of array-like, optional
        The points of the columns, if the labels do not give them; they only name the output.
    unit : label, int or list of them, optional
        The levels of a panel's index that hold its units. By default, all that hold no times.

    Attributes
    ----------
    grid_ : ndarray of shape (n_points,)
        The points of the columns.

    Warns
    -----
    DataWarning
        If an array holds rows that `fit` has not seen, so that their times must be assumed: those
        of the training rows if it has as many rows, and else the periods that follow them. Pass
        DataFrames, and use ``set_output(transform="pandas")``.

    Examples
    --------
    >>> import pandas as pd
    >>> from funcivlearn import Detrender
    >>> sales = pd.DataFrame({"shop": [10.0, 21, 12, 23, 14, 25, 19, 27]}, index=range(8))
    >>> detrender = Detrender(seasons=2).fit(sales.iloc[:6])
    >>> print(abs(detrender.transform(sales.iloc[6:]).round(6)).ravel())
    [3. 0.]
    """

    _depends_on_time = True
    _panel: UnitTrends | None = None
    _known_rows: KnownRows | None = None
    #: In place of `_known_rows`, the formats 1 and 2 hold hashes of the curves and the residuals.
    _known: list[Hashes]

    def __init__(
        self,
        degree: int = 1,
        *,
        seasons: Season | Sequence[Season] | None = None,
        grid: Data = None,
        unit: UnitArgument = None,
    ) -> None:
        self.degree = degree
        self.seasons = seasons
        self.grid = grid
        self.unit = unit

    def fit(self, X: Data, y: Data = None) -> Self:
        """Learn the trend and seasons of X, a table with a row per period; y is ignored."""
        degree = check_count(self.degree, "degree", 0)
        seasons = read_seasons(self.seasons)
        table = read_table(X, "X")
        layout = read_layout(table, self.grid)
        curves = table.numbers()

        levels = unit_levels(table, self.unit)
        panel = UnitTrends.learn(table.index, levels) if levels else None
        if table.index is None:
            kind = "number"
            times = np.arange(len(table), dtype=float)
            form = ""
        else:
            kind, times, form = index_times(table.index.droplevel(levels))

        # `fit_trend` refuses a degree that is too high. No huge design is built for it first.
        design_degree = degree if degree < len(np.unique(times)) else 0
        terms = TrendTerms.learn(kind, times, form, design_degree, seasons)
        if panel is not None:
            panel.warn_of_own_dates(terms, times)
        design = terms.design(times, table)
        coefficients = fit_trend(design, curves, times, degree, panel)
        trend = evaluate_trend(design, coefficients, None if panel is None else panel.codes)

        self._terms = terms
        self._coefficients = coefficients
        self._times = times.copy()
        self._panel = panel
        self._dated = table.index is not None
        self._known_rows = KnownRows.learn(curves, curves - trend)
        self._remember(table, layout)
        return self

    def transform(self, X: Data) -> FloatArray:
        """Return the curves in X less the fitted trend and seasons at their rows' times."""
        table = self._read_new(X)
        curves = table.numbers()
        return curves - self._trend(table, curves)

    def inverse_transform(self, X: Data) -> FloatArray:
        """Return the curves in X plus the fitted trend and seasons at their rows' times."""
        table = self._read_output(X)
        curves = table.numbers()
        return curves + self._trend(table, curves)

    def _trend(self, table: Table, curves: FloatArray) -> FloatArray:
        """Return the trend and seasons in each row of `table`, whose numbers are `curves`."""
        if table.index is None:
            times, units = self._infer_times(table, curves)
        else:
            times, units = self._read_times(table.index)
        return evaluate_trend(self._terms.design(times, table), self._coefficients, units)

    def _read_times(self, index: pd.Index) -> tuple[FloatArray, IntArray | None]:
        """Return the times in a row index, and in a panel the code of each row's unit."""
        units = None
        if self._panel is not None:
            units, index = self._panel.read(index)
        calendar = self._terms.calendar
        kind, times, _ = index_times(index, calendar.form)
        if kind != calendar.kind:
            raise ValueError(
                f"The row index of X holds times of the kind {kind!r}, but in fit they were "
                f"of the kind {calendar.kind!r}. Index the rows as in fit."
            )
        return times, units

    def _infer_times(self, table: Table, curves: FloatArray) -> tuple[FloatArray, IntArray | None]:
        """Return the times of rows that have no index, and in a panel the codes of their units.

        Rows of `fit` are known by their values, `curves`. Other rows' times are assumed.
        """
        n_fitted = len(self._times)
        if self._known_rows is None:
            positions = self._positions_by_hash(table, curves)
        else:
            positions = self._known_rows.positions(curves)
        assumed = positions is None
        if positions is None:
            first = 0 if len(curves) == n_fitted else n_fitted
            positions = first + np.arange(len(curves))

        beyond_fit = positions.max() >= n_fitted
        remedy = "Pass DataFrames indexed by time, and use set_output(transform='pandas')."
        if beyond_fit and self._dated:
            raise ValueError(f"X has no row index, so the times of its rows are unknown. {remedy}")
        if assumed:
            guess = "to follow" if beyond_fit else "to have the times of"
            warn(
                f"X has no row index, so its rows are taken {guess} those of fit. {remedy}",
                UntidyInputWarning,
            )
        if beyond_fit:
            return positions.astype(float), None
        units = None if self._panel is None else self._panel.codes[positions]
        return self._times[positions], units

    def _positions_by_hash(self, table: Table, curves: FloatArray) -> IntArray | None:
        """Return each row's position in `fit`, or None, for a model of the format 1 or 2."""
        curve_hashes, residual_hashes = self._known
        hashes = hash_rows(curves)
        for known in (curve_hashes, residual_hashes):
            positions = match_hashes(hashes, known)
            if positions is not None:
                return positions
        if len(curves) != len(self._times):
            return None
        # The residuals' hashes hold only on the kind of processor that made them.
        units = None if self._panel is None else self._panel.codes
        design = self._terms.design(self._times, table)
        trend = evaluate_trend(design, self._coefficients, units)
        if are_residuals_of_fit(curves, trend, design, units, curve_hashes):
            return np.arange(len(curves))
        return None
