"""One-step forecasts of a panel's rows, and their score.

A forecast is that of the pooled VAR, plus the unit's mean error in the fitted sample, which is its
effect. The effect of a period is not known beforehand, and counts as the average.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._core.input import labels as label_rules
from ..._core.input.tables import Table
from ..._core.study.sandwich import group_sums
from ..._core.time.units import PanelIndex
from ..._core.typing import FloatArray, IntArray
from .._series.panel import PanelRows, PanelUnits, refuse_missing
from .._series.timeline import Timeline
from .model import Model
from .prediction import r_squared, states_of


@dataclass(frozen=True, eq=False)
class _Rows:
    """Some rows of a panel, in any order.

    Attributes
    ----------
    units, periods : ndarray of shape (n_rows,)
        Both are numbered as in the fitted sample, so a period before it is negative.
    values : ndarray of shape (n_rows, n_values)
        [aggregates, curve] on the modelled scale.
    controls : ndarray of shape (n_rows, n_controls) or None
        The regressors that stand for the user's controls.
    """

    units: IntArray
    periods: IntArray
    values: FloatArray
    controls: FloatArray | None


def _fitted_rows(model: Model) -> _Rows:
    """Return the rows of the fitted sample."""
    timeline = model.timeline
    return _Rows(timeline.units, timeline.periods, model.values, model.system.controls)


def _read_rows(model: Model, panel: PanelUnits, table: Table) -> tuple[_Rows, FloatArray]:
    """Return the rows of `table` in its own order, and their values on the reported scale."""
    index = PanelRows.read(table, panel.unit).index
    units = panel.codes_of(index.unit_labels)[index.units]
    periods = model.calendar.place(index.period_labels, table.name)
    if periods is None:
        periods = _place_by_label(model, index)
    if pd.MultiIndex.from_arrays([units, periods]).has_duplicates:
        raise ValueError(
            "X has shorter periods than fit saw, so a unit has several rows in one of those. Pass "
            "data of the same frequency."
        )
    reported, modelled = model.columns.read(table, allow_nan=True)
    refuse_missing(modelled, table)
    controls = None if model.columns.controls is None else model.columns.controls.read(table)
    return _Rows(units, periods, modelled, controls), reported


def _place_by_label(model: Model, index: PanelIndex) -> IntArray:
    """Return the period of each row in `index`, where the labels keep to no calendar.

    A label of the fitted sample has its period there. The others keep their order, and come before
    the sample if a known label follows them, and else directly after it.
    """
    calendar = model.calendar
    fitted_keys = map(label_rules.key, calendar.index(calendar.periods))
    fitted_periods = dict(zip(fitted_keys, calendar.periods, strict=True))
    _, first_rows, ranks = np.unique(index.periods, return_index=True, return_inverse=True)
    keys = map(label_rules.key, index.period_labels[first_rows])
    periods = np.array([fitted_periods.get(key, -1) for key in keys])
    is_new = periods < 0
    n_before = int(np.argmin(is_new))  # 0 if no label is known
    periods[:n_before] = np.arange(-n_before, 0)
    is_new[:n_before] = False
    periods[is_new] = model.timeline.span + np.arange(is_new.sum())
    return periods[ranks]


def _pooled_forecasts(model: Model, rows: _Rows, past: _Rows | None = None) -> FloatArray:
    """Return the VAR's forecast of each of the `rows`, on the modelled scale, without its effect.

    Without `past`, a row that lacks a lag among the `rows` gets NaN. With it, lags come from those
    rows too, and the earliest lag that a row has stands in for any before it. Then only a row
    without any lag gets NaN, whatever the model's lag order.
    """
    system = model.system
    sources = [rows] if past is None else [rows, past]
    units = np.concatenate([source.units for source in sources])
    periods = np.concatenate([source.periods for source in sources])
    values = np.vstack([source.values for source in sources])

    # Of a row that is in both sources the first is kept, which is that of `rows`.
    counted_periods = periods - periods.min()
    keys = units * (counted_periods.max() + 1) + counted_periods
    _, kept, places = np.unique(keys, return_index=True, return_inverse=True)
    timeline = Timeline(units[kept], counted_periods[kept])
    series = states_of(system, values[kept], np.zeros(len(kept)), periods[kept])

    own_rows = places[: len(rows.units)]
    history = timeline.history[own_rows]
    lags = np.minimum(np.arange(1, system.spec.lags + 1), history[:, None])
    lagged_series = series[own_rows[:, None] - lags].reshape(len(own_rows), -1)
    design = np.hstack([lagged_series, system.reduction.terms(rows.periods, rows.controls)])
    forecasts = system.reduction.level(rows.periods) + system.expand(design @ system.coef)
    n_lags_needed = system.spec.lags if past is None else 1
    forecasts[history < n_lags_needed] = np.nan
    return forecasts


def _unit_means(values: FloatArray, units: IntArray) -> FloatArray:
    """Return each unit's mean (n_units, n_values) of the rows of `values` that are not NaN."""
    sums = group_sums(np.nan_to_num(values), units)
    counts = np.bincount(units, np.isfinite(values[:, 0]))[:, None]
    return sums / np.where(counts > 0, counts, np.nan)


def _unit_effects(model: Model) -> FloatArray:
    """Return the effect (n_units, n_values) of each unit, and NaN for one with a single row.

    A unit that is too short for the lags has its earliest stand in for the others.
    """
    fitted = _fitted_rows(model)
    effects = _unit_means(fitted.values - _pooled_forecasts(model, fitted), fitted.units)
    if not np.isnan(effects).any():
        return effects
    rough_errors = fitted.values - _pooled_forecasts(model, fitted, past=fitted)
    return np.where(np.isnan(effects), _unit_means(rough_errors, fitted.units), effects)


def _forecasts(model: Model, rows: _Rows, past: _Rows | None = None) -> FloatArray:
    """Return the forecasts of `rows` on the reported scale. `past` is as in `_pooled_forecasts`."""
    effects = _unit_effects(model)[rows.units]
    return model.columns.report(_pooled_forecasts(model, rows, past) + effects)


def predict(model: Model, panel: PanelUnits, table: Table) -> FloatArray:
    """Return the forecast of each row of `table`, and NaN where `table` lacks one of its lags."""
    rows, _ = _read_rows(model, panel, table)
    return _forecasts(model, rows)


def score(model: Model, panel: PanelUnits, table: Table, weights: FloatArray | None) -> float:
    """Return the mean R² of the aggregates and the curve, against each unit's fitted mean.

    `panel` is that of the `model`, and `weights` has a weight for each row of `table`.
    """
    rows, actual = _read_rows(model, panel, table)
    forecasts = _forecasts(model, rows, past=_fitted_rows(model))
    means = _unit_means(model.data, panel.timeline.units)[rows.units]
    return r_squared(model, actual, forecasts, means, weights)
