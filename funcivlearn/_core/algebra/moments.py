"""Means and centred cross-products, in one pass, in a form that merges."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..base import Record
from ..input.weights import Tally
from ..limits import check_memory, memory_limit
from ..typing import FloatArray
from .spectral import eigen

#: Rows are handled in pieces of about this many numbers, so that temporaries stay small.
_PIECE = 2**20


def centre(values: FloatArray, weights: FloatArray | None) -> tuple[FloatArray, FloatArray]:
    """Deviations from the mean, exactly zero in a constant column, and the mean."""
    shift = typical_row(values, weights)
    centred = values - shift
    weights = np.ones(len(values)) if weights is None else weights
    offset = weights @ centred / weights.sum()
    centred -= offset
    return centred, shift + offset


def row_slices(n_rows: int, n_columns: int) -> list[slice]:
    """Consecutive pieces of a table, each small enough to copy freely."""
    # Under a low limit, a piece takes an eighth of it, however few rows that leaves.
    most = min(max(_PIECE, 256 * n_columns), memory_limit() / 64)
    step = max(int(most) // max(n_columns, 1), 1)
    return [slice(start, start + step) for start in range(0, n_rows, step)]


@dataclass(frozen=True, eq=False)
class Moments(Record):
    """Weighted moments of the columns of a table. `a + b` gives those of both tables."""

    tally: Tally
    mean: FloatArray
    scatter: FloatArray  # Σ w (row − mean)(row − mean)′

    @property
    def covariance(self) -> FloatArray:
        """With the total weight as divisor."""
        return self.scatter / self.tally.total

    def __add__(self, other: "Moments") -> "Moments":
        """The update of Chan, Golub & LeVeque, which never subtracts two large sums."""
        tally = self.tally + other.tally
        gap, share = other.mean - self.mean, other.tally.total / tally.total
        between = np.outer(gap, gap) * (self.tally.total * share)
        return Moments(tally, self.mean + share * gap, self.scatter + other.scatter + between)


def typical_row(values: FloatArray, weights: FloatArray | None = None) -> FloatArray:
    """A cheap stand-in for the mean that is exact for a constant column."""
    rows = np.arange(len(values)) if weights is None else np.flatnonzero(weights)
    sample = values[rows[:: max(len(rows) // 32, 1)]]
    return np.partition(sample, len(sample) // 2, axis=0)[len(sample) // 2]


def compute_moments(
    blocks: Sequence[FloatArray], weights: FloatArray | None = None, *, keep_rows: bool = False
) -> tuple[Moments, FloatArray | None]:
    """Moments of `blocks` side by side, and with `keep_rows` a stacked copy of the rows.

    Rows are shifted near their mean before they are multiplied, so a large mean costs no
    precision. In the copy, a row is (values − typical_row, 1).
    NaN and infinity pass into the moments without a warning, for the caller to report.
    """
    n_rows, edges = len(blocks[0]), np.cumsum([0, *(block.shape[1] for block in blocks)])
    width = int(edges[-1])
    check_memory((width, width), "The covariance of the columns", "Use a coarser grid.")
    shift = np.concatenate([typical_row(block, weights) for block in blocks])
    # A copy that is kept needs no temporary, and one large product is faster than many.
    pieces = [slice(0, n_rows)] if keep_rows and weights is None else row_slices(n_rows, width)
    # Copying is several times faster when it does not transpose.
    by_column = sum(b.size if b.strides[0] < b.strides[1] else -b.size for b in blocks) > 0
    length = n_rows if keep_rows else min(n_rows, pieces[0].stop)
    stacked = np.empty((length, width + 1), order="F" if by_column else "C")
    gram = np.zeros((width + 1, width + 1))
    with np.errstate(all="ignore"):
        for rows in pieces:
            piece = stacked[rows] if keep_rows else stacked[: len(blocks[0][rows])]
            for block, start, stop in zip(blocks, edges, edges[1:], strict=False):
                np.subtract(block[rows], shift[start:stop], out=piece[:, start:stop])
            piece[:, -1] = 1
            if weights is not None:
                piece = piece * np.sqrt(weights[rows])[:, None]
            gram += piece.T @ piece
        offset = gram[-1, :-1] / gram[-1, -1]
        scatter = gram[:-1, :-1] - gram[-1, -1] * np.outer(offset, offset)
        moments = Moments(Tally.of(weights, n_rows), shift + offset, scatter)
    return moments, stacked if keep_rows else None


def row_space(centred: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Coordinates (rows × rank) and an orthonormal basis (rank × columns) of wide data."""
    values, vectors = eigen(centred @ centred.T)
    lengths = np.sqrt(values)
    return vectors * lengths, (vectors / lengths).T @ centred
