"""Loader's (1996) local likelihood density: a log-polynomial fitted around each point."""

from typing import Any

import numpy as np

from .._core.algebra.moments import row_slices
from .._core.limits import check_memory
from .._core.parameters import check_count, check_number
from .._core.typing import Data, FloatArray, IntArray
from ._distribution import Bounds, DensityTransformer, silverman_bandwidth
from ._sample import Sample

#: Gauss–Legendre nodes for each half of a window. They are exact to degree 23: the tricube takes
#: 9, which leaves 14 for the fitted exponential.
_NODES = 12
#: Larger samples are binned first, for speed, in bins of a hundredth of the narrowest window,
#: across which the tricube is all but linear.
_MOST_VALUES = 2000
#: A ridge that keeps the coefficients finite where the likelihood has no maximum, and is too
#: small to move them where it has one.
_RIDGE = 1e-9
#: A fit is a spike, as on a value that many share, if it fills less of its window than this.
#: Its height is capped there, since the likelihood would raise it without end.
_LEAST_FILL = 0.01


def tricube(u: FloatArray) -> FloatArray:
    base = np.maximum(1 - np.abs(u * u * u), 0)
    return base * base * base


def neighbour_radius(
    values: FloatArray, weights: FloatArray, least: float, grid: FloatArray
) -> FloatArray:
    """For each grid point, the shortest distance within which the weight reaches `least`."""
    upto = np.cumsum(weights)
    last = np.searchsorted(upto, upto - weights + least * (1 - 1e-12))
    # Each value starts one shortest run of enough weight; the best run is centred nearest.
    starts, ends = values[last < len(values)], values[last[last < len(values)]]
    after = np.searchsorted((starts + ends) / 2, grid)
    runs = np.clip([after - 1, after], 0, len(starts) - 1)
    return np.maximum(grid - starts[runs], ends[runs] - grid).min(axis=0)


def local_moments(
    sample: Sample, grid: FloatArray, radius: FloatArray, degree: int
) -> tuple[FloatArray, IntArray]:
    """Σ share·K(u)·uʲ for j up to `degree`, and the distinct values inside, for each window."""
    values, weights = sample.distinct
    shares = weights / sample.size.n
    inside = np.searchsorted(values, grid + radius * (1 - 1e-9))
    inside -= np.searchsorted(values, grid - radius * (1 - 1e-9))
    if len(values) > _MOST_VALUES:
        shares, values, _ = sample.bins(radius.min() / 100)
    moments = np.zeros((len(grid), degree + 1))
    for part in row_slices(len(values), len(grid)):
        u = np.clip((values[part, None] - grid) / radius, -1, 1)
        term = tricube(u)
        for j in range(degree + 1):
            moments[:, j] += shares[part] @ term
            term *= u
    return moments, inside


