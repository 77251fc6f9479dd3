"""Z for projections: one series, several, or a curve of them, reduced to principal components."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from ..._core.algebra.spectral import eigen
from ..._core.base import Record
from ..._core.input.grids import Layout, read_layout
from ..._core.input.tables import Table
from ..._core.typing import Data, FloatArray
from .._common.fitting import Fit
from .._common.selection import leading_count, most_components
from .._series.instruments import instrument_name, instrument_values, read_instrument_table


@dataclass(frozen=True, eq=False)
class InstrumentScores(Record):
    """The principal components of Z.

    Each series or curve in Z is first scaled to a variance of 1, so that its unit does not matter.

    Attributes
    ----------
    name : label
        The name of Z.
    n_columns : int
        The number of its columns.
    scale : float
        Its standard deviation, which has a meaning if it is one series.
    scores : ndarray of shape (n_rows, n_components)
        The components in every row of the sample, and NaN where any column of Z is missing.
    n_leading : int
        How many of them instrument a single series, and have their lags among the controls.
    """

    name: Hashable
    n_columns: int
    scale: float
    scores: FloatArray
    n_leading: int

    @classmethod
    def learn(cls, Z: Data, fit: Fit) -> "InstrumentScores":
        """Check Z against the X of a `fit`, and find its components.

        An array that is as wide as the modelled curve is taken to be a curve on that grid.
        """
        model = fit.model
        if fit.panel_rows is not None:
            Z = fit.panel_rows.spread(Z, fit.table)
        curves = model.columns.curves_of(fit.table)
        table = read_instrument_table(Z, curves, several=True)
        values, complete = instrument_values(table, curves, fit.places)
        mean = complete.mean(axis=0)
        factors = _column_factors(table, complete, model.columns.modelled)
        scaled = (complete - mean) * factors
        variances, vectors = eigen(scaled.T @ scaled)
        n_leading = len(variances)
        observed_rows = np.flatnonzero(np.isfinite(values).all(axis=1))
        n_periods = model.timeline.count_periods(observed_rows)
        if n_leading > most_components(n_periods):
            n_leading = leading_count(variances, n_periods)
        scores = (values - mean) * factors @ vectors
        scale = float(complete.std())
        return cls(instrument_name(table), table.n_columns, scale, scores, n_leading)

    @property
    def leading(self) -> FloatArray:
        """The scores (n_rows, n_leading) that instrument a single series."""
        return self.scores[:, : self.n_leading]


def _column_factors(table: Table, complete: FloatArray, curve_layout: Layout) -> FloatArray:
    """Return a factor for each column of Z that gives each series or curve a total variance of 1.

    The labels of `table` say which columns form a curve. Without labels, they all do if there are
    as many as in `curve_layout`. `complete` holds Z's complete rows. A constant series gets 0.
    """
    variable = np.arange(table.n_columns)  # by default, each column is a series of its own
    weights = np.ones(table.n_columns)
    if table.n_columns > 1:
        layout = read_layout(table)
        if layout.kinds == ["position"] and len(layout) == len(curve_layout):
            variable = curve_layout.block
            weights = curve_layout.weights
        elif layout.kinds not in (["position"], ["text"]):
            variable = layout.block
            weights = layout.weights
    varies = np.ptp(complete, axis=0) > 0
    variances = np.where(varies, complete.var(axis=0), 0)
    totals = np.bincount(variable, variances * weights)[variable]
    return np.sqrt(np.divide(weights, totals, out=np.zeros(len(weights)), where=totals > 0))
