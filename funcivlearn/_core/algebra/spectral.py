"""Decompositions of covariances, and the four filters that regularise their inverse.

A direction is an eigenvector. A filter takes the eigenvalues and the strength `alpha` of the
regularisation, and returns the share of each direction that is kept, from 0 to 1.
"""

import numpy as np
from scipy import linalg

from ..typing import BoolArray, FloatArray

#: A second moment below this share of its reference is rounding error.
TOLERANCE = 1e-12

#: The ridge in the projection on the instruments that judges a fit, as a share of their variance.
PROJECTION_RIDGE = 0.1

#: From this many columns on, a shortcut round a full decomposition repays its own checks.
MANY_COLUMNS = 128

#: A projection's diagonal entry this near to 1 is 1, even after a badly conditioned inverse.
_PROJECTION_SLACK = 1e-6


def spectral_cut(eigenvalues: FloatArray, alpha: float) -> FloatArray:
    """Keep the directions whose squared eigenvalue reaches alpha (Seong 2022)."""
    return (eigenvalues**2 >= alpha).astype(float)


def tikhonov(eigenvalues: FloatArray, alpha: float) -> FloatArray:
    """Damp by the squared eigenvalue (Benatia, Carrasco & Florens 2015, eq. 17)."""
    return ridge(eigenvalues**2, alpha)


def ridge(eigenvalues: FloatArray, alpha: float) -> FloatArray:
    """Damp by the eigenvalue itself (Benatia, Carrasco & Florens 2015, eq. 4)."""
    return eigenvalues / (eigenvalues + alpha)


def landweber(eigenvalues: FloatArray, alpha: float) -> FloatArray:
    """Stop gradient descent after λ₁²/alpha steps of length 1/(2λ₁²) (Seong 2022).

    λ₁ is the largest eigenvalue.
    """
    if alpha == 0:
        return np.ones_like(eigenvalues)
    largest_square = eigenvalues.max() ** 2
    n_steps = largest_square / alpha
    gain_per_step = eigenvalues**2 / (2 * largest_square)
    # This is 1 − (1 − gain)^steps, in a form that keeps the digits of a tiny gain.
    return -np.expm1(n_steps * np.log1p(-gain_per_step))


def leading_signs(vectors: FloatArray) -> FloatArray:
    """Return the sign of the largest entry, by absolute value, of each column."""
    largest_rows = np.abs(vectors).argmax(axis=0)
    columns = np.arange(vectors.shape[1])
    return np.sign(vectors[largest_rows, columns])


def transpose(matrices: FloatArray) -> FloatArray:
    """Return the transpose of each matrix in a stack."""
    return matrices.swapaxes(-1, -2)


def eigen(covariance: FloatArray, tolerance: float = TOLERANCE) -> tuple[FloatArray, FloatArray]:
    """Return the eigenvalues (rank,), largest first, and the eigenvectors (columns, rank).

    Eigenvalues below the share `tolerance` of the largest are left out as rounding error. Each
    eigenvector has its largest entry positive, so that no sign depends on the processor.
    """
    values, vectors = np.linalg.eigh(covariance)
    return _falling(values, vectors, tolerance)


def leading_eigen(covariance: FloatArray, most: int) -> tuple[FloatArray, FloatArray]:
    """Return at most the first `most` of `eigen`'s values and vectors, without finding the rest."""
    size = len(covariance)
    if size >= max(MANY_COLUMNS, most):
        values, vectors = linalg.eigh(covariance, subset_by_index=(size - most, size - 1))
        if len(values) == most:  # LAPACK may return fewer if the last one is tied with the next
            return _falling(values, vectors, TOLERANCE)
    values, vectors = eigen(covariance)
    return values[:most], vectors[:, :most]


def _falling(
    values: FloatArray, vectors: FloatArray, tolerance: float
) -> tuple[FloatArray, FloatArray]:
    """Return rising eigenvalues and their vectors in the form that `eigen` describes."""
    kept = np.flatnonzero(values > tolerance * values.max(initial=0))[::-1]
    values = values[kept]
    vectors = vectors[:, kept]
    if len(kept):
        vectors = vectors * leading_signs(vectors)
    return values, vectors


def exceeds(covariance: FloatArray, floor: float) -> bool:
    """Tell whether every eigenvalue is above `floor`, for a tenth of the cost of finding them."""
    lowered = covariance.copy()
    lowered[np.diag_indices_from(lowered)] -= floor
    try:
        np.linalg.cholesky(lowered)
    except np.linalg.LinAlgError:
        return False
    return True


def whitener(covariance: FloatArray) -> FloatArray:
    """Return W (columns, rank) with W′·covariance·W = I, whatever the units of each column.

    WW′ is a generalised inverse of the covariance. A column that does not vary gets a row of zeros.
    """
    spread = np.sqrt(np.maximum(np.diag(covariance), 0))
    scale = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)
    correlation = covariance * scale * scale[:, None]
    values, vectors = eigen(correlation)
    return scale[:, None] * vectors / np.sqrt(values)


def identified(covariance: FloatArray) -> BoolArray:
    """Return a mask of the columns that vary and take no part in any exact linear dependence."""
    root = whitener(covariance)
    # The generalised inverse times the covariance is a projection, which keeps just those whole.
    projection_diagonal = np.einsum("ij,ij->i", root, covariance @ root)
    return projection_diagonal > 1 - _PROJECTION_SLACK


def count_for_share(eigenvalues: FloatArray, share: float) -> int:
    """Return the fewest leading eigenvalues that hold `share` of their sum; all of them for 1."""
    if share >= 1:
        return len(eigenvalues)
    last_needed = np.searchsorted(np.cumsum(eigenvalues), share * eigenvalues.sum())
    return min(int(last_needed) + 1, len(eigenvalues))
