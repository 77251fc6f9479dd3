"""The VAR's coefficients, for the user's own columns and units."""

import numpy as np
from numpy.polynomial.polynomial import polyfit

from ..._core.limits import check_memory
from ..._core.typing import FloatArray
from .._common.model import Model
from .._common.prediction import one_step


def _input_order(model: Model) -> list[int]:
    """Return the order that puts modelled values like X's columns, unless they were transformed."""
    if model.columns.front or model.columns.back:
        return list(range(model.values.shape[1]))
    return model.columns.like_input()


def lag_coefficients(model: Model) -> FloatArray:
    """Return the matrices (lags, n_values, n_values) of the VAR, with a row for each equation.

    A lagged value acts through the kept components: it is reduced, multiplied and expanded again.
    """
    system = model.system
    spec = system.spec
    n_values = model.values.shape[1]
    check_memory((spec.lags, n_values, n_values), "coef_", "Use a coarser grid.")
    to_coordinates = system.reduction.reduce(np.eye(n_values), spec.n_components)
    by_lag = system.coef[spec.lag_rows].reshape(spec.lags, spec.n_series, -1)
    matrices = to_coordinates @ system.expand(by_lag[:, : spec.n_coordinates])
    order = _input_order(model)
    return matrices[:, order][..., order].swapaxes(1, 2)


def trend_coefficients(model: Model) -> FloatArray:
    """Return the coefficients (degree + 1, n_values) of 1, t and t², with t = 1 in X's first row.

    With the lags and the controls at 0 and Z at its mean, the one-step forecasts are the trend
    alone. So a polynomial through those forecasts has the coefficients.
    """
    spec = model.system.spec
    n_periods = len(model.system.series) + spec.lags
    zero_values = np.zeros((n_periods, model.values.shape[1]))
    unknown_instrument = np.full(n_periods, np.nan)
    controls = model.columns.controls
    zero_controls = None
    if controls is not None:
        zero_controls = np.tile(-controls.mean @ controls.mapping, (n_periods, 1))
    trend = one_step(model.system, zero_values, unknown_instrument, zero_controls, -spec.lags)
    trend = trend[:, _input_order(model)]
    return np.asarray(polyfit(model.periods + 1, trend, spec.degree), dtype=float)


def control_coefficients(model: Model) -> FloatArray:
    """Return the coefficients (n_encoded, n_values), with a row for each control or dummy."""
    system = model.system
    first_control = len(system.coef) - system.spec.n_controls
    coef = system.expand(system.coef[first_control:])
    if model.columns.controls is not None:
        coef = model.columns.controls.mapping @ coef
    return coef[:, _input_order(model)]
