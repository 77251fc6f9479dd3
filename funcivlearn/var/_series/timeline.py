"""Whose row each row is and when it was observed, and so which rows are its leads and lags.

A *row* numbers one observation of a sample that is sorted by unit, and then by period. A time
series is a single unit without gaps, so its rows are its periods.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._core.algebra.rounding import is_explained
from ..._core.base import Record
from ..._core.effects.fixed_effects import FixedEffects
from ..._core.typing import BoolArray, FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Timeline(Record):
    """The unit and the period of each row. All leads and lags of the projections are taken here.

    Attributes
    ----------
    units, periods : ndarray of shape (n_rows,)
        Both count from 0. They are sorted by unit, and within a unit by period.
    period_effects : bool
        Whether each period has an effect of its own, as each unit does.
    """

    units: IntArray
    periods: IntArray
    period_effects: bool = False

    @classmethod
    def consecutive(cls, n_periods: int) -> "Timeline":
        """Return the timeline of one time series."""
        return cls(np.zeros(n_periods, dtype=np.intp), np.arange(n_periods))

    def __len__(self) -> int:
        return len(self.units)

    @property
    def has_units(self) -> bool:
        """Whether there are several units, and so fixed effects and periods with several rows."""
        return bool(self.units[0] != self.units[-1])

    @cached_property
    def span(self) -> int:
        """The number of periods from the first to the last, with any that have no row."""
        return int(self.periods.max()) + 1

    def count_periods(self, rows: IntArray | None = None) -> int:
        """Return the number of distinct periods among some `rows`, and by default among all."""
        periods = self.periods if rows is None else self.periods[rows]
        return int(np.count_nonzero(np.bincount(periods)))

    @cached_property
    def _keys(self) -> IntArray:
        """A rising number for each row, which rises by one from a period to the unit's next."""
        return self.units * (self.span + 1) + self.periods

    @cached_property
    def history(self) -> IntArray:
        """For each row, how many periods directly before it the same unit was observed in."""
        rows = np.arange(len(self))
        starts_run = np.r_[True, np.diff(self._keys) != 1]
        start_of_run = np.maximum.accumulate(np.where(starts_run, rows, 0))
        return rows - start_of_run

    def find(self, rows: IntArray, steps: int | IntArray) -> IntArray:
        """Return the same unit's rows (n_rows, n_steps) that lie `steps` periods after `rows`.

        A negative step is a lag. The result is −1 where the unit was not observed.
        """
        steps = np.atleast_1d(steps)
        wanted_keys = self._keys[rows, None] + steps
        found = np.searchsorted(self._keys, wanted_keys).clip(max=len(self) - 1)
        exists = (self._keys[found] == wanted_keys) & (self.units[found] == self.units[rows, None])
        return np.where(exists, found, -1)

    def shifted(self, series: FloatArray, rows: IntArray, steps: int | IntArray) -> FloatArray:
        """Return leads or lags of some series.

        Parameters
        ----------
        series : ndarray of shape (len(self), n_series)
            The values in every row of the sample.
        rows : ndarray of shape (n_rows,)
            The rows from which to look ahead or back.
        steps : int or ndarray of shape (n_steps,)
            How many periods to look ahead. A negative step is a lag.

        Returns
        -------
        ndarray of shape (n_rows, n_steps * n_series)
            The series at the first step, then at the second, and so on. A value is NaN where the
            unit was not observed.
        """
        found = self.find(rows, steps)
        values = series.take(found, axis=0)
        values[found < 0] = np.nan
        return values.reshape(len(rows), found.shape[1] * series.shape[1])

    def lagged(self, series: FloatArray, rows: IntArray, n_lags: int) -> FloatArray:
        """Return `series` in the `n_lags` periods before each of `rows`, the latest first."""
        return self.shifted(series, rows, -np.arange(1, n_lags + 1))

    def with_lags(self, n_lags: int) -> IntArray:
        """Return the rows whose unit was observed in each of the `n_lags` periods before."""
        return np.flatnonzero(self.history >= n_lags)

    def has_lead(self, rows: IntArray, horizon: int, *, unbroken: bool = False) -> BoolArray:
        """Return a mask of the `rows` whose unit was observed `horizon` periods later.

        With `unbroken`, it must have been observed in every period between as well.
        """
        later_rows = self.find(rows, horizon)[:, 0]
        if unbroken:
            return np.asarray(later_rows == rows + horizon)
        return later_rows >= 0

    def summed(self, series: FloatArray, rows: IntArray, horizon: int) -> FloatArray:
        """Return the sums of `series` from each of `rows` to `horizon` periods later, inclusive.

        The rows must have an unbroken lead that long.
        """
        running_sums = np.cumsum(series, axis=0)
        return running_sums[rows + horizon] - running_sums[rows] + series[rows]

    def effects(self, rows: IntArray) -> FixedEffects:
        """Return the fixed effects among some `rows`: the units', and perhaps the periods'."""
        factors = [self.units, self.periods] if self.period_effects else [self.units]
        return FixedEffects([np.unique(codes[rows], return_inverse=True)[1] for codes in factors])

    def are_informative(self, rows: IntArray) -> BoolArray:
        """Return a mask of the `rows` that no fixed effect fits exactly, as it does a lone row."""
        if not self.has_units or not len(rows):
            return np.ones(len(rows), dtype=bool)
        return ~self.effects(rows).singletons

    def count_free(self, rows: IntArray) -> int:
        """Return the number of `rows`, less the fixed effects that a single constant would not be.

        A time series of that length has as many degrees of freedom.
        """
        if not self.has_units or not len(rows):
            return len(rows)
        return len(rows) - self.effects(rows).rank + 1

    def within(self, values: FloatArray, rows: IntArray) -> FloatArray:
        """Return the `values` (n_rows, n_columns) of some `rows`, without their fixed effects.

        Each column keeps its overall mean. So a constant stays as it is, and a column that the
        effects explain becomes one. A time series is returned as it is.
        """
        if not self.has_units:
            return values
        return remove_effects(values, self.effects(rows)) + values.mean(axis=0)


def remove_effects(values: FloatArray, effects: FixedEffects) -> FloatArray:
    """Return `values` (n_rows, n_columns) less their `effects`, and 0 for mere rounding error."""
    demeaned = effects.demean(values)
    squares_left = np.einsum("ij,ij->j", demeaned, demeaned)
    squares = np.einsum("ij,ij->j", values, values)
    demeaned[:, is_explained(squares_left, squares, from_moments=False)] = 0
    return demeaned
