"""Confidence sets for one slope, found by inverting a test that no weak instrument distorts."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy import linalg, stats

from .._core.typing import FloatArray

#: A set of slopes, as the ends of its intervals, which are disjoint and rising.
Intervals = list[tuple[float, float]]


def invertible_moments(df: float) -> int:
    """Return for how many moments a covariance with `df` degrees of freedom can be inverted."""
    at_least = 1 if df < 10 else 3
    return max(int(df / 20), at_least)


def moment_set(
    mean: FloatArray, root: FloatArray, df: float, level: float, *, classical: bool
) -> Intervals:
    """Return the slopes β for which the instruments may be unrelated to y − βx.

    This is the set of Anderson & Rubin (1949). Its moments are g = mean·(1, −β).

    Parameters
    ----------
    mean : ndarray of shape (instruments, 2)
        Each instrument's covariance with y, and with x.
    root : ndarray of shape (any, 2·instruments)
        root′root is the covariance of `mean.ravel()`.
    df : float
        The degrees of freedom of that covariance.
    level : float
        The probability with which the set covers.
    classical : bool
        Whether only one variance was estimated. Otherwise the test is Hotelling's T².
    """
    n_moments = len(mean)
    if classical:
        critical = n_moments * stats.f.ppf(level, n_moments, df)
    else:
        df_left = df - n_moments + 1
        critical = n_moments * df / df_left * stats.f.ppf(level, n_moments, df_left)
    # β is accepted where critical·Cov(g) − gg′ = yy − β·yx + β²·xx is positive semi-definite.
    slack = critical * root.T @ root - np.outer(mean, mean)
    yy = slack[::2, ::2]
    yx = slack[::2, 1::2] + slack[1::2, ::2]
    xx = slack[1::2, 1::2]
    roots = _scalar_roots(yy, yx, xx) if n_moments == 1 else _matrix_roots(yy, yx, xx)
    return accepted_between(
        roots[np.isfinite(roots)],
        lambda beta: np.linalg.eigvalsh(yy - beta * yx + beta**2 * xx)[0] >= 0,
    )


def one_moment_intervals(
    estimate: FloatArray,
    variance: FloatArray,
    covariance: FloatArray,
    slope_variance: FloatArray,
    critical: FloatArray | float,
) -> FloatArray:
    """Return the ends (2, ...) of `moment_set` for one instrument and many outcomes at once.

    Where the first stage is not significant, the set is the whole line or two rays, and the ends
    are infinite. An estimate without any variance is its own interval. All arguments broadcast.

    Parameters
    ----------
    estimate, variance
        Each outcome's two-stage least squares slope, and its usual variance.
    covariance
        The covariance of that slope's error with the first stage's relative error, which is the
        error of the first stage's slope as a share of that slope.
    slope_variance
        The variance of that relative error, which is 1/F.
    critical
        The largest |t| that is accepted.
    """
    # The estimate less d is accepted if d² ≤ critical²·(variance + 2d·covariance + d²/F).
    curvature = slope_variance - critical**-2.0
    distances = _scalar_roots(variance, -2 * covariance, curvature)
    is_bounded = curvature < 0
    lower = np.where(is_bounded, estimate - distances.max(axis=0), -np.inf)
    upper = np.where(is_bounded, estimate - distances.min(axis=0), np.inf)
    return np.where(variance > 0, [lower, upper], estimate)


def _scalar_roots(yy: FloatArray, yx: FloatArray, xx: FloatArray) -> FloatArray:
    """Return both roots (2, ...) of each yy − β·yx + β²·xx. One that is not real is not finite."""
    with np.errstate(divide="ignore", invalid="ignore"):
        # This form never subtracts two numbers that are nearly equal, and holds for xx = 0 too.
        half_sum = (yx + np.copysign(np.sqrt(yx**2 - 4 * yy * xx), yx)) / 2
        return np.array([half_sum / xx, yy / half_sum])


def _matrix_roots(yy: FloatArray, yx: FloatArray, xx: FloatArray) -> FloatArray:
    """Return the real β at which the matrix yy − β·yx + β²·xx is singular. Some may be infinite.

    They are the eigenvalues of a linear problem of twice the size.
    """
    zero = np.zeros_like(yy)
    identity = np.abs([yy, yx, xx]).max() * np.eye(len(yy))  # on the scale of the other blocks
    left = np.block([[zero, identity], [-yy, yx]])
    right = np.block([[identity, zero], [zero, xx]])
    roots = linalg.eigvals(left, right)
    return np.asarray(roots.real[roots.imag == 0])


def classical_set(
    explained: FloatArray, unexplained: FloatArray, n_instruments: int, df: float, level: float
) -> Intervals:
    """Return the set of `moment_set` under classical errors, from sums of squares alone.

    It needs no moment of any one instrument, so it serves thousands of them.

    Parameters
    ----------
    explained, unexplained : ndarray of shape (2, 2)
        The cross-products of y and x that the instruments explain, and those that they leave.
    n_instruments : int
    df : float
        The residuals' degrees of freedom.
    level : float
        The probability with which the set covers.
    """
    largest_ratio = stats.f.ppf(level, n_instruments, df) * n_instruments / df
    slack = largest_ratio * unexplained - explained
    # β is accepted where (1, −β)·slack·(1, −β)′ is not negative.
    yy = slack[0, 0]
    yx = slack[0, 1] + slack[1, 0]
    xx = slack[1, 1]
    ends = _scalar_roots(yy, yx, xx)
    return accepted_between(
        ends[np.isfinite(ends)], lambda beta: yy - beta * yx + beta**2 * xx >= 0
    )


def accepted_between(ends: FloatArray, accepts: Callable[[float], bool]) -> Intervals:
    """Return the set on which `accepts` holds, given all `ends` at which its answer may change."""
    intervals: Intervals = []
    for lower, upper in pairwise([-np.inf, *np.unique(ends), np.inf]):
        # The arctangent finds a point between the two ends even if one of them is infinite.
        inside = np.tan((np.arctan(lower) + np.arctan(upper)) / 2)
        if not accepts(inside):
            continue
        if intervals and intervals[-1][1] == lower:
            lower = intervals.pop()[0]  # it continues the interval before it
        intervals.append((lower, upper))
    return intervals
