"""Least squares on the dummies of several factors, which are never stored densely."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from ..limits import check_memory
from ..typing import FloatArray, IntArray
from .elimination import NormalEquations
from .hat_blocks import CHUNK, HatBlocks, equal_clusters


def dummy_matrix(
    codes: Sequence[IntArray], sizes: Sequence[int], values: FloatArray | None = None
) -> sparse.csr_array:
    """A column for each level of each factor, holding 1 or the row's entry of `values`."""
    n_rows, width = len(codes[0]), len(codes)
    dtype = np.int32 if max(n_rows * width, sum(sizes)) < 2**31 else np.int64
    columns = np.empty((n_rows, width), dtype=dtype)
    for j, start in enumerate(np.cumsum(sizes) - sizes):
        columns[:, j] = codes[j] + start
    data = np.ones(columns.size) if values is None else np.repeat(values, width)
    starts = np.arange(0, columns.size + 1, width, dtype=dtype)
    return sparse.csr_array((data, columns.ravel(), starts), shape=(n_rows, sum(sizes)))


class DummyRegression:
    """The weighted regression on every level of the factors `codes`, which count from 0.

    `penalties` holds a ridge penalty for each level, factor after factor. A level whose penalty
    is infinite is left out. With W the weights and D the dummies, the hat matrix is
    H = W^½·D(D′WD + penalties)⁻D′·W^½.
    """

    def __init__(
        self,
        codes: Sequence[IntArray],
        weights: FloatArray | None = None,
        penalties: FloatArray | None = None,
    ) -> None:
        self.codes, self.weights = list(codes), weights
        self.sizes = [int(factor.max()) + 1 for factor in self.codes]
        self.dummies = dummy_matrix(self.codes, self.sizes)
        self._weighted = (
            self.dummies if weights is None else dummy_matrix(self.codes, self.sizes, weights)
        )
        self._penalties = np.zeros(sum(self.sizes)) if penalties is None else penalties
        self._levels = self.split(np.arange(sum(self.sizes)))
        self._largest = int(np.argmax(self.sizes))

    def split(self, per_level: np.ndarray) -> list[np.ndarray]:
        """An array with a row for each level, as one array for each factor."""
        return np.split(per_level, np.cumsum(self.sizes)[:-1])

    def penalised(self, penalties: FloatArray) -> "DummyRegression":
        """The same regression with other penalties. It shares the work on the rows."""
        other = object.__new__(DummyRegression)
        other.__dict__.update(self.__dict__, _products=self._products, _penalties=penalties)
        other.__dict__.pop("_system", None)
        return other

    @cached_property
    def _products(self) -> tuple[FloatArray, sparse.csr_array, sparse.csr_array]:
        """The blocks of D′WD: the largest factor's diagonal, its cross-products, and the rest."""
        codes, sizes = self.codes.copy(), self.sizes.copy()
        leading, size = codes.pop(self._largest), sizes.pop(self._largest)
        totals = np.bincount(leading, self.weights, size).astype(float)
        if not codes:
            return totals, sparse.csr_array((size, 0)), sparse.csr_array((0, 0))
        rest = dummy_matrix(codes, sizes)
        weighted = rest if self.weights is None else dummy_matrix(codes, sizes, self.weights)
        pairs = np.repeat(leading.astype(rest.indices.dtype), len(codes)), rest.indices
        cross = sparse.coo_array((weighted.data, pairs), (size, sum(sizes))).tocsr()
        cross.eliminate_zeros()  # a row without weight links no levels
        if len(codes) == 1:
            return totals, cross, sparse.diags_array(cross.sum(axis=0), format="csr")
        return totals, cross, weighted.T.tocsr() @ rest

    def _left_out(self) -> np.ndarray:
        return np.isinf(self._penalties)

    @cached_property
    def _system(self) -> tuple[NormalEquations, IntArray]:
        """The normal equations, and the level that each of their unknowns stands for."""
        totals, cross, rest = self._products
        leading = self._levels[self._largest]
        others = np.delete(np.arange(sum(self.sizes)), leading)
        used = ~self._left_out()[others]
        ridge = sparse.diags_array(self._penalties[others[used]], format="csr")
        system = NormalEquations(
            totals + self._penalties[leading], cross[:, used], rest[used][:, used] + ridge
        )
        return system, np.r_[leading, others[used]]

    def sums(self, values: FloatArray) -> FloatArray:
        """D′W·values."""
        return np.asarray(self._weighted.T @ values)

    def invert(self, sums: FloatArray) -> FloatArray:
        """(D′WD + penalties)⁻·sums, for a matrix with a row for each level."""
        system, levels = self._system
        solution = np.zeros_like(sums)
        solution[levels] = system.solve(sums[levels])
        return solution

    def coefficients(self, values: FloatArray) -> FloatArray:
        """A row for each level, and a column for each of `values`."""
        return self.invert(self.sums(values))

    def explained(self, sums: sparse.csr_array) -> FloatArray:
        """s′(D′WD + penalties)⁻s for each row s of `sums`, which has a column for each level."""
        system, levels = self._system
        sums = sums[:, levels]
        squares = np.asarray((sums @ system.eliminated).power(2).sum(axis=1))
        if system.root.size:
            # Rows of one leading level share most of the work, so they are taken together.
            first = np.minimum.reduceat(np.r_[sums.indices, len(levels)], sums.indptr[:-1])
            order, step = np.argsort(first, kind="stable"), CHUNK // system.root.shape[1] + 1
            for rows in np.split(order, np.arange(step, len(order), step)):
                root = self._dense_root(sums[rows])
                squares[rows] += np.einsum("ij,ij->i", root, root)
        return squares

    def leverage(self) -> FloatArray:
        """The diagonal of H. It is 1 for a singleton, and 0 for a row without weight."""
        squares = self.explained(self.dummies)
        return np.minimum(squares if self.weights is None else squares * self.weights, 1)

    def _dense_root(self, rows: sparse.csr_array) -> FloatArray:
        system = self._system[0]
        touched, local = np.unique(rows.indices, return_inverse=True)
        compact = sparse.csr_array((rows.data, local, rows.indptr), (rows.shape[0], len(touched)))
        return np.asarray(compact @ (system.remaining[touched] @ system.root))

    def blocks(self, clusters: IntArray, width: int = 0) -> Iterator[HatBlocks]:
        """The diagonal blocks of H, in batches of equally large clusters.

        Rows without weight are in none. `width` columns that the caller adds make batches smaller.
        """
        system, levels = self._system
        n_leading = self.sizes[self._largest]
        weights = np.ones(len(clusters)) if self.weights is None else self.weights
        scaled = dummy_matrix(self.codes, self.sizes, np.sqrt(weights))[:, levels]
        leading, others = system.eliminated[:, :n_leading], system.eliminated[:, n_leading:]
        for rows in equal_clusters(clusters, weights, width + system.root.shape[1] + 16):
            piece = scaled[rows.ravel()]
            check_memory(
                (3, rows.size, width + system.root.shape[1]),
                "Leaving out a cluster",
                "Use finer clusters, or absorb fewer levels.",
            )
            yield HatBlocks.of(rows, piece @ leading, piece @ others, self._dense_root(piece))

    def leave_out(
        self, residuals: FloatArray, clusters: IntArray, basis: FloatArray | None = None
    ) -> FloatArray:
        """The residuals of each cluster from a fit without it, (I − H_gg)⁻·residuals_g.

        `basis` adds other regressors: it is net of the dummies, and basis′·W·basis = I. Neither
        array is multiplied by weights, nor is the result. A level that lies within one cluster is
        fitted there. Rows without weight keep their residuals.
        """
        basis = np.empty((len(clusters), 0)) if basis is None else basis
        result = residuals.copy()
        for block in self.blocks(clusters, basis.shape[1] + residuals.shape[1]):
            rows = block.rows
            root = 1.0 if self.weights is None else np.sqrt(self.weights[rows])[..., None]
            result[rows] = block.solve(residuals[rows] * root, basis[rows] * root) / root
        return result
