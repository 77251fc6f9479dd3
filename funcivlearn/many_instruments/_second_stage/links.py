"""How an outcome depends on its index: through the normal distribution, or directly.

A row's *index* is its regressors times the coefficients. Φ and φ are the standard normal
distribution function and density. A binary outcome is coded by its *sign*, −1 or 1.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._core.typing import FloatArray

#: A mean probability below this is near the least that a float can hold, and has lost digits.
_UNDERFLOW = 1e-290


@dataclass(frozen=True)
class Derivatives:
    """What each row contributes to an objective, as a function of its index. All are (rows,).

    Attributes
    ----------
    value : ndarray
    score : ndarray
        The first derivative.
    observed : ndarray
        Minus the second derivative.
    expected : ndarray
        The mean of `observed` under the model.
    spread : ndarray
        The standard deviation of `score`, for classical errors.
    """

    value: FloatArray
    score: FloatArray
    observed: FloatArray
    expected: FloatArray
    spread: FloatArray


def density(index: FloatArray) -> FloatArray:
    """Return the standard normal density φ."""
    return np.asarray(np.exp(-(index**2) / 2) / np.sqrt(2 * np.pi))


def _inverse_mills_ratio(index: FloatArray) -> FloatArray:
    """Return φ/Φ, without underflow in either tail."""
    return np.asarray(np.sqrt(2 / np.pi) / special.erfcx(-index / np.sqrt(2)))


def likelihood(index: FloatArray, sign: FloatArray) -> Derivatives:
    """Return each row's probit log likelihood, which Seong's RCMLE maximises."""
    margin = sign * index  # positive where the row is classified rightly
    ratio = _inverse_mills_ratio(margin)
    information = ratio * _inverse_mills_ratio(-margin)
    return Derivatives(
        value=special.log_ndtr(margin),
        score=sign * ratio,
        observed=ratio * (ratio + margin),
        expected=information,
        spread=np.sqrt(information),
    )


def squares(index: FloatArray, sign: FloatArray) -> Derivatives:
    """Return minus half the squared error of each probability, which Seong's RNLSE maximises."""
    error = sign * special.ndtr(-sign * index)  # y − Φ(index), accurate in both tails
    slope = density(index)
    score = error * slope
    return Derivatives(
        value=-(error**2) / 2,
        score=score,
        observed=slope**2 + score * index,
        expected=slope**2,
        spread=np.abs(score),
    )


def linear(index: FloatArray, y: FloatArray, weights: FloatArray) -> Derivatives:
    """Return minus half the squared error of each row of a linear model."""
    error = y - index
    ones = np.ones(len(y))
    pooled_spread = np.sqrt(np.average(error**2, weights=weights))
    return Derivatives(
        value=-(error**2) / 2,
        score=error,
        observed=ones,
        expected=ones,
        spread=pooled_spread * ones,
    )


def linear_response(index: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the index and its derivative."""
    return index, np.ones_like(index)


def normal_response(index: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return Φ and its derivative."""
    return special.ndtr(index), density(index)


def normal_slope(index: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return φ and its derivative."""
    slope = density(index)
    return slope, -index * slope


def normal_score(index: FloatArray, weights: FloatArray) -> FloatArray:
    """Return Φ⁻¹ of the weighted mean of Φ(index), for each column of `index` (rows, columns).

    Each is worked on the side of its smaller probability, and in logs where that underflows.
    """
    shares = weights / weights.sum()
    side = np.where(shares @ index > 0, -1, 1)
    probability = shares @ special.ndtr(side * index)
    score = special.ndtri(probability)
    underflows = probability < _UNDERFLOW
    if underflows.any():
        logs = special.log_ndtr(side[underflows] * index[:, underflows])
        log_probability = special.logsumexp(logs, axis=0, b=shares[:, None])
        score[underflows] = special.ndtri_exp(log_probability)
    return np.asarray(side * score)


def normal_score_response(index: FloatArray, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return terms whose mean is `normal_score` and that vary as it does, and their derivatives.

    With s that score, a row's term is s + (Φ(index) − Φ(s))/φ(s), the tangent of Φ⁻¹. It is worked
    in logs and in the lower tail, where it keeps its digits.
    """
    score = normal_score(index, weights)
    side = np.where(score > 0, -1, 1)
    lower_score = -np.abs(score)
    log_ratios = special.log_ndtr(side * index) - special.log_ndtr(lower_score)
    deviations = np.expm1(log_ratios) / _inverse_mills_ratio(lower_score)
    density_ratios = np.exp((score**2 - index**2) / 2)
    return side * (lower_score + deviations), density_ratios
