"""One weighted sample and its statistics. It is sorted only if a statistic needs that."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._core.input.weights import SampleSize
from ..._core.typing import FloatArray

#: The lower and the upper end of a distribution's support, infinite where there is none.
Bounds = tuple[float, float]

#: Under weight_type="auto", a bandwidth rule counts at most this many repeats per distinct value.
#: Whole weights may be populations, whose sum would shrink the kernels to spikes; the cap keeps a
#: bandwidth above 20^(−1/5), or 55%, of that of the distinct values.
MAX_REPEATS_PER_VALUE = 20
#: From this size on, it pays to avoid a full sort.
_COSTLY_SORT_SIZE = 2000


@dataclass(frozen=True, eq=False)
class Sample:
    """The values in one row of X, of which at least two differ.

    Attributes
    ----------
    row : label
        The name of the row in messages.
    values : ndarray of shape (n_values,)
        In the user's order.
    weights : ndarray of shape (n_values,), or None if all are 1
        Above zero, and scaled to add up to `size.n`.
    ends : (float, float)
        The smallest and the largest value.
    size : SampleSize
        How many observations the values stand for.
    caps_repeats : bool
        Whether weights were only guessed to be repeats, so that `effective_size` limits them.
    """

    row: Hashable
    values: FloatArray
    weights: FloatArray | None
    ends: tuple[float, float]
    size: SampleSize
    caps_repeats: bool

    @cached_property
    def distinct(self) -> tuple[FloatArray, FloatArray]:
        """The distinct values, rising, and the total weight of each."""
        if self.weights is None:
            values = np.sort(self.values)
            weights = np.ones(len(values))
        else:
            order = np.argsort(self.values)
            values = self.values[order]
            weights = self.weights[order]
        is_new_value = np.concatenate([[True], values[1:] != values[:-1]])
        starts = np.flatnonzero(is_new_value)
        return values[starts], np.add.reduceat(weights, starts)

    @cached_property
    def effective_size(self) -> float:
        """The n of a bandwidth rule."""
        size = self.size.effective
        if not self.caps_repeats:
            return size
        # The first few values usually show that the cap does not bind, which spares a full sort.
        distinct_needed = size / MAX_REPEATS_PER_VALUE
        first_values = self.values[: int(1.5 * distinct_needed) + 1]
        if len(np.unique(first_values)) >= distinct_needed:
            return size
        distinct_values, _ = self.distinct
        return min(size, MAX_REPEATS_PER_VALUE * len(distinct_values))

    def _weigh(self, terms: FloatArray) -> FloatArray:
        """Return the `terms`, one for each value, times the values' weights."""
        return terms if self.weights is None else terms * self.weights

    def share_outside(self, low: float, high: float) -> float:
        """Return the share of the weight that lies below `low` or above `high`."""
        outside = (self.values < low) | (self.values > high)
        return float(np.average(outside, weights=self.weights))

    def std(self) -> float:
        """Return the standard deviation, with Bessel's correction for the effective size."""
        mean = self._weigh(self.values).sum() / self.size.n
        deviations = self.values - mean
        variance = self._weigh(deviations) @ deviations / self.size.n
        # The floor is for a sample in which one value holds all the weight, up to rounding.
        correction = max(1 - 1 / self.size.effective, 1e-12)
        return float(np.sqrt(variance / correction))

    def silverman_bandwidth(self) -> float:
        """Return Silverman's (1986) rule of thumb, 0.9·min(sd, IQR/1.34)·n^(−1/5)."""
        lower, upper = self.quantiles(np.array([0.25, 0.75]))
        spread = self.std()
        if upper != lower:
            spread = min(spread, (upper - lower) / 1.34)
        return float(0.9 * spread * self.effective_size**-0.2)

    def quantiles(self, levels: FloatArray) -> FloatArray:
        """Return the quantile at each of the probability `levels`.

        Picture the sorted values as a staircase, in which each step is as wide as its weight. A
        quantile is the mean height of a window of width 1 that starts at (n − 1)·level. For whole
        weights this is numpy's default quantile of the repeated values.
        """
        if self.weights is None and len(self.values) > _COSTLY_SORT_SIZE and len(levels) <= 2:
            return np.quantile(self.values, levels)
        values, weights = self.distinct
        step_ends = np.cumsum(weights)
        window_starts = (step_ends[-1] - 1) * levels
        window_ends = window_starts + 1
        first_steps = np.searchsorted(step_ends[:-1], window_starts, side="right")
        last_steps = np.searchsorted(step_ends[:-1], window_ends)
        n_rises = np.maximum(last_steps - first_steps, 0)

        # List all rises inside all windows, each with its window and the step from which it rises.
        window = np.repeat(np.arange(len(levels)), n_rises)
        earlier_rises = np.cumsum(n_rises) - n_rises
        step = first_steps[window] + np.arange(len(window)) - earlier_rises[window]
        # A rise counts with the share of its window that lies beyond it.
        gains = (values[step + 1] - values[step]) * (window_ends[window] - step_ends[step])
        return values[first_steps] + np.bincount(window, gains, len(levels))

    def bins(self, width: float) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the share of the weight, the mean and the variance in each occupied bin.

        The bins have this `width`, and start at the smallest value.
        """
        smallest, largest = self.ends
        # In place, since samples may hold millions of values. Offsets end up between 0 and 1.
        offsets = self.values - smallest
        offsets /= width
        bin_of_value = np.floor(offsets)
        offsets -= bin_of_value

        n_bins = (largest - smallest) / width
        if n_bins < max(len(offsets), _COSTLY_SORT_SIZE):
            bin_numbers = np.arange(n_bins + 2)
            codes = bin_of_value.astype(np.intp)
        else:  # an outlier leaves most bins empty
            bin_numbers, codes = np.unique(bin_of_value, return_inverse=True)

        totals = np.bincount(codes, self.weights)
        occupied = np.flatnonzero(totals)
        bin_weights = totals[occupied]
        weighted_offsets = self._weigh(offsets)
        mean_offsets = np.bincount(codes, weighted_offsets)[occupied] / bin_weights
        mean_squares = np.bincount(codes, weighted_offsets * offsets)[occupied] / bin_weights
        means = smallest + (bin_numbers[occupied] + mean_offsets) * width
        variances = np.maximum(mean_squares - mean_offsets**2, 0) * width**2
        return bin_weights / self.size.n, means, variances
