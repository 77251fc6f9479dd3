"""The principal components of the instruments, net of the exogenous regressors."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.limits import check_memory
from .._core.moments import typical_row
from .._core.spectral import eigen, whitener
from .._core.typing import FloatArray
from ._inputs import InstrumentColumns
from ._sample import Sample

#: What is left of a variance after a projection is rounding error below this share of it.
EXPLAINED = 1e-10


def cache_slices(n_rows: int, n_columns: int) -> list[slice]:
    """Consecutive pieces of a table, each small enough to stay in the processor's cache."""
    step = max(2**16 // n_columns, 512)
    return [slice(start, start + step) for start in range(0, n_rows, step)]


def control_basis(centred: FloatArray, sample: Sample) -> tuple[FloatArray, FloatArray]:
    """An orthonormal basis of a constant and `centred`, and the map from [1, centred] to it."""
    root = whitener(sample.inner(centred, centred))
    mapping = np.zeros((len(root) + 1, root.shape[1] + 1))
    mapping[0, 0], mapping[1:, 1:] = sample.n**-0.5, root
    return np.column_stack([np.full(len(centred), mapping[0, 0]), centred @ root]), mapping


@dataclass(frozen=True)
class Components:
    """scores = (z − shift − controls @ loadings) @ rotation, orthonormal under the weights."""

    scores: FloatArray
    eigenvalues: FloatArray  # κ, those of the instruments' covariance
    shift: FloatArray
    loadings: FloatArray
    rotation: FloatArray


def instrument_components(
    z: FloatArray,
    columns: InstrumentColumns,
    controls: FloatArray,
    regressors: FloatArray,
    names: list[Any],
    sample: Sample,
    standardize: bool,
) -> Components:
    """Decompose the covariance of z, or that of its rows if they are fewer than its columns.

    `controls` is the basis to partial out. The centred `regressors`, called `names`, are only
    compared with z, so that an instrument which repeats one is refused.
    """
    n_rows, width = z.shape
    check_memory((min(z.shape),) * 2, "The covariance of Z", "Use fewer instruments.")
    shift, root = typical_row(z), np.sqrt(sample.weights)[:, None]
    weighted = bool((root != 1).any())
    work = z - shift
    if weighted:
        work *= root
    basis = controls * root
    products = np.hstack([basis, regressors * root]).T @ work
    loadings, cross = np.split(products, [basis.shape[1]])
    gram = work.T @ work if width < n_rows else None
    squares = np.einsum("ij,ij->j", work, work) if gram is None else np.diag(gram)
    spread = sample.weights @ regressors**2
    _refuse_repeats(cross, spread, squares - loadings[0] ** 2, columns.names, names)

    net = squares - np.sum(loadings**2, axis=0)
    scales = columns.scales(np.where(net > EXPLAINED * squares, net, 0) / sample.n, standardize)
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
    return Components(scores, values / sample.n, shift, loadings, rotation)


def _refuse_repeats(
    cross: FloatArray,
    x_squares: FloatArray,
    z_squares: FloatArray,
    z_names: list[Any],
    x_names: list[Any],
) -> None:
    limit = np.outer(x_squares, z_squares)
    repeats = np.argwhere((limit > 0) & (cross**2 > (1 - EXPLAINED) * limit))
    if len(repeats):
        x, z = repeats[0]
        raise ValueError(
            f"Z column {z_names[z]!r} repeats the regressor {x_names[x]!r} of X. Z takes only the "
            "excluded instruments: drop that column. Exogenous regressors instrument themselves, "
            "and an endogenous one cannot."
        )
