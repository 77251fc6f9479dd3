"""Filling gaps and changing grids, without smoothing."""

import numpy as np

from .._core.algebra.moments import row_slices
from .._core.input.grids import Layout
from .._core.input.tables import Table
from .._core.parameters import check_choice
from .._core.typing import Data, FloatArray
from ._smoothing.base import SmootherBase, Variable
from ._smoothing.gaps import SPLINES, interpolate_by_spline, interpolate_linearly


class CurveInterpolator(SmootherBase):
    """Fill the gaps in curves, or move curves to another grid. Observed values are kept.

    Each curve is filled from its own points. For curves with only a few points each, use
    `SparseFPCA`, which borrows from the other curves.

    Parameters
    ----------
    method : {"linear", "pchip", "cubic"}, default="linear"
        Straight lines, a smooth cubic that never overshoots the data, or a cubic spline.
    ends : {"hold", "error"}, default="hold"
        What to do with a gap at the start or end of a curve, as when a subject drops out:
        repeat the nearest observed value, or refuse it.
    grid : array-like or list of array-like, optional
        The points of X's columns, if the labels do not give them.
    output_grid : array-like, optional
        The points to return, within the range of X's grid. By default, X's own.

    Attributes
    ----------
    grid_ : ndarray
        The points of the output.

    Examples
    --------
    >>> import numpy as np
    >>> from funcivlearn import CurveInterpolator
    >>> CurveInterpolator(grid=[0, 1, 4]).fit_transform([[0, np.nan, 8], [np.nan, 3, 6]])
    array([[0., 2., 8.],
           [3., 3., 6.]])
    >>> CurveInterpolator(grid=[0, 1, 4], output_grid=[0.5, 2]).fit_transform([[0, 2, 5]])
    array([[1., 3.]])
    """

    def __init__(
        self,
        method: str = "linear",
        *,
        ends: str = "hold",
        grid: Data = None,
        output_grid: Data = None,
    ) -> None:
        self.method = method
        self.ends = ends
        self.grid = grid
        self.output_grid = output_grid

    def _check_gaps(self, table: Table, curves: FloatArray) -> None:
        """Under ends="error", refuse `curves` that lack their first or their last point."""
        if check_choice(self.ends, "ends", ("hold", "error")) == "hold":
            return
        open_ended = np.isnan(curves[:, [0, -1]]).any(axis=1)
        if open_ended.any():
            raise ValueError(
                f"X has a gap at the start or end of {open_ended.sum()} of {len(table)} curves "
                f"(first: row {table.row(int(open_ended.argmax()))!r}). Drop these rows, shorten "
                "the grid, or set ends='hold' to repeat the nearest value."
            )

    def _learn(self, variables: list[Variable], layout: Layout) -> None:
        """Check `method`. Interpolation has nothing to tune."""
        check_choice(self.method, "method", ("linear", *SPLINES))

    def _smooth(
        self, number: int, curves: FloatArray, points: FloatArray, targets: FloatArray
    ) -> FloatArray:
        """Return at `targets` the `curves` seen at `points`, whatever their variable's `number`."""
        if self.method in SPLINES:
            return interpolate_by_spline(curves, points, targets, self.method)
        pieces = row_slices(len(curves), len(points) + len(targets))
        return np.vstack([interpolate_linearly(curves[rows], points, targets) for rows in pieces])
