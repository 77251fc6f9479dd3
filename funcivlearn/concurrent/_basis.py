"""The functions of time from which every coefficient is built."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._core.algebra.splines import bspline_basis
from .._core.base import Record
from .._core.typing import FloatArray

#: Two periods that nearly coincide are tied together no harder than this, which
#: makes them equal to three digits and keeps the penalty well conditioned.
_STIFFEST = 1e3


@dataclass(frozen=True, eq=False)
class TimeBasis(Record):
    """Cubic B-splines, or one function per period where there are no more periods than that.

    Either way the functions sum to one, and each time meets the same number of them.
    """

    size: int
    low: float
    high: float
    periods: FloatArray | None

    @classmethod
    def spanning(cls, periods: FloatArray, n_basis: int) -> "TimeBasis":
        """The basis for these distinct, sorted times."""
        own = periods if len(periods) <= n_basis else None
        return cls(min(n_basis, len(periods)), float(periods[0]), float(periods[-1]), own)

    def at(self, times: FloatArray) -> sparse.csr_array:
        """A row of basis values for each time; between periods they interpolate linearly."""
        times = np.clip(times, self.low, self.high)
        if self.periods is None:
            return bspline_basis(times, (self.low, self.high), self.size)
        position = np.interp(times, self.periods, np.arange(self.size))
        return bspline_basis(position, (0, self.size - 1), self.size, degree=1)

    @property
    def differences(self) -> FloatArray:
        """First differences D; a long step between two periods counts for less."""
        differences = np.diff(np.eye(self.size), axis=0)
        if self.periods is None or self.size == 1:
            return differences
        steps = np.diff(self.periods)
        return differences * np.sqrt(np.minimum(steps.mean() / steps, _STIFFEST))[:, None]

    @property
    def penalty(self) -> FloatArray:
        """P = D′D."""
        return self.differences.T @ self.differences
