"""A curve's points, gathered into a few dozen cells so that a fine grid costs no more.

Up to 24 points are each a cell of their own. Throughout this family, a curve's points are sorted by
their place on the grid, and they run along the last axis but one of an array.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._core.base import Record
from ..._core.input.grids import Layout
from ..._core.typing import FloatArray

#: The narrowest operator spreads an effect over a twentieth of the grid, which this resolves.
MOST_CELLS = 24


@dataclass(frozen=True, eq=False)
class GridCells(Record):
    """Runs of neighbouring points.

    Attributes
    ----------
    averages : ndarray of shape (cells, points)
        Each row gives a cell's mean, under the quadrature weights.
    interpolation : ndarray of shape (points, cells)
        Carries values at the cells' middles to all points, along straight lines.
    shares : ndarray of shape (cells,)
        Each cell's share of the grid's length.
    """

    averages: FloatArray
    interpolation: FloatArray
    shares: FloatArray

    @classmethod
    def of(cls, layout: Layout) -> Self:
        """Return the cells of the one curve, or the scalar, in `layout`."""
        n_points = len(layout)
        n_cells = min(n_points, MOST_CELLS)
        point_shares = layout.weights[layout.order] / layout.weights.sum()
        cell_of_point = np.arange(n_points) * n_cells // n_points
        masses = (cell_of_point == np.arange(n_cells)[:, None]) * point_shares
        shares = masses.sum(axis=1)
        averages = masses / shares[:, None]

        grid = layout.grid[layout.order]
        middles = averages @ grid
        interpolation = np.column_stack([np.interp(grid, middles, hat) for hat in np.eye(n_cells)])
        return cls(averages, interpolation, shares)

    def __len__(self) -> int:
        return len(self.shares)

    @property
    def n_points(self) -> int:
        return len(self.interpolation)

    @property
    def positions(self) -> FloatArray:
        """The middle of each cell, on a scale from 0 to 1."""
        return np.cumsum(self.shares) - self.shares / 2

    def average(self, values: FloatArray) -> FloatArray:
        """Return the cells' means (..., cells, any) of `values` (..., points, any)."""
        return values if len(self) == self.n_points else self.averages @ values

    def spread(self, values: FloatArray) -> FloatArray:
        """Return `values` (..., cells, any) at all points, as (..., points, any)."""
        return values if len(self) == self.n_points else self.interpolation @ values
