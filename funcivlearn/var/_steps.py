"""What the VAR asks of a user's transformer, and the input that it gives it."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.input.grids import Layout, read_layout
from .._core.input.tables import Table, read_table
from .._core.running.pipelines import (
    depends_on_time,
    flatten,
    has_inverse,
    keeps_columns,
    undo_steps,
)
from .._core.typing import BoolArray, FloatArray
from .._core.warnings import UntidyInputWarning, warn
from ..preprocessing._clr import CLRTransformer
from ..preprocessing._quantiles import QuantileCurves
from ._statistics import LOST_MASS, Distributions, is_density

#: A density reaches `QuantileCurves` as a sample of its quantiles at these levels.
_RANKS = np.linspace(0, 1, 2001)

#: In the FPCA of log-ratios, a point weighs at least this share of what the mode does.
_LEAST_WEIGHT = 1e-6


def split_steps(transformer: Any) -> tuple[list[Any], list[Any]]:
    """The steps up to the last that cannot be undone, and the rest."""
    steps = flatten(transformer)
    split = max((j + 1 for j, step in enumerate(steps) if not has_inverse(step)), default=0)
    return steps[:split], steps[split:]


def refuse_time_dependence(steps: list[Any], curves: FloatArray) -> None:
    """Refuse steps whose inverse depends on where a curve stands, as detrending does."""
    if not any(map(depends_on_time, steps)):
        together = undo_steps(steps, curves)
        gap = undo_steps(steps, curves[::-1])[::-1] - together
        if np.abs(gap).max() <= 1e-8 * np.abs(together).max():
            return
    raise ValueError(
        "transformer treats a curve according to its row, so responses cannot be transformed "
        "back. Use trend='linear' or 'quadratic' for a trend, and remove seasons from X beforehand."
    )


def density_layout(front: list[Any], curves: Table, grid: Any) -> Layout | None:
    """The grid of the rows, if `QuantileCurves` is given densities in place of samples."""
    if not front or not isinstance(front[0], QuantileCurves):
        return None
    values, layout = curves.numbers(allow_nan=True), None
    with suppress(ValueError):  # the labels of a sample's members need not make a grid
        layout = read_layout(curves, grid)
    rows = values[~np.isnan(values).all(axis=1)]
    if layout is not None and is_density(rows, layout):
        if grid is not None or (layout.weights != 1).any():
            return layout
    elif not _share_one_area(rows):
        return None
    raise ValueError(
        "Every row of X's curve has the same total, so it may be a density or a sample of shares. "
        "For densities, which integrate to 1, pass their points as grid=. Multiply shares by 100."
    )


def _share_one_area(rows: FloatArray) -> bool:
    """Whether the rows look like densities on an even grid whose step is not known."""
    areas = (rows[:, 1:] + rows[:, :-1]).sum(axis=1)
    return bool(len(rows) > 1 and rows.min() >= 0 and np.ptp(areas) < 1e-9 * areas.max())


def step_input(
    curves: Table, grid: FloatArray | None, densities: Layout | None
) -> tuple[Any, BoolArray]:
    """The rows that are not empty, in the form that the first step takes, and which they are."""
    values = curves.numbers(allow_nan=True)
    present = np.asarray(~np.isnan(values).all(axis=1))
    if densities is not None:
        spread = Distributions.from_densities(values[present], densities)
        pairs = zip(spread.shares, spread.knots, strict=True)
        return np.array([np.interp(_RANKS, *pair) for pair in pairs]), present
    if grid is None and curves.labels is None:
        return values[present], present
    index = None if curves.index is None else curves.index[present]
    columns = curves.data.columns if grid is None else grid
    return pd.DataFrame(values[present], index, columns), present


def output_layout(step: Any, output: Any) -> Layout:
    """The points of a step's output, under the names that the step itself gives them."""
    if hasattr(step, "get_feature_names_out") and not keeps_columns(step):
        output = pd.DataFrame(np.asarray(output), columns=step.get_feature_names_out())
    return read_layout(read_table(output, "curve"))


def ends_in_clr(steps: list[Any]) -> bool:
    return bool(steps) and isinstance(steps[-1], CLRTransformer)


def weigh_by_density(layout: Layout, densities: FloatArray) -> Layout:
    """A quadrature for log-ratios under which a point counts by its mean density.

    The log-ratios of estimated densities vary most in the empty tails. With equal weights the
    leading components describe that noise, and miss most of a response.
    """
    mean = densities.mean(axis=0)
    weights = layout.weights * np.maximum(mean, _LEAST_WEIGHT * mean.max())
    return replace(layout, weights=weights / weights.sum())


def needs_rescaling(rows: FloatArray, densities: FloatArray, layout: Layout) -> bool:
    """Whether the rows are counts or percentages, on another scale than their densities."""
    totals = rows.sum(axis=1) / densities.sum(axis=1)
    if np.abs(totals - 1).max() <= LOST_MASS:
        return False
    if layout.kinds[0] in ("position", "text"):
        warn(
            f"The curves in X have no grid, and sum to about {np.median(totals):.3g}. Results are "
            "for shares that sum to 1. For densities, pass their points as grid=.",
            UntidyInputWarning,
        )
    return True
