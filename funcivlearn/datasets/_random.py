"""What the simulations share: the type of a seed, and an autoregression.

A seed must give the same data in every release. So a simulation may never change the order or the
shapes of its random draws.
"""

from typing import TypeAlias

import numpy as np
from scipy import signal

from .._core.typing import FloatArray

#: What a user may pass as `random_state`.
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None


def autoregression(shocks: FloatArray, root: float, axis: int = 0) -> FloatArray:
    """Return xₜ = root·xₜ₋₁ + shockₜ from a start at zero, with time along `axis` of `shocks`."""
    return np.asarray(signal.lfilter([1], [1, -root], shocks, axis=axis))
