"""The exposure shares behind a shift-share instrument, and the sums that its errors need.

Such an instrument is z = shares @ shocks: each row is exposed, by its *shares*, to the *shock* of
each *sector*. The sum Σᵢ wᵢ zᵢ eᵢ over the rows is then also a sum over the sectors, of each
sector's shock times its total Σᵢ wᵢ sharesᵢₛ eᵢ. If the shocks are independent, so are those terms,
however the residuals e of different rows are related (Adão, Kolesár & Morales 2019).
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypeAlias

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from ..base import Record
from ..input.labels import plain
from ..input.tables import Table, brief, check_same_rows, read_table
from ..limits import check_memory
from ..typing import BoolArray, Data, FloatArray, IntArray
from ..warnings import InferenceWarning, warn
from .roles import independent

Matrix: TypeAlias = FloatArray | sparse.csr_array

#: With more of its entries filled than this, a matrix is multiplied faster in dense form.
_MOST_SPARSE_DENSITY = 0.1
_GAP_REMEDY = "Give 0 to a sector to which a row is not exposed."


@dataclass(frozen=True, eq=False)
class SectorShares(Record):
    """The shares of the sectors that can be told apart, ready for regressions on them.

    Attributes
    ----------
    arrays : tuple of ndarray
        The dense matrix (rows, sectors), or the three arrays of its compressed sparse rows. Plain
        arrays open in any version of SciPy. Read them as `matrix`.
    cholesky : ndarray of shape (sectors, sectors)
        The lower Cholesky factor of the shares' weighted cross-products.
    clusters : ndarray of shape (sectors,)
        A code for each sector, which those with related shocks have in common.
    """

    arrays: tuple[np.ndarray, ...]
    cholesky: FloatArray
    clusters: IntArray

    @classmethod
    def read(cls, shares: Data, table: Table, weights: FloatArray) -> Self:
        """Return the user's `shares` for the rows of `table`, which have these `weights` (rows,).

        Sectors to which no row is exposed are left out, and so, with a warning, are collinear ones.
        """
        matrix = _read_matrix(shares, table)
        labels = _sector_labels(shares, matrix.shape[1])
        is_exposed = weights @ abs(matrix) > 0
        if not is_exposed.any():
            raise ValueError("shares holds only zeros. Pass each row's exposure to each sector.")
        matrix = matrix[:, is_exposed]
        labels = labels[is_exposed]

        cross_products = _cross_products(matrix, weights)
        is_distinct = independent(cross_products)
        _refuse_too_many_sectors(is_distinct, int(np.count_nonzero(weights)))
        _warn_of_collinear_sectors([plain(label) for label in labels[~is_distinct]])
        cholesky = linalg.cholesky(cross_products[np.ix_(is_distinct, is_distinct)], lower=True)
        return cls(_as_arrays(matrix[:, is_distinct]), cholesky, _clusters(labels[is_distinct]))

    @property
    def n_sectors(self) -> int:
        return len(self.clusters)

    @property
    def n_clusters(self) -> int:
        return int(self.clusters.max()) + 1

    @cached_property
    def matrix(self) -> Matrix:
        """The shares, of shape (rows, sectors)."""
        if len(self.arrays) == 1:
            return self.arrays[0]
        n_rows = len(self.arrays[-1]) - 1
        return sparse.csr_array(self.arrays, shape=(n_rows, self.n_sectors))

    def select_rows(self, kept: BoolArray) -> Self:
        """Return the shares of the rows that are `kept`, which must be all that have any weight."""
        return replace(self, arrays=_as_arrays(self.matrix[kept]))

    def totals(self, values: FloatArray, weights: FloatArray) -> FloatArray:
        """Return each sector's weighted total of `values` (rows, k), as (sectors, k)."""
        return np.asarray(self.matrix.T @ (weights[:, None] * values))

    def shocks(self, instruments: FloatArray, weights: FloatArray) -> FloatArray:
        """Return the shocks (sectors, k) behind `instruments` (rows, k).

        They are the slopes on the shares. `weights` (rows,) are those of `read`.
        """
        totals = self.totals(instruments, weights)
        return np.asarray(linalg.cho_solve((self.cholesky, True), totals, check_finite=False))

    def explained(self, instruments: FloatArray, weights: FloatArray) -> FloatArray:
        """Return the adjusted R² of each of the `instruments` (rows, k) on the shares.

        It is 1 for a column of zeros. `weights` is as in `shocks`.
        """
        residuals = instruments - self.matrix @ self.shocks(instruments, weights)
        variation = weights @ instruments**2
        unexplained = weights @ residuals**2 / np.where(variation > 0, variation, 1)
        n_rows = np.count_nonzero(weights)
        return np.asarray(1 - unexplained * n_rows / (n_rows - self.n_sectors))


