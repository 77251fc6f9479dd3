"""The shapes that a kernel k(s, t) may take, each a Gaussian process of low rank.

Every shape is a product of two processes: one *along* y's point s, and one *across* X's point t or
the lag t − s. In their eigenfunctions φ and ψ the shape is Σ wₐᵦ·φₐ(s)·ψᵦ(·), with independent
standard normal weights w, so nothing of size (points²)² is ever formed.

A fitted model stores its shapes whole. Retuning the constants here changes new fits only.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ..._core.algebra.spectral import eigen
from ..._core.base import Record
from ..._core.typing import FloatArray, IntArray

#: Eigenfunctions are tabulated at this many knots per unit, four to the shortest range.
_KNOTS_PER_UNIT = 100
#: They are kept down to this share of the first one's variance.
_SMALLEST_MATERN_VARIANCE = 5e-4
#: A Gaussian correlation has few eigenfunctions of any size, so it can afford a lower cut.
_SMALLEST_GAUSSIAN_VARIANCE = 1e-6


@dataclass(frozen=True)
class Process(Record):
    """A Gaussian process in one variable. Its fields alone determine its eigenfunctions.

    Attributes
    ----------
    smoothness : float
        Matérn's ν: 3/2, 5/2, or infinite for a Gaussian correlation.
    range : float
        The length scale: about the distance over which values stay correlated.
    lag : bool
        Whether the variable is the lag t − s, on [−1, 1]. Otherwise it is a point, on [0, 1].
    fade : float
        The distance from 0 at which the standard deviation has fallen to 1/e; infinite for never.
    knots_per_unit : int
        How densely the eigenfunctions are tabulated. They are linear between the knots.
    smallest_variance : float
        Eigenfunctions with less than this share of the first one's variance are dropped.
    """

    smoothness: float
    range: float
    lag: bool
    fade: float
    knots_per_unit: int
    smallest_variance: float

    @property
    def knots(self) -> FloatArray:
        """The evenly spaced points at which the eigenfunctions are tabulated."""
        if self.lag:
            return np.linspace(-1, 1, 2 * self.knots_per_unit + 1)
        return np.linspace(0, 1, self.knots_per_unit + 1)

    def locate(self, points: FloatArray) -> tuple[IntArray, FloatArray]:
        """Return the index of the knot below each point, and the fraction of a step beyond it."""
        knots = self.knots
        position = (points - knots[0]) * self.knots_per_unit
        below = np.clip(position.astype(np.intp), 0, len(knots) - 2)
        return below, position - below

    def at(self, points: FloatArray) -> FloatArray:
        """Return the eigenfunctions at some points, as (points, eigenfunctions)."""
        below, fraction = self.locate(points)
        table = eigenfunctions(self)
        return table[below] + fraction[:, None] * (table[below + 1] - table[below])


def _correlation(distance: FloatArray, smoothness: float) -> FloatArray:
    """Return Matérn's correlation at distances that are measured in ranges."""
    if np.isinf(smoothness):
        return np.exp(-(distance**2) / 2)
    scaled = distance * np.sqrt(2 * smoothness)
    polynomial = 1 + scaled
    if smoothness == 2.5:
        polynomial = polynomial + scaled**2 / 3
    return np.asarray(polynomial * np.exp(-scaled))


@cache
def eigenfunctions(process: Process) -> FloatArray:
    """Return a table F of shape (knots, eigenfunctions), with FF′ the covariance at the knots."""
    knots = process.knots
    distance = np.abs(knots[:, None] - knots) / process.range
    envelope = np.exp(-np.abs(knots) / process.fade)
    covariance = _correlation(distance, process.smoothness) * envelope * envelope[:, None]
    variances, vectors = eigen(covariance, process.smallest_variance)
    return vectors * np.sqrt(variances)


@dataclass(frozen=True)
class Shape(Record):
    """A family of kernels: the product of a process along y and one across X.

    Attributes
    ----------
    along : Process or None
        How the kernel varies with y's point. With None it follows y's principal components.
    across : Process or None
        How it varies with X's point or the lag. With None all of the effect is at t = s.
    words : str
        What the summary calls the shape.
    price : float
        The rise in log likelihood for which the shape enters the estimate.
    """

    along: Process | None
    across: Process | None
    words: str
    price: float = 0

    @property
    def diagonal(self) -> bool:
        """Whether the shape depends on t − s, and so needs X and y on one axis."""
        return self.across is None or self.across.lag


def _matern(smoothness: float, length: float, lag: bool = False, fade: float = np.inf) -> Process:
    """Return the `Process` with this smoothness, range (`length`), lag and fade."""
    return Process(smoothness, length, lag, fade, _KNOTS_PER_UNIT, _SMALLEST_MATERN_VARIANCE)


def _gaussian(length: float, lag: bool = False) -> Process:
    """Return the infinitely smooth `Process` whose range is `length`."""
    return Process(np.inf, length, lag, np.inf, _KNOTS_PER_UNIT, _SMALLEST_GAUSSIAN_VARIANCE)


#: The ranges step by about 3, so that some mix of them comes near any range between. A shape with
#: a price extrapolates far into directions that the instruments never move, and the further, the
#: dearer. Each diagonal one is tried on top of those before it.
SHAPES = {
    "flat": Shape(_matern(2.5, 2), _matern(2.5, 2), "a nearly flat surface"),
    "smooth": Shape(_gaussian(0.45), _gaussian(0.45), "a smooth surface"),
    "medium": Shape(_gaussian(0.17), _gaussian(0.17), "hills and valleys"),
    "rough": Shape(_matern(1.5, 0.5), _matern(1.5, 0.06), "peaks at certain points of X"),
    "rough_outcome": Shape(_matern(1.5, 0.06), _matern(2.5, 0.6), "peaks at certain points of y"),
    "like_outcome": Shape(
        None, _matern(1.5, 0.5), "responses shaped like y's own variation", price=8
    ),
    "smooth_lag": Shape(_matern(2.5, 6), _gaussian(0.8, lag=True), "a slow change with the lag"),
    "lag": Shape(_matern(2.5, 2), _matern(2.5, 0.3, lag=True), "a function of the lag", price=2),
    "band": Shape(
        _matern(2.5, 1),
        _matern(1.5, 0.08, lag=True, fade=0.25),
        "a ridge along the diagonal",
        price=6,
    ),
    "narrow": Shape(
        _matern(2.5, 1),
        _matern(1.5, 0.05, lag=True, fade=0.04),
        "a narrow ridge on the diagonal",
        price=3,
    ),
    "own_point": Shape(_matern(2.5, 0.5), None, "an effect of X on y at the same point", price=15),
}

#: Frees the mean effect of a strongly identified scalar regressor from the shapes' shrinkage.
MEAN_EFFECT = Shape(None, SHAPES["flat"].across, words="")
