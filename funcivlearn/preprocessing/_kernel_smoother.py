"""Smoothing of curves by local linear regression."""

import numpy as np

from .._core.algebra.moments import row_slices
from .._core.input.grids import Layout
from .._core.parameters import check_number
from .._core.typing import Data, FloatArray
from ._smoothing.base import SmootherBase, Variable, per_variable
from ._smoothing.local_lines import choose_bandwidth, smooth_by_local_lines


class KernelSmoother(SmootherBase):
    """Smooth noisy curves, and fill short gaps, by local linear regression.

    A local line, unlike a local mean, is not biased at the ends of the grid or where points are
    unevenly spaced. A gap that is wide against the bandwidth is bridged by a straight line between
    the smoothed values. At an open end the local line is extended for about four bandwidths, and
    beyond that the nearest smoothed value is held. `BasisSmoother` fills long gaps more smoothly.

    Parameters
    ----------
    bandwidth : float, optional
        The Gaussian kernel's standard deviation, in the grid's units. By default, `fit` chooses
        one for all curves by generalised cross-validation.
    grid : array-like or list of array-like, optional
        The points of X's columns, if the labels do not give them.
    output_grid : array-like, optional
        The points to return, within the range of X's grid. By default, X's own.

    Attributes
    ----------
    bandwidth_ : float
        With several curves side by side, an array with an entry for each variable.
    grid_ : ndarray
        The points of the output.

    Examples
    --------
    >>> import numpy as np
    >>> from funcivlearn import KernelSmoother
    >>> KernelSmoother(bandwidth=2).fit_transform([[1, 3, np.nan, 7, 9]])  # a line stays a line
    array([[1., 3., 5., 7., 9.]])
    """

    def __init__(
        self, bandwidth: float | None = None, *, grid: Data = None, output_grid: Data = None
    ) -> None:
        self.bandwidth = bandwidth
        self.grid = grid
        self.output_grid = output_grid

    def _learn(self, variables: list[Variable], layout: Layout) -> None:
        """Set each variable's bandwidth."""
        bandwidths = []
        for curves, points in variables:
            if self.bandwidth is not None:
                bandwidths.append(check_number(self.bandwidth, "bandwidth", positive=True))
            elif len(points) == 1:  # a scalar is not smoothed
                bandwidths.append(0.0)
            else:
                bandwidths.append(choose_bandwidth(curves, points))
        self._bandwidths = bandwidths
        self.bandwidth_ = per_variable(bandwidths)

    def _smooth(
        self, number: int, curves: FloatArray, points: FloatArray, targets: FloatArray
    ) -> FloatArray:
        """Return at `targets` the `curves` of the variable `number`, which are seen at `points`."""
        bandwidth = self._bandwidths[number]
        pieces = []
        for rows in row_slices(len(curves), len(points) + len(targets)):
            pieces.append(smooth_by_local_lines(curves[rows], points, targets, bandwidth))
        return np.vstack(pieces)
