"""Loader's (1996) local likelihood densities of samples."""

import numpy as np

from .._core.limits import check_memory
from .._core.messages import show
from .._core.parameters import check_count, check_number
from .._core.typing import Data, FloatArray
from ._distribution import BoundsArgument, DensityTransformer
from ._samples.local_fits import NODES_PER_HALF, local_heights, neighbour_radius
from ._samples.sample import Bounds, Sample

#: So many windows are solved together: few enough for the processor's cache.
_WINDOWS_PER_BATCH = 4096
#: Local fits are not tied to a total mass of 1, so only a gross error is a sign of trouble.
_MASS_TOLERANCE = 0.5


class LocalLikelihoodDensity(DensityTransformer):
    """Turn each sample into Loader's (1996) local likelihood density.

    Around each grid point, the log density is fitted as a polynomial with tricube weights. This
    follows steep edges better than a kernel density, and stays above zero beyond the data, which
    matters once a logarithm is taken. The defaults are the settings of Seong & Seo (2021). Every
    density is non-negative and integrates to 1 over ``grid_`` by the trapezoid rule.

    Parameters
    ----------
    bandwidth : float, optional
        The half-width of the windows, in the data's units; the tricube's standard deviation is
        0.38 of it. By default `span` sets the windows.
    span : float, default=1/3
        The share of a sample's weight that each window reaches, from above 0 to 1. A window is
        widened to reach at least ``degree + 2`` distinct values. A fixed span leaves a bias that
        does not vanish as samples grow: lower it for large samples with fine detail.
    degree : {0, 1, 2}, default=1
        Of the polynomial. A line suits exponential tails and overstates normal ones, which need
        2. It is lowered in windows that hold too few distinct values.
    grid : int or array-like, optional
        The points of the densities, or their number (201 by default). Points are then spread
        evenly between the bounds; an open end lies a little beyond the data of `fit`.
    bounds : (float or None, float or None), optional
        Where the support ends. The likelihood's integral stops there, so the density does not
        dip. Values outside are refused.
    weight_type : {"auto", "frequency", "sampling"}, default="auto"
        As in `KernelDensitySmoother`; here it affects only the ends of the default grid.

    Attributes
    ----------
    grid_ : ndarray of shape (n_points,)
        The points of the densities.

    Warns
    -----
    DataWarning
        If over 1% of a sample's weight falls off the grid, or the grid is too coarse for it.

    Examples
    --------
    >>> import numpy as np
    >>> from funcivlearn import LocalLikelihoodDensity
    >>> waits = np.random.default_rng(0).exponential(size=50_000)
    >>> density = LocalLikelihoodDensity(grid=np.linspace(0, 8, 81), bounds=(0, None))
    >>> density.fit_transform([waits])[0, [0, 10, 20]].round(1)  # exp(-x) at 0, 1 and 2
    array([1. , 0.4, 0.1])
    """

    def __init__(
        self,
        bandwidth: float | None = None,
        *,
        span: float = 1 / 3,
        degree: int = 1,
        grid: Data = None,
        bounds: BoundsArgument = None,
        weight_type: str = "auto",
    ) -> None:
        self.bandwidth = bandwidth
        self.span = span
        self.degree = degree
        self.grid = grid
        self.bounds = bounds
        self.weight_type = weight_type

    def mass_off_grid(self, X: Data) -> FloatArray:
        """Return, for each sample in X, the share of its weight beyond the grid's ends."""
        return self._shares_off_grid(self._read_new(X))

    def _learn_grid(self, samples: list[Sample], bounds: Bounds) -> FloatArray:
        """Check the windows' arguments, and return the grid for the samples of `fit`."""
        if self.bandwidth is not None:
            check_number(self.bandwidth, "bandwidth", positive=True)
        if check_number(self.span, "span", positive=True) > 1:
            raise ValueError(
                f"span={show(self.span)} is not valid. Use a share, above 0 and up to 1."
            )
        if check_count(self.degree, "degree", 0) > 2:
            raise ValueError(f"degree={show(self.degree)} is not valid. Use 0, 1 or 2.")
        return self._density_grid(samples, bounds, Sample.silverman_bandwidth)

    def _radius(self, sample: Sample) -> FloatArray:
        """Return the half-width of this sample's window around each point of ``grid_``."""
        if self.bandwidth is not None:
            return np.full(len(self.grid_), float(self.bandwidth))
        values, weights = sample.distinct
        # A polynomial needs degree + 1 values, and the one on the window's edge has no weight.
        n_needed = min(self.degree + 2, len(values))
        radius_for_degree = neighbour_radius(values, np.ones(len(values)), n_needed, self.grid_)
        if n_needed == len(values):  # the farthest value would get no weight
            return 2 * radius_for_degree
        radius_for_span = neighbour_radius(values, weights, self.span * sample.size.n, self.grid_)
        return np.maximum(radius_for_span, radius_for_degree)

    def _shares_off_grid(self, samples: list[Sample]) -> FloatArray:
        """Return the share of each sample's weight that lies beyond the ends of ``grid_``."""
        low = self.grid_.min()
        high = self.grid_.max()
        return np.array([sample.share_outside(low, high) for sample in samples])

    def _curves(self, samples: list[Sample]) -> FloatArray:
        """Return each sample's density on ``grid_``, as (n_samples, n_points)."""
        n_points = len(self.grid_)
        # A fit holds about six arrays over both halves of each window.
        check_memory((12 * NODES_PER_HALF, n_points), "The windows", "Use fewer points in grid.")
        batch_size = max(_WINDOWS_PER_BATCH // n_points, 1)
        heights = []
        for start in range(0, len(samples), batch_size):
            batch = samples[start : start + batch_size]
            radii = [self._radius(sample) for sample in batch]
            heights.append(local_heights(batch, radii, self.grid_, self.degree, self._bounds))
        off_grid = self._shares_off_grid(samples)
        return self._normalise(samples, np.vstack(heights), off_grid, _MASS_TOLERANCE)
