"""The one decomposition behind every spectral fit, and the fit for any filter.

The covariance of z with x splits into *directions*: pairs of a combination of the instruments and
the combination of the regressor that it moves. Inverting a weak direction amplifies noise, so a
*filter* keeps only a share of each, between 0 and 1. Everything here is in standard form.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from ..._core.algebra.spectral import (
    MANY_COLUMNS,
    TOLERANCE,
    exceeds,
    leading_eigen,
    leading_signs,
    whitener,
)
from ..._core.base import Record
from ..._core.typing import FloatArray
from .problem import Coordinates, Problem

#: Canonical correlations below this are rounding error.
NO_CORRELATION = 1e-7
#: An eigenvalue above this share of the largest keeps half of its digits.
_ACCURATE_SHARE = 1e-8
#: A direction of which less than this is kept, beside the best kept, has no leverage to speak of.
_NEGLIGIBLE_SHARE = 1e-3


@dataclass(frozen=True, eq=False)
class Spectrum(Record):
    """Pairs of directions with instruments′ · Cov(z, x) = diag(values) · regressors′.

    Attributes
    ----------
    values : ndarray of shape (directions,)
        The singular values, falling.
    regressors : ndarray of shape (x's coordinates, directions)
        Orthonormal columns.
    instruments : ndarray of shape (z's coordinates, directions)
    metric : ndarray of shape (z's coordinates, transformed instruments) or None
        If given, the covariance that was decomposed is that of z @ metric.
    n_erased : int
        The directions that exist, but are too small beside the first to be computed.
    """

    values: FloatArray
    regressors: FloatArray
    instruments: FloatArray
    metric: FloatArray | None = None
    n_erased: int = 0

    def __len__(self) -> int:
        return len(self.values)

    def first(self, count: int) -> FloatArray:
        """Return the shares of the filter that keeps this many directions, and drops the rest."""
        return (np.arange(len(self)) < count).astype(float)

    def solver(self, shares: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the factors V and A of the estimate B = V A′ Cov(z, y), for a filter's `shares`.

        V is (x's coordinates, kept directions), and A is (z's coordinates, kept directions).
        """
        kept = shares > 0
        return self.regressors[:, kept], self.instruments[:, kept] * (shares / self.values)[kept]


def covariance_spectrum(problem: Problem, curve: Coordinates) -> Spectrum:
    """Return the eigenvectors of a curve's covariance: the spectrum if it instruments itself."""
    covariance = problem.cov(curve, curve)
    values, vectors = problem.eigen(curve)
    if _are_accurate(values, curve.width):
        return Spectrum(values, vectors, vectors)
    # Some directions are small, and a root of the covariance keeps twice as many of their digits.
    root = covariance @ whitener(covariance)
    vectors, spreads, _ = np.linalg.svd(root, full_matrices=False)
    kept = spreads > 1e-13 * spreads[0]
    vectors = vectors[:, kept] * leading_signs(vectors[:, kept])
    return Spectrum(spreads[kept] ** 2, vectors, vectors, n_erased=int(np.sum(~kept)))


def _are_accurate(eigenvalues: FloatArray, count: int) -> bool:
    """Tell whether there are `count` of these falling eigenvalues that rounding has not blurred."""
    if len(eigenvalues) < count:
        return False
    return bool(eigenvalues[count - 1] > _ACCURATE_SHARE * eigenvalues[0])


def principal_scores(problem: Problem, curve: Coordinates) -> tuple[FloatArray, FloatArray]:
    """Return a curve's principal variances, and the map to their scores of unit variance.

    The map is (the curve's coordinates, components).
    """
    spectrum = covariance_spectrum(problem, curve)
    return spectrum.values, spectrum.regressors / np.sqrt(spectrum.values)


def leading_scores(problem: Problem, curve: Coordinates, most: int) -> FloatArray:
    """Return at most the first `most` columns of the map of `principal_scores`.

    That spares the care which only the smallest components need.
    """
    values, vectors = problem.eigen(curve)
    if _are_accurate(values, min(most, curve.width)):
        return vectors[:, :most] / np.sqrt(values[:most])
    _, to_scores = principal_scores(problem, curve)
    return to_scores[:, :most]


def residual_components(
    problem: Problem, regressors: FloatArray, slopes: FloatArray, most: int
) -> tuple[FloatArray, FloatArray]:
    """Return the leading principal components of the residual y − x @ regressors @ slopes.

    Parameters
    ----------
    problem : Problem
    regressors, slopes : ndarray of shape (x's coordinates, k) and (k, y's coordinates)
    most : int
        The most components to return.

    Returns
    -------
    variances : ndarray of shape (components,)
    combination : ndarray of shape (stacked columns, components)
    """
    x = problem.x
    y = problem.y
    of_regressors = regressors.T @ problem.cov(x, x) @ regressors
    regressors_with_y = regressors.T @ problem.cov(x, y)
    # The fit takes H + H′ from y's covariance: its covariances with y, less its own.
    half_removed = slopes.T @ (regressors_with_y - of_regressors @ slopes / 2)
    covariance = problem.cov(y, y) - half_removed - half_removed.T
    variances, on_y = leading_eigen(covariance, most)
    on_x = regressors @ (slopes @ on_y)
    return variances, problem.combine((y, on_y), (x, -on_x))


def identified_rank(problem: Problem) -> int:
    """Return how many directions of x the instruments reach, whatever the units of the columns."""
    smaller_width = min(problem.x.width, problem.z.width)
    if smaller_width >= MANY_COLUMNS and _surely_has_full_rank(problem):
        return smaller_width
    white_z = whitener(problem.cov(problem.z, problem.z))
    white_x = whitener(problem.cov(problem.x, problem.x))
    correlations = white_z.T @ problem.cov(problem.z, problem.x) @ white_x
    canonical = np.linalg.svd(correlations, compute_uv=False)
    return int(np.count_nonzero(canonical > NO_CORRELATION))


def _surely_has_full_rank(problem: Problem) -> bool:
    """Tell whether x and z vary in every direction, and no canonical correlation is near zero.

    It takes only Cholesky factors, which are far cheaper than eigenvectors. False proves nothing.
    """
    correlations = problem.cov(problem.z, problem.x)
    for curve in (problem.z, problem.x):
        covariance = problem.cov(curve, curve)
        spreads = np.sqrt(np.diag(covariance))
        if not spreads.all():
            return False
        correlation = covariance / spreads / spreads[:, None]
        # No eigenvalue is above the width, so `whitener` would keep all that pass this floor.
        if not exceeds(correlation, TOLERANCE * curve.width):
            return False
        root = np.linalg.cholesky(covariance)
        # This whitens the curve along the first axis, and puts the other curve there.
        correlations = solve_triangular(root, correlations, lower=True).T
    if len(correlations) > correlations.shape[1]:
        correlations = correlations.T
    # Squares lose the smallest digits, which the factor of 10 leaves room for.
    return exceeds(correlations @ correlations.T, (10 * NO_CORRELATION) ** 2)


def cross_spectrum(problem: Problem, rank: int, metric: FloatArray | None = None) -> Spectrum:
    """Return the singular vectors of Cov(z @ metric, x) (Seong & Seo 2021, eq. 3.9 and Remark 7).

    `rank` is the number of directions that the instruments reach; no more are returned. Without a
    `metric`, z is taken as it is.
    """
    cross = problem.cov(problem.z, problem.x)
    if metric is not None:
        cross = metric.T @ cross
    left, values, right = np.linalg.svd(cross, full_matrices=False)
    computable = values[:rank] > 1e-15 * values[0]
    count = int(np.count_nonzero(computable))
    if count == 0:
        raise ValueError(
            "Z is exactly uncorrelated with X, so it identifies nothing. Use instruments that "
            "move the regressor."
        )

    signs = leading_signs(right[:count].T)
    regressors = right[:count].T * signs
    instruments = left[:, :count] * signs
    if metric is None:
        return Spectrum(values[:count], regressors, instruments, n_erased=len(computable) - count)
    # A metric may drop directions on purpose, so none counts as erased.
    return Spectrum(values[:count], regressors, metric @ instruments, metric)


@dataclass(frozen=True, eq=False)
class Solution(Record):
    """A spectral fit: a `spectrum`, and the `shares` that are kept of each of its directions."""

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
        """Return two matrices whose product is the slopes (x's coordinates, y's coordinates)."""
        regressors, instruments = self.spectrum.solver(self.shares)
        return regressors, instruments.T @ problem.cov(problem.z, problem.y)

    def noise_gain(self, problem: Problem) -> float:
        """Return how much noise in y the estimate B = Ly passes on: ‖L‖²·tr Cov(x)."""
        _, instruments = self.spectrum.solver(self.shares)
        instrument_variance = np.sum(
            instruments * (problem.cov(problem.z, problem.z) @ instruments)
        )
        regressor_variance = np.trace(problem.cov(problem.x, problem.x))
        return float(instrument_variance * regressor_variance / problem.size.effective)

    def hat(self, problem: Problem) -> tuple[FloatArray, FloatArray]:
        """Return combinations X and A of the stacked columns for which the fit is X·Cov(A, y)."""
        shares = np.where(self.shares > _NEGLIGIBLE_SHARE * self.shares.max(), self.shares, 0.0)
        regressors, instruments = self.spectrum.solver(shares)
        return problem.combine((problem.x, regressors)), problem.combine((problem.z, instruments))

    def residuals(self, problem: Problem, outcomes: FloatArray) -> FloatArray:
        """Return the combination that gives the residuals of some `outcomes`.

        These are combinations of y, of shape (y's coordinates, any).
        """
        left, right = self.factors(problem)
        return problem.combine((problem.y, outcomes), (problem.x, -left @ (right @ outcomes)))
