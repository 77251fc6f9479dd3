"""The diagonal blocks of a hat matrix, from which a fit without one cluster follows.

The hat matrix H turns an outcome into its fitted values. Its block H_gg holds the rows and the
columns of cluster g. That cluster's residuals from a fit without it are (I − H_gg)⁻ times its
residuals from the whole fit, where ⁻ marks a generalised inverse. A root of H is a matrix R with
RR′ = H. Clusters of equal size are handled together, in arrays (clusters, size, columns).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..algebra.spectral import transpose
from ..limits import check_memory
from ..typing import FloatArray, IntArray

#: Keeps I − H_gg invertible when the model holds a dummy for the cluster. Residuals are
#: orthogonal to such a dummy, so the result is that of the pseudo-inverse.
JITTER = 1e-11
#: The numbers in a temporary array that serves some of the rows.
CHUNK = 2**20


@dataclass(frozen=True)
class HatBlocks:
    """The blocks H_gg = cells·cells′ + root·root′ of some clusters of equal size.

    Attributes
    ----------
    rows : (clusters, size)
        The row numbers of each cluster.
    cells : (clusters·size, cells)
        The part of H's root that the largest factor gives. A cell is the rows that one of its
        levels has in one cluster. No two cells share a row, so the columns are orthogonal.
    root : (clusters, size, columns)
        The rest of H's root.
    """

    rows: IntArray
    cells: sparse.csr_array
    root: FloatArray

    @classmethod
    def of(
        cls, rows: IntArray, leading: sparse.csr_array, others: sparse.csr_array, dense: FloatArray
    ) -> "HatBlocks":
        """Return the blocks for a root of H that comes in three sets of columns.

        Parameters
        ----------
        rows : (clusters, size)
            The row numbers of each cluster. The other arguments hold these rows, in this order.
        leading : (clusters·size, levels)
            The columns of the largest factor, with one entry in each row.
        others : (clusters·size, any)
            The other sparse columns.
        dense : (clusters·size, any)
            The dense columns.
        """
        n_clusters, size = rows.shape
        cells, _ = _separate_clusters(leading, size)
        root = np.hstack([_pack_used_columns(others, size), dense])
        return cls(rows, cells, root.reshape(n_clusters, size, root.shape[1]))

    @classmethod
    def zeros(cls, rows: IntArray) -> "HatBlocks":
        """Return the blocks of a regression on no dummies, for `rows` (clusters, size)."""
        return cls(rows, sparse.csr_array((rows.size, 0)), np.empty((*rows.shape, 0)))

    def apply(self, values: FloatArray) -> FloatArray:
        """Return H_gg·values, for `values` (clusters, size, columns)."""
        through_root = self.root @ (transpose(self.root) @ values)
        return np.asarray(self._through_cells(values, 1.0) + through_root)

    def solve(self, values: FloatArray, basis: FloatArray) -> FloatArray:
        """Return (I − H_gg − basis·basis′)⁻·values. Both arrays are (clusters, size, any)."""
        root = self.whiten(np.concatenate([self.root, basis], axis=-1))
        solution = solve_blocks(root, self.whiten(values))
        return self.whiten(solution)

    def whiten(self, values: FloatArray) -> FloatArray:
        """Return (I − cells·cells′)^(−½)·values, for `values` (clusters, size, columns).

        Orthogonal columns give this a closed form, which leaves only `root` to be inverted.
        """
        if not self.cells.shape[1]:
            return values
        # The eigenvalue along a cell is 1 less its squared length: the share of its level's
        # weight that lies in other clusters.
        eigenvalues = 1 - np.bincount(self.cells.indices, self.cells.data**2)
        roots = np.sqrt(np.maximum(eigenvalues, JITTER))
        # A gain of −1 removes a level that lies wholly in the cluster, as a pseudo-inverse does.
        gains = np.where(eigenvalues > JITTER, 1 / (roots * (1 + roots)), -1)
        return values + self._through_cells(values, gains)

    def _through_cells(self, values: FloatArray, gains: FloatArray | float) -> FloatArray:
        """Return cells·diag(gains)·cells′·values, in the shape of `values`."""
        stacked = values.reshape(self.rows.size, values.shape[-1])
        cell_sums = self.cells.T @ stacked
        scaled_sums = (cell_sums.T * gains).T
        return np.asarray(self.cells @ scaled_sums).reshape(values.shape)


def solve_blocks(root: FloatArray, values: FloatArray) -> FloatArray:
    """Return (I − root·root′)⁻·values for each cluster. Both arrays are (clusters, size, any)."""
    _, size, width = root.shape
    if size <= width:
        system = (1 + JITTER) * np.eye(size) - root @ transpose(root)
        return np.asarray(np.linalg.solve(system, values), dtype=float)
    # Woodbury's identity moves the inverse to the narrower side of the root.
    system = (1 + JITTER) * np.eye(width) - transpose(root) @ root
    return values + root @ np.linalg.solve(system, transpose(root) @ values)


def equal_clusters(clusters: IntArray, weights: FloatArray, width: int) -> Iterator[IntArray]:
    """Yield the row numbers of clusters of equal size, in arrays (clusters, size).

    Parameters
    ----------
    clusters : (rows,)
        The code of each row's cluster.
    weights : (rows,)
        The weight of each row. Rows without weight are left out.
    width
        How many numbers the caller will hold for each row, which limits the rows in one array.
    """
    rows = np.flatnonzero(weights)
    sorted_rows = rows[np.argsort(clusters[rows], kind="stable")]
    sizes = np.bincount(clusters[rows])
    starts = np.cumsum(sizes) - sizes
    for size in np.unique(sizes[sizes > 0]):
        positions = starts[sizes == size, None] + np.arange(size)
        members = sorted_rows[positions]
        step = max(CHUNK // (size * max(width, 1)), 1)
        for start in range(0, len(members), step):
            yield members[start : start + step]


def _separate_clusters(matrix: sparse.csr_array, size: int) -> tuple[sparse.csr_array, IntArray]:
    """Give each cluster, a run of `size` rows of `matrix`, its own copy of the columns it uses.

    Return the new matrix, in which no two clusters share a column, and each column's cluster.
    """
    n_rows, n_columns = matrix.shape
    entries_per_row = np.diff(matrix.indptr)
    cluster_of_entry = np.repeat(np.arange(n_rows) // size, entries_per_row)
    pair_of_entry = cluster_of_entry * n_columns + matrix.indices
    pairs, new_columns = np.unique(pair_of_entry, return_inverse=True)
    separated = sparse.csr_array((matrix.data, new_columns, matrix.indptr), (n_rows, len(pairs)))
    return separated, pairs // max(n_columns, 1)


def _pack_used_columns(matrix: sparse.csr_array, size: int) -> FloatArray:
    """Return a dense `matrix` in which each run of `size` rows keeps only the columns it uses.

    They are moved to the left, which leaves the products of the rows within a run as they were.
    """
    separated, cluster_of_column = _separate_clusters(matrix, size)
    first_of_cluster = np.searchsorted(cluster_of_column, cluster_of_column)
    place_in_cluster = np.arange(len(cluster_of_column)) - first_of_cluster
    shape = (matrix.shape[0], int(place_in_cluster.max(initial=-1)) + 1)
    check_memory(shape, "Leaving out a cluster", "Use finer clusters, or absorb fewer levels.")
    columns = place_in_cluster[separated.indices]
    packed = sparse.csr_array((separated.data, columns, separated.indptr), shape)
    return np.asarray(packed.toarray())
