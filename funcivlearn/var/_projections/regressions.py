"""The arithmetic of local projections (Jordà 2005): one instrumented regression per horizon.

At horizon h, each *outcome* h periods later is regressed on the *shocked* series and the controls.
A period's *influence* is its term in the estimate's error, when that is written as a sum. In a
panel it adds up the terms of the period's rows, which is what clustering by period means.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ..._core.running.parallel import parallel_map
from ..._core.typing import BoolArray, FloatArray
from .._common.partialling import SeriesControls, residual_span
from .sample import ShockSample

Result = TypeVar("Result")

#: A length below this share of its reference is rounding error.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class ShockStage:
    """The regression of the shocked series on their instruments, in the rows of one horizon.

    Attributes
    ----------
    controls : SeriesControls
        The projection on the exogenous regressors.
    shocked, fitted : ndarray of shape (n_rows, n_shocked)
        The shocked series net of those, and the instruments' fit of them.
    """

    controls: SeriesControls
    shocked: FloatArray
    fitted: FloatArray

    @classmethod
    def fit(
        cls, controls: SeriesControls, shocked: FloatArray, instruments: FloatArray
    ) -> "ShockStage":
        """Regress the `shocked` series on the `instruments` and the `controls`."""
        net_shocked = controls.residuals(shocked)
        basis = residual_span(controls, instruments)
        return cls(controls, net_shocked, basis @ (basis.T @ net_shocked))


@dataclass(frozen=True, eq=False)
class ShockEquation:
    """The right-hand side of the projections, with a row for each row of a sample.

    Attributes
    ----------
    sample : ShockSample
        The rows in which a shock is seen.
    controls : ndarray of shape (n_rows, n_controls)
        The exogenous regressors.
    shocked : ndarray of shape (n_rows, n_shocked)
        The series that the shock moves.
    instruments : ndarray of shape (n_rows, n_instruments)
        Their instruments. Without Z, these are the shocked series themselves.
    move : ndarray of shape (n_shocked,)
        The change in the shocked series whose response is wanted.
    n_current : int
        How many controls are current values of series that come earlier in a recursive order.
    """

    sample: ShockSample
    controls: FloatArray
    shocked: FloatArray
    instruments: FloatArray
    move: FloatArray
    n_current: int = 0

    def first_stage(self) -> ShockStage:
        """Return the first stage on impact, which has every row."""
        controls = self.sample.partial_out(self.controls)
        return ShockStage.fit(controls, self.shocked, self.instruments)

    def rows_by_horizon(self, horizon: int, *, unbroken: bool = False) -> list[BoolArray]:
        """Return what `ShockSample.reaching` does, for each horizon up to `horizon`."""
        n_regressors = self.controls.shape[1] + self.instruments.shape[1]
        return self.sample.by_horizon(horizon, n_regressors, unbroken=unbroken)


@dataclass(frozen=True, eq=False)
class Slopes:
    """The result of the regressions at one horizon.

    Attributes
    ----------
    estimate : ndarray of shape (n_values,)
        The response of each outcome.
    influence : ndarray of shape (n_periods, n_values)
        It is 0 where a period has no outcome at that horizon.
    first_stage : ndarray of shape (n_periods,)
        Each period's influence on the first stage's slope, as a share of that slope.
    df : float
        The degrees of freedom of the errors.
    n_rows : int
        The rows of the regressions.
    """

    estimate: FloatArray
    influence: FloatArray
    first_stage: FloatArray
    df: float
    n_rows: int


@dataclass(frozen=True, eq=False)
class Projection:
    """Estimated responses, and each period's influence on them.

    Lags make the influences uncorrelated over periods (Montiel Olea & Plagborg-Møller 2021), so
    they are a root of the covariance of all horizons and values together.

    Attributes
    ----------
    estimate : ndarray of shape (n_horizons, n_values)
    influence : ndarray of shape (n_periods, n_horizons, n_values)
    first_stage : ndarray of shape (n_periods, n_horizons)
    df, n_rows : ndarray of shape (n_horizons,)
        Each has the meaning that it has in `Slopes`.
    remaining_bias : ndarray of shape (n_horizons, n_values) or None
        The likely size of the bias that a panel's correction leaves. Bands count it as an error.
    """

    estimate: FloatArray
    influence: FloatArray
    first_stage: FloatArray
    df: FloatArray
    n_rows: FloatArray
    remaining_bias: FloatArray | None = None

    @classmethod
    def of(cls, horizons: list[Slopes]) -> "Projection":
        """Gather the regressions of the horizons 0, 1, 2, …."""
        return cls(
            estimate=np.stack([slopes.estimate for slopes in horizons]),
            influence=np.stack([slopes.influence for slopes in horizons], axis=1),
            first_stage=np.stack([slopes.first_stage for slopes in horizons], axis=1),
            df=np.array([slopes.df for slopes in horizons]),
            n_rows=np.array([slopes.n_rows for slopes in horizons]),
        )

    def times(self, factor: float) -> "Projection":
        """Return the responses to a shock that is `factor` times as large."""
        scaled = replace(self, estimate=factor * self.estimate, influence=factor * self.influence)
        if self.remaining_bias is None:
            return scaled
        return replace(scaled, remaining_bias=factor * self.remaining_bias)

    def combine(self, matrix: FloatArray) -> "Projection":
        """Return the linear combinations of the horizons that the rows of `matrix` give."""
        return replace(self, estimate=matrix @ self.estimate, influence=matrix @ self.influence)

    def with_error_in_size(self, size_influence: FloatArray) -> "Projection":
        """Add the error of an estimated size, given each period's influence on its logarithm."""
        extra = size_influence[:, None, None] * self.estimate
        return replace(self, influence=self.influence + extra)


