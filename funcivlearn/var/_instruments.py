"""Z over the periods of a sample: one series for the VAR, or several for projections."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.algebra.spectral import eigen
from .._core.base import Record
from .._core.input.grids import Layout, read_layout
from .._core.input.tables import Table, check_same_rows, read_table
from .._core.time.calendar import Calendar
from .._core.typing import Data, FloatArray, IntArray
from ._columns import RESERVED
from ._periods import describe, place
from ._projections import partial_out, residual_span
from ._selection import leading_count, most_components

_FEWEST_INSTRUMENTED = 10


def _read_rows(Z: Data, rows: Table, *, several: bool = False) -> Table:
    table = read_table(Z, "Z", allow_1d=True)
    if len(table) < len(rows):
        raise ValueError(
            f"Z has {len(table)} rows and X has {len(rows)}: their lengths are inconsistent. Give "
            "Z a row for each of X's, with NaN where it is not observed: Z.reindex(X.index)."
        )
    if table.n_columns > 1 and not several:
        raise ValueError(
            f"Z has {table.n_columns} columns, and the VAR takes one series. Pass one value per "
            "row; FunctionalLP takes several instruments, or a curve of them."
        )
    check_same_rows(rows, table)
    return table


def _observed(table: Table, curves: Table, periods: IntArray) -> tuple[FloatArray, FloatArray]:
    """Z in every period, and its complete rows, which must be enough to identify a shock."""
    values = place(table.numbers(allow_nan=True), periods)
    seen = values[np.isfinite(values).all(axis=1)]
    if len(seen) < _FEWEST_INSTRUMENTED:
        raise ValueError(
            f"Z is observed in too few periods: {len(seen)}, and at least "
            f"{_FEWEST_INSTRUMENTED} are needed. Where no shock occurred, its value is 0."
        )
    if not np.ptp(seen, axis=0).any():
        raise ValueError("Z is constant, so it identifies no shock. Pass a series that varies.")
    if table.n_columns == 1:
        _refuse_copy(values[periods], curves)
    return values, seen


def _refuse_copy(z: FloatArray, curves: Table) -> None:
    copies = np.flatnonzero(((curves.numbers(allow_nan=True) == z) | np.isnan(z)).all(axis=0))
    if len(copies):
        column = "a column" if curves.labels is None else f"the column {curves.label(copies[0])!r}"
        raise ValueError(
            f"Z is also {column} of X, where it counts as a point of the curve. Drop it from X."
        )


def _name(table: Table) -> Any:
    name = "Z" if table.labels is None or table.n_columns > 1 else table.label(0)
    return "Z" if name in (*RESERVED, "other") else name


@dataclass(frozen=True, eq=False)
class Instrument(Record):
    """Z in every period of the sample, standardised, and NaN where it is not observed."""

    name: Any
    mean: float
    scale: float
    values: FloatArray

    @classmethod
    def absent(cls, n_periods: int) -> "Instrument":
        return cls(None, 0.0, 1.0, np.full(n_periods, np.nan))

    @classmethod
    def learn(cls, Z: Data, curves: Table, periods: IntArray) -> "Instrument":
        table = _read_rows(Z, curves)
        values, seen = _observed(table, curves, periods)
        mean, scale = float(seen.mean()), float(seen.std(ddof=1))
        return cls(_name(table), mean, scale, (values[:, 0] - mean) / scale)

    def read(self, Z: Data, rows: Table, periods: IntArray) -> FloatArray:
        """New values on the same scale; all are unknown if Z is None or was not used."""
        if Z is None or self.name is None:
            return np.full(periods.max() + 1, np.nan)
        values = place(_read_rows(Z, rows).numbers(allow_nan=True), periods)[:, 0]
        return (values - self.mean) / self.scale

    def span(self, calendar: Calendar) -> slice:
        """The periods from the first observation to the last, which must have no gap."""
        seen = np.flatnonzero(np.isfinite(self.values))
        gaps = np.setdiff1d(np.arange(seen[0], seen[-1]), seen)
        if len(gaps):
            raise ValueError(
                f"Z has missing values (NaN) in {len(gaps)} period(s) between its first and last "
                f"observation (first: {describe(calendar, gaps[0])}), and its lags enter the VAR. "
                "Give it 0 where no shock occurred, adding rows to X and Z for skipped periods, "
                "or use identification='proxy', which allows gaps."
            )
        return slice(int(seen[0]), int(seen[-1]) + 1)


@dataclass(frozen=True, eq=False)
class InstrumentScores(Record):
    """The principal components of Z in every period, and NaN where any of it is missing.

    Each series or curve in Z has a variance of 1 first, so that its unit does not matter.
    """

    name: Any
    n_columns: int
    scale: float  # of Z, if it is one series
    scores: FloatArray
    n_leading: int  # those that instrument a single series, and whose lags are controls

    @classmethod
    def learn(cls, Z: Data, curves: Table, periods: IntArray, like: Layout) -> "InstrumentScores":
        """An array as wide as the curve `like` is taken to be on its grid."""
        table = _read_rows(Z, curves, several=True)
        values, seen = _observed(table, curves, periods)
        block, weights = np.arange(table.n_columns), np.ones(table.n_columns)
        if table.n_columns > 1:
            layout = read_layout(table)
            if layout.kinds == ["position"] and len(layout) == len(like):
                block, weights = like.block, like.weights
            elif layout.kinds not in (["position"], ["text"]):
                block, weights = layout.block, layout.weights
        totals = np.bincount(block, seen.var(axis=0) * weights * (np.ptp(seen, axis=0) > 0))[block]
        factors = np.sqrt(np.divide(weights, totals, out=np.zeros(len(block)), where=totals > 0))
        centred = (seen - seen.mean(axis=0)) * factors
        variances, vectors = eigen(centred.T @ centred)
        n_leading = len(variances)
        if n_leading > most_components(len(seen)):
            n_leading = leading_count(variances, len(seen))
        scores = (values - seen.mean(axis=0)) * factors @ vectors
        return cls(_name(table), table.n_columns, float(seen.std()), scores, n_leading)

    @property
    def leading(self) -> FloatArray:
        return self.scores[:, : self.n_leading]


def refuse_predictable(instruments: FloatArray, controls: FloatArray) -> None:
    """Refuse a Z that does not vary, or only with the controls, in the periods that are fitted."""
    if len(instruments) > 2 and np.ptp(instruments, axis=0).any():
        if residual_span(partial_out(controls), instruments).shape[1]:
            return
        raise ValueError(
            "Z is collinear with the trend, the controls and the lags, so it identifies no shock. "
            "Drop it from the controls, or pass a series that they cannot predict."
        )
    raise ValueError(
        "Z is constant or missing after the first periods, which serve only as lags, so it "
        "identifies no shock. Pass a longer series, or use fewer lags."
    )
