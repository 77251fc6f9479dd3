"""Local linear smoothing with a Gaussian kernel (Fan 1992).

Around each target point, a line is fitted to a curve's observed values, each weighted by the
kernel of its distance. The line's height at the target is the smoothed value.
"""

import numpy as np

from ..._core.algebra.moments import row_slices
from ..._core.typing import BoolArray, FloatArray
from .gaps import centre_rows, interpolate_linearly, observed_range
from .gcv import best_by_gcv

#: On a grid of 100 points, neighbouring candidates then differ by a third.
_N_BANDWIDTHS = 20
#: A line is not trusted with less weight than one point has at four bandwidths' distance.
_MIN_KERNEL_WEIGHT = np.exp(-8)
#: Inside a gap, a line that rests on the slope at one edge is poor. Its leverage, which bounds
#: its variance in units of one observation's, then exceeds this.
_MAX_LEVERAGE = 2


def local_lines(
    centred: FloatArray,
    observed: BoolArray,
    points: FloatArray,
    targets: FloatArray,
    bandwidth: float,
) -> tuple[FloatArray, FloatArray]:
    """Return the local lines' heights and leverages, NaN where the data nearby fix no line.

    Parameters
    ----------
    centred, observed : ndarray of shape (n_curves, n_points)
        The curves with zero in their gaps, and the mask of the cells that are no gaps.
    points : ndarray of shape (n_points,)
    targets : ndarray of shape (n_targets,)
    bandwidth : float
        The kernel's standard deviation.

    Returns
    -------
    heights : ndarray of shape (n_curves, n_targets)
    leverages : ndarray of shape (n_curves, n_targets), or (1, n_targets) without gaps
        The weight that a value observed at the target has in the height there.
    """
    # Without gaps, all curves share their weights.
    mask = (observed[:1] if observed.all() else observed).astype(float)
    heights = np.empty((len(centred), len(targets)))
    leverages = np.empty((len(mask), len(targets)))
    for piece in row_slices(len(targets), len(points)):
        distances = (points[:, None] - targets[piece]) / bandwidth
        # The cap keeps exp away from subnormal numbers, on which it is slow.
        kernel = np.exp(-np.minimum(distances * distances / 2, 200))
        kernel_distances = kernel * distances
        # The normal equations of a line have the matrix [[total, first], [first, second]].
        total = mask @ kernel
        first = mask @ kernel_distances
        second = mask @ (kernel_distances * distances)
        determinant = total * second - first * first
        trusted = (total > _MIN_KERNEL_WEIGHT) & (determinant > 1e-6 * total * second)
        determinant = np.where(trusted, determinant, np.nan)
        leverages[:, piece] = second / determinant
        if len(mask) == 1:
            heights[:, piece] = centred @ (kernel * (second - first * distances) / determinant)
        else:
            value_sums = centred @ kernel
            product_sums = centred @ kernel_distances
            heights[:, piece] = (second * value_sums - first * product_sums) / determinant
    return heights, leverages


def choose_bandwidth(curves: FloatArray, points: FloatArray) -> float:
    """Return the one bandwidth for all curves that is best by generalised cross-validation.

    The candidates run from half a step of `points` to their whole range.
    """
    bandwidths = np.geomspace(np.median(np.diff(points)) / 2, np.ptp(points), _N_BANDWIDTHS)
    residual_squares = np.zeros(_N_BANDWIDTHS)
    degrees = np.zeros(_N_BANDWIDTHS)
    for rows in row_slices(*curves.shape):
        centred, _, observed = centre_rows(curves[rows])
        for candidate, bandwidth in enumerate(bandwidths):
            heights, leverages = local_lines(centred, observed, points, points, bandwidth)
            # A point without a line keeps its value: no residual, and one degree of freedom.
            residual_squares[candidate] += np.nansum((centred - heights) ** 2, where=observed)
            degrees[candidate] += (np.nan_to_num(leverages, nan=1) * observed).sum()
    n_observed = int((~np.isnan(curves)).sum())
    return float(bandwidths[best_by_gcv(residual_squares, degrees, n_observed)])


def smooth_by_local_lines(
    curves: FloatArray, points: FloatArray, targets: FloatArray, bandwidth: float
) -> FloatArray:
    """Return the `curves`, seen at `points`, smoothed with this `bandwidth` at `targets`.

    Where no local line is trusted, the smoothed values at the observed points are joined instead.
    """
    centred, means, observed = centre_rows(curves)
    heights, leverages = local_lines(centred, observed, points, targets, bandwidth)
    first, last = observed_range(observed, points)
    interior = (targets > first[:, None]) & (targets < last[:, None])
    heights[interior & (leverages > _MAX_LEVERAGE)] = np.nan

    incomplete = np.isnan(heights).any(axis=1)
    if incomplete.any():
        centred = centred[incomplete]
        observed = observed[incomplete]
        anchors, _ = local_lines(centred, observed, points, points, bandwidth)
        anchors = np.where(np.isnan(anchors), centred, anchors)
        anchors[~observed] = np.nan
        bridges = interpolate_linearly(anchors, points, targets)
        heights[incomplete] = np.where(np.isnan(heights[incomplete]), bridges, heights[incomplete])
    return heights + means
