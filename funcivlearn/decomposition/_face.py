"""Penalised-spline smoothing of a mean and a covariance (Xiao, Li, Checkley & Crainiceanu 2018).

A cubic B-spline overlaps only three others on each side, so all equations here are banded. A
symmetric matrix is held by its *bands*, as `solveh_banded` takes them: row k has the k-th diagonal
below the main one, padded with zeros at its end.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import linalg

from .._core.algebra.splines import bspline_basis, difference_penalty
from .._core.limits import check_memory
from .._core.typing import FloatArray

#: A little of the first-difference penalty pins down slopes that no pair of times informs.
_SLOPE_PENALTY = 1e-3
#: The neighbours on each side with which a cubic B-spline overlaps.
_OVERLAP = 3


class PenalisedSplines:
    """Fits of `n_basis` penalised splines to binned data on `grid`, which runs from 0 to 1.

    `counts` and `sums` hold the weight and the weighted total of the values in each bin. A
    penalty's weight, alpha, is relative to the mean diagonal of the normal equations.
    """

    #: Alphas, from one that leaves about a line to one that leaves about every spline.
    candidates = np.logspace(2.5, -3, 12)

    def __init__(self, grid: FloatArray, n_basis: int) -> None:
        size = min(n_basis, len(grid))
        check_memory((size**2, 4 * size), "The covariance's spline fit", "Lower n_basis.")
        self.basis = bspline_basis(grid, (0, 1), size).toarray()
        penalty = difference_penalty(size, 2) + _SLOPE_PENALTY * difference_penalty(size, 1)
        self.penalty_bands = _bands(penalty)

    def curves(
        self, counts: FloatArray, sums: FloatArray, alphas: Sequence[float]
    ) -> Iterator[FloatArray]:
        """Yield the fitted curve for each alpha. It and the data have the shape (n_bins,)."""
        gram_bands = _bands(self.basis.T * counts @ self.basis)
        for coefficients in _solve(gram_bands, self.basis.T @ sums, self.penalty_bands, alphas):
            yield self.basis @ coefficients

    def surfaces(
        self, counts: FloatArray, sums: FloatArray, alphas: Sequence[float]
    ) -> Iterator[FloatArray]:
        """Yield the fitted surface for each alpha. It and the data are (n_bins, n_bins).

        The surface is C(s, t) = B(s)′ΘB(t), and the unknowns are the entries of Θ, row by row.
        """
        basis = self.basis
        size = basis.shape[1]
        gram_bands = self._surface_gram(counts)
        # Θ is penalised down its columns, where neighbours are `size` unknowns apart, and along
        # its rows.
        penalty_bands = np.zeros_like(gram_bands)
        for offset, band in enumerate(self.penalty_bands):
            penalty_bands[offset * size] += np.repeat(band, size)
            penalty_bands[offset] += np.tile(band, size)
        target = (basis.T @ sums @ basis).ravel()
        for theta in _solve(gram_bands, target, penalty_bands, alphas):
            yield basis @ theta.reshape(size, size) @ basis.T

    def _surface_gram(self, counts: FloatArray) -> FloatArray:
        """Return the normal equations of a surface, given `counts` (n_bins, n_bins) of weight.

        The surface is B(s)′ΘB(t) for the `size` splines B, and the unknowns are the entries of Θ,
        row by row. The matrix is banded, and the result (bands, size²) holds its k-th diagonal
        below the main one in row k. Θ[i, j] and Θ[i + down, j + right] meet in the band down·size +
        right.
        """
        size = self.basis.shape[1]
        overlap = min(_OVERLAP, size - 1)
        # Column i of products[k] is the spline i times the spline i + k, or zero if there is none.
        products = {}
        for offset in range(-overlap, overlap + 1):
            neighbours = self.basis @ np.eye(size, k=-offset)
            products[offset] = self.basis * neighbours
        bands = np.zeros((overlap * (size + 1) + 1, size**2))
        for down in range(overlap + 1):
            leftmost = -overlap if down > 0 else 0  # the lower triangle is enough
            for right in range(leftmost, overlap + 1):
                bands[down * size + right] += (products[down].T @ counts @ products[right]).ravel()
        return bands


def _bands(matrix: FloatArray) -> FloatArray:
    """Return a symmetric matrix's diagonal and up to three below it, each in a padded row."""
    size = len(matrix)
    bands = np.zeros((min(_OVERLAP + 1, size), size))
    for offset in range(len(bands)):
        bands[offset, : size - offset] = np.diagonal(matrix, offset)
    return bands


def _solve(
    gram: FloatArray, target: FloatArray, penalty: FloatArray, alphas: Sequence[float]
) -> Iterator[FloatArray]:
    """Yield the solution of (gram + α·penalty)·x = target for each of the `alphas`.

    Both matrices are given by their bands, and α is relative to the mean diagonal of `gram`.
    """
    # Beyond these penalties the fit no longer changes, and rounding would break the factorisation.
    for alpha in np.clip(alphas, 1e-10, 1e10) * gram[0].mean():
        yield linalg.solveh_banded(gram + alpha * penalty, target, lower=True, check_finite=False)
