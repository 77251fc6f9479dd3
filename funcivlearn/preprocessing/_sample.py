"""One weighted sample and its statistics. It is sorted only if a statistic needs that."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._core.input.weights import SampleSize
from .._core.typing import FloatArray

#: Under weight_type="auto", a bandwidth rule counts at most this many repeats per distinct value.
#: Whole weights may be populations, whose sum would shrink the kernels to spikes; the cap keeps a
#: bandwidth above 20^(−1/5), or 55%, of that of the distinct values.
_MOST_REPEATS = 20
#: From this size on, it pays to avoid a full sort.
_LARGE = 2000


@dataclass(frozen=True, eq=False)
class Sample:
    """At least two different values, with weights above zero that add up to `size.n`."""

    row: Any  # how to name it to the user
    values: FloatArray
    weights: FloatArray | None  # None if all are 1
    ends: tuple[float, float]
    size: SampleSize
    capped: bool  # whether `_MOST_REPEATS` applies

    @cached_property
    def distinct(self) -> tuple[FloatArray, FloatArray]:
        """The distinct values, rising, and the weight of each."""
        if self.weights is None:
            values, weights = np.sort(self.values), np.ones(len(self.values))
        else:
            order = np.argsort(self.values)
            values, weights = self.values[order], self.weights[order]
        starts = np.flatnonzero(np.concatenate([[True], values[1:] != values[:-1]]))
        return values[starts], np.add.reduceat(weights, starts)

    @cached_property
    def effective_size(self) -> float:
        """The n of a bandwidth rule."""
        n, needed = self.size.effective, self.size.effective / _MOST_REPEATS
        if not self.capped or len(np.unique(self.values[: int(1.5 * needed) + 1])) >= needed:
            return n
        return min(n, _MOST_REPEATS * len(self.distinct[0]))

    def _weigh(self, terms: FloatArray) -> FloatArray:
        return terms if self.weights is None else terms * self.weights

    def share_outside(self, low: float, high: float) -> float:
        return float(np.average((self.values < low) | (self.values > high), weights=self.weights))

    def std(self) -> float:
        """The standard deviation, with Bessel's correction for the effective size."""
        offsets = self.values - self._weigh(self.values).sum() / self.size.n
        variance = self._weigh(offsets) @ offsets / self.size.n
        # The floor is for a sample in which one value holds all the weight, up to rounding.
        return float(np.sqrt(variance / max(1 - 1 / self.size.effective, 1e-12)))

    def quantiles(self, levels: FloatArray) -> FloatArray:
        """The mean of the ordered sample over one observation's width, from rank (n − 1)·level.

        For whole weights this is numpy's default quantile of the repeated values.
        """
        if self.weights is None and len(self.values) > _LARGE and len(levels) <= 2:
            return np.quantile(self.values, levels)
        values, weights = self.distinct
        ranks = np.cumsum(weights)
        start = (ranks[-1] - 1) * levels
        first = np.searchsorted(ranks[:-1], start, side="right")
        counts = np.maximum(np.searchsorted(ranks[:-1], start + 1) - first, 0)
        # Each step up inside the window counts with the share of the window that lies above it.
        owner = np.repeat(np.arange(len(levels)), counts)
        steps = np.arange(len(owner)) + (first - np.cumsum(counts) + counts)[owner]
        rises = (values[steps + 1] - values[steps]) * (start[owner] + 1 - ranks[steps])
        return values[first] + np.bincount(owner, rises, len(levels))

    def bins(self, width: float) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The share, mean and variance of each occupied bin of this width."""
        position = self.values - self.ends[0]
        position /= width
        cells = np.floor(position)
        position -= cells
        n_cells = (self.ends[1] - self.ends[0]) / width
        if n_cells < max(len(cells), _LARGE):
            cells, codes = np.arange(n_cells + 2), cells.astype(np.intp)
        else:  # an outlier leaves most bins empty
            cells, codes = np.unique(cells, return_inverse=True)
        weight, weighted = np.bincount(codes, self.weights), self._weigh(position)
        used = np.flatnonzero(weight)
        mean = np.bincount(codes, weighted)[used] / weight[used]
        square = np.bincount(codes, weighted * position)[used] / weight[used]
        variance = np.maximum(square - mean**2, 0) * width**2
        return weight[used] / self.size.n, self.ends[0] + (cells[used] + mean) * width, variance
