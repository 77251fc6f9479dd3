"""Forecasts beyond the end of the sample, with their intervals and labels."""

import numpy as np

from ..._core.algebra.distributions import pointwise_critical_value
from ..._core.limits import check_memory
from ..._core.parameters import check_count
from ..._core.typing import Data, FloatArray
from ..._core.warnings import SpecificationWarning, warn
from ...results._paths import Forecast, Paths
from .._common.model import Model
from .._series.distributions import LOST_MASS
from .dynamics import error_draws, error_variances, expected_path

#: The draws behind intervals that pass through a transformer.
_INTERVAL_DRAWS = 8000

#: A forecast density has strayed where it is this many times the highest in the sample.
_STRAY_HEIGHT = 10


def forecast(model: Model, horizon: int, level: float, controls: Data) -> Forecast:
    """Return the forecasts of `model` for `horizon` periods, given the future `controls`.

    The intervals have the coverage `level` if the shocks are Gaussian.
    """
    columns = model.columns
    _check_cost(model, horizon)
    if columns.controls is not None:
        controls = columns.controls.read_future(controls, horizon)
    elif controls is not None:
        raise ValueError("controls were given, but the model was fitted without. Leave them out.")
    path = expected_path(
        model.system, model.values, model.instrument.values, controls, -model.start, horizon
    )
    lower, upper = _interval_ends(model, path, level)
    reported_path = columns.report(path)
    if columns.keeps_densities:
        _warn_if_stray(model, reported_path)
    index = model.calendar.index(len(model.values) + np.arange(horizon))
    curves, aggregates = columns.frames(reported_path, index)
    return Forecast(
        curves,
        aggregates,
        lower=Paths(*columns.frames(lower, index)),
        upper=Paths(*columns.frames(upper, index)),
        level=level,
    )


def _check_cost(model: Model, horizon: int) -> None:
    """Refuse a forecast that would take too much memory or time."""
    n_rows = horizon * (len(model.source_names) + 1)
    if model.columns.back:
        n_rows = max(n_rows, _INTERVAL_DRAWS)
    remedy = "Use a shorter horizon or a coarser grid."
    check_memory((n_rows, model.data.shape[1]), "The forecast", remedy)
    if model.columns.back:  # each step sends its own draws through the transformer
        check_count(horizon, "horizon", maximum=10_000)


def _interval_ends(model: Model, path: FloatArray, level: float) -> FloatArray:
    """Return the reported lower and upper ends (2, horizon, n_values) around a modelled path.

    Undoing a transformer mixes the points of a curve, so its ends are then quantiles of draws.
    """
    columns = model.columns
    horizon = len(path)
    std_error = np.sqrt(error_variances(model.system, horizon - 1).sum(axis=0))
    margin = pointwise_critical_value(level) * std_error
    ends = columns.report(np.array([path - margin, path + margin]))
    if columns.back:
        curve = slice(len(columns.aggregates), None)
        tails = [(1 - level) / 2, (1 + level) / 2]
        for step, errors in enumerate(error_draws(model.system, horizon, _INTERVAL_DRAWS)):
            draws = columns.report(path[step] + errors)
            ends[:, step, curve] = np.quantile(draws[:, curve], tails, axis=0)
    return ends


def _warn_if_stray(model: Model, forecasts: FloatArray) -> None:
    """Warn if reported forecasts (horizon, n_values) put mass where the sample had almost none.

    A trend in log-ratios grows exponentially, so an empty tail can take over a density.
    """
    weights = model.columns.reported.weights
    densities = forecasts[:, -len(weights) :]
    has_strayed = densities > _STRAY_HEIGHT * model.curves.max(axis=0)
    stray_mass = (densities * has_strayed) @ weights / (densities @ weights)
    if stray_mass.max() > LOST_MASS:
        first_step = np.argmax(stray_mass > LOST_MASS) + 1
        warn(
            f"From {first_step} period(s) ahead, the forecast puts up to {stray_mass.max():.0%} of "
            "the mass where the sample had almost none, because log-ratios extrapolate the tails. "
            "Use a shorter horizon, a narrower grid or QuantileCurves.",
            SpecificationWarning,
        )
