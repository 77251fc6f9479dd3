"""Penalised-spline smoothing of a mean and a covariance (Xiao, Li, Checkley & Crainiceanu 2018)."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import linalg

from .._core.algebra.splines import bspline_basis, difference_penalty
from .._core.limits import check_memory
from .._core.typing import FloatArray

#: A little of the first-difference penalty pins down slopes that no pair of times informs.
_SLOPE_PENALTY = 1e-3


class PenalisedSplines:
    """P-spline fits to binned data on `grid`, which runs from 0 to 1.

    `counts` and `sums` hold the weight and the weighted total of the values in each bin. A
    penalty is relative to the mean diagonal of the normal equations.
    """

    #: Penalties, from one that leaves about a line to one that leaves about every spline
    candidates = np.logspace(2.5, -3, 12)

    def __init__(self, grid: FloatArray, n_basis: int) -> None:
        size = min(n_basis, len(grid))
        check_memory((size**2, 4 * size), "The covariance's spline fit", "Lower n_basis.")
        self.basis = bspline_basis(grid, (0, 1), size).toarray()
        self.penalty = difference_penalty(size, 2) + _SLOPE_PENALTY * difference_penalty(size, 1)

    def curves(
        self, counts: FloatArray, sums: FloatArray, alphas: Sequence[float]
    ) -> Iterator[FloatArray]:
        gram = _bands(self.basis.T * counts @ self.basis)
        for coefficients in _solve(gram, self.basis.T @ sums, _bands(self.penalty), alphas):
            yield self.basis @ coefficients

    def surfaces(
        self, counts: FloatArray, sums: FloatArray, alphas: Sequence[float]
    ) -> Iterator[FloatArray]:
        """C(s, t) = B(s)′ΘB(t), with Θ penalised along its rows and its columns.

        A cubic spline overlaps three others on each side, so the equations for Θ are banded.
        """
        basis, size = self.basis, self.basis.shape[1]
        reach = min(3, size - 1)
        pairs = {a: basis * (basis @ np.eye(size, k=-a)) for a in range(-reach, reach + 1)}
        gram, penalty = np.zeros((2, reach * (size + 1) + 1, size**2))
        for a, band in enumerate(_bands(self.penalty)):
            penalty[a * size] += np.repeat(band, size)
            penalty[a] += np.tile(band, size)
            for b in range(-reach if a else 0, reach + 1):
                gram[a * size + b] += (pairs[a].T @ counts @ pairs[b]).ravel()
        for theta in _solve(gram, (basis.T @ sums @ basis).ravel(), penalty, alphas):
            yield basis @ theta.reshape(size, size) @ basis.T


def _bands(matrix: FloatArray) -> FloatArray:
    """The diagonal and up to three below it, as the rows that `solveh_banded` takes."""
    bands = np.zeros((min(4, len(matrix)), len(matrix)))
    for a, band in enumerate(bands):
        band[: len(band) - a] = np.diagonal(matrix, a)
    return bands


def _solve(
    gram: FloatArray, target: FloatArray, penalty: FloatArray, alphas: Sequence[float]
) -> Iterator[FloatArray]:
    # Beyond these penalties the fit no longer changes, and rounding would break the factorisation.
    for alpha in np.clip(alphas, 1e-10, 1e10) * gram[0].mean():
        yield linalg.solveh_banded(gram + alpha * penalty, target, lower=True, check_finite=False)
