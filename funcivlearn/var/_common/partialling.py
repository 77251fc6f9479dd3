"""What is left of some series once the lags and the other controls have explained their part.

A row's *score* is its term in the error of a slope: the row's weight in that slope, times its
residual. The classes here also know how scores add up to a covariance, which in a panel is by
period.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._core.algebra.rounding import is_explained
from ..._core.effects.fixed_effects import FixedEffects
from ..._core.study.observations import Observations
from ..._core.study.partialling import Partialler
from ..._core.study.sandwich import group_sums
from ..._core.typing import FloatArray, IntArray
from .._series.timeline import Timeline, remove_effects


@dataclass(frozen=True, eq=False)
class SeriesControls(Partialler):
    """The projection on a constant and some controls, in a time series."""

    @property
    def errors(self) -> Observations:
        """The distinct periods of the rows, with the kind of error."""
        return self.observations

    def by_period(self, values: FloatArray) -> FloatArray:
        """Return the sums of `values` (n_rows, n_columns) in each period of `errors`."""
        return values

    def period_leverage(self, basis: FloatArray, weights: FloatArray) -> FloatArray:
        """Return the share of its own value that each period has in its fit, (n_periods,).

        The fit is on the controls and on `basis` (n_rows, n_others), which is orthonormal and net
        of them. `weights` (n_rows,) are the rows' weights in the slope that is of interest.
        """
        return self.leverage + (basis**2).sum(axis=1)

    def inflation(self, basis: FloatArray, weights: FloatArray) -> FloatArray:
        """Return the factor (n_periods,) that makes up for what a fit took from the scores.

        The arguments are those of `period_leverage`.
        """
        kind = self.errors.kind
        n_parameters = self.n_parameters + basis.shape[1]
        if kind.jackknife:
            return kind.residual_inflation(self.period_leverage(basis, weights), n_parameters)
        return np.full(self.errors.size.rows, np.sqrt(self.observations.correction(n_parameters)))

    def without_jackknife(self) -> Self:
        """Return the same projection, with errors that make no correction for leverage."""
        return replace(self, observations=self.observations.without_jackknife())

    def extended(self, columns: FloatArray) -> Self:
        """Return the projection on these controls and on more `columns`, which are net of them."""
        controls = np.hstack([self.basis[:, 1:], columns])  # column 0 is the constant
        larger = Partialler.of(controls, self.observations)
        return replace(self, basis=larger.basis, mapping=larger.mapping)


@dataclass(frozen=True, eq=False, kw_only=True)
class PanelControls(SeriesControls):
    """The projection on fixed effects and some controls, with errors that are clustered by period.

    Its `basis` is net of the effects, and its `observations` are the rows in their clusters.

    Attributes
    ----------
    effects : FixedEffects
        The units' first, and then any of the periods.
    periods : ndarray of shape (n_rows,)
        The position of each row's period among those of `errors`.
    period_errors : Observations
        What `errors` returns.
    """

    effects: FixedEffects
    periods: IntArray
    period_errors: Observations

    @property
    def errors(self) -> Observations:
        return self.period_errors

    @property
    def n_parameters(self) -> int:
        """The number of independent controls and fixed effects."""
        return int(self.basis.shape[1]) - 1 + self.effects.rank

    def residuals(self, values: FloatArray) -> FloatArray:
        """Return what the effects and the controls leave of `values` (n_rows, n_columns)."""
        return super().residuals(self.effects.demean(values))

    def without_jackknife(self) -> Self:
        return replace(self, period_errors=self.period_errors.without_jackknife())

    def by_period(self, values: FloatArray) -> FloatArray:
        return group_sums(values, self.periods)

    def period_leverage(self, basis: FloatArray, weights: FloatArray) -> FloatArray:
        """Return w′Hw/w′w for each period, whose rows have the `weights` w and the hat matrix H.

        That is the period's leverage in the one direction that matters to the slope. For a period
        with a single row it is the usual leverage. A period's own effect adds nothing, since the
        weights are net of it. `basis` is as in `SeriesControls`.
        """
        units = self.effects.codes[0]
        unit_sizes = np.bincount(units)[units]
        through_units = np.bincount(self.periods, weights**2 / unit_sizes)
        regressors = np.hstack([self.basis[:, 1:], basis])
        through_regressors = (self.by_period(weights[:, None] * regressors) ** 2).sum(axis=1)
        squares = np.bincount(self.periods, weights**2)
        return np.asarray((through_units + through_regressors) / np.where(squares > 0, squares, 1))


def partial_out(controls: FloatArray) -> SeriesControls:
    """Return the projection on a constant and `controls` (n_periods, n_controls).

    The periods have equal weights, and errors that are robust to unequal variances.
    """
    observations = Observations.of_periods(np.arange(len(controls)))
    partialler = Partialler.learn(controls, observations)
    return SeriesControls(partialler.basis, partialler.mapping, observations)


def partial_out_within(
    controls: FloatArray, rows: IntArray, timeline: Timeline, errors: Observations
) -> SeriesControls:
    """Return the projection on a constant, the fixed effects of a panel, and some controls.

    Parameters
    ----------
    controls : ndarray of shape (n_rows, n_controls)
        Their values in `rows`.
    rows : ndarray of shape (n_rows,)
        The rows of the regression.
    timeline : Timeline
        The unit and the period of every row.
    errors : Observations
        They give the kind of error.
    """
    distinct_periods, periods = np.unique(timeline.periods[rows], return_inverse=True)
    errors = errors.during(distinct_periods)
    if not timeline.has_units:
        partialler = Partialler.learn(controls, errors)
        return SeriesControls(partialler.basis, partialler.mapping, errors)
    effects = timeline.effects(rows)
    # The periods' effects lie within the clusters, and so cost no degrees of freedom.
    n_nested = effects.rank - effects.sizes[0]
    clustered = Observations.of_clusters(periods, n_nested)
    partialler = Partialler.learn(remove_effects(controls, effects), clustered)
    return PanelControls(
        partialler.basis,
        partialler.mapping,
        clustered,
        effects=effects,
        periods=periods,
        period_errors=errors,
    )


def residual_span(controls: Partialler, values: FloatArray) -> FloatArray:
    """Return an orthonormal basis (n_rows, rank) of what the controls leave of `values`.

    A direction that is mere rounding error, beside the length of its column, is left out.
    """
    lengths = np.linalg.norm(values, axis=0)
    residuals = controls.residuals(values) / np.where(lengths, lengths, 1)
    basis, singular_values, _ = np.linalg.svd(residuals, full_matrices=False)
    # The slopes on the controls come from cross-products, and are no more exact than those.
    return np.asarray(basis[:, ~is_explained(singular_values**2, 1.0, from_moments=True)])


def refuse_predictable(instruments: FloatArray, controls: FloatArray) -> None:
    """Refuse a Z that does not vary, or only with the controls. Both have a row per period."""
    if len(instruments) <= 2 or not np.ptp(instruments, axis=0).any():
        raise ValueError(
            "Z is constant or missing after the first periods, which serve only as lags, so it "
            "identifies no shock. Pass a longer series, or use fewer lags."
        )
    if not residual_span(partial_out(controls), instruments).shape[1]:
        raise ValueError(
            "Z is collinear with the trend, the controls and the lags, so it identifies no shock. "
            "Drop it from the controls, or pass a series that they cannot predict."
        )
