"""The arithmetic of local projections (Jordà 2005): one instrumented regression per horizon."""

from dataclasses import dataclass, replace

import numpy as np

from .._core.algebra.spectral import TOLERANCE
from .._core.study.observations import Observations
from .._core.study.partialling import Partialler
from .._core.typing import FloatArray, IntArray
from ._periods import place

#: A regression keeps this many periods beyond its parameters, to estimate its errors from.
SPARE_PERIODS = 10

#: A length below this share of its reference is rounding error.
_ROUNDING = 1e-9


def partial_out(controls: FloatArray) -> Partialler:
    """The projection on a constant and the controls, for periods of equal weight."""
    return Partialler.learn(controls, Observations.of_periods(np.arange(len(controls))))


def residual_span(controls: Partialler, values: FloatArray) -> FloatArray:
    """An orthonormal basis of what the controls leave of `values`, beyond rounding error."""
    lengths = np.linalg.norm(values, axis=0)
    left, spread, _ = np.linalg.svd(
        controls.residuals(values) / np.where(lengths, lengths, 1), False
    )
    return np.asarray(left[:, spread**2 > TOLERANCE])


@dataclass(frozen=True, eq=False)
class ShockEquation:
    """The right-hand side of the projections, with a row per period in which a shock is seen.

    The response is that to a move of `move` in the `shocked` series.
    """

    periods: IntArray
    controls: FloatArray
    shocked: FloatArray
    instruments: FloatArray
    move: FloatArray
    n_current: int = 0  # the controls that are series earlier in a recursive order

    def n_rows(self, n_periods: int, horizon: int) -> int:
        """How many of the periods have an outcome `horizon` periods later."""
        return int(np.searchsorted(self.periods, n_periods - horizon))

    def first_stage(self, n_rows: int | None = None) -> tuple[Partialler, FloatArray, FloatArray]:
        """On the first rows: the controls, the shocked series net of them, and the fit of those."""
        controls = partial_out(self.controls[:n_rows])
        shocked = controls.residuals(self.shocked[:n_rows])
        span = residual_span(controls, self.instruments[:n_rows])
        return controls, shocked, span @ (span.T @ shocked)


@dataclass(frozen=True, eq=False)
class Projection:
    """Responses (horizons, values), and each period's influence on them (periods, …, …).

    Lags make the influences uncorrelated over periods (Montiel Olea & Plagborg-Møller 2021), so
    they are a root of the covariance of all horizons and values together.
    """

    estimate: FloatArray
    influence: FloatArray
    first_stage: FloatArray  # (periods, horizons): the influence on it, as a share of its slope

    def times(self, factor: float) -> "Projection":
        return replace(self, estimate=factor * self.estimate, influence=factor * self.influence)

    def combine(self, matrix: FloatArray) -> "Projection":
        """Linear combinations of the horizons."""
        return replace(self, estimate=matrix @ self.estimate, influence=matrix @ self.influence)


def check_horizon(equation: ShockEquation, n_periods: int, horizon: int) -> None:
    """Refuse a horizon at which too few shocks have an outcome."""
    n_parameters = equation.controls.shape[1] + equation.instruments.shape[1]
    needed = n_parameters + SPARE_PERIODS
    if equation.n_rows(n_periods, horizon) < needed:
        enough = len(equation.periods) >= needed
        shorter = (
            f"horizon={n_periods - 1 - equation.periods[needed - 1]} at most, or " if enough else ""
        )
        raise ValueError(
            f"horizon={horizon} leaves too few periods: {equation.n_rows(n_periods, horizon)}, and "
            f"a projection with {n_parameters} regressors needs {needed}. Use {shorter}"
            "fewer lags or components."
        )


def project(
    equation: ShockEquation, outcomes: FloatArray, horizon: int, *, hc3: bool
) -> Projection:
    """Two-stage least squares of each outcome at each horizon.

    Errors are HC3's, or else corrected for the degrees of freedom alone.
    """
    check_horizon(equation, len(outcomes), horizon)
    shape = (len(equation.periods), horizon + 1, outcomes.shape[1])
    estimate, influence, first_stage = np.zeros(shape[1:]), np.zeros(shape), np.zeros(shape[:2])
    for h in range(horizon + 1):
        n = equation.n_rows(len(outcomes), h)
        controls, shocked, fitted = equation.first_stage(n)
        span = residual_span(controls, fitted)
        leverage = controls.leverage + (span**2).sum(axis=1)
        exact = leverage > 1 - _ROUNDING  # as under a dummy for one period
        varying = min(span.shape[1], residual_span(controls, equation.shocked[:n]).shape[1])
        if varying < shocked.shape[1] or np.abs(span[exact]).max(initial=0) > 1e-6:
            raise ValueError(
                f"The shock has too few values at horizon {h}: net of the lags and the controls, "
                "it varies in one period or none of those that have an outcome. Use a shorter "
                "horizon, or an instrument that varies in more periods."
            )
        inverse = np.linalg.solve(span.T @ shocked, span.T)
        later = outcomes[equation.periods[:n] + h]
        net, rounding = controls.residuals(later), _ROUNDING * np.linalg.norm(later, axis=0)
        # What the controls fit exactly, such as a series earlier in the order, does not respond.
        coef = np.where(np.linalg.norm(net, axis=0) > rounding, inverse @ later, 0)
        residuals, weights = net - shocked @ coef, equation.move @ inverse
        # What the shock fits exactly too, such as the shocked series, has no error.
        residuals *= np.linalg.norm(residuals, axis=0) > rounding
        spare = n - controls.n_parameters - span.shape[1]
        inflation = ~exact / np.maximum(1 - leverage, _ROUNDING) if hc3 else np.sqrt(n / spare)
        estimate[h] = equation.move @ coef
        influence[:n, h] = (weights * inflation)[:, None] * residuals
        first_stage[:n, h] = inverse[0] * inflation * shocked[:, 0]
    return Projection(estimate, influence, first_stage)


def with_error_in_spread(
    projection: Projection, fitted: FloatArray, shocked: FloatArray
) -> Projection:
    """Add the error of scaling responses to the standard deviation of the `fitted` shock."""
    squares = fitted @ fitted
    error = (fitted * (shocked - fitted) + (fitted**2 - squares / len(fitted)) / 2) / squares
    influence = projection.influence + error[:, None, None] * projection.estimate
    return replace(projection, influence=influence)


def bias_correction(periods: IntArray, controls: Partialler, horizon: int) -> FloatArray:
    """The matrix that takes responses to Herbst & Johannsen's (2024) corrected ones.

    A shock moves the controls of later periods, so removing the controls from the instrument
    subtracts a little of each earlier response, by the controls' autocorrelations.
    """
    basis = np.nan_to_num(place(controls.basis, periods - periods[0]))
    matrix, weights = np.eye(horizon + 1), np.zeros(horizon)
    for h in range(1, horizon + 1):
        weights[h - 1] = np.sum(basis[h:] * basis[:-h])
        matrix[h] += weights[:h] @ matrix[h - 1 :: -1] / max(len(periods) - h, SPARE_PERIODS)
    return matrix
