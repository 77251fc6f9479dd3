"""The shapes that a kernel k(s, t) may take, each a Gaussian process of low rank.

Every shape is a product of two processes: one along y's point s, and one across X's point t or
the lag t − s. In their eigenfunctions the shape is Σ wₐᵦ·φₐ(s)·ψᵦ(·) with independent standard
normal weights w, so nothing of size (points²)² is ever formed.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ..._core.algebra.spectral import eigen
from ..._core.typing import FloatArray, IntArray

#: Eigenfunctions are tabulated at this many knots per unit, four to the shortest range.
_KNOTS = 100
#: They are kept down to this share of the first one's variance. A Gaussian correlation has few.
_SMALLEST_VARIANCE, _SMALLEST_GAUSSIAN = 5e-4, 1e-6


@dataclass(frozen=True)
class Process:
    """A Matérn process on [0, 1], or with `lag` on [−1, 1], where it may fade away from 0.

    Its smoothness is 3/2, 5/2, or infinite for a Gaussian correlation.
    """

    smoothness: float
    range: float
    lag: bool = False
    fade: float = np.inf

    @property
    def knots(self) -> FloatArray:
        return np.linspace(-self.lag, 1, _KNOTS * (1 + self.lag) + 1)

    def locate(self, points: FloatArray) -> tuple[IntArray, FloatArray]:
        """The knot below each point, and how far the point is towards the next."""
        position = (points + self.lag) * _KNOTS
        below = np.clip(position.astype(np.intp), 0, len(self.knots) - 2)
        return below, position - below

    def at(self, points: FloatArray) -> FloatArray:
        """The eigenfunctions, as columns."""
        (below, part), table = self.locate(points), eigenfunctions(self)
        return table[below] + part[:, None] * (table[below + 1] - table[below])


@cache
def eigenfunctions(process: Process) -> FloatArray:
    """A root of the covariance at the knots."""
    knots = process.knots
    distance = np.abs(knots[:, None] - knots) / process.range
    if np.isinf(process.smoothness):
        correlation, smallest = np.exp(-(distance**2) / 2), _SMALLEST_GAUSSIAN
    else:
        distance, smallest = distance * np.sqrt(2 * process.smoothness), _SMALLEST_VARIANCE
        correlation = (1 + distance + distance**2 / 3 * (process.smoothness > 2)) * np.exp(
            -distance
        )
    envelope = np.exp(-np.abs(knots) / process.fade)
    covariance = correlation * envelope * envelope[:, None]
    values, vectors = eigen(covariance, smallest)
    return vectors * np.sqrt(values)


@dataclass(frozen=True)
class Shape:
    along: Process | None  # None: as y itself varies, by its principal components
    across: Process | None  # None: all of the effect is at t = s
    words: str
    price: float = 0  # the rise in log likelihood for which it enters the estimate

    @property
    def diagonal(self) -> bool:
        """Whether it needs X and y on one axis."""
        return self.across is None or self.across.lag


#: The ranges step by about 3, so that some mix of them comes near any range between. A shape with
#: a price extrapolates far into directions that the instruments never move, and the further, the
#: dearer. Each diagonal one is tried on top of those before it.
SHAPES = {
    "flat": Shape(Process(2.5, 2), Process(2.5, 2), "a nearly flat surface"),
    "smooth": Shape(Process(np.inf, 0.45), Process(np.inf, 0.45), "a smooth surface"),
    "medium": Shape(Process(np.inf, 0.17), Process(np.inf, 0.17), "hills and valleys"),
    "rough": Shape(Process(1.5, 0.5), Process(1.5, 0.06), "peaks at certain points of X"),
    "rough_outcome": Shape(Process(1.5, 0.06), Process(2.5, 0.6), "peaks at certain points of y"),
    "like_outcome": Shape(None, Process(1.5, 0.5), "responses shaped like y's own variation", 8),
    "smooth_lag": Shape(Process(2.5, 6), Process(np.inf, 0.8, True), "a slow change with the lag"),
    "lag": Shape(Process(2.5, 2), Process(2.5, 0.3, True), "a function of the lag", 2),
    "band": Shape(Process(2.5, 1), Process(1.5, 0.08, True, 0.25), "a ridge along the diagonal", 6),
    "narrow": Shape(
        Process(2.5, 1), Process(1.5, 0.05, True, 0.04), "a narrow ridge on the diagonal", 3
    ),
    "own_point": Shape(Process(2.5, 0.5), None, "an effect of X on y at the same point", 15),
}

#: A jump, or a peak that all of y shares, is rougher than the shape that takes it up, whose
#: variance then understates the bias. So the bands, and they alone, add a rougher twin to these
#: shapes, with a share of their variance that was chosen by simulation.
TWINS = {
    "rough_twin": ("rough", 0.7),
    "like_outcome_twin": ("like_outcome", 0.02),
}
WITH_TWINS = SHAPES | {
    "rough_twin": Shape(Process(2.5, 2), Process(1.5, 0.06), ""),
    "like_outcome_twin": Shape(None, Process(1.5, 0.1), ""),
}
