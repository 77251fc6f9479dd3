"""From aggregates and curves to a few unit-free coordinates, and back."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander

from .._core.algebra.spectral import TOLERANCE, leading_signs, transpose
from .._core.base import Record
from .._core.typing import FloatArray, IntArray

#: A refit treats this many discarded components exactly, and the rest through a Krylov basis.
_EXACT_DISCARDED = 8


def polynomials(periods: IntArray, n_periods: int, degree: int) -> FloatArray:
    """The deterministic terms, in a basis that is well conditioned on 0 to n_periods − 1."""
    return np.asarray(legvander(2 * periods / (n_periods - 1) - 1, degree), dtype=float)


@dataclass(frozen=True, eq=False)
class Reduction(Record):
    """Detrending, then FPCA of the curves (Huang 2023, eq. 16 and 17).

    Values are rows of [aggregates, curve]. Coordinates are rows of [aggregates, scores], as
    scaled deviations from trend. Every component is held, and users of this class take the
    leading ones.
    """

    n_periods: int
    trend: FloatArray  # coefficients of `polynomials`
    scale: FloatArray  # of each aggregate; 0 if it does not vary
    weights: FloatArray  # of the quadrature
    components: FloatArray  # rows, orthonormal under `weights`
    variances: FloatArray  # of the scores

    @classmethod
    def learn(cls, values: FloatArray, weights: FloatArray, degree: int) -> "Reduction":
        n_periods, n_aggregates = len(values), values.shape[1] - len(weights)
        terms = polynomials(np.arange(n_periods), n_periods, degree)
        deviations = values - values[0]  # exact for a constant column, however large
        trend = np.linalg.solve(terms.T @ terms, terms.T @ deviations)
        deviations -= terms @ trend
        trend[0] += values[0]
        rounding = 16 * np.finfo(float).eps * np.abs(values).max(axis=0)

        scale = deviations[:, :n_aggregates].std(axis=0)
        scale[scale <= rounding[:n_aggregates]] = 0
        roots = np.sqrt(weights)
        _, lengths, vectors = np.linalg.svd(deviations[:, n_aggregates:] * roots, False)
        variances = lengths**2 / n_periods
        floor = weights @ rounding[n_aggregates:] ** 2
        kept = variances > max(TOLERANCE * variances.max(initial=0), floor)
        components = vectors[kept] / roots
        if len(components):
            components *= leading_signs(components.T)[:, None]
        return cls(n_periods, trend, scale, weights, components, variances[kept])

    @property
    def degree(self) -> int:
        return len(self.trend) - 1

    @property
    def score_scale(self) -> float:
        """One scale for all scores, so that their geometry is that of the curves."""
        return float(np.sqrt(self.variances[0])) if len(self.variances) else 1.0

    def terms(self, periods: IntArray, controls: FloatArray | None = None) -> FloatArray:
        """The deterministic regressors, and then any controls of the same periods."""
        terms = polynomials(periods, self.n_periods, self.degree)
        return terms if controls is None else np.hstack([terms, controls])

    def level(self, periods: IntArray) -> FloatArray:
        """The values on trend."""
        return self.terms(periods) @ self.trend

    def reduce(self, deviations: FloatArray, n_components: int | None = None) -> FloatArray:
        """The coordinates of deviations from trend."""
        aggregates, curves = np.split(deviations, [len(self.scale)], axis=-1)
        projection = self.components[:n_components] * self.weights / self.score_scale
        return np.concatenate([aggregates / self.scale, curves @ projection.T], axis=-1)

    def expand(self, coordinates: FloatArray) -> FloatArray:
        """The deviations from trend that the aggregates and some leading scores stand for."""
        aggregates, scores = np.split(coordinates, [len(self.scale)], axis=-1)
        curves = scores @ (self.components[: scores.shape[-1]] * self.score_scale)
        return np.concatenate([aggregates * self.scale, curves], axis=-1)


def refit_components(scores: FloatArray, discarded: FloatArray) -> FloatArray:
    """FPCA of each sample of curves in a stack, whose coordinates are [scores, discarded].

    `scores` (n, periods, q) are detrended, and `discarded` are the original, uncorrelated,
    trailing scores. Returns the q leading eigenvectors (n, q + n_discarded, q).

    The covariance is diagonal outside its first q rows and columns. So the leading
    eigenvectors reach a long tail of small components almost only along those columns, and a
    Rayleigh–Ritz step costs the same whatever the length of the tail.
    """
    n_samples, _, q = scores.shape
    squares = np.einsum("tj,tj->j", discarded, discarded)
    cross = discarded.T @ scores
    size = min(len(squares), _EXACT_DISCARDED + 2 * q)
    basis = np.tile(np.eye(len(squares), size), (n_samples, 1, 1))
    if size < len(squares):
        tail = slice(_EXACT_DISCARDED, None)
        krylov = np.concatenate([cross[:, tail], squares[tail, None] * cross[:, tail]], axis=-1)
        basis[:, tail, tail] = np.linalg.qr(krylov)[0]
    scatter = np.zeros((n_samples, q + size, q + size))  # eigh reads the lower triangle
    scatter[:, :q, :q] = transpose(scores) @ scores
    scatter[:, q:, :q] = transpose(basis) @ cross
    scatter[:, q:, q:] = transpose(basis) @ (squares[:, None] * basis)
    vectors = np.linalg.eigh(scatter)[1][..., : -q - 1 : -1]
    return np.concatenate([vectors[:, :q], basis @ vectors[:, q:]], axis=1)
