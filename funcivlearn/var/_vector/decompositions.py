"""Variance and historical decompositions, and counterfactual paths, with their labels."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from ..._core.input.grids import Layout
from ..._core.limits import check_memory
from ..._core.messages import show
from ..._core.typing import FloatArray
from ...results._decomposition import Decomposition
from ...results._paths import Paths
from .._common.model import Model
from .._series.columns import Columns
from .dynamics import error_variances, history


def _label(
    columns: Columns,
    name: str,
    parts: FloatArray,
    overall: FloatArray,
    sources: list[Hashable],
    rows: pd.Index,
    layout: Layout,
) -> Decomposition:
    """Return a labelled decomposition.

    Parameters
    ----------
    columns : Columns
        Has the names of the aggregates.
    name : str
        What the parts measure.
    parts : ndarray of shape (n_sources, n_rows, n_values)
        Each source's part in each aggregate and point.
    overall : ndarray of shape (n_sources, n_rows)
        Its part in the curve as a whole.
    sources : list of labels
        Their names.
    rows : Index
        The horizons or periods.
    layout : Layout
        The points of the curve.
    """
    if not len(layout):  # without a curve, the last source is "discarded" and holds nothing
        sources = sources[:-1]
        parts = parts[:-1]
        overall = overall[:-1]
    names = pd.Index(sources, dtype=object, name="source", tupleize_cols=False)
    index = pd.MultiIndex.from_product([names, rows.to_flat_index()], names=["source", rows.name])
    curves, aggregates = columns.frames(parts.reshape(len(index), -1), index, layout)
    return Decomposition(curves, aggregates, pd.DataFrame(overall.T, rows, names), name)


def variance_decomposition(model: Model, horizon: int) -> Decomposition:
    """Return each source's share of the forecast error variance, on the modelled scale."""
    columns = model.columns
    sources = [*model.source_names, "discarded"]
    shape = (len(sources), horizon + 1, model.values.shape[1])
    check_memory(shape, "The variance decomposition", "Use a shorter horizon.")
    variances = error_variances(model.system, horizon)
    total = variances.sum(axis=0)
    is_constant = np.ptp(model.values[model.periods], axis=0) == 0
    shares = variances / np.where(is_constant | (total == 0), np.nan, total)
    overall = np.full(shape[:2], np.nan)
    if columns.has_curve:
        integrated = variances[..., len(columns.aggregates) :] @ columns.modelled.weights
        overall = integrated / integrated.sum(axis=0)
    horizons = pd.RangeIndex(horizon + 1, name="horizon")
    name = "share of forecast error variance"
    return _label(columns, name, shares, overall, sources, horizons, columns.modelled)


def _checked_history(model: Model) -> FloatArray:
    """Return the parts of `history`, unless they would take too much memory."""
    shape = (len(model.source_names) + 3, len(model.periods), model.data.shape[1])
    check_memory(shape, "The historical decomposition", "Use a coarser grid.")
    return history(model.system)


def historical_decomposition(model: Model) -> Decomposition:
    """Return the reported data as a sum of parts.

    Through a transformer, a part is what its source alone does to the baseline, and
    "interaction" is what the sources do only together.
    """
    columns = model.columns
    parts = _checked_history(model)
    sources = ["baseline", *model.source_names, "discarded"]
    if columns.back:
        baseline = columns.report(parts[0])
        effects = columns.report(parts[0] + parts[1:]) - baseline
        parts = np.array([baseline, *effects])
        interaction = model.data[model.periods] - parts.sum(axis=0)
        parts = np.array([*parts, interaction])
        sources.append("interaction")
    overall = np.full(parts.shape[:2], np.nan)
    if columns.has_curve:
        overall = parts[..., len(columns.aggregates) :] @ _summary_weights(model)
    periods = model.calendar.index(model.periods)
    return _label(columns, "contribution", parts, overall, sources, periods, columns.reported)


def _summary_weights(model: Model) -> FloatArray:
    """Return the weights that sum a reported curve up in one number: its average over the grid.

    The average of a density never changes, so for densities they give the distribution's mean.
    """
    layout = model.columns.reported
    weights = layout.weights / layout.weights.sum()
    if model.holds_densities:
        weights *= layout.grid / (model.curves @ weights).mean()
    return weights


def counterfactual(model: Model, shock: Hashable) -> Paths:
    """Return the baseline plus the contribution of one source (Huang 2023, section 6.2)."""
    spec = model.system.spec
    column = model.find_shock(shock)
    if spec.identification != "cholesky":
        source = 0  # Z's shock, whichever series it was named after
    elif column is None:
        source = spec.n_aggregates  # the curve's own shocks
    elif column < spec.n_aggregates:
        source = column
    else:
        raise ValueError(
            f"shock={show(shock)} is a point of the curve, whose own shocks form one source. Use "
            "'curve'."
        )
    baseline, *contributions = _checked_history(model)
    path = model.columns.report(baseline + contributions[source])
    return Paths(*model.columns.frames(path, model.calendar.index(model.periods)))
