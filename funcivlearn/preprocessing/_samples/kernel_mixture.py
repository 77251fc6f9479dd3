"""A Gaussian kernel density as a small mixture of normal densities.

The exact density has one kernel for each value. Here the values are pooled in narrow bins, and
each bin gives one normal density with the mean and the variance of the kernels that it replaces.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ..._core.algebra.moments import row_slices
from ..._core.typing import FloatArray
from .sample import Bounds, Sample

#: A bin keeps its mean and variance, so the error is of the third order in its width: about
#: 0.01% of a kernel's peak.
_BINS_PER_BANDWIDTH = 6
#: Beyond this many bandwidths a kernel is below rounding error.
_KERNEL_REACH = 9


@dataclass(frozen=True, eq=False)
class KernelMixture:
    """Normal densities, each with its share of the mass, its mean and its standard deviation."""

    shares: FloatArray
    means: FloatArray
    deviations: FloatArray

    @classmethod
    def of(cls, sample: Sample, bandwidth: float, bounds: Bounds) -> "KernelMixture":
        """Return the kernel density of a sample, whose support ends at `bounds`.

        Mirror images in the bounds return the mass that would cross them (Schuster 1985).
        """
        low, high = bounds
        bandwidth = min(bandwidth, 3 * (high - low))  # a wider kernel is just as flat
        shares, means, variances = sample.bins(bandwidth / _BINS_PER_BANDWIDTH)
        reach = _KERNEL_REACH * bandwidth
        images = _mirror_images(means, bounds, reach)
        reaches_support = (images > low - reach) & (images < high + reach)
        _, bin_of_image = np.nonzero(reaches_support)
        deviations = np.sqrt(bandwidth**2 + variances[bin_of_image])
        return cls(shares[bin_of_image], images[reaches_support], deviations)

    def density(self, grid: FloatArray) -> FloatArray:
        """Return the density at each point of `grid`."""
        density = np.zeros(len(grid))
        for piece in row_slices(len(self.means), len(grid)):
            distances = grid - self.means[piece, None]
            distances /= np.sqrt(2) * self.deviations[piece, None]
            # The cap keeps exp away from subnormal numbers, on which it is slow.
            exponents = -np.minimum(distances * distances, 300)
            density += (self.shares[piece] / self.deviations[piece]) @ np.exp(exponents)
        return density / np.sqrt(2 * np.pi)

    def mass_outside(self, grid: FloatArray) -> float:
        """Return the share of the mass that lies beyond the ends of `grid`."""
        below_end = ndtr((grid.max() - self.means) / self.deviations)
        below_start = ndtr((grid.min() - self.means) / self.deviations)
        inside = float(self.shares @ (below_end - below_start))
        return max(1 - inside, 0.0)


def _mirror_images(points: FloatArray, bounds: Bounds, reach: float) -> FloatArray:
    """Return the points and their reflections in the finite bounds, as (n_images, n_points).

    Two mirrors repeat each other without end, so their images stop `reach` beyond the bounds.
    """
    low, high = bounds
    reflections = [2 * end - points for end in bounds if np.isfinite(end)]
    if len(reflections) < 2:
        return np.array([points, *reflections])
    period = 2 * (high - low)
    n_periods = np.ceil(reach / period)
    shifts = period * np.arange(-n_periods, n_periods + 1)
    one_period = np.array([points, reflections[0]])
    return (one_period + shifts[:, None, None]).reshape(-1, len(points))
