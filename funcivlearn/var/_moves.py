"""A given move of the curve as the shock: which directions of the curve and of Z trace it.

`curves` and `instruments` have a row per period, in coordinates that keep lengths and angles.
"""

from dataclasses import dataclass

import numpy as np

from .._core.algebra.spectral import TOLERANCE
from .._core.study.partialling import Partialler
from .._core.typing import FloatArray
from .._core.warnings import SpecificationWarning, WeakInstrumentsWarning, warn
from .._inference.strength import WEAK_F
from ._strength import measure_strength

#: Directions are added until they leave out less than this share of the move's square. Stopping
#: at the first weak one instead traces another move, and its bands cover as little as 42%.
_LEFT_OUT = 0.005

#: A move counts as produced with this share of its square. Sampling error in the directions
#: alone costs a few percent.
_PRODUCED = 0.95

#: Each direction is a regressor, and needs this many periods.
_PERIODS_PER_DIRECTION = 10


@dataclass(frozen=True, eq=False)
class Directions:
    """Pairs of directions (columns) in which the instruments move the curve, strongest first."""

    of_instruments: FloatArray
    of_curve: FloatArray

    def __len__(self) -> int:
        return self.of_curve.shape[1]

    def first(self, count: int) -> "Directions":
        return Directions(self.of_instruments[:, :count], self.of_curve[:, :count])


def choose_directions(
    move: FloatArray, curves: FloatArray, instruments: FloatArray | None, controls: Partialler
) -> Directions:
    """Those that trace a move of length 1, with a warning if they cannot.

    They are the singular vectors of the cross-covariance, as in FIVE (Seong & Seo 2021).
    """
    curves = controls.residuals(curves)
    z = curves if instruments is None else controls.residuals(instruments)
    left, values, right = np.linalg.svd(z.T @ curves, full_matrices=False)
    found = Directions(
        left[:, values > TOLERANCE * values[0]], right[values > TOLERANCE * values[0]].T
    )
    found = found.first(max(len(curves) // _PERIODS_PER_DIRECTION, 1))
    shares = np.r_[0, np.cumsum((move @ found.of_curve) ** 2)]
    needed = max(int(np.argmax(shares >= shares[-1] - _LEFT_OUT)), 1)
    strong = needed if instruments is None else _count_strong(found, curves, z, controls)
    count = max(needed, strong)  # a strong direction costs next to no precision
    _warn_if_not_produced(shares[count], shares[strong], instrumented=instruments is not None)
    return found.first(count)


def _count_strong(
    directions: Directions, curves: FloatArray, instruments: FloatArray, controls: Partialler
) -> int:
    """How many come before the first whose F, given the earlier ones, is weak.

    The best pair among a directions of the curve and b of Z has an F near (√a + √b − 1)² by
    chance alone, like the top singular value of noise. So F is counted in multiples of that.
    """
    for count in range(len(directions)):
        right = directions.of_curve[:, [count]]
        instrument, shocked = instruments @ directions.of_instruments[:, [count]], curves @ right
        f_statistic = measure_strength(shocked, [count], instrument, controls).deciding_f[0]
        controls = Partialler.of(
            np.hstack([controls.basis[:, 1:], instrument]), controls.observations
        )
        chance = _breadth(controls.residuals(curves)) + _breadth(instruments) - 1
        if f_statistic < WEAK_F * chance**2:
            return count
        curves, instruments = map(controls.residuals, (curves - shocked @ right.T, instruments))
    return len(directions)


def _breadth(values: FloatArray) -> float:
    """The square root of the effective number of directions: total variance over the largest."""
    largest = np.linalg.norm(values, 2)
    return float(np.linalg.norm(values) / largest) if largest > 0 else 1.0


def _warn_if_not_produced(traced: float, strongly: float, *, instrumented: bool) -> None:
    shown = "The response's curves at horizon 0 show the move that was traced instead."
    if traced < _PRODUCED and not instrumented:
        warn(
            f"The curves in X never make this move: their innovations span only {traced:.0%} of "
            f"its square. {shown} Choose a move that the sample contains.",
            SpecificationWarning,
        )
    elif traced < _PRODUCED:
        warn(
            f"The instruments cannot produce this move: they span only {traced:.0%} of its square. "
            f"{shown} Choose a move that Z causes, or add instruments.",
            WeakInstrumentsWarning,
        )
    elif strongly < _PRODUCED:
        warn(
            f"The instruments cannot reliably produce this move: {1 - strongly:.0%} of its square "
            "lies in directions where they are weak, so the response and its bands lean towards "
            "least squares. Choose a move that Z causes, or add instruments.",
            WeakInstrumentsWarning,
        )
