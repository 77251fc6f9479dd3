"""Decompositions, and the four filters that regularise their inverse.

A filter returns the share of each direction that is kept.
"""

import numpy as np

from ..typing import BoolArray, FloatArray

#: A second moment below this share of its reference is rounding error.
TOLERANCE = 1e-12

#: The ridge in the projection on the instruments that judges a fit, as a share of their variance.
PROJECTION_RIDGE = 0.1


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
    """Stop gradient descent after λ₁²/alpha steps of length 1/(2λ₁²) (Seong 2022)."""
    if alpha == 0:
        return np.ones_like(eigenvalues)
    largest = eigenvalues.max() ** 2
    return -np.expm1(largest / alpha * np.log1p(-(eigenvalues**2) / (2 * largest)))


def leading_signs(vectors: FloatArray) -> FloatArray:
    """The signs that make the largest entry of each column positive."""
    return np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(vectors.shape[1])])


def transpose(matrices: FloatArray) -> FloatArray:
    """The transpose of each matrix in a stack."""
    return matrices.swapaxes(-1, -2)


def eigen(covariance: FloatArray, tolerance: float = TOLERANCE) -> tuple[FloatArray, FloatArray]:
    """Eigenvalues above rounding error, falling, and eigenvectors (columns) with fixed signs."""
    values, vectors = np.linalg.eigh(covariance)
    kept = np.flatnonzero(values > tolerance * values.max(initial=0))[::-1]
    values, vectors = values[kept], vectors[:, kept]
    return values, vectors * leading_signs(vectors) if len(kept) else vectors


def whitener(covariance: FloatArray) -> FloatArray:
    """A matrix W with W′CW = I on the range of C, whatever the units of each column.

    WW′ is a generalised inverse of C, and W has as many columns as C has rank.
    """
    spread = np.sqrt(np.maximum(np.diag(covariance), 0))
    scale = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)
    values, vectors = eigen(covariance * scale * scale[:, None])
    return scale[:, None] * vectors / np.sqrt(values)


def identified(covariance: FloatArray) -> BoolArray:
    """Which columns vary and take no part in any exact linear dependence."""
    root = whitener(covariance)
    return np.einsum("ij,ij->i", root, covariance @ root) > 1 - 1e-6


def count_for_share(eigenvalues: FloatArray, share: float) -> int:
    """The fewest leading eigenvalues that hold `share` of their sum; all of them for 1."""
    if share >= 1:
        return len(eigenvalues)
    reached = np.searchsorted(np.cumsum(eigenvalues), share * eigenvalues.sum())
    return min(int(reached) + 1, len(eigenvalues))
