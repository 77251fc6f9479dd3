"""Critical values and tail probabilities that SciPy lacks.

Throughout, `df` is the degrees of freedom of Student's t, and infinity stands for the normal.
A pointwise band covers each point of a curve on its own, and a uniform band all points at once.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy import integrate, optimize, special

from ..typing import FloatArray
from .moments import row_slices
from .spectral import eigen, leading_signs

#: Enough to fix a 95% critical value to within 1%.
_N_DRAWS = 8192
#: Draws are made for a multiple of this many directions, so that similar curves share a cache.
_DIRECTIONS_PER_BLOCK = 64
#: Up to this many points, the symmetric root of a covariance costs no more than the draws.
_SHORT_CURVE = 128
#: Directions with less than this share of the largest variance never decide the largest |t|.
_NEGLIGIBLE_DIRECTION = 1e-8
#: This many halvings narrow an interval down to the rounding error of its ends.
_BISECTIONS = 50
#: The exponential of anything below this is zero in double precision.
_LOG_UNDERFLOW = -745


def pointwise_critical_value(level: FloatArray | float, df: FloatArray | float = np.inf) -> Any:
    """Return the two-sided critical value of Student's t: a number, or an array for arrays."""
    tail = (1 + level) / 2
    critical = np.where(np.isinf(df), special.ndtri(tail), special.stdtrit(df, tail))
    return critical[()]  # turns an array without axes into a number


def two_sided_p_value(statistic: FloatArray | float, df: FloatArray | float = np.inf) -> FloatArray:
    """Return the probability of a t statistic at least this far from zero."""
    below = -np.abs(statistic)
    return 2 * np.where(np.isinf(df), special.ndtr(below), special.stdtr(df, below))


def biased_p_value(
    size: FloatArray | float,
    error: FloatArray | float,
    bias: FloatArray | float,
    df: FloatArray | float,
) -> FloatArray:
    """Return P(|bias + error·T| ≥ size), for Student's T (Armstrong & Kolesár 2020).

    Parameters
    ----------
    size
        The absolute value of the estimate.
    error
        Its standard error, which may be zero.
    bias
        The largest absolute bias that it may have.
    df
        The degrees of freedom of T. All four arguments are broadcast together.
    """
    # An error of zero becomes tiny, so that the ratios below are huge and never 0/0.
    error = np.maximum(error, 1e-15 * (size + bias) + 1e-300)
    df = np.minimum(df, 1e10)  # as good as normal
    upper_tail = special.stdtr(df, (bias - size) / error)
    lower_tail = special.stdtr(df, (-bias - size) / error)
    return upper_tail + lower_tail


def biased_margin(
    level: float, error: FloatArray, bias: FloatArray, df: FloatArray | float
) -> FloatArray:
    """Return the half-width of the shortest interval that covers whatever the bias is.

    It is the size at which `biased_p_value` equals 1 − `level`, found by bisection. `error`
    holds standard errors with `df` degrees of freedom, and `bias` the largest bias of each.
    """
    lower = 0 * bias
    upper = bias + pointwise_critical_value(level, df) * error
    for _ in range(_BISECTIONS):
        middle = (lower + upper) / 2
        too_short = biased_p_value(middle, error, bias, df) > 1 - level
        lower = np.where(too_short, middle, lower)
        upper = np.where(too_short, upper, middle)
    return upper


def uniform_critical_value(root: FloatArray, level: float, df: float = np.inf) -> float:
    """Return the multiple of its standard error that a whole Gaussian curve stays within.

    The quantile of the largest |t| over the curve's points is simulated from fixed draws, so it
    repeats exactly. It is then moved to the same tail probability of Student's t.

    Parameters
    ----------
    root : (any, points)
        Any matrix with root′root as the curve's covariance.
    level
        The probability that the curve stays within the band at all points.
    df
        The degrees of freedom of the standard errors.
    """
    errors = np.linalg.norm(root, axis=0)
    correlation_root = root[:, errors > 0]
    correlation_root /= errors[errors > 0]
    pointwise = pointwise_critical_value(level, df)
    if correlation_root.shape[1] < 2:
        return pointwise
    largest = _draw_largest_t(_loadings(correlation_root))
    return float(largest_t_quantile(largest, level, df))


def largest_t_quantile(largest: FloatArray, level: float, df: float = np.inf) -> FloatArray:
    """Return the critical value of each uniform band, from draws (draws, ...) of its largest |t|.

    It is their quantile at `level`, moved to the same tail probability of Student's t if the
    standard errors have finite `df`. Noise in the draws never takes it below the pointwise value.
    """
    critical = np.quantile(largest, level, axis=0)
    if np.isfinite(df):
        critical = pointwise_critical_value(1 - two_sided_p_value(critical), df)
    return np.maximum(critical, pointwise_critical_value(level, df))


