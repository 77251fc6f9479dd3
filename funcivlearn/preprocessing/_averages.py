"""Averages of curves over intervals of their grid."""

from itertools import pairwise
from numbers import Integral

import numpy as np
import pandas as pd

from .._core.input.grids import check_grid, read_layout
from .._core.input.tables import read_table
from .._core.parameters import check_count
from .._core.typing import Data, FloatArray, IntArray


def interval_averages(curves: Data, edges: Data, *, grid: Data = None) -> pd.DataFrame:
    """Return each curve's mean over intervals of its grid, such as skill groups or parts of a day.

    Ordinary 2SLS on these averages is the estimate that Seong & Seo (2021, eq. 7.2) set beside
    theirs. Points count with the same quadrature weights as in a fit.

    Parameters
    ----------
    curves : array-like of shape (n_rows, n_points)
        One curve in each row.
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
    ends = _read_edges(edges, layout.grid)
    names = [f"from {low:.6g} to {high:.6g}" for low, high in pairwise(ends)]

    interval_of_point = _find_intervals(layout.grid, ends)
    membership = interval_of_point[:, None] == np.arange(len(names))  # points × intervals
    empty = ~membership.any(axis=0)
    if empty.any():
        raise ValueError(
            f"No point of curves lies {names[int(empty.argmax())]}; its grid runs from "
            f"{layout.grid.min():g} to {layout.grid.max():g}. Use fewer or other edges."
        )
    weights = np.where(membership, layout.weights[:, None], 0.0)
    averages = table.numbers() @ (weights / weights.sum(axis=0))
    return pd.DataFrame(averages, table.index, names)


def _read_edges(edges: Data, points: FloatArray) -> FloatArray:
    """Return the intervals' ends. A number of `edges` splits the range of `points` evenly."""
    if isinstance(edges, Integral):
        n_intervals = check_count(edges, "edges", maximum=len(points))
        return np.linspace(points.min(), points.max(), n_intervals + 1)
    ends = check_grid(edges, "edges")
    if len(ends) < 2 or (np.diff(ends) < 0).any():
        raise ValueError("edges must rise, and hold two numbers or more, such as [0, 0.5, 1].")
    return ends


def _find_intervals(points: FloatArray, edges: FloatArray) -> IntArray:
    """Return each point's interval, which is −1 or beyond the last for a point outside them."""
    # A point that only rounding puts below an edge, such as 0.3 against 3 × 0.1, lies on it.
    rounding = 1e-9 * np.ptp(edges)
    intervals = np.searchsorted(edges, points + rounding, side="right") - 1
    on_last_edge = np.abs(points - edges[-1]) <= rounding
    last_interval = len(edges) - 2
    return np.where(on_last_edge, last_interval, intervals)
