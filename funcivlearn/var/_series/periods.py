"""Rows as periods: their places, their names, their leads and lags, and the gaps between them.

A *period* is a whole number that counts from 0 at the first row of the sample.
"""

import numpy as np
import pandas as pd

from ..._core.time.calendar import Calendar
from ..._core.typing import FloatArray, IntArray


def describe(calendar: Calendar, period: int) -> str:
    """Return a period's label for a message, without the time of day if that is midnight."""
    label = calendar.index(np.array([period]))[0]
    return str(label).removesuffix(" 00:00:00")


def place(values: FloatArray, periods: IntArray) -> FloatArray:
    """Return a copy of `values` with each row at its period, and NaN in the skipped periods."""
    placed = np.full((periods.max() + 1, values.shape[1]), np.nan)
    placed[periods] = values
    return placed


def shifted(series: FloatArray, periods: IntArray, steps: int | IntArray) -> FloatArray:
    """Return leads or lags of some series. The projections take all of theirs here.

    Parameters
    ----------
    series : ndarray of shape (n_periods, n_series)
        A row for every period of the sample.
    periods : ndarray of shape (n_rows,)
        The periods from which to look ahead or back.
    steps : int or ndarray of shape (n_steps,)
        How many periods to look ahead. A negative step is a lag.

    Returns
    -------
    ndarray of shape (n_rows, n_steps * n_series)
        The series at the first step, then at the second, and so on. A value that would lie
        outside the sample is NaN.
    """
    wanted = periods[:, None] + np.atleast_1d(steps)
    values = series.take(wanted, axis=0, mode="clip")
    outside = (wanted < 0) | (wanted >= len(series))
    values[outside] = np.nan
    return values.reshape(len(periods), wanted.shape[1] * series.shape[1])


def lagged(series: FloatArray, periods: IntArray, n_lags: int) -> FloatArray:
    """Return the series in the `n_lags` periods before each of `periods`, the latest first."""
    return shifted(series, periods, -np.arange(1, n_lags + 1))


def interpolate(values: FloatArray, calendar: Calendar) -> FloatArray:
    """Fill each gap on the straight line between its neighbours in time (Huang 2023, note 8)."""
    for which_end, period in (("first", 0), ("last", len(values) - 1)):
        if np.isnan(values[period]).any():
            raise ValueError(
                f"X has missing values (NaN) in its {which_end} period, "
                f"{describe(calendar, period)}, which has only one neighbour to interpolate from. "
                "Trim the sample to start and end with complete rows."
            )
    return pd.DataFrame(values).interpolate().to_numpy(copy=True)
