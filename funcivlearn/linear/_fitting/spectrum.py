"""The one decomposition behind every fit, and the fit for any filter."""

from dataclasses import dataclass

import numpy as np

from ..._core.algebra.spectral import eigen, leading_signs, whitener
from ..._core.base import Record
from ..._core.typing import FloatArray
from .problem import Coordinates, Problem

#: Canonical correlations below this are rounding error.
NO_CORRELATION = 1e-7


@dataclass(frozen=True, eq=False)
class Spectrum(Record):
    """Pairs of directions with instruments′ · Cov(z, x) = diag(values) · regressors′."""

    values: FloatArray
    regressors: FloatArray  # orthonormal columns
    instruments: FloatArray
    metric: FloatArray | None = None  # the instruments were z @ metric
    n_erased: int = 0  # directions that exist, but are too small beside the first to compute

    def __len__(self) -> int:
        return len(self.values)

    def first(self, count: int) -> FloatArray:
        """The filter that keeps this many directions."""
        return (np.arange(len(self)) < count).astype(float)

    def solver(self, shares: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Factors (V, A) of the estimate B = V A′ Cov(z, y), for a filter's `shares`."""
        kept = shares > 0
        return self.regressors[:, kept], self.instruments[:, kept] * (shares / self.values)[kept]


def covariance_spectrum(problem: Problem, curve: Coordinates) -> Spectrum:
    """The eigenvectors of a curve's covariance: the spectrum if it instruments itself."""
    covariance = problem.cov(curve, curve)
    values, vectors = eigen(covariance, 1e-8)
    if len(values) == len(covariance):
        return Spectrum(values, vectors, vectors)
    # A root of the covariance keeps twice as many digits of the small directions.
    vectors, spreads, _ = np.linalg.svd(covariance @ whitener(covariance), full_matrices=False)
    kept = spreads > 1e-13 * spreads[0]
    vectors = vectors[:, kept] * leading_signs(vectors[:, kept])
    return Spectrum(spreads[kept] ** 2, vectors, vectors, None, int(np.sum(~kept)))


def principal_scores(problem: Problem, curve: Coordinates) -> tuple[FloatArray, FloatArray]:
    """The variances of a curve's principal components, and the map to their unit scores."""
    spectrum = covariance_spectrum(problem, curve)
    return spectrum.values, spectrum.regressors / np.sqrt(spectrum.values)


def identified_rank(problem: Problem) -> int:
    """How many directions of x the instruments reach, whatever the units of the columns."""
    x, z = problem.x, problem.z
    correlation = whitener(problem.cov(z, z)).T @ problem.cov(z, x) @ whitener(problem.cov(x, x))
    return int(np.count_nonzero(np.linalg.svd(correlation, compute_uv=False) > NO_CORRELATION))


def cross_spectrum(problem: Problem, rank: int, metric: FloatArray | None = None) -> Spectrum:
    """The singular vectors of Cov(z @ metric, x) (Seong & Seo 2021, eq. 3.9 and Remark 7)."""
    cross = problem.cov(problem.z, problem.x)
    left, values, right = np.linalg.svd(
        cross if metric is None else metric.T @ cross, full_matrices=False
    )
    erased = int(np.count_nonzero(values[:rank] <= 1e-15 * values[0])) if metric is None else 0
    rank = min(rank, int(np.count_nonzero(values > 1e-15 * values[0])))
    if rank == 0:
        raise ValueError(
            "Z is exactly uncorrelated with X, so it identifies nothing. Use instruments that "
            "move the regressor."
        )
    signs = leading_signs(right[:rank].T)
    left = left[:, :rank] * signs
    instruments = left if metric is None else metric @ left
    return Spectrum(values[:rank], right[:rank].T * signs, instruments, metric, erased)


@dataclass(frozen=True, eq=False)
class Solution(Record):
    """A spectrum with the share of each direction that is kept."""

    spectrum: Spectrum
    shares: FloatArray

    @property
    def effective_components(self) -> float:
        return float(self.shares.sum())

    @property
    def n_leading(self) -> int:
        """How many directions are at least half kept; the first always counts."""
        return max(int(np.count_nonzero(self.shares >= 0.5)), 1)

    def factors(self, problem: Problem) -> tuple[FloatArray, FloatArray]:
        """Two matrices whose product maps x to y, both in standard form."""
        regressors, instruments = self.spectrum.solver(self.shares)
        return regressors, instruments.T @ problem.cov(problem.z, problem.y)

    def noise_gain(self, problem: Problem) -> float:
        """‖L‖²·tr Cov(x) for the estimate B = Ly: how much noise in y it passes on."""
        _, instruments = self.spectrum.solver(self.shares)
        spread = np.sum(instruments * (problem.cov(problem.z, problem.z) @ instruments))
        return float(spread * np.trace(problem.cov(problem.x, problem.x)) / problem.size.effective)

    def hat(self, problem: Problem) -> tuple[FloatArray, FloatArray]:
        """Combinations X and A of the stacked columns for which the fit is X·Cov(A, y)."""
        # A direction of which less than this is kept has no leverage to speak of.
        regressors, instruments = self.spectrum.solver(
            self.shares * (self.shares > 1e-3 * self.shares.max())
        )
        return problem.combine((problem.x, regressors)), problem.combine((problem.z, instruments))

    def residuals(self, problem: Problem) -> FloatArray:
        """The map from the stacked columns to the residual curve, in standard form."""
        left, right = self.factors(problem)
        return problem.combine((problem.y, np.eye(right.shape[1])), (problem.x, -left @ right))