def _window_rule(reach: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Nodes and log weights for ∫K(u)·du between each row of limits, split at the kink."""
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    u = (reach[:, :, None] * (nodes + 1) / 2).reshape(len(reach), -1)
    lengths = (np.abs(reach)[:, :, None] * weights / 2).reshape(len(reach), -1)
    return u, np.log(np.maximum(lengths * tricube(u), 1e-300))


def _log_integral(exponents: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The logarithm of each row's Σexp, and each term's share in it."""
    peak = exponents.max(axis=1)
    terms = np.exp(np.maximum(exponents - peak[:, None], -300))
    total = terms.sum(axis=1)
    return peak + np.log(total), terms / total[:, None]


def log_normaliser(means: FloatArray, reach: FloatArray) -> FloatArray:
    """log ∫K(u)·exp(θ₁u + θ₂u² + ...)du at the θ that gives u's powers these `means`.

    That θ maximises the local likelihood (Seong & Seo 2021, eq. D.2) once the intercept is
    profiled out. The problem is convex; Newton steps are halved until they improve it.
    """
    u, log_weights = _window_rule(reach)
    result, shares = _log_integral(log_weights)
    n, degree = means.shape
    if degree == 0:
        return result
    powers = np.cumprod(np.repeat(u[:, None], degree, axis=1), axis=1)
    theta, loss, length, active = np.zeros((n, degree)), result.copy(), np.ones(n), np.arange(n)
    for _ in range(200):  # only windows without a maximum take more than some ten steps
        own, weighted = powers[active], powers[active] * shares[active, None]
        expected = weighted.sum(axis=2)
        hessian = np.einsum("iak,ibk->iab", weighted, own) + _RIDGE * np.eye(degree)
        hessian -= expected[:, None] * expected[:, :, None]
        gradient = expected - means[active] + _RIDGE * theta[active]
        step = np.linalg.solve(hessian, gradient[:, :, None])[:, :, 0]
        trial = theta[active] - length[active, None] * step
        value, tilted = _log_integral(log_weights[active] + np.einsum("ia,iak->ik", trial, own))
        trial_loss = value + (trial * (_RIDGE / 2 * trial - means[active])).sum(axis=1)
        better = trial_loss <= loss[active] + 1e-12 * (1 + np.abs(value))
        moved = active[better]
        theta[moved], loss[moved] = trial[better], trial_loss[better]
        result[moved], shares[moved] = value[better], tilted[better]
        length[active] = np.where(better, 1, length[active] / 2)
        active = active[(step * gradient).sum(axis=1) > 1e-11]
        if len(active) == 0:
            break
    return result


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
        grid: Any = None,
        bounds: Any = None,
        weight_type: str = "auto",
    ) -> None:
        self.bandwidth = bandwidth
        self.span = span
        self.degree = degree
        self.grid = grid
        self.bounds = bounds
        self.weight_type = weight_type

    def _learn_grid(self, samples: list[Sample], bounds: Bounds) -> FloatArray:
        if self.bandwidth is not None:
            check_number(self.bandwidth, "bandwidth", positive=True)
        if check_number(self.span, "span", positive=True) > 1:
            raise ValueError(f"span={self.span!r} is not valid. Use a share, above 0 and up to 1.")
        if check_count(self.degree, "degree", 0) > 2:
            raise ValueError(f"degree={self.degree!r} is not valid. Use 0, 1 or 2.")
        return self._density_grid(samples, bounds, silverman_bandwidth)

    def _radius(self, sample: Sample) -> FloatArray:
        if self.bandwidth is not None:
            return np.full(len(self.grid_), float(self.bandwidth))
        values, weights = sample.distinct
        count = min(self.degree + 2, len(values))
        fewest = neighbour_radius(values, np.ones(len(values)), count, self.grid_)
        if count == len(values):  # the farthest value would get no weight
            return 2 * fewest
        least = self.span * sample.size.n
        return np.maximum(neighbour_radius(values, weights, least, self.grid_), fewest)

    def _heights(self, samples: list[Sample]) -> FloatArray:
        """The densities before they are normalised, with all windows solved together."""
        radii = [self._radius(sample) for sample in samples]
        found = [
            local_moments(sample, self.grid_, radius, self.degree)
            for sample, radius in zip(samples, radii, strict=True)
        ]
        moments, inside = map(np.concatenate, zip(*found, strict=True))
        radius, points = np.concatenate(radii), np.tile(self.grid_, len(samples))
        reach = np.clip((np.array(self._bounds) - points[:, None]) / radius[:, None], -1, 1)
        degrees = np.where(moments[:, 0] > 0, np.clip(inside - 1, 0, self.degree), -1)
        heights = np.zeros(len(points))
        for degree in range(self.degree + 1):
            if (own := degrees == degree).any():
                mass = moments[own, 0]
                means = moments[own, 1 : degree + 1] / mass[:, None]
                fill = np.clip(log_normaliser(means, reach[own]), np.log(_LEAST_FILL), 600)
                heights[own] = mass / radius[own] * np.exp(-fill)
        return heights.reshape(len(samples), -1)

    def _lost(self, samples: list[Sample]) -> FloatArray:
        low, high = self.grid_.min(), self.grid_.max()
        return np.array([s.share_outside(low, high) for s in samples])

    def _curves(self, samples: list[Sample]) -> FloatArray:
        check_memory((12 * _NODES, len(self.grid_)), "The windows", "Use fewer points in grid.")
        step = max(4096 // len(self.grid_), 1)  # windows in a batch: few enough for the cache
        batches = [self._heights(samples[i : i + step]) for i in range(0, len(samples), step)]
        # Local fits are not tied to a total of 1, so only a gross error is a sign of trouble.
        return self._normalise(samples, np.vstack(batches), self._lost(samples), slack=0.5)

    def mass_off_grid(self, X: Data) -> FloatArray:
        """For each sample in X, the share of its weight that lies beyond the grid's ends."""
        return self._lost(self._read_new(X))
