"""Rows as periods: their places, their names, and the gaps between them.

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
