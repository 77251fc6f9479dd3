"""Gaussian kernel densities, computed from bins."""

from typing import Any

import numpy as np
from scipy.special import ndtr

from .._core.algebra.moments import row_slices
from .._core.parameters import check_choice, check_number
from .._core.typing import Data, FloatArray
from ._distribution import Bounds, DensityTransformer, silverman_bandwidth
from ._sample import Sample

#: A bin keeps its mean and variance, so the error is of the third order in its width: about
#: 0.01% of a kernel's peak.
_BINS_PER_BANDWIDTH = 6
#: Beyond this many bandwidths a kernel is below rounding error.
_REACH = 9

#: The weights, means and standard deviations of a mixture of normal densities.
Mixture = tuple[FloatArray, FloatArray, FloatArray]


def kernel_mixture(sample: Sample, bandwidth: float, bounds: Bounds) -> Mixture:
    """One normal density per bin, with the mean and variance of the kernels that it replaces.

    Mirror images in the bounds return the mass that would cross them (Schuster 1985).
    """
    low, high = bounds
    bandwidth = min(bandwidth, 3 * (high - low))  # a wider kernel is just as flat
    shares, means, variances = sample.bins(bandwidth / _BINS_PER_BANDWIDTH)
    images = np.array([means, *(2 * end - means for end in bounds if np.isfinite(end))])
    if np.isfinite(high - low):  # two mirrors repeat each other without end
        turns = np.ceil(_REACH * bandwidth / (2 * (high - low)))
        shifts = 2 * (high - low) * np.arange(-turns, turns + 1)
        images = (images[:2] + shifts[:, None, None]).reshape(-1, len(means))
    near = (images > low - _REACH * bandwidth) & (images < high + _REACH * bandwidth)
    source = np.nonzero(near)[1]
    return shares[source], images[near], np.sqrt(bandwidth**2 + variances[source])


def mixture_density(mixture: Mixture, grid: FloatArray) -> FloatArray:
    shares, means, spreads = mixture
    density = np.zeros(len(grid))
    for part in row_slices(len(means), len(grid)):
        exponent = grid - means[part, None]
        exponent /= np.sqrt(2) * spreads[part, None]
        # The cap keeps exp away from subnormal numbers, on which it is slow.
        exponent = -np.minimum(exponent * exponent, 300)
        density += (shares[part] / spreads[part]) @ np.exp(exponent)
    return density / np.sqrt(2 * np.pi)


def mass_outside(mixture: Mixture, grid: FloatArray) -> float:
    shares, means, spreads = mixture
    inside = ndtr((grid.max() - means) / spreads) - ndtr((grid.min() - means) / spreads)
    return max(1 - float(shares @ inside), 0.0)


class KernelDensitySmoother(DensityTransformer):
    """Turn each sample into its Gaussian kernel density.

    Samples may differ in size and carry survey weights. Every density is non-negative and
    integrates to 1 over ``grid_`` by the trapezoid rule.

    Parameters
    ----------
    bandwidth : float or {"silverman", "scott"}, default="silverman"
        The kernel's standard deviation in the data's units, or a rule that is applied to each
        sample: 0.9·min(sd, IQR/1.34)·n^(−1/5), or SciPy's default sd·n^(−1/5).
    grid : int or array-like, optional
        The points of the densities, or their number (201 by default). Points are then spread
        evenly between the bounds; an open end lies three bandwidths beyond the data of `fit`.
    bounds : (float or None, float or None), optional
        Where the support ends, such as ``(0, None)`` for wages. Kernels are reflected there, so
        the density does not dip. Values outside are refused.
    weight_type : {"auto", "frequency", "sampling"}, default="auto"
        What n is in a bandwidth rule: the sum of the weights ("frequency") or Kish's effective
        size ("sampling"). "auto" takes whole numbers for repeats, but counts no more than 20
        observations per distinct value, so that populations do not give a row of spikes.

    Attributes
    ----------
    grid_ : ndarray of shape (n_points,)

    Warns
    -----
    DataWarning
        If over 1% of a density's mass falls off the grid, or the grid is too coarse for it.

    See Also
    --------
    LocalLikelihoodDensity : Better at steep edges, and above zero beyond the data.

    Examples
    --------
    >>> import numpy as np
    >>> from funcivlearn import KernelDensitySmoother
    >>> rng = np.random.default_rng(0)
    >>> samples = [rng.uniform(size=20_000), (rng.uniform(size=30_000), rng.uniform(size=30_000))]
    >>> KernelDensitySmoother(grid=21, bounds=(0, 1)).fit_transform(samples)[:, ::10].round(1)
    array([[1., 1., 1.],
           [1., 1., 1.]])
    """

    def __init__(
        self,
        bandwidth: float | str = "silverman",
        *,
        grid: Any = None,
        bounds: Any = None,
        weight_type: str = "auto",
    ) -> None:
        self.bandwidth = bandwidth
        self.grid = grid
        self.bounds = bounds
        self.weight_type = weight_type

    def _bandwidth(self, sample: Sample) -> float:
        if not isinstance(self.bandwidth, str):
            return check_number(self.bandwidth, "bandwidth", positive=True)
        if check_choice(self.bandwidth, "bandwidth", ("silverman", "scott")) == "scott":
            return float(sample.std() * sample.effective_size**-0.2)
        return silverman_bandwidth(sample)

    def _learn_grid(self, samples: list[Sample], bounds: Bounds) -> FloatArray:
        self._bandwidth(samples[0])
        return self._density_grid(samples, bounds, self._bandwidth)

    def _mixture(self, sample: Sample) -> Mixture:
        return kernel_mixture(sample, self._bandwidth(sample), self._bounds)

    def _curves(self, samples: list[Sample]) -> FloatArray:
        densities, lost = np.empty((len(samples), len(self.grid_))), np.empty(len(samples))
        for i, mixture in enumerate(map(self._mixture, samples)):
            densities[i] = mixture_density(mixture, self.grid_)
            lost[i] = mass_outside(mixture, self.grid_)
        # The trapezoid rule misses a lone kernel's mass by 5% once a step passes 2.3 bandwidths.
        return self._normalise(samples, densities, lost, slack=0.05)

    def bandwidths(self, X: Data) -> FloatArray:
        """The bandwidth that `transform` uses for each sample in X."""
        return np.array([self._bandwidth(sample) for sample in self._read_new(X)])

    def mass_off_grid(self, X: Data) -> FloatArray:
        """For each sample in X, the share of its density that lies beyond the grid's ends."""
        return np.array([mass_outside(self._mixture(s), self.grid_) for s in self._read_new(X)])
