"""The principal components of the instruments, net of the exogenous regressors."""

from dataclasses import dataclass

import numpy as np

from ..._core.algebra.moments import typical_row
from ..._core.algebra.spectral import eigen
from ..._core.limits import check_memory
from ..._core.study.partialling import Partialler
from ..._core.study.roles import REDUNDANT
from ..._core.typing import FloatArray
from .._sample.inputs import InstrumentColumns

#: The jackknife keeps no direction in full, so a block that alone spans one gets no prediction
#: from it.
LEAST_SHRINKAGE = 1e-7


def cache_slices(n_rows: int, n_columns: int) -> list[slice]:
    """Consecutive pieces of a table, each small enough to stay in the processor's cache."""
    step = max(2**16 // n_columns, 512)
    return [slice(start, start + step) for start in range(0, n_rows, step)]


@dataclass(frozen=True)
class Components:
    """scores = (z net of the controls) @ rotation, orthonormal under the weights."""

    scores: FloatArray
    eigenvalues: FloatArray  # κ, those of the instruments' covariance
    rotation: FloatArray
    variances: FloatArray  # of each column, net of the controls; 0 if they explain it


def instrument_components(
    z: FloatArray,
    columns: InstrumentColumns,
    partialler: Partialler,
    standardize: bool,
) -> Components:
    """Decompose the covariance of z, or that of its rows if they are fewer than its columns."""
    sample, controls = partialler.observations, partialler.basis
    n_rows, width = z.shape
    check_memory((min(z.shape),) * 2, "The covariance of Z", "Use fewer instruments.")
    shift, root = typical_row(z), np.sqrt(sample.weights)[:, None]
    weighted = bool((root != 1).any())
    work = z - shift
    if weighted:
        work *= root
    basis = controls * root
    loadings = basis.T @ work
    gram = work.T @ work if width < n_rows else None
    squares = np.einsum("ij,ij->j", work, work) if gram is None else np.diag(gram)
    net = squares - np.sum(loadings**2, axis=0)
    variances = np.where(net > REDUNDANT * squares, net, 0) / sample.n
    scales = columns.scales(variances, standardize)
    if gram is None:
        work -= basis @ loadings
        work *= scales
        values, scores = eigen(work @ work.T)
        rotation = scales[:, None] * (work.T @ (scores / values))
    else:
        # Rounding error is judged against the variance before the controls were removed.
        floor = 1e-13 * np.max(squares * scales**2)
        values, vectors = eigen((gram - loadings.T @ loadings) * scales * scales[:, None])
        values, vectors = values[values > floor], vectors[:, values > floor]
        rotation = scales[:, None] * vectors / np.sqrt(values)
        scores, offset = work[:, : len(values)], loadings @ rotation
        for rows in cache_slices(n_rows, width):
            piece = np.empty_like(scores[rows])
            np.matmul(work[rows], rotation, out=piece)
            piece -= np.matmul(basis[rows], offset, out=np.empty_like(piece))
            scores[rows] = piece
    if weighted:
        scores /= root
    return Components(scores, values / sample.n, rotation, variances)
