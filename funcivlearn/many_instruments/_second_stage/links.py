"""How an outcome depends on its index: through the normal distribution, or directly."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._core.typing import FloatArray


@dataclass(frozen=True)
class Derivatives:
    """What each row contributes to an objective, as a function of its index."""

    value: FloatArray
    score: FloatArray  # the first derivative
    observed: FloatArray  # minus the second derivative
    expected: FloatArray  # the mean of `observed` under the model
    spread: FloatArray  # the standard deviation of `score`, for classical errors


def density(index: FloatArray) -> FloatArray:
    """The standard normal density φ."""
    return np.asarray(np.exp(-(index**2) / 2) / np.sqrt(2 * np.pi))


def _mills(index: FloatArray) -> FloatArray:
    """φ/Φ, without underflow in either tail."""
    return np.asarray(np.sqrt(2 / np.pi) / special.erfcx(-index / np.sqrt(2)))


def likelihood(index: FloatArray, sign: FloatArray) -> Derivatives:
    """The probit log likelihood (RCMLE), for outcomes coded −1 and 1."""
    margin = sign * index
    ratio = _mills(margin)
    information = ratio * _mills(-margin)
    observed = ratio * (ratio + margin)
    value = special.log_ndtr(margin)
    return Derivatives(value, sign * ratio, observed, information, np.sqrt(information))


def squares(index: FloatArray, sign: FloatArray) -> Derivatives:
    """Minus half the squared error of the probability (RNLSE), for outcomes coded −1 and 1."""
    error, slope = sign * special.ndtr(-sign * index), density(index)
    score = error * slope
    return Derivatives(-(error**2) / 2, score, slope**2 + score * index, slope**2, np.abs(score))


def linear(index: FloatArray, y: FloatArray, weights: FloatArray) -> Derivatives:
    """Minus half the squared error of a linear model."""
    error, ones = y - index, np.ones(len(y))
    spread = np.sqrt(np.average(error**2, weights=weights))
    return Derivatives(-(error**2) / 2, error, ones, ones, spread * ones)


def normal_response(index: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Φ and its derivative."""
    return special.ndtr(index), density(index)


def normal_score(index: FloatArray, weights: FloatArray) -> FloatArray:
    """Φ⁻¹(mean Φ(index)) for each column.

    Each is worked on the side of its smaller probability, and in logs where that underflows.
    """
    shares = weights / weights.sum()
    side = np.where(shares @ index > 0, -1, 1)
    mean = shares @ special.ndtr(side * index)
    score, far = special.ndtri(mean), mean < 1e-290
    if far.any():
        logs = special.log_ndtr(side[far] * index[:, far])
        score[far] = special.ndtri_exp(special.logsumexp(logs, axis=0, b=shares[:, None]))
    return np.asarray(side * score)


def normal_score_response(index: FloatArray, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Terms whose mean is `normal_score` and that vary as it does, with their derivatives."""
    score = normal_score(index, weights)
    side, score = np.where(score > 0, -1, 1), -np.abs(score)
    logs = special.log_ndtr(side * index) - special.log_ndtr(score)
    deviations = np.expm1(logs) / _mills(score)
    return side * (score + deviations), np.exp((score**2 - index**2) / 2)


def normal_slope(index: FloatArray) -> tuple[FloatArray, FloatArray]:
    """φ and its derivative."""
    slope = density(index)
    return slope, -index * slope


def linear_response(index: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The index and its derivative."""
    return index, np.ones_like(index)
