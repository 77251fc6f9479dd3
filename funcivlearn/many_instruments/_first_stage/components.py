"""The principal components of the instruments, net of the controls."""

from dataclasses import dataclass

import numpy as np

from ..._core.algebra.moments import typical_row
from ..._core.algebra.spectral import eigen
from ..._core.limits import check_memory
from ..._core.study.partialling import Partialler
from ..._core.typing import FloatArray
from .._sample.inputs import InstrumentColumns
from .._sample.matrix import cache_slices

#: An eigenvalue below this share of the largest sum of squares is rounding error.
_ROUNDING_SHARE = 1e-13


@dataclass(frozen=True)
class Components:
    """The principal components of the scaled instruments, in order of falling variance.

    Attributes
    ----------
    scores : ndarray of shape (rows, components)
        (Z net of the controls) @ `rotation`. They are orthonormal under the weights.
    eigenvalues : ndarray of shape (components,)
        κ, the eigenvalues of the scaled instruments' covariance.
    rotation : ndarray of shape (columns of Z, components)
    variances : ndarray of shape (columns of Z,)
        The variance of each column net of the controls, and 0 if they explain it.
    """

    scores: FloatArray
    eigenvalues: FloatArray
    rotation: FloatArray
    variances: FloatArray


def instrument_components(
    z: FloatArray,
    rounding: FloatArray,
    columns: InstrumentColumns,
    partialler: Partialler,
    standardize: bool,
) -> Components:
    """Return the principal components of the instruments.

    They come from the cross-products of the columns or of the rows, whichever are fewer. Z may be
    large, so one copy of it is made, and then overwritten.

    Parameters
    ----------
    z : ndarray of shape (rows, columns)
        The instruments, net of any fixed effects.
    rounding : ndarray of shape (columns,)
        The variance of the error with which each was stored.
    columns : InstrumentColumns
        What its columns mean.
    partialler : Partialler
        The regression on the other controls.
    standardize : bool
        Whether each instrument first gets a variance of 1.
    """
    observations = partialler.observations
    n_rows, width = z.shape
    smaller_side = min(n_rows, width)
    check_memory((smaller_side, smaller_side), "The covariance of Z", "Use fewer instruments.")

    # Once the rows are multiplied by the roots of their weights, plain products are weighted ones.
    root_weights = np.sqrt(observations.weights)[:, None]
    is_weighted = bool((root_weights != 1).any())
    copy = z - typical_row(z)  # a large mean would cost the cross-products their digits
    if is_weighted:
        copy *= root_weights
    controls = partialler.basis * root_weights
    loadings = controls.T @ copy

    gram = copy.T @ copy if width < n_rows else None
    squares = np.einsum("ij,ij->j", copy, copy) if gram is None else np.diag(gram)
    net_squares = squares - np.sum(loadings**2, axis=0)
    variances = net_squares / observations.n
    variances[partialler.explains(loadings, variances, squares / observations.n, rounding)] = 0
    scales = columns.scales(variances, standardize)

    if gram is None:
        copy -= controls @ loadings
        copy *= scales
        values, scores = eigen(copy @ copy.T)
        rotation = scales[:, None] * (copy.T @ (scores / values))
    else:
        net_gram = gram - loadings.T @ loadings
        values, vectors = eigen(net_gram * scales * scales[:, None])
        # Rounding error is judged against the variance before the controls were removed.
        is_real = values > _ROUNDING_SHARE * np.max(squares * scales**2)
        values = values[is_real]
        rotation = scales[:, None] * vectors[:, is_real] / np.sqrt(values)
        scores = _rotate_in_place(copy, controls, loadings, rotation)
    if is_weighted:
        scores /= root_weights
    return Components(scores, values / observations.n, rotation, variances)


def _rotate_in_place(
    z: FloatArray, controls: FloatArray, loadings: FloatArray, rotation: FloatArray
) -> FloatArray:
    """Return (z − controls @ loadings) @ rotation, written over the first columns of `z`.

    `z` is (rows, columns), `controls` (rows, controls), `loadings` (controls, columns) and
    `rotation` (columns, components).
    """
    scores = z[:, : rotation.shape[1]]
    rotated_loadings = loadings @ rotation
    for rows in cache_slices(*z.shape):
        # With `out`, both products get the memory layout of z, which makes the last copy fast.
        piece = np.empty_like(scores[rows])
        np.matmul(z[rows], rotation, out=piece)
        piece -= np.matmul(controls[rows], rotated_loadings, out=np.empty_like(piece))
        scores[rows] = piece
    return scores
