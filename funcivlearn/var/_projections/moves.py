"""A given move of the curve as the shock: which directions of the curve and of Z trace it.

Throughout, `curves` and `instruments` have a row per period. They and the move are in coordinates
that keep lengths and angles. A move's *square* is its squared length.
"""

from dataclasses import dataclass

import numpy as np

from ..._core.algebra.spectral import TOLERANCE
from ..._core.typing import FloatArray
from ..._core.warnings import SpecificationWarning, WeakInstrumentsWarning, warn
from ..._inference.strength import WEAK_F
from .._common.partialling import SeriesControls
from .._common.strength import measure_strength

#: Directions are added until they leave out less than this share of the move's square. Stopping
#: at the first weak one instead traces another move, and its bands cover as little as 42%.
_LARGEST_SHARE_LEFT_OUT = 0.005

#: A move counts as produced with this share of its square. Sampling error in the directions
#: alone costs a few percent.
_PRODUCED_SHARE = 0.95

#: Each direction is a regressor, and needs this many periods.
_PERIODS_PER_DIRECTION = 10


@dataclass(frozen=True, eq=False)
class Directions:
    """Pairs of directions in which the instruments move the curve, strongest first.

    Attributes
    ----------
    of_instruments : ndarray of shape (n_instruments, n_directions)
        Each column is a mix of the instruments, of length 1.
    of_curve : ndarray of shape (n_components, n_directions)
        Each column is the direction in which that mix moves the curve, of length 1.
    """

    of_instruments: FloatArray
    of_curve: FloatArray

    def __len__(self) -> int:
        return self.of_curve.shape[1]

    def first(self, count: int) -> "Directions":
        """Return the `count` strongest pairs."""
        return Directions(self.of_instruments[:, :count], self.of_curve[:, :count])


def choose_directions(
    move: FloatArray, curves: FloatArray, instruments: FloatArray | None, controls: SeriesControls
) -> Directions:
    """Return the directions that trace a move, with a warning if they cannot.

    They are the singular vectors of the cross-covariance, as in FIVE (Seong & Seo 2021).

    Parameters
    ----------
    move : ndarray of shape (n_components,)
        The move, scaled to a length of 1.
    curves : ndarray of shape (n_periods, n_components)
        The curves' scores.
    instruments : ndarray of shape (n_periods, n_instruments) or None
        Z's scores. Without Z, the curves are their own instruments.
    controls : SeriesControls
        What is taken out of both.
    """
    curves = controls.residuals(curves)
    net_instruments = curves if instruments is None else controls.residuals(instruments)
    left, strengths, right = np.linalg.svd(net_instruments.T @ curves, full_matrices=False)
    nonzero = strengths > TOLERANCE * strengths[0]
    n_affordable = max(controls.errors.size.rows // _PERIODS_PER_DIRECTION, 1)
    directions = Directions(left[:, nonzero], right[nonzero].T).first(n_affordable)

    # Entry j is the share of the move's square that the first j directions span.
    spanned = np.r_[0, np.cumsum((move @ directions.of_curve) ** 2)]
    n_needed = max(int(np.argmax(spanned >= spanned[-1] - _LARGEST_SHARE_LEFT_OUT)), 1)
    n_strong = n_needed
    if instruments is not None:
        n_strong = _count_strong(directions, curves, net_instruments, controls)
    count = max(n_needed, n_strong)  # a strong direction costs next to no precision
    _warn_if_not_produced(spanned[count], spanned[n_strong], instrumented=instruments is not None)
    return directions.first(count)


def _count_strong(
    directions: Directions, curves: FloatArray, instruments: FloatArray, controls: SeriesControls
) -> int:
    """Return how many `directions` come before the first whose F, given the earlier ones, is weak.

    `curves` and `instruments` are net of the `controls`. The best pair among a directions of the
    curve and b of Z has an F near (√a + √b − 1)² by chance alone, like the top singular value of
    noise. So F is counted in multiples of that.
    """
    for number in range(len(directions)):
        direction = directions.of_curve[:, [number]]
        instrument = instruments @ directions.of_instruments[:, [number]]
        shocked = curves @ direction
        f_statistic = measure_strength(shocked, [number], instrument, controls).deciding_f[0]
        controls = controls.extended(instrument)
        f_by_chance = (_breadth(controls.residuals(curves)) + _breadth(instruments) - 1) ** 2
        if f_statistic < WEAK_F * f_by_chance:
            return number
        curves = controls.residuals(curves - shocked @ direction.T)
        instruments = controls.residuals(instruments)
    return len(directions)


def _breadth(values: FloatArray) -> float:
    """Return the square root of the effective number of directions in which some rows vary.

    That number is their total variance over the largest variance in any one direction.
    """
    largest = np.linalg.norm(values, 2)
    return float(np.linalg.norm(values) / largest) if largest > 0 else 1.0


def _warn_if_not_produced(traced_share: float, strong_share: float, *, instrumented: bool) -> None:
    """Warn if the chosen directions, or the strong ones, span too little of the move's square."""
    shown = "The response's curves at horizon 0 show the move that was traced instead."
    if traced_share < _PRODUCED_SHARE and not instrumented:
        warn(
            "The curves in X never make this move: their innovations span only "
            f"{traced_share:.0%} of its square. {shown} Choose a move that the sample contains.",
            SpecificationWarning,
        )
    elif traced_share < _PRODUCED_SHARE:
        warn(
            f"The instruments cannot produce this move: they span only {traced_share:.0%} of its "
            f"square. {shown} Choose a move that Z causes, or add instruments.",
            WeakInstrumentsWarning,
        )
    elif strong_share < _PRODUCED_SHARE:
        warn(
            f"The instruments cannot reliably produce this move: {1 - strong_share:.0%} of its "
            "square lies in directions where they are weak, so the response and its bands lean "
            "towards least squares. Choose a move that Z causes, or add instruments.",
            WeakInstrumentsWarning,
        )
