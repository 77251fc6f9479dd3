"""What the instruments move in X, with the noise taken out."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from ..._core.algebra.spectral import TOLERANCE, eigen, whitener
from ..._core.typing import FloatArray, IntArray
from .._fitting.design_effects import design_effects
from .._fitting.problem import Coordinates, Problem
from .._fitting.scores import Scores
from .._fitting.spectrum import NO_CORRELATION

#: Z offers a principal component for this many rows, so that most of X is left to measure noise.
_ROWS_PER_INSTRUMENT = 8
#: Beyond this many components of Z, a chance finding is likelier than a real one.
_MOST_CANDIDATES = 100
#: The level at which an instrument must move X. After the leading ones it falls with the square of
#: the rank, which keeps the chance of any false finding small however many there are.
_LEVEL, _LEADING = 0.01, 6
#: Between these F statistics the shrinking is phased out. A strong instrument has no bias to lose,
#: and shrinking its small but real moves would give it one.
_SHRUNK_F, _UNSHRUNK_F = 4, 15
#: Later instruments take the mean design effect of this many, which keeps that pass cheap.
_MEASURED = 12


@dataclass(frozen=True, eq=False)
class ReducedForm:
    """Uncorrelated instruments of unit variance, and the change in X that each one makes."""

    instruments: FloatArray  # z's coordinates × instruments
    moves: FloatArray  # instruments × x's coordinates: Cov(instrument, x), denoised
    moments: FloatArray  # instruments × y's coordinates: Cov(instrument, y), less that noise's part
    variation: FloatArray  # rows: x's principal directions, each as long as its spread
    candidates: FloatArray  # z's coordinates × the components on offer, each with its own spread
    rank: int  # of their covariance with x
    f_statistic: float  # of the strongest instrument, in the direction that it moves


def steady_design_effects(
    problem: Problem, scores: Scores, instruments: FloatArray, errors: FloatArray
) -> FloatArray:
    """Design effects of 1 or more. One alone is noisy, so each is drawn halfway to their mean."""
    leading = problem.combine((problem.z, instruments[:, :_MEASURED]))
    effects = np.maximum(design_effects(problem, scores, leading, errors), 1)
    effects = np.pad(effects, (0, instruments.shape[1] - len(effects)), "mean")
    return np.asarray(np.sqrt(effects * effects.mean()))


def _components(
    problem: Problem, curve: Coordinates, groups: IntArray
) -> tuple[FloatArray, FloatArray]:
    """Principal variances and the map to unit scores, once each group of points has variance 1."""
    covariance = problem.cov(curve, curve)
    white = whitener(covariance)
    loadings = curve.expand(white.T @ covariance)
    totals = np.bincount(groups, np.sum(loadings**2, axis=0))[groups]
    # A constant point of a reduced curve holds rounding error, which must not be scaled up.
    floor = 0 if curve.basis is None else TOLERANCE * totals.max()
    loadings /= np.sqrt(np.where(totals > floor, totals, np.inf))
    variances, rotation = eigen(loadings @ loadings.T, 1e-10)
    return variances, white @ rotation


def _stein_factors(squared_t: FloatArray, level: float = 1.0) -> FloatArray:
    """1 − 1/t² for a falling fit to t², and 0 for each block of it that noise could give."""
    fit = optimize.isotonic_regression(squared_t, increasing=False)
    sizes = np.diff(fit.blocks)
    real = sizes * fit.x[fit.blocks[:-1]] > special.chdtri(sizes, level)
    return np.asarray((1 - 1 / np.maximum(fit.x, 1)) * np.repeat(real, sizes))


def _shrinkage(squared_t: FloatArray, weights: FloatArray) -> FloatArray:
    """The share to keep of each covariance between components of Z (rows) and of X (columns)."""
    levels = _LEVEL * np.minimum(_LEADING / np.arange(1, len(squared_t) + 1), 1) ** 2
    factors = np.minimum(
        list(map(_stein_factors, squared_t, levels)),
        np.transpose(list(map(_stein_factors, squared_t.T))),
    )
    spared = np.interp(squared_t @ weights / weights.sum(), [_SHRUNK_F, _UNSHRUNK_F], [0, 1])
    return np.asarray(factors + (1 - factors) * (spared * factors.any(axis=1))[:, None])


def denoise(problem: Problem, scores: Scores, x_groups: IntArray, most: int) -> ReducedForm:
    """Shrink the covariances of Z's and X's principal components by their t statistics.

    So a weak direction is left to the prior, and does not pull towards least squares.
    """
    x, y, z, n = problem.x, problem.y, problem.z, problem.free_rows
    count = int(np.clip(n / _ROWS_PER_INSTRUMENT, 1, _MOST_CANDIDATES))
    sizes, instruments = (
        part[..., :count] for part in _components(problem, z, np.arange(len(z.unit)))
    )
    variances, regressors = _components(problem, x, x_groups)
    directions = regressors.T @ problem.cov(x, x)
    correlations = instruments.T @ problem.cov(z, x) @ regressors
    errors = problem.combine((x, regressors), (z, -instruments @ correlations))
    effects = steady_design_effects(problem, scores, instruments, errors * np.sqrt(variances))
    left = max(n - effects.mean() * (len(effects) + 1), n / 4)
    unexplained = np.maximum(1 - np.sum(correlations**2, axis=0), TOLERANCE)
    squared_t = left * correlations**2 / effects[:, None] / unexplained
    factors = _shrinkage(squared_t, unexplained * variances)

    # The noise that was removed from X also reached y, by y's regression on the first-stage errors.
    # That regression takes no more components than the rows can bear.
    seen, lead = instruments.T @ problem.cov(z, y), slice(max(int(n / 3), 1))
    found, removed = correlations[:, lead], (correlations * (1 - factors))[:, lead]
    ridge = 1e-4 * np.mean(variances * unexplained) / variances[lead] + 1e-9
    slopes = np.linalg.solve(
        np.diag(1 + ridge) - found.T @ found,
        regressors[:, lead].T @ problem.cov(x, y) - found.T @ seen,
    )
    moves, moments = (correlations * factors) @ directions, seen - removed @ slopes

    # The instruments' strongest combinations say nearly all that the rest would.
    used = factors.any(axis=1) if factors.any() else np.arange(len(factors)) == 0
    strength = (correlations * factors * np.sqrt(variances))[used]
    rotation, values, moved = np.linalg.svd(strength, full_matrices=False)
    noise = effects.mean() * moved[0] ** 2 @ (variances * unexplained) / left
    rotation = rotation[:, : np.clip(np.count_nonzero(values > 1e-6 * values[0]), 1, most)]
    return ReducedForm(
        instruments[:, used] @ rotation,
        rotation.T @ moves[used],
        rotation.T @ moments[used],
        directions,
        instruments * np.sqrt(sizes),
        int(np.linalg.matrix_rank(correlations, NO_CORRELATION)),
        float(values[0] ** 2 / noise),
    )
