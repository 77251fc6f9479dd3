"""What the models ask of a user's transformer, and the input that they give it.

A *step* is one transformer of a pipeline. The steps that are followed only by steps with an
inverse, and have one themselves, are the *back*. The ones before them are the *front*.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from ..._core.input.grids import Layout, read_layout
from ..._core.input.tables import Table, read_table
from ..._core.running.pipelines import (
    depends_on_time,
    flatten,
    has_inverse,
    keeps_columns,
    undo_steps,
)
from ..._core.typing import BoolArray, Data, FloatArray
from ..._core.warnings import UntidyInputWarning, warn
from ...preprocessing._clr import CLRTransformer
from ...preprocessing._quantiles import QuantileCurves
from .distributions import LOST_MASS, Distributions, is_density

#: A density reaches `QuantileCurves` as a sample of its quantiles at these levels.
_SAMPLE_LEVELS = np.linspace(0, 1, 2001)

#: In the FPCA of log-ratios, a point weighs at least this share of what the mode does.
_LEAST_WEIGHT = 1e-6


def split_steps(
    transformer: BaseEstimator | None,
) -> tuple[list[BaseEstimator], list[BaseEstimator]]:
    """Return the steps up to the last that cannot be undone, and the steps after it."""
    steps = flatten(transformer)
    n_front = 0
    for number, step in enumerate(steps, start=1):
        if not has_inverse(step):
            n_front = number
    return steps[:n_front], steps[n_front:]


def refuse_time_dependence(steps: list[BaseEstimator], curves: FloatArray) -> None:
    """Refuse steps whose inverse depends on the row in which a curve stands, as detrending does.

    A step that does not declare this is found out by undoing `curves` in reverse order.
    """
    if not any(depends_on_time(step) for step in steps):
        in_order = undo_steps(steps, curves)
        in_reverse = undo_steps(steps, curves[::-1])[::-1]
        if np.abs(in_reverse - in_order).max() <= 1e-8 * np.abs(in_order).max():
            return
    raise ValueError(
        "transformer treats a curve according to its row, so responses cannot be transformed "
        "back. Use trend='linear' or 'quadratic' for a trend, and remove seasons from X beforehand."
    )


def density_layout(
    front: list[BaseEstimator], curves: Table, grid: ArrayLike | None
) -> Layout | None:
    """Return the grid of the rows if `QuantileCurves` is given densities, and else None.

    That transformer expects a sample in each row. Rows that could be either are refused.

    Parameters
    ----------
    front : list of transformers
        The steps that cannot be undone.
    curves : Table
        The curve's columns of X.
    grid : array-like or None
        The user's points for those columns.
    """
    if not front or not isinstance(front[0], QuantileCurves):
        return None
    values = curves.numbers(allow_nan=True)
    rows = values[~np.isnan(values).all(axis=1)]
    try:
        layout = read_layout(curves, grid)
    except ValueError:  # the labels of a sample's members need not make a grid
        layout = None
    if layout is not None and is_density(rows, layout):
        # With weights of 1, as for numbered columns, shares integrate to 1 too.
        if grid is not None or (layout.weights != 1).any():
            return layout
    elif not _share_one_area(rows):
        return None
    raise ValueError(
        "Every row of X's curve has the same total, so it may be a density or a sample of shares. "
        "For densities, which integrate to 1, pass their points as grid=. Multiply shares by 100."
    )


def _share_one_area(rows: FloatArray) -> bool:
    """Return whether the rows look like densities on an even grid whose step is not known."""
    trapezoid_areas = (rows[:, 1:] + rows[:, :-1]).sum(axis=1)
    if len(rows) < 2 or rows.min() < 0:
        return False
    return bool(np.ptp(trapezoid_areas) < 1e-9 * trapezoid_areas.max())


def step_input(
    curves: Table, grid: FloatArray | None, densities: Layout | None
) -> tuple[FloatArray | pd.DataFrame, BoolArray]:
    """Return the rows that are not empty in the form that the first step takes, and their mask.

    Parameters
    ----------
    curves : Table
        The curve's columns of X.
    grid : ndarray or None
        The user's points, which become the column labels.
    densities : Layout or None
        The grid of the rows, if they are densities that must be turned into samples.
    """
    values = curves.numbers(allow_nan=True)
    present = np.asarray(~np.isnan(values).all(axis=1))
    if densities is not None:
        distributions = Distributions.from_densities(values[present], densities)
        pairs = zip(distributions.shares, distributions.knots, strict=True)
        samples = [np.interp(_SAMPLE_LEVELS, shares, knots) for shares, knots in pairs]
        return np.array(samples), present
    if grid is None and curves.labels is None:
        return values[present], present
    index = None if curves.index is None else curves.index[present]
    columns = curves.data.columns if grid is None else grid
    return pd.DataFrame(values[present], index, columns), present


def output_layout(step: BaseEstimator, output: Data) -> Layout:
    """Return the points of a step's output, under the names that the step itself gives them."""
    if hasattr(step, "get_feature_names_out") and not keeps_columns(step):
        output = pd.DataFrame(np.asarray(output), columns=step.get_feature_names_out())
    return read_layout(read_table(output, "curve"))


def ends_in_clr(steps: list[BaseEstimator]) -> bool:
    """Return whether the last step turns densities into centred log-ratios."""
    return bool(steps) and isinstance(steps[-1], CLRTransformer)


def weigh_by_density(layout: Layout, densities: FloatArray) -> Layout:
    """Return a quadrature for log-ratios under which a point counts by its mean density.

    The log-ratios of estimated densities vary most in the empty tails. With equal weights the
    leading components describe that noise, and miss most of a response.
    """
    mean_density = densities.mean(axis=0)
    weights = layout.weights * np.maximum(mean_density, _LEAST_WEIGHT * mean_density.max())
    return replace(layout, weights=weights / weights.sum())


def needs_rescaling(rows: FloatArray, densities: FloatArray, layout: Layout) -> bool:
    """Return whether the rows are counts or percentages, on another scale than their densities.

    Parameters
    ----------
    rows : ndarray of shape (n_rows, n_points)
        The curves as the user gave them.
    densities : ndarray of shape (n_rows, n_points)
        The same curves, turned into log-ratios and back.
    layout : Layout
        Their points. If these are no grid, a warning says how the rows were read.
    """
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
