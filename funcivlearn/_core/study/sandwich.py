"""Roots of the covariance of a sum of scores: matrices R such that R′R estimates it."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..algebra.spectral import eigen
from ..effects.fixed_effects import interaction
from ..typing import FloatArray, IntArray


def group_sums(values: FloatArray, codes: IntArray) -> FloatArray:
    """The sum of the rows of `values` for each code from 0 to the largest."""
    n_rows = len(codes)
    members = sparse.csc_array((np.ones(n_rows), codes, np.arange(n_rows + 1)))
    return np.asarray(members @ values)


def cluster_root(scores: FloatArray, clusters: Sequence[IntArray]) -> FloatArray:
    """For one way of clustering, or for two."""
    if len(clusters) == 1:
        return group_sums(scores, clusters[0])
    sums = [group_sums(scores, codes) for codes in (*clusters, interaction(clusters)[0])]
    first, second, both = (part.T @ part for part in sums)
    if not np.isfinite(both).all():
        known = np.isfinite(np.diag(both))
        return cluster_root(np.where(known, scores, 0), clusters) * np.where(known, 1, np.nan)
    return two_way_root(first, second, both)


def two_way_root(first: FloatArray, second: FloatArray, both: FloatArray) -> FloatArray:
    """A root of V₁ + V₂ − V₁₂ (Cameron, Gelbach & Miller 2011).

    That difference can have negative eigenvalues, which are clipped. Each variance is then put
    back, so that an error does not depend on what else is estimated beside it. One that is not
    positive becomes the larger of the two one-way variances.
    """
    covariance, larger = first + second - both, np.maximum(np.diag(first), np.diag(second))
    variances = np.where(np.diag(covariance) > 0, np.diag(covariance), larger)
    np.fill_diagonal(covariance, variances)
    root = matrix_root(covariance)
    return root * np.sqrt(variances / np.where(variances > 0, np.sum(root**2, axis=0), 1))


def window_sums(values: FloatArray, lags: int, periods: IntArray | None = None) -> FloatArray:
    """Sums over overlapping windows, scaled so that their cross-product is Bartlett's.

    The rows are consecutive periods, unless `periods` places them.
    """
    if periods is not None:
        distinct, rows = np.unique(periods, return_inverse=True)
        # No window spans a longer gap than this, so its length does not matter.
        values = group_sums(values, np.r_[0, np.cumsum(np.diff(distinct).clip(max=lags + 1))][rows])
    if lags == 0:
        return values
    running = np.cumsum(np.pad(values, ((lags + 1, lags), (0, 0))), axis=0)
    return (running[lags + 1 :] - running[: -lags - 1]) / np.sqrt(lags + 1)


def matrix_root(covariance: FloatArray) -> FloatArray:
    """R with R′R = covariance, accurate for every variable whatever its scale."""
    spread = np.sqrt(np.maximum(np.diag(covariance), 0))
    scale = np.where(spread > 0, spread, 1)
    values, vectors = eigen(covariance / scale / scale[:, None], 1e-15)
    return (vectors * np.sqrt(values)).T * spread
