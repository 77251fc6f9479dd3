"""Variance and historical decompositions, and counterfactual paths, with their labels."""

from typing import Any

import numpy as np
import pandas as pd

from .._core.input.grids import Layout
from .._core.limits import check_memory
from .._core.typing import FloatArray
from ..results._decomposition import Decomposition
from ..results._paths import Paths
from ._dynamics import error_variances, history
from ._model import Model


def _label(
    model: Model,
    name: str,
    parts: FloatArray,
    overall: FloatArray,
    sources: list[Any],
    rows: pd.Index,
    layout: Layout,
) -> Decomposition:
    """Label `parts` (sources, rows, values) and `overall` (sources, rows)."""
    if not len(layout):  # without a curve, nothing is discarded
        sources, parts, overall = sources[:-1], parts[:-1], overall[:-1]
    names = pd.Index(sources, dtype=object, name="source", tupleize_cols=False)
    index = pd.MultiIndex.from_product([names, rows.to_flat_index()], names=["source", rows.name])
    frames = model.columns.frames(parts.reshape(len(index), -1), index, layout)
    return Decomposition(*frames, pd.DataFrame(overall.T, rows, names), name)


def variance_decomposition(model: Model, horizon: int) -> Decomposition:
    """Shares of the forecast error variance, on the modelled scale."""
    sources, layout = [*model.source_names, "discarded"], model.columns.modelled
    shape = (len(sources), horizon + 1, model.values.shape[1])
    check_memory(shape, "The variance decomposition", "Use a shorter horizon.")
    variances = error_variances(model.system, horizon)
    overall = variances[..., len(model.columns.aggregates) :] @ layout.weights
    total = variances.sum(axis=0)
    constant = np.ptp(model.values[model.periods], axis=0) == 0
    shares = variances / np.where(constant | (total == 0), np.nan, total)
    rows = pd.RangeIndex(horizon + 1, name="horizon")
    overall /= overall.sum(axis=0) if len(layout) else np.nan
    return _label(model, "share of forecast error variance", shares, overall, sources, rows, layout)


def _history(model: Model) -> FloatArray:
    shape = (len(model.source_names) + 3, len(model.periods), model.data.shape[1])
    check_memory(shape, "The historical decomposition", "Use a coarser grid.")
    return history(model.system)


def historical_decomposition(model: Model) -> Decomposition:
    """The reported data as a sum of parts.

    Through a transformer, a part is what its source alone does to the baseline, and
    "interaction" is what the sources do only together.
    """
    columns, parts = model.columns, _history(model)
    sources = ["baseline", *model.source_names, "discarded"]
    if columns.back:
        baseline = columns.report(parts[0])
        parts = np.array([baseline, *(columns.report(parts[0] + parts[1:]) - baseline)])
        parts = np.array([*parts, model.data[model.periods] - parts.sum(axis=0)])
        sources.append("interaction")
    layout = columns.reported
    weights = layout.weights / layout.weights.sum()
    if model.holds_densities:  # their average over the grid never changes, so take their mean
        weights *= layout.grid / (model.curves @ weights).mean()
    overall = parts[..., len(columns.aggregates) :] @ weights + (0 if len(layout) else np.nan)
    rows = model.calendar.index(model.periods)
    return _label(model, "contribution", parts, overall, sources, rows, layout)


def counterfactual(model: Model, shock: Any) -> Paths:
    """The baseline plus the contribution of one source (Huang 2023, section 6.2)."""
    column, spec = model.find_shock(shock), model.system.spec
    is_point = column is not None and column >= spec.n_aggregates
    if is_point and spec.identification == "cholesky":
        raise ValueError(
            f"shock={shock!r} is a point of the curve, whose own shocks form one source. Use "
            "'curve'."
        )
    source = spec.n_aggregates if column is None else column
    parts = _history(model)
    path = parts[0] + parts[1 + (source if spec.identification == "cholesky" else 0)]
    index = model.calendar.index(model.periods)
    return Paths(*model.columns.frames(model.columns.report(path), index))
