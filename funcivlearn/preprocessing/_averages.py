"""Averages of curves over intervals of their grid."""

from itertools import pairwise
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from .._core.input.grids import check_grid, read_layout
from .._core.input.tables import read_table
from .._core.parameters import check_count
from .._core.typing import Data, FloatArray, IntArray


def _edges(edges: Any, points: FloatArray) -> FloatArray:
    if isinstance(edges, Integral):
        count = check_count(edges, "edges", maximum=len(points))
        return np.linspace(points.min(), points.max(), count + 1)
    given = check_grid(edges, "edges")
    if len(given) < 2 or (np.diff(given) < 0).any():
        raise ValueError("edges must rise, and hold two numbers or more, such as [0, 0.5, 1].")
    return given


def _intervals(points: FloatArray, edges: FloatArray) -> IntArray:
    """The interval of each point; below 0 or beyond the last for a point outside them all."""
    # A point that only rounding puts below an edge, such as 0.3 against 3 × 0.1, lies on it.
    slack = 1e-9 * np.ptp(edges)
    intervals = np.searchsorted(edges, points + slack, side="right") - 1
    return np.where(np.abs(points - edges[-1]) <= slack, len(edges) - 2, intervals)


def interval_averages(curves: Data, edges: Any, *, grid: Any = None) -> pd.DataFrame:
    """The mean of each curve over intervals of its grid, such as skill groups or parts of a day.

    Ordinary 2SLS on these averages is the estimate that Seong & Seo (2021, eq. 7.2) set beside
    theirs. Points count with the same quadrature weights as in a fit.

    Parameters
    ----------
    curves : array-like of shape (n_rows, n_points)
    edges : int or array-like
        The ends of the intervals, or a number of equal intervals that span the grid. Each holds
        its left end, and the last its right end too. Points outside them are not used.
    grid : array-like, optional
        The points of the columns, if the labels do not give them.

    Returns
    -------
    DataFrame of shape (n_rows, n_intervals)
        Its labels are text, so a model takes the averages as separate variables.

    Examples
    --------
    >>> from funcivlearn.datasets import load_german_power
    >>> from funcivlearn.preprocessing import interval_averages
    >>> prices = load_german_power().pivot(index="date", columns="hour")["price"]
    >>> interval_averages(prices, [0, 8, 20, 24]).columns.tolist()
    ['from 0 to 8', 'from 8 to 20', 'from 20 to 24']
    """
    table = read_table(curves, "curves")
    layout = read_layout(table, grid)
    layout.require_one_curve()
    if grid is None and layout.kinds[0] in ("text", "date", "datetime"):
        raise ValueError("curves has dates or text labels, and edges are numbers. Pass grid.")
    ends = _edges(edges, layout.grid)
    names = [f"from {low:.6g} to {high:.6g}" for low, high in pairwise(ends)]
    weights = (_intervals(layout.grid, ends)[:, None] == np.arange(len(names))).astype(float)
    if not weights.any(axis=0).all():
        raise ValueError(
            f"No point of curves lies {names[int(weights.any(axis=0).argmin())]}; its grid runs "
            f"from {layout.grid.min():g} to {layout.grid.max():g}. Use fewer or other edges."
        )
    weights *= layout.weights[:, None]
    return pd.DataFrame(table.numbers() @ (weights / weights.sum(axis=0)), table.index, names)
