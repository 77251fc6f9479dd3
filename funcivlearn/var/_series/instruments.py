"""Reading Z over the periods of a sample, and the single series that the VAR takes as Z."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from ..._core.base import Record
from ..._core.input.tables import Table, check_same_rows, read_table
from ..._core.time.calendar import Calendar
from ..._core.typing import Data, FloatArray, IntArray
from .columns import RESERVED
from .periods import describe, place

#: Z must be observed in this many periods.
_FEWEST_OBSERVED_PERIODS = 10


def read_instrument_table(Z: Data, table_of_x: Table, *, several: bool = False) -> Table:
    """Return Z as a table with the rows of X. It has one column, unless `several` are allowed."""
    table = read_table(Z, "Z", allow_1d=True)
    if len(table) < len(table_of_x):
        raise ValueError(
            f"Z has {len(table)} rows and X has {len(table_of_x)}: their lengths are inconsistent. "
            "Give Z a row for each of X's, with NaN where it is not observed: Z.reindex(X.index)."
        )
    if table.n_columns > 1 and not several:
        raise ValueError(
            f"Z has {table.n_columns} columns, and the VAR takes one series. Pass one value per "
            "row; FunctionalLP takes several instruments, or a curve of them."
        )
    check_same_rows(table_of_x, table)
    return table


def instrument_values(
    table: Table, curves: Table, periods: IntArray
) -> tuple[FloatArray, FloatArray]:
    """Return Z in every period and its complete rows, after checking that it can identify a shock.

    Parameters
    ----------
    table : Table
        Z, with a row for each of X's.
    curves : Table
        The curve's columns of X, none of which may be a copy of Z.
    periods : ndarray of shape (n_rows,)
        The period of each row.
    """
    values = place(table.numbers(allow_nan=True), periods)
    complete = values[np.isfinite(values).all(axis=1)]
    if len(complete) < _FEWEST_OBSERVED_PERIODS:
        raise ValueError(
            f"Z is observed in too few periods: {len(complete)}, and at least "
            f"{_FEWEST_OBSERVED_PERIODS} are needed. Where no shock occurred, its value is 0."
        )
    if not np.ptp(complete, axis=0).any():
        raise ValueError("Z is constant, so it identifies no shock. Pass a series that varies.")
    if table.n_columns == 1:
        _refuse_copy(values[periods], curves)
    return values, complete


def _refuse_copy(instrument: FloatArray, curves: Table) -> None:
    """Refuse an instrument (n_rows, 1) that equals a column of the curve wherever it is known."""
    agrees = (curves.numbers(allow_nan=True) == instrument) | np.isnan(instrument)
    copies = np.flatnonzero(agrees.all(axis=0))
    if len(copies):
        column = "a column" if curves.labels is None else f"the column {curves.label(copies[0])!r}"
        raise ValueError(
            f"Z is also {column} of X, where it counts as a point of the curve. Drop it from X."
        )


def instrument_name(table: Table) -> Hashable:
    """Return the label of Z's only column if results can use it, and else "Z"."""
    if table.labels is None or table.n_columns > 1:
        return "Z"
    name = table.label(0)
    return "Z" if name in (*RESERVED, "other") else name


@dataclass(frozen=True, eq=False)
class Instrument(Record):
    """The one series that a VAR takes as Z.

    Attributes
    ----------
    name : label or None
        None stands for a model that does not use Z.
    mean, scale : float
        The mean and the standard deviation of Z.
    values : ndarray of shape (n_periods,)
        Z, standardised, and NaN where it is not observed.
    """

    name: Hashable
    mean: float
    scale: float
    values: FloatArray

    @classmethod
    def absent(cls, n_periods: int) -> "Instrument":
        """Return the instrument of a model without Z, which is never observed."""
        return cls(None, 0.0, 1.0, np.full(n_periods, np.nan))

    @classmethod
    def learn(cls, Z: Data, curves: Table, periods: IntArray) -> "Instrument":
        """Check and standardise Z, given the curve's columns of X and the period of each row."""
        table = read_instrument_table(Z, curves)
        values, complete = instrument_values(table, curves, periods)
        mean = float(complete.mean())
        scale = float(complete.std(ddof=1))
        return cls(instrument_name(table), mean, scale, (values[:, 0] - mean) / scale)

    def read(self, Z: Data, table_of_x: Table, periods: IntArray) -> FloatArray:
        """Return a new Z on the fitted scale, with a value for every period up to the last row's.

        All values are NaN if Z is None, or if the model does not use it.
        """
        if Z is None or self.name is None:
            return np.full(periods.max() + 1, np.nan)
        table = read_instrument_table(Z, table_of_x)
        values = place(table.numbers(allow_nan=True), periods)[:, 0]
        return (values - self.mean) / self.scale

    def span(self, calendar: Calendar) -> slice:
        """Return the periods from Z's first observation to its last, and refuse a gap in them."""
        observed = np.flatnonzero(np.isfinite(self.values))
        gaps = np.setdiff1d(np.arange(observed[0], observed[-1]), observed)
        if len(gaps):
            raise ValueError(
                f"Z has missing values (NaN) in {len(gaps)} period(s) between its first and last "
                f"observation (first: {describe(calendar, gaps[0])}), and its lags enter the VAR. "
                "Give it 0 where no shock occurred, adding rows to X and Z for skipped periods, "
                "or use identification='proxy', which allows gaps."
            )
        return slice(int(observed[0]), int(observed[-1]) + 1)
