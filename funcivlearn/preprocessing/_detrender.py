"""Removal of a trend and seasons from a time series of curves."""

from typing import Any, Self

import numpy as np

from .._core.input.grids import read_layout
from .._core.input.tables import Table, read_table
from .._core.parameters import check_count
from .._core.typing import Data, FloatArray, IntArray
from .._core.warnings import UntidyInputWarning, warn
from ._curves import CurveTransformer
from ._trend import (
    TrendTerms,
    UnitTrends,
    evaluate,
    fit_trend,
    index_times,
    read_seasons,
    rows_of_units,
)
from ._units import unit_levels


def _fingerprints(curves: FloatArray) -> Any:
    """A hash of each row, by which a row of an array is known again."""
    bits = np.ascontiguousarray(curves).view(np.uint64)
    salts = np.arange(1, curves.shape[1] + 1, dtype=np.uint64)
    for _ in range(2):
        bits = (bits ^ (bits >> np.uint64(32)) ^ salts) * np.uint64(0x9E3779B97F4A7C15)
    return bits.sum(axis=1)


def _recognise(prints: Any, known: Any) -> IntArray | None:
    """The positions of these rows in the training data, if there is no doubt about them.

    Rows after the whole of the training data get the positions that follow.
    """
    if np.array_equal(prints[: len(known)], known):
        return np.arange(len(prints))
    order = np.argsort(known)
    first, last = (np.searchsorted(known[order], prints, side) for side in ("left", "right"))
    return order[first] if (last - first == 1).all() else None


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
    _panel: "UnitTrends | None" = None

    def __init__(
        self, degree: int = 1, *, seasons: Any = None, grid: Any = None, unit: Any = None
    ) -> None:
        self.degree = degree
        self.seasons = seasons
        self.grid = grid
        self.unit = unit

    def fit(self, X: Data, y: Data = None) -> Self:
        """Learn the trend and seasons of X, a table with a row per period; y is ignored."""
        degree, seasons = check_count(self.degree, "degree", 0), read_seasons(self.seasons)
        table = read_table(X, "X")
        layout, curves = read_layout(table, self.grid), table.numbers()
        kind, times, form = "number", np.arange(len(table), dtype=float), ""
        levels, panel = unit_levels(table, self.unit), None
        if table.index is not None:
            panel = UnitTrends.learn(table.index, levels) if levels else None
            kind, times, form = index_times(table.index.droplevel(levels))
        # A degree that is refused below is cut first, so that it costs nothing.
        possible = degree * (degree < len(np.unique(times)))
        terms = TrendTerms.learn(kind, times, form, possible, seasons)
        design = terms.design(times, table)
        if panel is None:
            coefficients = fit_trend(design, curves, times, degree, "X")
        else:
            rank = int(np.linalg.matrix_rank(design))
            coefficients = np.array(
                [
                    fit_trend(
                        design[rows], curves[rows], times[rows], degree, f"The unit {label!r}", rank
                    )
                    for label, rows in zip(panel.labels, rows_of_units(panel.codes), strict=True)
                ]
            )
        trend = evaluate(design, coefficients, None if panel is None else panel.codes)
        self._terms, self._coefficients, self._times = terms, coefficients, times.copy()
        self._panel = panel
        self._dated = table.index is not None
        self._known = [_fingerprints(curves), _fingerprints(curves - trend)]
        self._remember(table, layout)
        return self

    def _read_times(self, index: Any) -> FloatArray:
        kind, times, _ = index_times(index, self._terms.calendar.form)
        if kind != self._terms.calendar.kind:
            raise ValueError(
                f"The row index of X holds times of the kind {kind!r}, but in fit they were "
                f"of the kind {self._terms.calendar.kind!r}. Index the rows as in fit."
            )
        return times

    def _infer_rows(self, curves: FloatArray) -> tuple[FloatArray, IntArray | None]:
        """The times of an array's rows, and in a panel their units."""
        prints, n_seen = _fingerprints(curves), len(self._times)
        found = (_recognise(prints, known) for known in self._known)
        positions = next((each for each in found if each is not None), None)
        assumed = positions is None
        if positions is None:
            positions = np.arange(len(curves)) + (0 if len(curves) == n_seen else n_seen)
        later = positions.max() >= n_seen
        remedy = "Pass DataFrames indexed by time, and use set_output(transform='pandas')."
        if later and self._dated:
            raise ValueError(f"X has no row index, so the times of its rows are unknown. {remedy}")
        if assumed:
            guess = "to follow" if later else "to have the times of"
            warn(
                f"X has no row index, so its rows are taken {guess} those of fit. {remedy}",
                UntidyInputWarning,
            )
        if later:
            return positions.astype(float), None
        return self._times[positions], None if self._panel is None else self._panel.codes[positions]

    def _trend(self, table: Table, curves: FloatArray) -> FloatArray:
        if table.index is None:
            times, units = self._infer_rows(curves)
        else:
            units, index = self._panel.read(table.index) if self._panel else (None, table.index)
            times = self._read_times(index)
        return evaluate(self._terms.design(times, table), self._coefficients, units)

    def transform(self, X: Data) -> FloatArray:
        """The curves less the fitted trend and seasons at their rows' times."""
        table = self._read_new(X)
        curves = table.numbers()
        return curves - self._trend(table, curves)

    def inverse_transform(self, X: Data) -> FloatArray:
        """The curves plus the fitted trend and seasons at their rows' times."""
        table = self._read_output(X)
        curves = table.numbers()
        return curves + self._trend(table, curves)
