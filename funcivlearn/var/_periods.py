"""Rows as periods: their places, their names and the gaps between them."""

import numpy as np
import pandas as pd

from .._core.time.calendar import Calendar
from .._core.typing import FloatArray, IntArray


def describe(calendar: Calendar, period: int) -> str:
    """A period's label, for a message."""
    return str(calendar.index(np.array([period]))[0]).removesuffix(" 00:00:00")


def place(values: FloatArray, periods: IntArray) -> FloatArray:
    """A copy with a row for every period, and NaN in those that were skipped."""
    placed = np.full((periods.max() + 1, values.shape[1]), np.nan)
    placed[periods] = values
    return placed


def interpolate(values: FloatArray, calendar: Calendar) -> FloatArray:
    """Fill each gap on the straight line between its neighbours in time (Huang 2023, note 8)."""
    for end in (0, len(values) - 1):
        if np.isnan(values[end]).any():
            raise ValueError(
                f"X has missing values (NaN) in its {'last' if end else 'first'} period, "
                f"{describe(calendar, end)}, which has only one neighbour to interpolate from. "
                "Trim the sample to start and end with complete rows."
            )
    return pd.DataFrame(values).interpolate().to_numpy(copy=True)
