"""Bends: smooth, curved functions of one number, and the quantiles on which they are laid out.

A *ramp* is zero up to one knot, and its slope then rises evenly to 1 at the next knot, where it
stays. A sum of ramps with independent normal coefficients has a slope that is a random walk. The
*bends* are the principal components of the ramps over the data, once the best straight line has
been taken from each. So they describe the same random curve, smoothest part first.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._core.algebra.spectral import leading_signs
from ..._core.base import Record
from ..._core.typing import FloatArray

#: The knots are evenly spaced between these quantiles. Beyond them every bend is straight.
KNOT_RANGE = (0.01, 0.99)
_N_KNOTS = 20
#: A distribution is summed up by this many evenly spaced quantiles.
_N_QUANTILES = 500
#: Values that differ by less than this share of their range count as one.
_TIE = 1e-8


@dataclass(frozen=True, eq=False)
class PooledValues(Record):
    """The distribution of a curve's values, pooled over its rows and points.

    Attributes
    ----------
    quantiles : ndarray of shape (slices,)
        The middle value of each of many slices of equal probability, in rising order.
    """

    quantiles: FloatArray

    @classmethod
    def of(cls, values: FloatArray, weights: FloatArray | None) -> Self:
        """Return the distribution of `values` (rows, points), whose rows have these `weights`."""
        # The small shift settles a probability that falls exactly between two values, so that
        # rounding cannot make a weight of 2 differ from a repeated row.
        probabilities = (np.arange(_N_QUANTILES) + 0.5) / _N_QUANTILES - 1e-11
        if weights is None:
            ranks = np.ceil(probabilities * values.size).astype(np.intp) - 1
            return cls(np.sort(values, axis=None)[ranks])
        order = np.argsort(values, axis=None)
        cumulative = np.cumsum(weights[order // values.shape[1]])
        ranks = np.searchsorted(cumulative, probabilities * cumulative[-1])
        return cls(values.ravel()[order[ranks]])

    def between(self, lower: float, upper: float) -> tuple[float, float]:
        """Return the quantiles at the probabilities `lower` and `upper`."""
        middles = (np.arange(len(self.quantiles)) + 0.5) / len(self.quantiles)
        low, high = np.interp([lower, upper], middles, self.quantiles)
        return float(low), float(high)

    @property
    def n_distinct(self) -> int:
        """How many different values lie among the knots, as far as the quantiles can tell."""
        low, high = self.between(*KNOT_RANGE)
        steps = np.diff(self.quantiles.clip(low, high))
        return 1 + int(np.sum(steps > _TIE * (high - low)))


@dataclass(frozen=True, eq=False)
class Bends(Record):
    """Curved functions, smoothest first, that are uncorrelated with their argument.

    The first has a variance of 1 over the data, and the others less.

    Attributes
    ----------
    first_knot, step : float
        Where the knots begin, and the distance between two of them.
    polynomials : ndarray of shape (3, bends, pieces)
        Each bend is a quadratic between two knots. These are its constant, linear and square
        coefficients, in steps from the piece's start. The first and the last piece are unbounded.
    """

    first_knot: float
    step: float
    polynomials: FloatArray

    @classmethod
    def learn(cls, pooled: PooledValues, count: int) -> Self:
        """Return the `count` smoothest bends over a distribution."""
        low, high = pooled.between(*KNOT_RANGE)
        step = (high - low) / _N_KNOTS
        # The piece before the first knot starts at −1, and ramp j curves in the piece from j.
        starts = np.arange(-1.0, _N_KNOTS + 1)
        past_knot = starts - np.arange(_N_KNOTS)[:, None]
        ramps = np.stack([np.maximum(past_knot - 0.5, 0), past_knot > 0, (past_knot == 0) / 2])

        ramp_values = cls(low, step, ramps).evaluate(pooled.quantiles).T
        line = np.column_stack([np.ones(len(ramp_values)), (pooled.quantiles - low) / step])
        intercepts, slopes = np.linalg.lstsq(line, ramp_values, rcond=None)[0]
        ramps[0] -= intercepts[:, None] + slopes[:, None] * starts
        ramps[1] -= slopes[:, None]

        curved_parts = ramp_values - line @ [intercepts, slopes]
        _, sizes, components = np.linalg.svd(curved_parts, full_matrices=False)
        rotation = components[:count] * np.sqrt(len(line)) / sizes[0]
        rotation *= leading_signs(rotation.T)[:, None]
        return cls(low, step, rotation @ ramps)

    def __len__(self) -> int:
        return int(self.polynomials.shape[1])

    def evaluate(self, values: FloatArray) -> FloatArray:
        """Return every bend at `values`, which may have any shape, as (bends, *that shape)."""
        constant, linear, square = self.polynomials
        position = (values - self.first_knot) / self.step + 1
        piece = position.clip(0, constant.shape[1] - 1).astype(np.intp)
        offset = position - piece
        bends = square.take(piece, axis=1)
        bends *= offset
        bends += linear.take(piece, axis=1)
        bends *= offset
        bends += constant.take(piece, axis=1)
        return bends
