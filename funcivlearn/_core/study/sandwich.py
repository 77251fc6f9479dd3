"""Roots of the covariance of a sum of scores, which is the middle of a sandwich covariance.

A score is what one row contributes to an estimate's error, such as its instrument times its
residual. Arrays of scores are (rows, estimates). A root of a covariance is any matrix R, with a
column for each estimate, such that R′R is that covariance.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..algebra.spectral import eigen
from ..effects.fixed_effects import interaction
from ..typing import FloatArray, IntArray

#: A root is never inverted, so it keeps every direction that a double can tell from zero.
_ROOT_TOLERANCE = 1e-15


def group_sums(values: FloatArray, codes: IntArray) -> FloatArray:
    """Return the sum of the rows of `values` for each code, from 0 to the largest in `codes`."""
    n_rows = len(codes)
    # This matrix is (groups, rows), and each of its columns has a single 1.
    membership = sparse.csc_array((np.ones(n_rows), codes, np.arange(n_rows + 1)))
    return np.asarray(membership @ values)


def cluster_root(scores: FloatArray, clusters: Sequence[IntArray]) -> FloatArray:
    """Return a root of the clustered covariance. `clusters` holds one or two arrays of codes."""
    if len(clusters) == 1:
        return group_sums(scores, clusters[0])
    pairs, _ = interaction(clusters)
    first = _cluster_covariance(scores, clusters[0])
    second = _cluster_covariance(scores, clusters[1])
    both = _cluster_covariance(scores, pairs)
    if not np.isfinite(both).all():
        # An estimate with unknown scores must not spoil the decomposition for the others.
        known = np.isfinite(np.diag(both))
        root = cluster_root(np.where(known, scores, 0), clusters)
        return root * np.where(known, 1, np.nan)
    return two_way_root(first, second, both)


def _cluster_covariance(scores: FloatArray, codes: IntArray) -> FloatArray:
    """Return the cross-products (estimates, estimates) of the clusters' sums of scores."""
    sums = group_sums(scores, codes)
    return sums.T @ sums


def two_way_root(first: FloatArray, second: FloatArray, both: FloatArray) -> FloatArray:
    """Return a root of first + second − both (Cameron, Gelbach & Miller 2011).

    The arguments are the covariances (estimates, estimates) when rows are clustered in the `first`
    way, in the `second`, and by the pairs of `both`. A variance that does not come out positive
    becomes the larger of the two one-way variances.

    The difference can also have negative eigenvalues, which are clipped. Each variance is then put
    back, so that an error does not depend on what else is estimated beside it.
    """
    covariance = first + second - both
    larger_one_way = np.maximum(np.diag(first), np.diag(second))
    variances = np.where(np.diag(covariance) > 0, np.diag(covariance), larger_one_way)
    np.fill_diagonal(covariance, variances)
    root = matrix_root(covariance)
    clipped_variances = np.where(variances > 0, np.sum(root**2, axis=0), 1)
    return root * np.sqrt(variances / clipped_variances)


def window_sums(values: FloatArray, lags: int, periods: IntArray | None = None) -> FloatArray:
    """Return a root of the HAC covariance with Bartlett's weights (Newey & West 1987).

    Its rows are the scaled sums over all windows of lags + 1 periods. Two periods j apart share
    lags + 1 − j windows, which gives their product just the weight 1 − j/(lags + 1).

    Parameters
    ----------
    values : (rows, estimates)
        The scores.
    lags
        The largest distance at which two periods count as related.
    periods : (rows,) or None
        The period of each row, as a whole number. None means that the rows are consecutive.
    """
    window = lags + 1
    if periods is not None:
        distinct, period_of_row = np.unique(periods, return_inverse=True)
        # No window spans a longer gap than its own length, so such a gap can be cut to that.
        gaps = np.diff(distinct).clip(max=window)
        positions = np.r_[0, np.cumsum(gaps)]
        values = group_sums(values, positions[period_of_row])
    if lags == 0:
        return values
    # The padding lets windows hang over both ends of the series.
    running_sums = np.cumsum(np.pad(values, ((window, lags), (0, 0))), axis=0)
    return (running_sums[window:] - running_sums[:-window]) / np.sqrt(window)


def matrix_root(covariance: FloatArray) -> FloatArray:
    """Return R (rank, columns) with R′R = covariance, accurate whatever each column's scale.

    Negative eigenvalues count as zero.
    """
    spread = np.sqrt(np.maximum(np.diag(covariance), 0))
    scale = np.where(spread > 0, spread, 1)
    correlation = covariance / scale / scale[:, None]
    values, vectors = eigen(correlation, _ROOT_TOLERANCE)
    return (vectors * np.sqrt(values)).T * spread
