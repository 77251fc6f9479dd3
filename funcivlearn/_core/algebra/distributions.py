"""Critical values and tail probabilities that SciPy lacks."""

from functools import lru_cache, reduce
from typing import Any

import numpy as np
from scipy import integrate, optimize, special

from ..typing import FloatArray
from .moments import row_slices
from .spectral import eigen, leading_signs

#: Enough to fix a 95% critical value to within 1%.
_N_DRAWS = 8192
#: Up to this many points, the symmetric root of a covariance costs no more than the draws.
_SHORT_CURVE = 128


def pointwise_critical_value(level: Any, df: Any = np.inf) -> Any:
    """The two-sided critical value of Student's t, or of the normal for infinite `df`."""
    tail = (1 + level) / 2
    return np.where(np.isinf(df), special.ndtri(tail), special.stdtrit(df, tail))[()]


def two_sided_p_value(statistic: FloatArray | float, df: Any = np.inf) -> FloatArray:
    """The probability of a t (or normal) statistic this far from zero."""
    below = -np.abs(statistic)
    return 2 * np.where(np.isinf(df), special.ndtr(below), special.stdtr(df, below))


def biased_p_value(size: Any, error: Any, bias: Any, df: Any) -> Any:
    """P(|bias + error·T| ≥ size), for Student's T (Armstrong & Kolesár 2020)."""
    error, df = np.maximum(error, 1e-15 * (size + bias) + 1e-300), np.minimum(df, 1e10)
    return special.stdtr(df, (bias - size) / error) + special.stdtr(df, (-bias - size) / error)


def biased_margin(level: float, error: FloatArray, bias: FloatArray, df: Any) -> FloatArray:
    """The half-width of the shortest interval that covers if the bias is at most `bias`."""
    lower, upper = 0 * bias, bias + pointwise_critical_value(level, df) * error
    for _ in range(50):  # bisection, down to rounding error
        middle = (lower + upper) / 2
        short = biased_p_value(middle, error, bias, df) > 1 - level
        lower, upper = np.where(short, middle, lower), np.where(short, upper, middle)
    return upper


@lru_cache(maxsize=2)
def _normal_draws(n_rows: int) -> FloatArray:
    return np.random.default_rng(0).standard_normal((n_rows, _N_DRAWS))


def uniform_critical_value(root: FloatArray, level: float, df: float = np.inf) -> float:
    """The multiple of its standard error that a whole Gaussian curve stays within.

    `root` is any matrix with root′root as the curve's covariance. The quantile of the largest
    |t| is simulated from fixed draws, so it repeats exactly, and is then moved to the same
    tail probability of Student's t.
    """
    spread = np.linalg.norm(root, axis=0)
    unit = root[:, spread > 0] / spread[spread > 0]
    pointwise = pointwise_critical_value(level, df)
    if unit.shape[1] < 2:
        return pointwise
    if unit.shape[1] <= _SHORT_CURVE:
        # The symmetric root moves smoothly with the data, so equal fits get equal bands.
        values, vectors = eigen(unit.T @ unit)
        loadings = vectors * np.sqrt(values) @ vectors.T
    elif len(unit) < unit.shape[1]:
        loadings = unit.T @ eigen(unit @ unit.T, 1e-8)[1]
        loadings *= leading_signs(loadings)
    else:
        values, vectors = eigen(unit.T @ unit, 1e-8)
        loadings = vectors * np.sqrt(values)
    rank = loadings.shape[1]
    draws = _normal_draws(64 * (rank // 64 + 1))[:rank]
    pieces = row_slices(len(loadings), _N_DRAWS)
    largest = reduce(np.maximum, (np.abs(loadings[rows] @ draws).max(axis=0) for rows in pieces))
    tail = float(two_sided_p_value(float(np.quantile(largest, level))))
    return max(pointwise_critical_value(1 - tail, df), pointwise)


def chi_square_mixture_tail(statistic: float, weights: FloatArray) -> float:
    """P(Σ weightsⱼ·χ²₁ > statistic), for weights of either sign and a statistic ≥ 0.

    The moment generating function is inverted along a ray from its saddlepoint, which keeps
    the relative accuracy far into the tail.
    """
    if weights.max(initial=0) <= 0:
        return float(statistic <= 0)
    x, mu = statistic / weights.max(), weights / weights.max()
    if x <= 0 and mu.min() >= 0:
        return 1.0

    def slope(s: float) -> float:
        return float(np.sum(mu / (1 - 2 * s * mu)) - x - 1 / s)

    start = optimize.brentq(slope, 1e-15, 0.5 - 1e-16) if slope(0.5 - 1e-16) > 0 else 0.5 - 1e-16
    width = 1 / np.sqrt(np.sum(2 * (mu / (1 - 2 * start * mu)) ** 2) + start**-2)
    # Leaning right lets exp(−sx) damp the oscillation; at x = 0 there is none to damp.
    ray = width * np.exp(1j * np.pi * (0.4 if x > 0 else 0.5))

    def log_integrand(s: complex) -> complex:
        return complex(-0.5 * np.log(1 - 2 * s * mu).sum() - s * x - np.log(s))

    peak = log_integrand(start).real
    if peak < -745:
        return 0.0
    area = integrate.quad(
        lambda t: (np.exp(log_integrand(start + t * ray) - peak) * ray / width).imag,
        0,
        np.inf,
        epsabs=1e-7,
        epsrel=1e-7,
        full_output=True,
    )[0]
    return float(np.clip(np.exp(peak) * area * width / np.pi, 0, 1))
