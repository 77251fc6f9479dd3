"""Curves with gaps: their patterns, their means, and interpolation across them.

`curves` is always (n_curves, n_points), with NaN in the gaps. Its columns lie at the rising
`points`, and `targets` are the points at which values are wanted, within the same range.
"""

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator

from ..._core.typing import BoolArray, FloatArray, IntArray

SPLINES = {"pchip": PchipInterpolator, "cubic": CubicSpline}


def gap_patterns(observed: BoolArray) -> tuple[BoolArray, IntArray]:
    """Return the distinct rows of the mask `observed`, and which of them each row is."""
    if observed.all():
        return observed[:1], np.zeros(len(observed), dtype=np.intp)
    # As one string of bytes each, rows sort much faster than under unique(axis=0).
    packed = np.ascontiguousarray(np.packbits(observed, axis=1))
    keys = packed.view(f"V{packed.shape[1]}")[:, 0]
    _, first_rows, pattern_of_row = np.unique(keys, return_index=True, return_inverse=True)
    return observed[first_rows], pattern_of_row


def centre_rows(curves: FloatArray) -> tuple[FloatArray, FloatArray, BoolArray]:
    """Return the curves less their own means, the means as a column, and the observed cells.

    The centred curves are zero in their gaps.
    """
    observed = ~np.isnan(curves)
    means = np.nanmean(curves, axis=1, keepdims=True)
    return np.where(observed, curves - means, 0), means, observed


def observed_range(observed: BoolArray, points: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the first and the last of the `points` at which each row is `observed`."""
    first = points[observed.argmax(axis=1)]
    last = points[::-1][observed[:, ::-1].argmax(axis=1)]
    return first, last


def interpolate_linearly(curves: FloatArray, points: FloatArray, targets: FloatArray) -> FloatArray:
    """Return the curves at `targets`, joined by lines. Beyond its data, a curve is held level."""
    n_points = len(points)
    columns = np.arange(n_points)
    observed = ~np.isnan(curves)
    # For each cell, the nearest observed column on either side: −1 or n_points if there is none.
    previous = np.maximum.accumulate(np.where(observed, columns, -1), axis=1)
    backwards = np.where(observed, columns, n_points)[:, ::-1]
    following = np.minimum.accumulate(backwards, axis=1)[:, ::-1]

    left = previous[:, np.searchsorted(points, targets, side="right") - 1]
    right = following[:, np.searchsorted(points, targets)]
    left = np.where(left < 0, right, left)
    right = np.where(right == n_points, left, right)

    widths = np.where(right > left, points[right] - points[left], np.inf)
    shares = (targets - points[left]) / widths
    left_values = np.take_along_axis(curves, left, axis=1)
    right_values = np.take_along_axis(curves, right, axis=1)
    return left_values + shares * (right_values - left_values)


def interpolate_by_spline(
    curves: FloatArray, points: FloatArray, targets: FloatArray, method: str
) -> FloatArray:
    """Return the `curves`, seen at `points`, at `targets`. Beyond its data, a curve is held level.

    `method` is a key of `SPLINES`. One spline construction serves all rows that share their gaps.
    """
    patterns, pattern_of_row = gap_patterns(~np.isnan(curves))
    group_ends = np.cumsum(np.bincount(pattern_of_row))
    groups = np.split(np.argsort(pattern_of_row), group_ends[:-1])
    interpolated = np.empty((len(curves), len(targets)))
    for observed, rows in zip(patterns, groups, strict=True):
        knots = points[observed]
        values = curves[np.ix_(rows, observed)]
        if len(knots) == 1:
            interpolated[rows] = values
        else:
            spline = SPLINES[method](knots, values, axis=1)
            interpolated[rows] = spline(np.clip(targets, knots[0], knots[-1]))
    return interpolated
