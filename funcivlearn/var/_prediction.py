"""Predictions for new rows, their score, and forecasts beyond the sample."""

import numpy as np
import pandas as pd

from .._core.algebra.distributions import pointwise_critical_value
from .._core.input.tables import Table
from .._core.limits import check_memory
from .._core.parameters import check_count
from .._core.typing import Data, FloatArray
from .._core.warnings import SpecificationWarning, warn
from ..results._paths import Forecast, Paths
from . import _dynamics
from ._model import Model
from ._periods import place
from ._statistics import LOST_MASS

#: The draws behind intervals that pass through a transformer.
_INTERVAL_DRAWS = 8000

#: A forecast density has strayed where it is this many times the highest in the sample.
_STRAY_HEIGHT = 10


def _carry_forward(values: FloatArray) -> FloatArray:
    """Fill gaps from the past alone: interpolation would let a forecast see its own target."""
    return np.asarray(pd.DataFrame(values).ffill()) if np.isnan(values).any() else values


def predict(
    model: Model, table: Table, Z: Data, *, complete: bool = False
) -> tuple[FloatArray, FloatArray]:
    """The rows of `table` and their one-step forecasts, as reported [aggregates, curve].

    With `complete`, which rows get a forecast does not depend on the lag order. Lags before
    the first row come from the fitted sample where that adjoins or overlaps `table`. Otherwise
    the first row stands in for them, and is not forecast itself.
    """
    system = model.system
    first, periods = model.calendar.follow(table, allow_gaps=model.allows_gaps)
    actual, given = model.columns.read(table, allow_nan=model.allows_gaps)
    values, instrument = place(given, periods), model.instrument.read(Z, table, periods)
    first, controls = model.locate(values, first), model.columns.controls

    depth = system.spec.presample
    past, past_instrument = np.full((depth, values.shape[1]), np.nan), np.full(depth, np.nan)
    unscored = 0
    if complete and 0 < first <= len(model.values):
        rows = np.maximum(np.arange(first - depth, first), 0)
        past, past_instrument = model.values[rows], model.instrument.values[rows]
    elif complete:
        unscored = int(np.argmax(np.isfinite(values).all(axis=1))) + 1
        past[:] = values[unscored - 1]
    forecasts = _dynamics.one_step(
        system,
        _carry_forward(np.vstack([past, values])),
        np.r_[past_instrument, instrument],
        None if controls is None else place(controls.read(table), periods),
        first - depth - model.start,
    )[-len(values) :]
    forecasts[:unscored] = np.nan
    return actual, model.columns.report(forecasts[periods])


def score(model: Model, table: Table, Z: Data, weights: FloatArray | None) -> float:
    """The mean R² of the aggregates and the curve, against the mean of the fitted sample."""
    actual, forecasts = predict(model, table, Z, complete=True)
    weights = np.ones(len(actual)) if weights is None else weights
    scored = np.isfinite(actual - forecasts) * weights[:, None]
    if not scored.any():
        raise ValueError(
            "X has no row that can be scored, since the first serves only as a lag. Pass more "
            "rows, or rows that directly follow the fitted sample."
        )
    n_aggregates, quadrature = len(model.columns.aggregates), model.columns.reported.weights
    squares = []
    for guess in (forecasts, model.data.mean(axis=0)):
        by_column = np.nansum(scored * (actual - guess) ** 2, axis=0)
        squares.append(np.r_[by_column[:n_aggregates], by_column[n_aggregates:] @ quadrature])
    errors, totals = squares
    return float(1 - np.mean(errors[totals > 0] / totals[totals > 0]))


def forecast(model: Model, horizon: int, level: float, controls: Data) -> Forecast:
    """Forecasts from the end of the sample, with intervals for Gaussian shocks."""
    system, columns = model.system, model.columns
    n_rows = max(horizon * (len(model.source_names) + 1), _INTERVAL_DRAWS * bool(columns.back))
    remedy = "Use a shorter horizon or a coarser grid."
    check_memory((n_rows, model.data.shape[1]), "The forecast", remedy)
    if columns.back:  # each step sends its own draws through the transformer
        check_count(horizon, "horizon", maximum=10_000)
    if columns.controls is not None:
        controls = columns.controls.read_future(controls, horizon)
    elif controls is not None:
        raise ValueError("controls were given, but the model was fitted without. Leave them out.")
    centre = _dynamics.forecast(
        system, model.values, model.instrument.values, controls, -model.start, horizon
    )
    spread = np.sqrt(_dynamics.error_variances(system, horizon - 1).sum(axis=0))
    margin = pointwise_critical_value(level) * spread
    limits = columns.report(np.array([centre - margin, centre + margin]))
    if columns.back:
        curve, tails = slice(len(columns.aggregates), None), [(1 - level) / 2, (1 + level) / 2]
        for step, errors in enumerate(_dynamics.error_draws(system, horizon, _INTERVAL_DRAWS)):
            draws = columns.report(centre[step] + errors)
            limits[:, step, curve] = np.quantile(draws[:, curve], tails, axis=0)
    index = model.calendar.index(len(model.values) + np.arange(horizon))
    lower, upper = (Paths(*columns.frames(limit, index)) for limit in limits)
    expected = columns.report(centre)
    if columns.keeps_densities:
        _warn_if_stray(model, expected)
    curves, aggregates = columns.frames(expected, index)
    return Forecast(curves, aggregates, lower=lower, upper=upper, level=level)


def _warn_if_stray(model: Model, forecasts: FloatArray) -> None:
    """A trend in log-ratios grows exponentially, so an empty tail can take over a forecast."""
    weights = model.columns.reported.weights
    highest, densities = model.curves.max(axis=0), forecasts[:, -len(weights) :]
    stray = (densities * (densities > _STRAY_HEIGHT * highest)) @ weights / (densities @ weights)
    if stray.max() > LOST_MASS:
        warn(
            f"From {np.argmax(stray > LOST_MASS) + 1} period(s) ahead, the forecast puts up to "
            f"{stray.max():.0%} of the mass where the sample had almost none, because log-ratios "
            "extrapolate the tails. Use a shorter horizon, a narrower grid or QuantileCurves.",
            SpecificationWarning,
        )
