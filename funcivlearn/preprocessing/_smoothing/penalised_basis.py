"""Penalised least squares on B-splines or a Fourier basis.

A curve's coefficients c minimise its squared residuals plus α·c′Pc, where the *penalty* P measures
roughness. `curves` is always (n_curves, n_points), with NaN in the gaps, and lies at `points`.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._core.algebra.splines import bspline_basis, difference_penalty
from ..._core.base import Record
from ..._core.limits import check_memory, memory_limit
from ..._core.typing import BoolArray, FloatArray
from .gaps import centre_rows, gap_patterns
from .gcv import best_by_gcv

#: The default basis has one function per point up to this many, and leaves the rest to the penalty.
MAX_DEFAULT_FUNCTIONS = 40
#: Four candidates for each power of ten, from about no penalty to about a straight line.
_ALPHAS = np.logspace(-6, 8, 57)
#: Curves are solved in pieces whose working arrays hold about this many numbers.
_NUMBERS_PER_PIECE = 2**20
#: Far more functions than points add nothing, so they are refused once they take seconds: when
#: the cube of their number, times the patterns of gaps, passes this.
_MAX_WASTED_OPERATIONS = 2e9


@dataclass(frozen=True, eq=False)
class SmoothingBasis(Record):
    """The functions of which smoothed curves are made.

    Attributes
    ----------
    kind : {"bspline", "fourier"}
    size : int
        The number of functions.
    start, end : float
        The interval that B-splines cover, or one period of the Fourier functions.
    """

    kind: str
    size: int
    start: float
    end: float

    def evaluate(self, points: FloatArray) -> FloatArray:
        """Return the functions at `points`, as (n_points, size)."""
        shape = (len(points), self.size)
        check_memory(shape, "The basis on the grid", "Lower n_basis, or use a coarser grid.")
        if self.kind == "bspline":
            return bspline_basis(points, (self.start, self.end), self.size).toarray()
        phases = 2 * np.pi * (points - self.start) / (self.end - self.start)
        angles = np.outer(phases, self._frequencies())
        is_sine = np.arange(self.size) % 2 == 1
        return np.where(is_sine, np.sin(angles), np.cos(angles))

    def penalty(self) -> FloatArray:
        """Return the penalty on the second derivative, as (size, size).

        It leaves a line free, or for Fourier functions a constant.
        """
        if self.kind == "bspline":
            return difference_penalty(self.size, 2)
        return np.diag(self._frequencies() ** 4).astype(float)

    def _frequencies(self) -> FloatArray:
        """Return 0, 1, 1, 2, 2, ...: a constant, and then a sine and a cosine of each frequency."""
        return ((np.arange(self.size) + 1) // 2).astype(float)


@dataclass(frozen=True, eq=False)
class _DiagonalFits:
    """Some curves' problems, in directions that make both the fit and the penalty diagonal.

    In these directions (Demmler & Reinsch 1975), a fit for any α is a mere rescaling. Shares and
    maps have a single row if all the curves have the same gaps, and else one for each curve.

    Attributes
    ----------
    rows : slice
        The curves in question.
    coordinates : ndarray of shape (n_curves, n_basis)
        Each centred curve's product with each direction.
    fit_shares : ndarray of shape (1 or n_curves, n_basis)
        A direction weighs s in the fit and 1 − s in the penalty.
    maps : ndarray of shape (1 or n_curves, n_basis, n_basis)
        Each column holds a direction's coefficients in the basis.
    """

    rows: slice
    coordinates: FloatArray
    fit_shares: FloatArray
    maps: FloatArray

    def gains(self, alpha: float) -> FloatArray:
        """Return 1/(s + α(1 − s)), or zero in directions that the observed points do not reach."""
        shares = self.fit_shares
        penalty_shares = np.where(shares < 1 - 1e-12, 1 - shares, 0)
        return 1 / np.where(shares > 1e-12, shares + alpha * penalty_shares, np.inf)


def choose_alpha(curves: FloatArray, points: FloatArray, basis: SmoothingBasis) -> float:
    """Return the one penalty weight for all curves that is best by generalised cross-validation."""
    residual_squares = np.zeros(len(_ALPHAS))
    degrees = np.zeros(len(_ALPHAS))
    for fits in _diagonal_fits(curves, points, basis):
        centred, _, _ = centre_rows(curves[fits.rows])
        residual_squares += (centred**2).sum()
        squared_coordinates = fits.coordinates**2
        if len(fits.fit_shares) == 1:
            squared_coordinates = squared_coordinates.sum(axis=0)
        curves_per_row_of_shares = len(centred) // len(fits.fit_shares)
        for candidate, alpha in enumerate(_ALPHAS):
            gains = fits.gains(alpha)
            leverages = fits.fit_shares * gains
            residual_squares[candidate] -= (squared_coordinates * gains * (2 - leverages)).sum()
            degrees[candidate] += curves_per_row_of_shares * leverages.sum()
    n_observed = int((~np.isnan(curves)).sum())
    return float(_ALPHAS[best_by_gcv(residual_squares, degrees, n_observed)])


def basis_coefficients(
    curves: FloatArray, points: FloatArray, basis: SmoothingBasis, alpha: float
) -> FloatArray:
    """Return the coefficients in `basis` of the `curves` less their means, as (n_curves, n_basis).

    The curves are seen at `points`, and the penalty has the weight `alpha`.
    """
    coefficients = np.empty((len(curves), basis.size))
    for fits in _diagonal_fits(curves, points, basis):
        shrunk = fits.coordinates * fits.gains(alpha)
        coefficients[fits.rows] = _multiply_rows(shrunk, fits.maps.swapaxes(1, 2))
    return coefficients


def _diagonal_fits(
    curves: FloatArray, points: FloatArray, basis: SmoothingBasis
) -> Iterator[_DiagonalFits]:
    """Yield the curves' problems in diagonal form, for as many rows at a time as memory allows."""
    _refuse_wasteful_basis(curves, basis.size)
    design = basis.evaluate(points)
    penalty = basis.penalty()
    if penalty.any():  # with the same trace as the fit's matrix, α is free of units
        penalty = penalty * (design**2).sum() / np.trace(penalty)

    has_gaps = np.isnan(curves).any()
    numbers_per_curve = basis.size * max(design.shape) if has_gaps else len(points)
    numbers_per_piece = int(min(_NUMBERS_PER_PIECE, memory_limit() / 32))
    n_rows = max(numbers_per_piece // numbers_per_curve, 1)
    for start in range(0, len(curves), n_rows):
        rows = slice(start, start + n_rows)
        centred, _, observed = centre_rows(curves[rows])
        patterns, pattern_of_row = gap_patterns(observed)
        fit_shares, maps = _diagonalise(design, penalty, patterns)
        if len(patterns) > 1:
            fit_shares = fit_shares[pattern_of_row]
            maps = maps[pattern_of_row]
        yield _DiagonalFits(rows, _multiply_rows(centred @ design, maps), fit_shares, maps)


def _refuse_wasteful_basis(curves: FloatArray, n_basis: int) -> None:
    """Refuse far more functions than the curves have points, if they would take seconds."""
    n_points = curves.shape[1]
    if n_basis <= 4 * max(n_points, MAX_DEFAULT_FUNCTIONS):
        return
    patterns, _ = gap_patterns(~np.isnan(curves))
    if n_basis**3 * len(patterns) > _MAX_WASTED_OPERATIONS:
        raise ValueError(
            f"n_basis={n_basis} is far more than the {n_points} points of a curve can "
            f"determine, and would be very slow. Use n_basis={n_points} or fewer."
        )


def _diagonalise(
    design: FloatArray, penalty: FloatArray, patterns: BoolArray
) -> tuple[FloatArray, FloatArray]:
    """Solve G·v = s·(G + penalty)·v, where G is the design's Gram matrix on the observed points.

    Parameters
    ----------
    design : ndarray of shape (n_points, n_basis)
    penalty : ndarray of shape (n_basis, n_basis)
    patterns : ndarray of shape (n_patterns, n_points)
        Each row marks the observed points of one problem.

    Returns
    -------
    fit_shares : ndarray of shape (n_patterns, n_basis)
        The eigenvalues s, between 0 and 1.
    maps : ndarray of shape (n_patterns, n_basis, n_basis)
        The eigenvectors v, as columns.
    """
    n_basis = len(penalty)
    grams = (design.T * patterns[:, None]) @ design
    totals = grams + penalty
    # A lone point fixes no slope. Once centred it is zero, whatever is added here.
    has_lone_point = patterns.sum(axis=1) == 1
    totals[has_lone_point] += np.eye(n_basis)
    whitening = np.linalg.inv(np.linalg.cholesky(totals))
    fit_shares, rotations = np.linalg.eigh(whitening @ grams @ whitening.swapaxes(1, 2))
    fit_shares[has_lone_point] = np.arange(n_basis) == 0  # it uses one degree of freedom
    return np.clip(fit_shares, 0, 1), whitening.swapaxes(1, 2) @ rotations


def _multiply_rows(vectors: FloatArray, matrices: FloatArray) -> FloatArray:
    """Return each row of `vectors` times its own matrix, or times the only one in `matrices`."""
    if len(matrices) == 1:
        return vectors @ matrices[0]
    return np.einsum("ij,ijk->ik", vectors, matrices)
