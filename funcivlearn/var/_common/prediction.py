"""One-step forecasts of new rows, and their score.

*Values* are rows of [aggregates, curve]. Unless a function says otherwise, they are on the
modelled scale, and periods count from the first one of the system's sample.
"""

import numpy as np
import pandas as pd

from ..._core.input.tables import Table
from ..._core.typing import Data, FloatArray, IntArray
from .._series.periods import place
from .autoregression import regressors
from .model import Model
from .system import System


def states_of(
    system: System, values: FloatArray, instrument: FloatArray, periods: IntArray
) -> FloatArray:
    """Return the state of `system` in some `periods`, given their `values` and `instrument`.

    The result has the shape (n_periods, n_series). Where Z is unknown it counts as its mean, 0.
    """
    deviations = values - system.reduction.level(periods)
    coordinates = system.reduction.reduce(deviations, system.spec.n_components)
    return system.spec.state(coordinates, np.nan_to_num(instrument))


def fixed_regressors(
    system: System, instrument: FloatArray, controls: FloatArray | None, periods: IntArray
) -> FloatArray:
    """Return the regressors that are no lags of the state, with a row for each period.

    Parameters
    ----------
    system : System
        The fitted VAR.
    instrument : ndarray of shape (n_periods,)
        Z, standardised. It counts as its mean where it is NaN, and before the first period.
    controls : ndarray of shape (n_last_periods, n_controls) or None
        Those of the last periods. Earlier ones serve only as lags, and need none.
    periods : ndarray of shape (n_periods,)
        Consecutive periods.
    """
    if controls is not None:
        controls = np.pad(controls, ((len(periods) - len(controls), 0), (0, 0)))
    terms = system.reduction.terms(periods, controls)
    # Rows of zeros go in front, to supply the lags of Z in the first periods.
    n_padding = system.spec.shock_lags
    padded_terms = np.pad(terms, ((n_padding, 0), (0, 0)))
    padded_instrument = np.pad(np.nan_to_num(instrument), (n_padding, 0))
    return system.spec.fixed(padded_terms, padded_instrument, n_padding)


def one_step(
    system: System,
    values: FloatArray,
    instrument: FloatArray,
    controls: FloatArray | None,
    first: int,
) -> FloatArray:
    """Return the forecast of each row of `values`, after the first lags, from the rows before it.

    The rows are consecutive periods from `first` on. `system`, `instrument` and `controls` are as
    in `fixed_regressors`.
    """
    spec = system.spec
    periods = first + np.arange(len(values))
    fixed = fixed_regressors(system, instrument, controls, periods)[spec.lags :]
    if spec.identification == "exogenous":
        fixed[:, 0] = 0  # the period's own shock is not known yet
    design = regressors(states_of(system, values, instrument, periods), fixed, spec.lags)
    return system.reduction.level(periods[spec.lags :]) + system.expand(design @ system.coef)


def _carry_forward(values: FloatArray) -> FloatArray:
    """Fill gaps from the past alone: interpolation would let a forecast see its own target."""
    if not np.isnan(values).any():
        return values
    return np.asarray(pd.DataFrame(values).ffill())


def predict(
    model: Model, table: Table, Z: Data, *, complete: bool = False
) -> tuple[FloatArray, FloatArray]:
    """Return the values of some rows and their one-step forecasts, both on the reported scale.

    Parameters
    ----------
    model : Model
        The fitted model.
    table : Table
        The rows, with the columns of X.
    Z : array-like or None
        The instrument in those rows.
    complete : bool
        Without it, the first rows serve only as lags and get NaN. With it, which rows get a
        forecast does not depend on the lag order: lags before the first row come from the fitted
        sample where that adjoins or overlaps `table`. Otherwise the first row stands in for them,
        and is not forecast itself.
    """
    labelled_first, periods = model.calendar.follow(table, allow_gaps=model.allows_gaps)
    actual, modelled = model.columns.read(table, allow_nan=model.allows_gaps)
    values = place(modelled, periods)
    instrument = model.instrument.read(Z, table, periods)
    first = model.locate(values, labelled_first)
    controls = None
    if model.columns.controls is not None:
        controls = place(model.columns.controls.read(table), periods)

    n_past = model.system.spec.presample
    past_values = np.full((n_past, values.shape[1]), np.nan)
    past_instrument = np.full(n_past, np.nan)
    n_without_forecast = 0
    if complete and 0 < first <= len(model.values):
        past_periods = np.maximum(np.arange(first - n_past, first), 0)
        past_values = model.values[past_periods]
        past_instrument = model.instrument.values[past_periods]
    elif complete:
        first_full_row = int(np.argmax(np.isfinite(values).all(axis=1)))
        past_values[:] = values[first_full_row]
        n_without_forecast = first_full_row + 1

    forecasts = one_step(
        model.system,
        _carry_forward(np.vstack([past_values, values])),
        np.r_[past_instrument, instrument],
        controls,
        first - n_past - model.start,
    )
    forecasts = forecasts[-len(values) :]
    forecasts[:n_without_forecast] = np.nan
    return actual, model.columns.report(forecasts[periods])


def score(model: Model, table: Table, Z: Data, weights: FloatArray | None) -> float:
    """Return the mean R² of the aggregates and the curve, against the mean of the fitted sample.

    `model`, `table` and `Z` are as in `predict`, and `weights` has a weight for each row.
    """
    actual, forecasts = predict(model, table, Z, complete=True)
    return r_squared(model, actual, forecasts, model.data.mean(axis=0), weights)


def r_squared(
    model: Model,
    actual: FloatArray,
    forecasts: FloatArray,
    means: FloatArray,
    weights: FloatArray | None,
) -> float:
    """Return the mean R² of the `model`'s aggregates and its curve, in the rows with a forecast.

    The errors of the `forecasts` of the `actual` values (n_rows, n_values) are compared with
    those of the `means`. `weights` has a weight for each row.
    """
    if weights is None:
        weights = np.ones(len(actual))
    cell_weights = np.isfinite(actual - forecasts) * weights[:, None]
    if not cell_weights.any():
        raise ValueError(
            "X has no row that can be scored, since the first serves only as a lag. Pass more "
            "rows, or rows that directly follow the fitted sample."
        )

    def squared_errors(guess: FloatArray) -> FloatArray:
        """Return the sum of squares of each aggregate, and last the curve's integrated one."""
        by_column = np.nansum(cell_weights * (actual - guess) ** 2, axis=0)
        of_aggregates, of_points = np.split(by_column, [len(model.columns.aggregates)])
        return np.r_[of_aggregates, of_points @ model.columns.reported.weights]

    errors = squared_errors(forecasts)
    totals = squared_errors(means)
    varies = totals > 0
    return float(1 - np.mean(errors[varies] / totals[varies]))