def _loadings(root: FloatArray) -> FloatArray:
    """Return L (points, directions) with LL′ = root′root, by the cheapest decomposition.

    L times independent standard normals is then a draw of a curve with that covariance.
    """
    n_rows, n_points = root.shape
    if n_points <= _SHORT_CURVE:
        # The symmetric root moves smoothly with the data, so equal fits get equal bands.
        values, vectors = eigen(root.T @ root)
        return (vectors * np.sqrt(values)) @ vectors.T
    if n_rows < n_points:
        _, row_vectors = eigen(root @ root.T, _NEGLIGIBLE_DIRECTION)
        loadings = root.T @ row_vectors
        return loadings * leading_signs(loadings)
    values, vectors = eigen(root.T @ root, _NEGLIGIBLE_DIRECTION)
    return vectors * np.sqrt(values)


def _draw_largest_t(loadings: FloatArray) -> FloatArray:
    """Return the largest absolute value of each simulated curve, `loadings` times normal draws."""
    n_points, n_directions = loadings.shape
    n_blocks = n_directions // _DIRECTIONS_PER_BLOCK + 1
    draws = _normal_draws(n_blocks * _DIRECTIONS_PER_BLOCK)[:n_directions]
    largest = np.zeros(_N_DRAWS)
    for points in row_slices(n_points, _N_DRAWS):
        curves = loadings[points] @ draws
        largest = np.maximum(largest, np.abs(curves).max(axis=0))
    return largest


@lru_cache(maxsize=2)
def _normal_draws(n_directions: int) -> FloatArray:
    """Return standard normal draws (directions, draws), the same ones at every call."""
    return np.random.default_rng(0).standard_normal((n_directions, _N_DRAWS))


def chi_square_mixture_tail(statistic: float, weights: FloatArray) -> float:
    """Return P(Σ weightsⱼ·χ²₁ > statistic), for weights of either sign and a statistic ≥ 0.

    With M the moment generating function of the sum, the probability is the integral of
    M(s)·exp(−s·statistic)/s over a path in the complex plane, divided by 2πi. The path here is a
    ray from the integrand's saddlepoint, which keeps the relative accuracy far into the tail.
    """
    if weights.max(initial=0) <= 0:
        return float(statistic <= 0)
    statistic = statistic / weights.max()
    weights = weights / weights.max()
    if statistic <= 0 and weights.min() >= 0:
        return 1.0

    def log_integrand(s: complex) -> complex:
        return complex(-0.5 * np.log(1 - 2 * s * weights).sum() - s * statistic - np.log(s))

    saddlepoint, width = _saddlepoint(statistic, weights)
    log_peak = log_integrand(saddlepoint).real
    if log_peak < _LOG_UNDERFLOW:
        return 0.0
    # Leaning right lets exp(−s·statistic) damp the oscillation; at 0 there is none to damp.
    half_turns = 0.4 if statistic > 0 else 0.5
    ray = width * np.exp(1j * np.pi * half_turns)

    def along_ray(distance: float) -> float:
        """Return the integrand, scaled so that its peak has a height and a width near 1."""
        height = np.exp(log_integrand(saddlepoint + distance * ray) - log_peak)
        return (height * ray / width).imag

    # With the full output, SciPy returns its doubts about the last digits and does not warn.
    area = integrate.quad(along_ray, 0, np.inf, epsabs=1e-7, epsrel=1e-7, full_output=True)[0]
    return float(np.clip(np.exp(log_peak) * area * width / np.pi, 0, 1))


def _saddlepoint(statistic: float, weights: FloatArray) -> tuple[float, float]:
    """Return the real s that minimises log(M(s)·exp(−s·statistic)/s), and the width of that dip.

    M is the moment generating function of Σ weightsⱼ·χ²₁. The largest weight must be 1, which
    puts the minimum between the poles at 0 and ½. The width is 1/√(second derivative).
    """

    def slope(s: float) -> float:
        return float(np.sum(weights / (1 - 2 * s * weights)) - statistic - 1 / s)

    below_pole = 0.5 - 1e-16
    saddlepoint = below_pole
    if slope(below_pole) > 0:
        saddlepoint = optimize.brentq(slope, 1e-15, below_pole)
    tilted_weights = weights / (1 - 2 * saddlepoint * weights)
    curvature = np.sum(2 * tilted_weights**2) + saddlepoint**-2
    return saddlepoint, 1 / np.sqrt(curvature)
