"""Means and centred cross-products, in one pass, in a form that merges."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from ..base import Record
from ..input.weights import Tally
from ..limits import check_memory, memory_limit
from ..typing import FloatArray
from .spectral import eigen

#: Rows are handled in pieces of about this many numbers, so that temporaries stay small.
_NUMBERS_PER_PIECE = 2**20
#: A piece of a wide table still gets this many rows, since products of fewer are slow.
_MIN_ROWS_PER_PIECE = 256
#: The median of about this many rows is near enough to the mean to serve as a shift.
_ROWS_FOR_MEDIAN = 32


def centre(values: FloatArray, weights: FloatArray | None) -> tuple[FloatArray, FloatArray]:
    """Return the deviations from the weighted mean, and that mean.

    `values` is (rows, columns). The deviations of a constant column are exactly zero.
    """
    shift = typical_row(values, weights)
    centred = values - shift
    if weights is None:
        weights = np.ones(len(values))
    offset = weights @ centred / weights.sum()
    centred -= offset
    return centred, shift + offset


def typical_row(values: FloatArray, weights: FloatArray | None = None) -> FloatArray:
    """Return a cheap stand-in for the mean of each column, which is exact for a constant one.

    It is the median of a few evenly spaced rows, among those whose weight is not zero.
    """
    rows = np.arange(len(values)) if weights is None else np.flatnonzero(weights)
    step = max(len(rows) // _ROWS_FOR_MEDIAN, 1)
    few_rows = values[rows[::step]]
    middle = len(few_rows) // 2
    return np.partition(few_rows, middle, axis=0)[middle]


def row_slices(n_rows: int, n_columns: int) -> list[slice]:
    """Return consecutive pieces of a table of this shape, each small enough to copy freely."""
    n_numbers = max(_NUMBERS_PER_PIECE, _MIN_ROWS_PER_PIECE * n_columns)
    # Under a low limit, a piece takes an eighth of it, however few rows that leaves.
    affordable = memory_limit() / 8 / np.dtype(float).itemsize
    n_numbers = int(min(n_numbers, affordable))
    step = max(n_numbers // max(n_columns, 1), 1)
    return [slice(start, start + step) for start in range(0, n_rows, step)]


@dataclass(frozen=True, eq=False)
class Moments(Record):
    """Weighted moments of the columns of a table. `a + b` gives those of both tables' rows.

    Attributes
    ----------
    tally
        The number of rows, and the sums of their weights.
    mean : (columns,)
        The weighted mean.
    scatter : (columns, columns)
        The centred cross-products, Σ w (row − mean)(row − mean)′.
    """

    tally: Tally
    mean: FloatArray
    scatter: FloatArray

    @property
    def covariance(self) -> FloatArray:
        """The scatter, divided by the total weight."""
        return self.scatter / self.tally.total

    @property
    def variances(self) -> FloatArray:
        """The diagonal of `covariance`, found without the rest."""
        return np.diag(self.scatter) / self.tally.total

    def covariance_from(self, first: int) -> FloatArray:
        """Return the covariance of the columns from number `first` on."""
        return self.scatter[first:, first:] / self.tally.total

    def __add__(self, other: "Moments") -> "Moments":
        # The update of Chan, Golub & LeVeque, which never subtracts two large sums.
        tally = self.tally + other.tally
        gap = other.mean - self.mean
        other_share = other.tally.total / tally.total
        between = np.outer(gap, gap) * (self.tally.total * other_share)
        return Moments(tally, self.mean + other_share * gap, self.scatter + other.scatter + between)


def compute_moments(
    blocks: Sequence[FloatArray], weights: FloatArray | None = None, *, keep_rows: bool = False
) -> tuple[Moments, FloatArray | None]:
    """Return the moments of several tables side by side, and on request a copy of their rows.

    Rows are shifted near their mean before they are multiplied, so a large mean costs no
    precision. NaN and infinity pass into the moments without a warning, for the caller to report.

    Parameters
    ----------
    blocks
        Arrays (rows, any number of columns) with the same rows.
    weights : (rows,) or None
        The weight of each row.
    keep_rows
        Whether to return the copy, or None in its place. It is (rows, columns + 1), and each of
        its rows holds the values less their `typical_row`, and then a 1.
    """
    n_rows = len(blocks[0])
    width = sum(block.shape[1] for block in blocks)
    check_memory((width, width), "The covariance of the columns", "Use a coarser grid.")
    shift = np.concatenate([typical_row(block, weights) for block in blocks])

    # A copy that is kept needs no temporary, and one large product is faster than many.
    in_one_piece = keep_rows and weights is None
    pieces = [slice(0, n_rows)] if in_one_piece else row_slices(n_rows, width)
    buffer_rows = n_rows if keep_rows else min(n_rows, pieces[0].stop)
    buffer = np.empty((buffer_rows, width + 1), order=_prevailing_order(blocks))

    # The column of ones makes the last row of the product hold the sums and the total weight.
    gram = None
    with np.errstate(all="ignore"):
        for rows in pieces:
            sources = [block[rows] for block in blocks]
            piece = buffer[rows] if keep_rows else buffer[: len(sources[0])]
            _write_shifted(sources, shift, piece)
            if weights is not None:
                piece = piece * np.sqrt(weights[rows])[:, None]
            if gram is None:
                gram = piece.T @ piece
            else:
                gram += piece.T @ piece
        assert gram is not None
        total_weight = gram[-1, -1]
        offset = gram[-1, :-1] / total_weight
        # On a fine grid each further matrix of this size would cost much, so one is reused.
        scatter = np.outer(offset, offset)
        scatter *= -total_weight
        scatter += gram[:-1, :-1]
        moments = Moments(Tally.of(weights, n_rows), shift + offset, scatter)
    return moments, (buffer if keep_rows else None)


def _prevailing_order(blocks: Sequence[FloatArray]) -> Literal["C", "F"]:
    """Return the memory order in which most of the numbers in `blocks` are stored.

    Copying is several times faster when it does not transpose.
    """
    n_numbers = sum(block.size for block in blocks)
    n_by_column = sum(block.size for block in blocks if block.strides[0] < block.strides[1])
    return "F" if 2 * n_by_column > n_numbers else "C"


def _write_shifted(blocks: Sequence[FloatArray], shift: FloatArray, out: FloatArray) -> None:
    """Fill `out` with `blocks` side by side, less the row `shift`, and a last column of ones."""
    edges = np.cumsum([0] + [block.shape[1] for block in blocks])
    for block, (start, stop) in zip(blocks, pairwise(edges), strict=True):
        np.subtract(block, shift[start:stop], out=out[:, start:stop])
    out[:, -1] = 1


def row_space(centred: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return coordinates (rows, rank) and an orthonormal basis (rank, columns) of wide data.

    Their product is `centred`. Only a matrix of rows by rows is decomposed.
    """
    values, vectors = eigen(centred @ centred.T)
    singular_values = np.sqrt(values)
    coordinates = vectors * singular_values
    basis = (vectors / singular_values).T @ centred
    return coordinates, basis
