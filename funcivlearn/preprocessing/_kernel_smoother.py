"""Local linear smoothing with a Gaussian kernel."""

from typing import Any

import numpy as np

from .._core.algebra.moments import row_slices
from .._core.input.grids import Layout
from .._core.parameters import check_number
from .._core.typing import BoolArray, FloatArray
from ._smoother import SmootherBase, best_by_gcv, centre_rows, interpolate_linearly, per_variable

_CANDIDATES = 20
#: A line is not trusted with less weight than one point has at four bandwidths' distance.
_LEAST_WEIGHT = np.exp(-8)
#: Inside a gap, a line that rests on the slope at one edge is poor, and its variance shows that.
_MOST_VARIANCE = 2


def local_linear(
    centred: FloatArray,
    observed: BoolArray,
    points: FloatArray,
    targets: FloatArray,
    bandwidth: float,
) -> tuple[FloatArray, FloatArray]:
    """The local lines' heights (Fan 1992), and the weight in each of a point at its target.

    `centred` is zero in gaps. A height is NaN where the data nearby cannot fix a line.
    """
    mask = (observed[:1] if observed.all() else observed).astype(float)
    heights, own = np.empty((len(centred), len(targets))), np.empty((len(mask), len(targets)))
    for part in row_slices(len(targets), len(points)):
        u = (points[:, None] - targets[part]) / bandwidth
        kernel = np.exp(-np.minimum(u * u / 2, 200))
        s0, s1, s2 = mask @ kernel, mask @ (kernel * u), mask @ (kernel * u * u)
        determinant = s0 * s2 - s1 * s1
        trusted = (s0 > _LEAST_WEIGHT) & (determinant > 1e-6 * s0 * s2)
        determinant = np.where(trusted, determinant, np.nan)
        own[:, part] = s2 / determinant
        if len(mask) == 1:
            heights[:, part] = centred @ (kernel * (s2 - s1 * u) / determinant)
        else:
            heights[:, part] = (
                s2 * (centred @ kernel) - s1 * (centred @ (kernel * u))
            ) / determinant
    return heights, own


def choose_bandwidth(curves: FloatArray, points: FloatArray) -> float:
    """Minimise generalised cross-validation, from half a grid step to the grid's length."""
    candidates = np.geomspace(np.median(np.diff(points)) / 2, np.ptp(points), _CANDIDATES)
    squares, freedom = np.zeros(_CANDIDATES), np.zeros(_CANDIDATES)
    for rows in row_slices(*curves.shape):
        centred, _, observed = centre_rows(curves[rows])
        for c, bandwidth in enumerate(candidates):
            heights, own = local_linear(centred, observed, points, points, bandwidth)
            squares[c] += np.nansum((centred - heights) ** 2, where=observed)
            freedom[c] += (np.nan_to_num(own, nan=1) * observed).sum()
    return float(candidates[best_by_gcv(squares, freedom, int((~np.isnan(curves)).sum()))])


def smooth(
    curves: FloatArray, points: FloatArray, targets: FloatArray, bandwidth: float
) -> FloatArray:
    """Local linear heights; where no line is trusted, the smoothed points are joined instead."""
    centred, levels, observed = centre_rows(curves)
    heights, own = local_linear(centred, observed, points, targets, bandwidth)
    first, last = points[observed.argmax(axis=1)], points[::-1][observed[:, ::-1].argmax(axis=1)]
    interior = (targets > first[:, None]) & (targets < last[:, None])
    heights[interior & (own > _MOST_VARIANCE)] = np.nan
    if (rows := np.isnan(heights).any(axis=1)).any():
        known, _ = local_linear(centred[rows], observed[rows], points, points, bandwidth)
        known = np.where(observed[rows], np.where(np.isnan(known), centred[rows], known), np.nan)
        bridge = interpolate_linearly(known, points, targets)
        heights[rows] = np.where(np.isnan(heights[rows]), bridge, heights[rows])
    return heights + levels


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
        self, bandwidth: float | None = None, *, grid: Any = None, output_grid: Any = None
    ) -> None:
        self.bandwidth = bandwidth
        self.grid = grid
        self.output_grid = output_grid

    def _learn(self, curves: list[tuple[FloatArray, FloatArray]], layout: Layout) -> None:
        if self.bandwidth is None:
            chosen = [
                choose_bandwidth(v, points) if len(points) > 1 else 0.0 for v, points in curves
            ]
        else:
            chosen = [check_number(self.bandwidth, "bandwidth", positive=True)] * len(curves)
        self._bandwidths, self.bandwidth_ = chosen, per_variable(chosen)

    def _smooth(
        self, number: int, curves: FloatArray, points: FloatArray, targets: FloatArray
    ) -> FloatArray:
        pieces = row_slices(len(curves), len(points) + len(targets))
        bandwidth = self._bandwidths[number]
        return np.vstack([smooth(curves[rows], points, targets, bandwidth) for rows in pieces])
