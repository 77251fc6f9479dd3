"""Quantiles whose bias does not depend on the size of the sample.

A sample's quantile is biased towards the centre, and the more so the smaller the sample. A
subsample of m independent values is a sample of size m, wherever it came from. So the mean of a
quantile over all subsamples of one *common size* has the same bias in every sample, whatever the
distribution. That mean is a weighted sum of the sorted values (Kaigh & Lachenbruch 1982).

A value's *place* is its position in the sorted sample, and its *rank* that in a sorted subsample.
Both count from 0.
"""

import numpy as np
from scipy.special import gammaln

from ..._core.algebra.moments import row_slices
from ..._core.limits import check_memory
from ..._core.typing import FloatArray, IntArray
from .sample import MAX_REPEATS_PER_VALUE, Sample


def count_observations(sample: Sample) -> int:
    """Return how many observations a subsample can be drawn from.

    Whole weights that count repeats stand for as many observations, and equal sampling weights
    for one each. Other weights are refused, since no subsample has a known size under them.
    """
    weights = sample.weights
    if weights is None:
        return len(sample.values)
    subject = f"X has a sample, in row {sample.row!r},"
    # Sampling weights have been scaled to a mean of 1, so equal ones are 1 up to rounding.
    usable_weights = np.round(weights) if sample.size.frequency else np.ones(len(weights))
    if not np.allclose(weights, usable_weights, rtol=1e-9, atol=0):
        raise ValueError(
            f"{subject} with weights that do not count whole repeats, and common_size needs "
            "observations that are equally likely. Leave out the weights, or leave out "
            "common_size and keep grid away from the tails."
        )
    if sample.caps_repeats and weights.mean() > MAX_REPEATS_PER_VALUE:
        raise ValueError(
            f"{subject} whose {len(weights):,} whole weights add up to {sample.size.n:,.0f}. They "
            "may be counts or survey weights, and common_size works only with counts. If they are "
            "counts, set weight_type='frequency'; if not, leave out common_size."
        )
    return round(sample.size.n)


def check_sizes(samples: list[Sample], common_size: int) -> IntArray:
    """Return each sample's number of observations, which must reach `common_size`."""
    sizes = np.array([count_observations(sample) for sample in samples])
    too_small = sizes < common_size
    if too_small.any():
        smallest = int(sizes.argmin())
        raise ValueError(
            f"{too_small.sum()} of {len(samples)} samples in X are smaller than the common size, "
            f"{common_size}: row {samples[smallest].row!r} has {sizes[smallest]} observations. Fit "
            f"with common_size={sizes[smallest]}, or drop these rows from every input."
        )
    return sizes


def common_size_quantiles(
    samples: list[Sample], levels: FloatArray, common_size: int
) -> FloatArray:
    """Return the mean of `np.quantile(subsample, levels)` over all subsamples of `common_size`.

    The result is (n_samples, n_levels). Samples of equal size share one matrix product.
    """
    sizes = check_sizes(samples, common_size)
    # A subsample's quantile lies between two neighbouring ranks. Only such ranks are computed.
    positions = levels * (common_size - 1)
    ranks = np.unique([np.floor(positions), np.ceil(positions)]).astype(np.intp)
    quantiles = np.empty((len(samples), len(levels)))
    for size in np.unique(sizes):
        rows = np.flatnonzero(sizes == size)
        check_memory((len(rows) + 2, size), "The sorted samples", "Leave out common_size.")
        sorted_values = np.array([_sorted_observations(samples[row]) for row in rows])
        rank_means = _mean_at_ranks(sorted_values, ranks, common_size)
        quantiles[rows] = [np.interp(positions, ranks, means) for means in rank_means]
    return quantiles


def _sorted_observations(sample: Sample) -> FloatArray:
    """Return the sample's values in rising order, each as often as its whole weight says."""
    if sample.weights is None:
        return np.sort(sample.values)
    values, weights = sample.distinct
    return np.repeat(values, np.round(weights).astype(np.intp))


def _mean_at_ranks(sorted_values: FloatArray, ranks: IntArray, common_size: int) -> FloatArray:
    """Return the mean value at each of the `ranks`, over all subsamples of `common_size`.

    `sorted_values` is (n_samples, size), and the result (n_samples, n_ranks). The value at the
    place i has the rank r in the subsamples that take r of the i values below it, and the rest
    from those above it.
    """
    size = sorted_values.shape[1]
    log_factorials = gammaln(np.arange(size + 1) + 1.0)

    def log_choose(n: IntArray, k: IntArray) -> FloatArray:
        """Return the logarithm of the ways to choose k of n, which is −inf if k exceeds n."""
        left_out = n - k
        logs = log_factorials[n] - log_factorials[k] - log_factorials[np.abs(left_out)]
        return np.where(left_out >= 0, logs, -np.inf)

    log_subsamples = log_choose(np.array(size), np.array(common_size))
    # Measured from the middle value, a huge mean costs no digits.
    middle = sorted_values[:, [size // 2]]
    sums = np.zeros((len(sorted_values), len(ranks)))
    total_chances = np.zeros(len(ranks))
    for piece in row_slices(size, len(ranks)):
        places = np.arange(*piece.indices(size))[:, None]
        log_below = log_choose(places, ranks)
        log_above = log_choose(size - 1 - places, common_size - 1 - ranks)
        chances = np.exp(log_below + log_above - log_subsamples)  # places × ranks
        sums += (sorted_values[:, piece] - middle) @ chances
        total_chances += chances.sum(axis=0)
    # The chances add up to 1, but for the rounding of large logarithms.
    return middle + sums / total_chances
