"""Penalised-spline smoothing of a mean and a covariance (Xiao, Li, Checkley & Crainiceanu 2018)."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._core.limits import check_memory
from .._core.splines import bspline_basis, difference_penalty
from .._core.typing import FloatArray

#: A little of the first-difference penalty pins down slopes that no pair of times informs.
_SLOPE_PENALTY = 1e-3


class PenalisedSplines:
    """P-spline fits to binned data on `grid`, which runs from 0 to 1.

    `counts` and `sums` hold the weight and the weighted total of the values in each bin. A
    penalty is relative to the mean diagonal of the normal equations.
    """

    #: Penalties, from the smoothest to the roughest
    candidates = np.logspace(2.5, -3, 12)

    def __init__(self, grid: FloatArray, n_basis: int) -> None:
        size = min(n_basis, len(grid))
        check_memory((size**2, 4 * size**2), "The covariance's spline fit", "Lower n_basis.")
        self.basis = bspline_basis(grid, (0, 1), size).toarray()
        self.penalty = difference_penalty(size, 2) + _SLOPE_PENALTY * difference_penalty(size, 1)

    def curves(
        self, counts: FloatArray, sums: FloatArray, alphas: Sequence[float]
    ) -> Iterator[FloatArray]:
        gram = self.basis.T * counts @ self.basis
        for coefficients in _solve(gram, self.basis.T @ sums, self.penalty, alphas):
            yield self.basis @ coefficients

    def surfaces(
        self, counts: FloatArray, sums: FloatArray, alphas: Sequence[float]
    ) -> Iterator[FloatArray]:
        """C(s, t) = B(s)′ΘB(t), with Θ penalised along its rows and its columns."""
        basis, size = self.basis, self.basis.shape[1]
        pairs = (basis[:, :, None] * basis[:, None, :]).reshape(len(basis), -1)
        gram = (pairs.T @ counts @ pairs).reshape((size,) * 4).swapaxes(1, 2).reshape(size**2, -1)
        penalty = np.kron(self.penalty, np.eye(size)) + np.kron(np.eye(size), self.penalty)
        for theta in _solve(gram, (basis.T @ sums @ basis).ravel(), penalty, alphas):
            yield basis @ theta.reshape(size, size) @ basis.T


def _solve(
    gram: FloatArray, target: FloatArray, penalty: FloatArray, alphas: Sequence[float]
) -> Iterator[FloatArray]:
    unit = np.diag(gram).mean()
    for alpha in alphas:
        yield np.linalg.solve(gram + alpha * unit * penalty, target)
