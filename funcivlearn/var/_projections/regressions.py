"""The arithmetic of local projections (Jordà 2005): one instrumented regression per horizon.

At horizon h, each *outcome* h periods later is regressed on the *shocked* series and the controls.
A period's *influence* is its term in the estimate's error, when that is written as a sum.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._core.study.covariance import ErrorKind
from ..._core.study.partialling import Partialler
from ..._core.typing import FloatArray, IntArray
from .._common.partialling import partial_out, residual_span
from .._series.periods import place, shifted

#: A regression keeps this many periods beyond its parameters, to estimate its errors from.
SPARE_PERIODS = 10

#: A length below this share of its reference is rounding error.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class ShockEquation:
    """The right-hand side of the projections, with a row per period in which a shock is seen.

    Attributes
    ----------
    periods : ndarray of shape (n_rows,)
        Those periods, in rising order.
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

    periods: IntArray
    controls: FloatArray
    shocked: FloatArray
    instruments: FloatArray
    move: FloatArray
    n_current: int = 0

    def n_rows(self, n_periods: int, horizon: int) -> int:
        """Return how many rows have an outcome `horizon` periods later, in a sample this long."""
        return int(np.searchsorted(self.periods, n_periods - horizon))

    def first_stage(self, n_rows: int | None = None) -> tuple[Partialler, FloatArray, FloatArray]:
        """Return the controls, the shocked series net of them, and the instruments' fit of those.

        All three are computed on the first `n_rows` rows, and by default on all.
        """
        controls = partial_out(self.controls[:n_rows])
        shocked = controls.residuals(self.shocked[:n_rows])
        basis = residual_span(controls, self.instruments[:n_rows])
        return controls, shocked, basis @ (basis.T @ shocked)


@dataclass(frozen=True, eq=False)
class Projection:
    """Estimated responses, and each period's influence on them.

    Lags make the influences uncorrelated over periods (Montiel Olea & Plagborg-Møller 2021), so
    they are a root of the covariance of all horizons and values together.

    Attributes
    ----------
    estimate : ndarray of shape (n_horizons, n_values)
        The responses.
    influence : ndarray of shape (n_rows, n_horizons, n_values)
        It is 0 where a period has no outcome at that horizon.
    first_stage : ndarray of shape (n_rows, n_horizons)
        Each period's influence on the first stage's slope, as a share of that slope.
    """

    estimate: FloatArray
    influence: FloatArray
    first_stage: FloatArray

    def times(self, factor: float) -> "Projection":
        """Return the responses to a shock that is `factor` times as large."""
        return replace(self, estimate=factor * self.estimate, influence=factor * self.influence)

    def combine(self, matrix: FloatArray) -> "Projection":
        """Return the linear combinations of the horizons that the rows of `matrix` give."""
        return replace(self, estimate=matrix @ self.estimate, influence=matrix @ self.influence)

    def with_error_in_size(self, size_influence: FloatArray) -> "Projection":
        """Add the error of an estimated size, given each period's influence on its logarithm."""
        extra = size_influence[:, None, None] * self.estimate
        return replace(self, influence=self.influence + extra)


def check_horizon(equation: ShockEquation, n_periods: int, horizon: int) -> None:
    """Refuse a horizon at which too few shocks have an outcome in a sample of `n_periods`."""
    n_parameters = equation.controls.shape[1] + equation.instruments.shape[1]
    n_needed = n_parameters + SPARE_PERIODS
    n_rows = equation.n_rows(n_periods, horizon)
    if n_rows >= n_needed:
        return
    remedy = "fewer lags or components"
    if len(equation.periods) >= n_needed:
        longest_horizon = n_periods - 1 - equation.periods[n_needed - 1]
        remedy = f"horizon={longest_horizon} at most, or {remedy}"
    raise ValueError(
        f"horizon={horizon} leaves too few periods: {n_rows}, and a projection with "
        f"{n_parameters} regressors needs {n_needed}. Use {remedy}."
    )


