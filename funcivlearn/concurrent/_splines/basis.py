"""The functions of time from which every coefficient is built."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._core.algebra.splines import bspline_basis
from ..._core.base import Record
from ..._core.typing import FloatArray

#: Two periods that nearly coincide are tied together no harder than this, which
#: makes them equal to three digits and keeps the penalty well conditioned.
_MAX_STEP_WEIGHT = 1e3


@dataclass(frozen=True, eq=False)
class TimeBasis(Record):
    """Cubic B-splines, or one function per period where there are no more periods than that.

    Either way the functions sum to one, and the same number of them is nonzero at each time.

    Attributes
    ----------
    size : int
        The number of functions.
    low, high : float
        The first and the last time.
    periods : ndarray of shape (size,) or None
        The times, if each has a function of its own. None for B-splines.
    """

    size: int
    low: float
    high: float
    periods: FloatArray | None

    @classmethod
    def spanning(cls, periods: FloatArray, n_basis: int) -> "TimeBasis":
        """Return a basis of at most `n_basis` functions for these distinct, sorted times."""
        low = float(periods[0])
        high = float(periods[-1])
        if len(periods) <= n_basis:
            return cls(len(periods), low, high, periods)
        return cls(n_basis, low, high, None)

    def at(self, times: FloatArray) -> sparse.csr_array:
        """Return the functions' values, (times, size). Between periods they are interpolated."""
        times = np.clip(times, self.low, self.high)
        if self.periods is None:
            return bspline_basis(times, (self.low, self.high), self.size)
        position = np.interp(times, self.periods, np.arange(self.size))
        return bspline_basis(position, (0, self.size - 1), self.size, degree=1)

    @property
    def differences(self) -> FloatArray:
        """The matrix D, (size - 1, size), that takes differences of neighbouring coefficients.

        A long step between two periods counts for less, since more can change during it.
        """
        differences = np.diff(np.eye(self.size), axis=0)
        if self.periods is None or self.size == 1:
            return differences
        steps = np.diff(self.periods)
        step_weights = np.minimum(steps.mean() / steps, _MAX_STEP_WEIGHT)
        return differences * np.sqrt(step_weights)[:, None]

    @property
    def penalty(self) -> FloatArray:
        """The matrix P = D′D. The roughness of a curve with the coefficients θ is θ′Pθ."""
        return self.differences.T @ self.differences