def _read_matrix(shares: Data, table: Table) -> Matrix:
    """Return `shares` as finite floats (rows, sectors), after matching their rows to `table`."""
    index = None
    if isinstance(shares, pd.DataFrame):
        index = shares.index
        # The same industry may label a column in each period, and other tables allow no repeats.
        shares = shares.set_axis(range(shares.shape[1]), axis=1)
        if _is_sparse_frame(shares):
            shares = shares.sparse.to_coo()
    if np.ndim(shares) == 1:
        raise ValueError(
            "shares has one dimension. Pass a table with a row for each row of X, and a column "
            "for each sector."
        )
    if not sparse.issparse(shares):
        dense = read_table(shares, "shares")
        _check_rows(dense, table)
        return dense.numbers(remedy=_GAP_REMEDY)

    matrix = sparse.csr_array(shares, dtype=float)
    _check_rows(Table("shares", matrix, index=index), table)
    if not np.isfinite(matrix.data).all():
        raise ValueError(f"shares has missing or infinite values. {_GAP_REMEDY}")
    if matrix.nnz <= _MOST_SPARSE_DENSITY * matrix.shape[0] * matrix.shape[1]:
        return matrix
    return np.asarray(matrix.toarray())


def _is_sparse_frame(frame: pd.DataFrame) -> bool:
    """Return whether `frame` has columns, all of them sparse with zeros left out."""
    dtypes = list(frame.dtypes)
    are_sparse = [isinstance(dtype, pd.SparseDtype) and dtype.fill_value == 0 for dtype in dtypes]
    return bool(dtypes) and all(are_sparse)


def _check_rows(shares: Table, table: Table) -> None:
    """Refuse `shares` unless they have the rows of `table`, and point out if they are turned."""
    if len(shares) != len(table):
        remedy = "Give it a row for each row, in the same order, and a column for each sector."
        if shares.n_columns == len(table):
            remedy = "Its sectors seem to be in the rows: pass shares.T."
        raise ValueError(
            f"shares has {len(shares):,} rows, and {table.name} has {len(table):,}. {remedy}"
        )
    check_same_rows(table, shares)


def _sector_labels(shares: Data, n_sectors: int) -> pd.Index:
    """Return the labels of the columns of `shares`, or else their positions."""
    if isinstance(shares, pd.DataFrame):
        return shares.columns
    return pd.RangeIndex(n_sectors)


def _clusters(labels: pd.Index) -> IntArray:
    """Return each sector's cluster: the first of several levels of `labels`, or else its own."""
    if labels.nlevels == 1:
        return np.arange(len(labels))
    codes, _ = pd.factorize(labels.get_level_values(0))
    if codes.min() < 0:
        raise ValueError(
            "The first level of the column labels of shares clusters the sectors, and it has "
            "missing values. Give every sector a cluster."
        )
    return np.asarray(codes)


def _cross_products(matrix: Matrix, weights: FloatArray) -> FloatArray:
    """Return the cross-products (sectors, sectors) of the shares in `matrix`, under `weights`."""
    n_sectors = matrix.shape[1]
    remedy = "Add up the shares of similar sectors."
    check_memory((n_sectors, n_sectors), "The regression on the shares", remedy)
    if isinstance(matrix, np.ndarray):
        weighted = matrix * np.sqrt(weights)[:, None]
        return np.asarray(weighted.T @ weighted)
    return np.asarray((matrix.T @ matrix.multiply(weights[:, None])).toarray())


def _refuse_too_many_sectors(is_distinct: BoolArray, n_rows: int) -> None:
    """Refuse shares that fit any instrument exactly in `n_rows`, and so reveal no shocks.

    `is_distinct` marks the sectors that are no combination of earlier ones.
    """
    if len(is_distinct) > n_rows or is_distinct.sum() >= n_rows:
        raise ValueError(
            f"shares has {len(is_distinct):,} sectors for {n_rows:,} rows. Shift-share errors "
            "recover the sectors' shocks by a regression on the shares, which needs more rows than "
            "sectors. Build the instrument from coarser sectors, or use cov_type='cluster'."
        )


def _warn_of_collinear_sectors(labels: Sequence[Hashable]) -> None:
    """Warn that the sectors with these `labels`, if there are any, get no shock of their own."""
    if labels:
        warn(
            f"In shares, the sectors {brief(labels)} are collinear with earlier ones, which take "
            "over their shocks in the errors. That is harmless for sectors with proportional "
            "shares, and an approximation otherwise. Merge such sectors, or drop any total.",
            InferenceWarning,
        )


def _as_arrays(matrix: Matrix) -> tuple[np.ndarray, ...]:
    """Return `matrix` in the form of `SectorShares.arrays`."""
    if isinstance(matrix, np.ndarray):
        return (matrix,)
    return (matrix.data, matrix.indices, matrix.indptr)
