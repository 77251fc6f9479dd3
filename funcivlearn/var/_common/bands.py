"""What the bands of both estimators share.

Responses have the shape (n_horizons, n_values), and each entry is a *cell*. A pointwise band
covers one cell. A uniform band covers all horizons of an aggregate or a statistic at once, or all
horizons and points of the curve.
"""

from dataclasses import dataclass, field

import numpy as np

from ..._core.algebra.distributions import largest_t_quantile
from ..._core.typing import BoolArray, FloatArray

#: A standard error below this share of the largest at any horizon is rounding error.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Bands:
    """The standard errors and the bands of some responses.

    Attributes
    ----------
    std_error : ndarray of shape (n_horizons, n_values)
    pointwise : ndarray of shape (2, n_horizons, n_values)
        The lower and the upper ends.
    uniform : ndarray of the same shape, or None
        Those of the uniform bands, if there were draws to find them.
    errors : str
        The kind of error and band, in words.
    adjustments : dict
        From the reason for each widening beyond that kind to its factor.
    """

    std_error: FloatArray
    pointwise: FloatArray
    uniform: FloatArray | None
    errors: str
    adjustments: dict[str, float] = field(default_factory=dict)

    def layers(self) -> dict[str, FloatArray]:
        """Return each array (n_horizons, n_values) under its name in `ImpulseResponse`."""
        layers = {
            "std_error": self.std_error,
            "lower": self.pointwise[0],
            "upper": self.pointwise[1],
        }
        if self.uniform is not None:
            layers["uniform_lower"] = self.uniform[0]
            layers["uniform_upper"] = self.uniform[1]
        return layers


def uncertain_cells(std_error: FloatArray) -> BoolArray:
    """Return a mask of the cells that have an error, and so are not fixed by assumption."""
    return np.asarray(std_error > _ROUNDING * std_error.max(axis=0))


def standardise(deviations: FloatArray, std_error: FloatArray) -> FloatArray:
    """Return deviations (..., n_horizons, n_values) in standard errors, and 0 in a fixed cell."""
    inverse = np.zeros_like(std_error)
    np.divide(1, std_error, out=inverse, where=uncertain_cells(std_error))
    return deviations * inverse


def uniform_critical_values(
    largest: FloatArray, curve: slice, level: float, df: float = np.inf
) -> FloatArray:
    """Return how many standard errors the uniform band of each value spans.

    Parameters
    ----------
    largest : ndarray of shape (n_draws, n_values)
        Draws of each value's largest |t| over the horizons.
    curve : slice
        Where the curve's points stand among the values. They share one critical value.
    level : float
        The coverage.
    df : float
        The degrees of freedom of the standard errors.
    """
    largest = largest.astype(float)
    largest[:, curve] = largest[:, curve].max(axis=1, keepdims=True, initial=0)
    return largest_t_quantile(largest, level, df)


def uniform_widening(reason: str, factors: FloatArray) -> dict[str, float]:
    """Return the adjustment that names the largest of some factors, unless none exceeds 1."""
    largest = float(factors.max(initial=1))
    if largest <= 1 + _ROUNDING:
        return {}
    return {f"{reason} (at most, and only in the uniform bands)": largest}
