"""Local-linear smoothing of a mean and a covariance (Yao, Müller & Wang 2005).

Around each grid point, the values are regressed on their distances from it, with Gaussian kernel
weights. The fit at the point is the mean value less the slope times the mean distance.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._core.typing import FloatArray

#: A ridge on the slopes, in squared bandwidths, for windows whose points lie on one line.
_RIDGE = 1e-3


@dataclass(frozen=True, eq=False)
class LocalLinear:
    """Gaussian-kernel fits to binned data on `grid`, which runs from 0 to 1.

    `counts` and `sums` hold the weight and the weighted total of the values in each bin.
    """

    grid: FloatArray

    @property
    def candidates(self) -> FloatArray:
        """Falling bandwidths, from one that leaves about a line.

        The last is two steps of the finest grid, or on a coarse grid 0.4 of a step, at which
        a neighbour has 4% of a point's own weight and the fit all but interpolates.
        """
        n_steps = len(self.grid) - 1
        narrowest = np.clip(0.4 / n_steps, 0.02, 0.25)
        return np.geomspace(0.5, narrowest, 10)

    def _kernels(self, bandwidth: float) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return K(d), K(d)·d and K(d)·d², each as (n_bins, n_bins).

        d is the distance in bandwidths from the row's grid point to the column's.
        """
        distances = (self.grid - self.grid[:, None]) / bandwidth
        # The floor keeps a window that is far from all data from being empty.
        kernel = np.exp(-np.minimum(distances**2 / 2, 200))
        return kernel, kernel * distances, kernel * distances**2

    def curves(
        self, counts: FloatArray, sums: FloatArray, bandwidths: Sequence[float]
    ) -> Iterator[FloatArray]:
        """Yield the fitted curve for each bandwidth. It and the data have the shape (n_bins,)."""
        for bandwidth in bandwidths:
            kernel, kernel_d, kernel_d2 = self._kernels(bandwidth)
            mass = kernel @ counts
            mean_distance = kernel_d @ counts / mass
            mean_value = kernel @ sums / mass
            variance = kernel_d2 @ counts / mass - mean_distance**2 + _RIDGE
            covariance = kernel_d @ sums / mass - mean_distance * mean_value
            yield mean_value - mean_distance * covariance / variance

    def surfaces(
        self, counts: FloatArray, sums: FloatArray, bandwidths: Sequence[float]
    ) -> Iterator[FloatArray]:
        """Yield the fitted surface for each bandwidth. It and the data are (n_bins, n_bins).

        The kernel is a product, so each local moment has the form K·data·K′. A plane has a slope
        in each of the two times. The data are symmetric, so the moments are computed for the
        first time, and those of the second are their transposes.
        """
        for bandwidth in bandwidths:
            kernel, kernel_d, kernel_d2 = self._kernels(bandwidth)
            nearby_counts = counts @ kernel.T
            nearby_sums = sums @ kernel.T
            mass = kernel @ nearby_counts
            mean_distance = kernel_d @ nearby_counts / mass
            mean_value = kernel @ nearby_sums / mass
            variance = kernel_d2 @ nearby_counts / mass - mean_distance**2 + _RIDGE
            # The covariances of the first distance with the second one, and with the values.
            with_other = kernel_d @ counts @ kernel_d.T / mass - mean_distance * mean_distance.T
            with_values = kernel_d @ nearby_sums / mass - mean_distance * mean_value
            determinant = variance * variance.T - with_other**2
            slope = (variance.T * with_values - with_other * with_values.T) / determinant
            correction = mean_distance * slope
            yield mean_value - correction - correction.T
