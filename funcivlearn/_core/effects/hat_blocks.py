"""The diagonal blocks H_gg of a hat matrix, from which a fit without cluster g follows."""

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
    """H_gg = cells·cells′ + root·root′ for some clusters. Arrays are cluster × row × column."""

    rows: IntArray
    cells: sparse.csr_array  # orthogonal columns: the largest factor's levels in each cluster
    root: FloatArray

    @classmethod
    def of(
        cls, rows: IntArray, leading: sparse.csr_array, others: sparse.csr_array, dense: FloatArray
    ) -> "HatBlocks":
        """From these rows of a root of H, in three parts. `leading` has one entry in a row."""
        root = np.hstack([_own_columns(others, rows.shape[1]), dense])
        cells = _by_cluster(leading, rows.shape[1])[0]
        return cls(rows, cells, root.reshape(*rows.shape, root.shape[1]))

    @classmethod
    def zeros(cls, rows: IntArray) -> "HatBlocks":
        """The blocks of a regression on no dummies."""
        return cls(rows, sparse.csr_array((rows.size, 0)), np.empty((*rows.shape, 0)))

    def apply(self, values: FloatArray) -> FloatArray:
        """H_gg·values."""
        return np.asarray(self._on_cells(values, 1.0) + self.root @ (transpose(self.root) @ values))

    def solve(self, values: FloatArray, basis: FloatArray) -> FloatArray:
        """(I − H_gg − basis·basis′)⁻·values."""
        root = self.whiten(np.concatenate([self.root, basis], axis=-1))
        return self.whiten(solve_blocks(root, self.whiten(values)))

    def whiten(self, values: FloatArray) -> FloatArray:
        """(I − cells·cells′)^(−½)·values, in closed form. It leaves only `root` to be inverted."""
        if not self.cells.shape[1]:
            return values
        slack = 1 - np.bincount(self.cells.indices, self.cells.data**2)
        spread = np.sqrt(np.maximum(slack, JITTER))
        gain = np.where(slack > JITTER, 1 / (spread * (1 + spread)), -1)
        return values + self._on_cells(values, gain)

    def _on_cells(self, values: FloatArray, gain: FloatArray | float) -> FloatArray:
        sums = self.cells.T @ values.reshape(self.rows.size, values.shape[-1])
        return np.asarray(self.cells @ (sums.T * gain).T).reshape(values.shape)


def solve_blocks(root: FloatArray, values: FloatArray) -> FloatArray:
    """(I − root·root′)⁻·values for a stack of matrices, through the smaller side of `root`."""
    size, width = root.shape[1:]
    if size <= width:
        outer = (1 + JITTER) * np.eye(size) - root @ transpose(root)
        return np.asarray(np.linalg.solve(outer, values), dtype=float)
    inner = (1 + JITTER) * np.eye(width) - transpose(root) @ root
    return values + root @ np.linalg.solve(inner, transpose(root) @ values)


def equal_clusters(clusters: IntArray, weights: FloatArray, width: int) -> Iterator[IntArray]:
    """The rows with weight, as arrays cluster × row, few enough to be given `width` columns."""
    rows = np.flatnonzero(weights)
    order, sizes = rows[np.argsort(clusters[rows], kind="stable")], np.bincount(clusters[rows])
    starts = np.cumsum(sizes) - sizes
    for size in np.unique(sizes[sizes > 0]):
        members = order[starts[sizes == size, None] + np.arange(size)]
        step = max(CHUNK // (size * max(width, 1)), 1)
        yield from np.split(members, np.arange(step, len(members), step))


def _by_cluster(matrix: sparse.csr_array, size: int) -> tuple[sparse.csr_array, IntArray]:
    """Give each run of `size` rows its own copy of the columns that it uses; and their runs."""
    runs = np.repeat(np.arange(matrix.shape[0]) // size, np.diff(matrix.indptr))
    pairs, columns = np.unique(runs * matrix.shape[1] + matrix.indices, return_inverse=True)
    split = sparse.csr_array((matrix.data, columns, matrix.indptr), (matrix.shape[0], len(pairs)))
    return split, pairs // max(matrix.shape[1], 1)


def _own_columns(matrix: sparse.csr_array, size: int) -> FloatArray:
    """The columns that each cluster uses, moved to the left of a dense array."""
    split, runs = _by_cluster(matrix, size)
    place = np.arange(len(runs)) - np.searchsorted(runs, runs)
    dense = (matrix.shape[0], int(place.max(initial=-1)) + 1)
    check_memory(dense, "Leaving out a cluster", "Use finer clusters, or absorb fewer levels.")
    return np.asarray(
        sparse.csr_array((split.data, place[split.indices], split.indptr), dense).toarray()
    )
