"""Gaussian kernel densities of samples."""

import numpy as np

from .._core.parameters import check_choice, check_number
from .._core.typing import Data, FloatArray
from ._distribution import BoundsArgument, DensityTransformer
from ._samples.kernel_mixture import KernelMixture
from ._samples.sample import Bounds, Sample

#: The trapezoid rule misses a lone kernel's mass by this share once a step passes 2.3 bandwidths.
_MASS_TOLERANCE = 0.05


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
        The points of the densities.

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
        grid: Data = None,
        bounds: BoundsArgument = None,
        weight_type: str = "auto",
    ) -> None:
        self.bandwidth = bandwidth
        self.grid = grid
        self.bounds = bounds
        self.weight_type = weight_type

    def bandwidths(self, X: Data) -> FloatArray:
        """Return the bandwidth that `transform` uses for each sample in X."""
        return np.array([self._bandwidth(sample) for sample in self._read_new(X)])

    def mass_off_grid(self, X: Data) -> FloatArray:
        """Return, for each sample in X, the share of its density beyond the grid's ends."""
        samples = self._read_new(X)
        return np.array([self._mixture(sample).mass_outside(self.grid_) for sample in samples])

    def _bandwidth(self, sample: Sample) -> float:
        """Return the user's number, or what the user's rule gives for this sample."""
        if not isinstance(self.bandwidth, str):
            return check_number(self.bandwidth, "bandwidth", positive=True)
        rule = check_choice(self.bandwidth, "bandwidth", ("silverman", "scott"))
        if rule == "scott":
            return float(sample.std() * sample.effective_size**-0.2)
        return sample.silverman_bandwidth()

    def _mixture(self, sample: Sample) -> KernelMixture:
        """Return the sample's kernel density, as a mixture of normal densities."""
        return KernelMixture.of(sample, self._bandwidth(sample), self._bounds)

    def _learn_grid(self, samples: list[Sample], bounds: Bounds) -> FloatArray:
        """Check `bandwidth`, and return the grid for the samples of `fit`."""
        self._bandwidth(samples[0])
        return self._density_grid(samples, bounds, self._bandwidth)

    def _curves(self, samples: list[Sample]) -> FloatArray:
        """Return each sample's density on ``grid_``, as (n_samples, n_points)."""
        densities = np.empty((len(samples), len(self.grid_)))
        off_grid = np.empty(len(samples))
        for position, sample in enumerate(samples):
            mixture = self._mixture(sample)
            densities[position] = mixture.density(self.grid_)
            off_grid[position] = mixture.mass_outside(self.grid_)
        return self._normalise(samples, densities, off_grid, _MASS_TOLERANCE)