@dataclass(frozen=True)
class Workers:
    """How the horizons are run: on `n_jobs` of joblib's workers, with a `progress` bar or not."""

    n_jobs: int | None = None
    progress: bool = False

    def map(
        self,
        function: Callable[[int, BoolArray], Result],
        masks: list[BoolArray],
        sample: ShockSample,
    ) -> list[Result]:
        """Return `function` of each horizon and its mask in `masks`. The bar names the `sample`."""
        return parallel_map(
            function,
            list(enumerate(masks)),
            n_jobs=self.n_jobs,
            progress=self.progress,
            description=f"horizons{sample.after_state}",
        )


def project(
    equation: ShockEquation, outcomes: FloatArray, masks: list[BoolArray], workers: Workers
) -> Projection:
    """Return the two-stage least squares responses of each outcome, at horizons 0, 1, 2, ….

    `equation` is the right-hand side, and `outcomes` (n_rows, n_values) covers the whole timeline.
    `masks` marks the rows of each horizon, and `workers` says how to run them.
    """
    sample = equation.sample

    def at_horizon(horizon: int, used: BoolArray) -> Slopes:
        later_outcomes = sample.timeline.shifted(outcomes, sample.rows[used], horizon)
        controls = sample.partial_out(equation.controls, used)
        return regress(equation, used, controls, equation.shocked[used], later_outcomes, horizon)

    return Projection.of(workers.map(at_horizon, masks, sample))