def project(
    equation: ShockEquation, outcomes: FloatArray, horizon: int, kind: ErrorKind
) -> Projection:
    """Return the two-stage least squares responses of each outcome, at horizons 0 to `horizon`.

    `equation` is the right-hand side, and `outcomes` (n_periods, n_values) covers the whole
    sample. The `kind` of error says how residuals are scaled up for what the fit took from them.
    """
    check_horizon(equation, len(outcomes), horizon)
    n_rows = len(equation.periods)
    n_values = outcomes.shape[1]
    estimate = np.zeros((horizon + 1, n_values))
    influence = np.zeros((n_rows, horizon + 1, n_values))
    first_stage = np.zeros((n_rows, horizon + 1))
    for h in range(horizon + 1):
        n_used = equation.n_rows(len(outcomes), h)
        controls, shocked, fitted = equation.first_stage(n_used)
        basis = residual_span(controls, fitted)
        leverage = controls.leverage + (basis**2).sum(axis=1)
        if not _varies_enough(equation.shocked[:n_used], controls, basis, leverage):
            raise ValueError(
                f"The shock has too few values at horizon {h}: net of the lags and the controls, "
                "it varies in one period or none of those that have an outcome. Use a shorter "
                "horizon, or an instrument that varies in more periods."
            )
        # Each row weighs the periods' outcomes into the coefficient of one shocked series.
        weights = np.asarray(np.linalg.solve(basis.T @ shocked, basis.T), dtype=float)
        later_outcomes = shifted(outcomes, equation.periods[:n_used], h)
        coef, residuals = _second_stage(later_outcomes, shocked, weights, controls)
        inflation = kind.residual_inflation(leverage, controls.n_parameters + basis.shape[1])
        estimate[h] = equation.move @ coef
        influence[:n_used, h] = (equation.move @ weights * inflation)[:, None] * residuals
        first_stage[:n_used, h] = weights[0] * inflation * shocked[:, 0]
    return Projection(estimate, influence, first_stage)


def _varies_enough(
    shocked: FloatArray, controls: Partialler, basis: FloatArray, leverage: FloatArray
) -> bool:
    """Return whether each shocked series has variation of its own, in more than one period.

    `shocked` holds those series as they are, and `basis` spans the instruments' fit of them net of
    the `controls`. `leverage` is each period's in the whole regression.
    """
    n_shocked = shocked.shape[1]
    if basis.shape[1] < n_shocked or residual_span(controls, shocked).shape[1] < n_shocked:
        return False
    # A period may be fitted exactly by a control, such as its own dummy, but not by the shock.
    fitted_exactly = leverage > 1 - _ROUNDING
    return bool(np.abs(basis[fitted_exactly]).max(initial=0) <= 1e-6)


def _second_stage(
    outcomes: FloatArray, shocked: FloatArray, weights: FloatArray, controls: Partialler
) -> tuple[FloatArray, FloatArray]:
    """Return the coefficients (n_shocked, n_values) and the residuals of one horizon's `outcomes`.

    `shocked` (n_rows, n_shocked) is net of the `controls`, and `weights` (n_shocked, n_rows) takes
    an outcome to its coefficients. What is mere rounding error becomes exactly 0.
    """
    net_outcomes = controls.residuals(outcomes)
    rounding = _ROUNDING * np.linalg.norm(outcomes, axis=0)
    # What the controls fit exactly, such as a series earlier in the order, does not respond.
    responds = np.linalg.norm(net_outcomes, axis=0) > rounding
    coef = np.where(responds, weights @ outcomes, 0)
    residuals = net_outcomes - shocked @ coef
    # What the shock fits exactly too, such as the shocked series, has no error.
    has_error = np.linalg.norm(residuals, axis=0) > rounding
    residuals[:, ~has_error] = 0
    return coef, residuals


def spread_influence(fitted: FloatArray, shocked: FloatArray) -> FloatArray:
    """Return each period's influence on the logarithm of the shock's standard deviation.

    The shock is `fitted`, the instruments' fit of the `shocked` series; both are (n_rows,) and net
    of the controls. Its spread is the first stage's slope times the instrument's spread, and each
    of the two has an error.
    """
    sum_of_squares = fitted @ fitted
    through_slope = fitted * (shocked - fitted)
    through_instrument = (fitted**2 - sum_of_squares / len(fitted)) / 2
    return (through_slope + through_instrument) / sum_of_squares


def bias_correction(periods: IntArray, controls: Partialler, horizon: int) -> FloatArray:
    """Return the matrix that takes responses to Herbst & Johannsen's (2024) corrected ones.

    A shock moves the controls of later periods, so removing the controls from the instrument
    subtracts a little of each earlier response: the one j horizons back, in proportion to the
    controls' autocorrelation at lag j. The correction adds that back, horizon by horizon.

    `controls` has a row for each of `periods`, and the matrix is (horizon + 1, horizon + 1).
    """
    basis = np.nan_to_num(place(controls.basis, periods - periods[0]))
    lags = range(1, horizon + 1)
    autocorrelations = np.array([np.sum(basis[lag:] * basis[:-lag]) for lag in lags])
    matrix = np.eye(horizon + 1)
    for h in range(1, horizon + 1):
        earlier_latest_first = matrix[:h][::-1]
        n_rows = max(len(periods) - h, SPARE_PERIODS)
        matrix[h] += autocorrelations[:h] @ earlier_latest_first / n_rows
    return matrix
