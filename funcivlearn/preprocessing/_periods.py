"""When each row of a time series of curves was observed, according to its index."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._core import labels as label_rules
from .._core.base import Record
from .._core.tables import Table
from .._core.times import read_times
from .._core.typing import FloatArray, IntArray

SEASONS = ("hour", "weekday", "month", "quarter")


def index_times(index: pd.Index) -> tuple[str, FloatArray]:
    """The kind of a row index and its times, as `read_times` gives them."""
    if index.nlevels > 1:
        raise ValueError(
            "The row index has several levels, and one level of times is needed. Treat each "
            "series of a panel by itself."
        )
    return read_times(Table("The row index", pd.DataFrame({"time": index}), flat=True))


def calendar(days: FloatArray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(label_rules.display_points("date", days))


def _months(days: FloatArray) -> FloatArray:
    dates = calendar(days)
    return np.asarray(12 * dates.year + dates.month, dtype=float)


@dataclass(frozen=True, eq=False)
class Clock(Record):
    """Counts periods from a sample's first, in steps of its shortest gap."""

    kind: str
    monthly: bool  # dates are counted in months, whose lengths in days differ
    start: float
    step: float

    @classmethod
    def learn(cls, kind: str, times: FloatArray) -> "Clock":
        distinct = np.unique(times)
        monthly = kind == "date" and len(distinct) > 1 and np.diff(distinct).min() >= 28
        monthly = bool(monthly and np.diff(_months(distinct)).min() >= 1)
        # Four-week periods are as long, but they wander through the month.
        monthly = monthly and not (np.diff(distinct) == 28).all()
        distinct = _months(distinct) if monthly else distinct
        step = np.diff(distinct).min() if len(distinct) > 1 else 1
        return cls(kind, monthly, float(distinct[0]), float(step))

    def periods(self, times: FloatArray) -> FloatArray:
        return ((_months(times) if self.monthly else times) - self.start) / self.step

    def season(self, times: FloatArray, season: str | int) -> IntArray:
        """Each time's place in a calendar season, or in a cycle of so many periods."""
        if isinstance(season, str):
            if self.kind != "date":
                raise ValueError(
                    f"seasons={season!r} needs dates as the row index of X. Set such an index, or "
                    "give the number of periods in a cycle, such as seasons=12."
                )
            field = "day_of_week" if season == "weekday" else season
            return np.asarray(getattr(calendar(times), field), dtype=np.intp)
        periods = self.periods(times)
        if np.abs(periods - np.round(periods)).max() > 0.05:
            raise ValueError(
                f"seasons={season} needs evenly spaced times as the row index of X. Number the "
                f"periods, or use dates with one of {list(SEASONS)}."
            )
        return np.round(periods).astype(np.intp) % season