def regress(
    equation: ShockEquation,
    used: BoolArray,
    controls: SeriesControls,
    shocked: FloatArray,
    outcomes: FloatArray,
    horizon: int,
    *,
    impose_null: bool = True,
) -> Slopes:
    """Return the two-stage least squares regressions of one horizon.

    Parameters
    ----------
    equation : ShockEquation
        It has the sample, the instruments and the move.
    used : ndarray of shape (n_rows,)
        A mask of the rows that enter.
    controls : SeriesControls
        The projection on the controls in those rows.
    shocked : ndarray of shape (n_used, n_shocked)
    outcomes : ndarray of shape (n_used, n_values)
        The endogenous regressors and the outcomes.
    horizon : int
        For messages.
    impose_null : bool
        Whether the first stage's error is judged as if its slope were 0, as in a score test.
        Otherwise it comes from that stage's residuals, as its F statistic does.
    """
    sample = equation.sample
    stage = ShockStage.fit(controls, shocked, equation.instruments[used])
    basis = residual_span(controls, stage.fitted)
    if not _varies_enough(shocked, controls, basis):
        raise ValueError(
            f"The shock has too few values at horizon {horizon}{sample.after_state}: net of the "
            "lags and the controls, it varies in one period or none of those that have an outcome. "
            "Use a shorter horizon, or an instrument that varies in more periods."
        )
    # Each row of this matrix weighs the outcomes into the coefficient of one shocked series.
    weights = np.asarray(np.linalg.solve(basis.T @ stage.shocked, basis.T), dtype=float)
    coef, residuals = _second_stage(outcomes, stage.shocked, weights, controls)

    move_weights = equation.move @ weights
    inflation = controls.inflation(basis, move_weights)[:, None]
    influence = inflation * controls.by_period(move_weights[:, None] * residuals)
    first_errors = stage.shocked if impose_null else stage.shocked - stage.fitted
    first_influence = inflation * controls.by_period(weights[0, :, None] * first_errors[:, :1])
    return Slopes(
        estimate=equation.move @ coef,
        influence=sample.in_all_periods(influence, controls),
        first_stage=sample.in_all_periods(first_influence[:, 0], controls),
        df=sample.degrees_of_freedom(used, equation.controls.shape[1] - equation.n_current),
        n_rows=len(outcomes),
    )


def _varies_enough(shocked: FloatArray, controls: SeriesControls, basis: FloatArray) -> bool:
    """Return whether each shocked series has variation of its own, in more than one period.

    `shocked` holds those series as they are, and `basis` spans the instruments' fit of them net of
    the `controls`.
    """
    n_shocked = shocked.shape[1]
    if basis.shape[1] < n_shocked or residual_span(controls, shocked).shape[1] < n_shocked:
        return False
    # A period may be fitted exactly by a control, such as its own dummy, but not by the shock.
    for column in basis.T:
        fitted_exactly = controls.period_leverage(basis, column) > 1 - _ROUNDING
        share_of_shock = controls.by_period(column[:, None] ** 2)[:, 0]
        if share_of_shock[fitted_exactly].max(initial=0) > 1e-12:
            return False
    return True


def _second_stage(
    outcomes: FloatArray, shocked: FloatArray, weights: FloatArray, controls: SeriesControls
) -> tuple[FloatArray, FloatArray]:
    """Return the coefficients (n_shocked, n_values) and the residuals of one horizon's `outcomes`.

    `shocked` (n_rows, n_shocked) is net of the `controls`, and `weights` (n_shocked, n_rows) takes
    an outcome to its coefficients. What is mere rounding error becomes exactly 0.
    """
    net_outcomes = controls.residuals(outcomes)
    rounding = _ROUNDING * _lengths(outcomes)
    # What the controls fit exactly, such as a series earlier in the order, does not respond.
    responds = _lengths(net_outcomes) > rounding
    coef = np.where(responds, weights @ net_outcomes, 0)
    residuals = net_outcomes - shocked @ coef
    # What the shock fits exactly too, such as the shocked series, has no error.
    has_error = _lengths(residuals) > rounding
    residuals[:, ~has_error] = 0
    return coef, residuals


def _lengths(values: FloatArray) -> FloatArray:
    """Return the length of each column, without the copy that `numpy.linalg.norm` makes."""
    return np.asarray(np.sqrt(np.einsum("ij,ij->j", values, values)))


def spread_influence(stage: ShockStage) -> FloatArray:
    """Return each period's influence on the logarithm of the shock's standard deviation.

    The shock is the instruments' fit of the one shocked series. Its spread is the first stage's
    slope times the instrument's spread, and each of the two has an error.
    """
    fitted = stage.fitted
    sum_of_squares = np.sum(fitted**2)
    through_slope = fitted * (stage.shocked - fitted)
    through_instrument = (fitted**2 - sum_of_squares / len(fitted)) / 2
    by_row = (through_slope + through_instrument) / sum_of_squares
    return stage.controls.by_period(by_row)[:, 0]
