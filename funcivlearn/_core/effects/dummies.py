"""Least squares on the dummies of several factors, which are never stored densely.

A factor is a categorical variable, given as a code for each row that counts from 0. Each of its
values is a level, and has a dummy. Where an array has an entry for each level, it lists the levels
of the first factor, then those of the second, and so on. The leading factor is the one with the
most levels.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..limits import check_memory
from ..typing import BoolArray, FloatArray, IntArray
from .elimination import NormalEquations
from .hat_blocks import CHUNK, HatBlocks, equal_clusters

#: A guess at the columns that a block's sparse parts take up, which only sizes the batches.
_SPARSE_WIDTH = 16


def dummy_matrix(
    codes: Sequence[IntArray], sizes: Sequence[int], values: FloatArray | None = None
) -> sparse.csr_array:
    """Return the dummies (rows, levels) of the factors `codes`, which have `sizes` levels.

    Where a row has a level, the entry is 1, or that row's entry of `values` if those are given.
    """
    n_rows = len(codes[0])
    n_factors = len(codes)
    n_levels = sum(sizes)
    # SciPy would copy wider indices into this type anyway.
    dtype = np.int32 if max(n_rows * n_factors, n_levels) < 2**31 else np.int64
    columns = np.empty((n_rows, n_factors), dtype=dtype)
    first_levels = np.cumsum(sizes) - sizes
    for j, first_level in enumerate(first_levels):
        columns[:, j] = codes[j] + first_level
    entries = np.ones(columns.size) if values is None else np.repeat(values, n_factors)
    row_starts = np.arange(0, columns.size + 1, n_factors, dtype=dtype)
    return sparse.csr_array((entries, columns.ravel(), row_starts), shape=(n_rows, n_levels))


class _DummyProducts(NamedTuple):
    """The weighted cross-products of the dummies, in three blocks.

    Attributes
    ----------
    leading : (leading levels,)
        The weight of each level of the leading factor, whose own block is diagonal.
    cross : (leading levels, other levels)
        The weight of the rows that a leading level shares with a level of another factor.
    rest : (other levels, other levels)
        The same among the levels of the other factors.
    """

    leading: FloatArray
    cross: sparse.csr_array
    rest: sparse.csr_array


class DummyRegression:
    """The weighted regression on every level of some factors.

    With W the weights and D the dummies, the hat matrix is H = W^½·D(D′WD + penalties)⁻D′·W^½,
    where ⁻ marks a generalised inverse.

    Parameters
    ----------
    codes
        For each factor, the level of each row.
    weights : (rows,) or None
        The weight of each row, which may be zero.
    penalties : (levels,) or None
        A ridge penalty for each level. A level whose penalty is infinite is left out.

    Attributes
    ----------
    sizes
        The number of levels of each factor.
    dummies : (rows, levels)
        D, without weights.
    """

    def __init__(
        self,
        codes: Sequence[IntArray],
        weights: FloatArray | None = None,
        penalties: FloatArray | None = None,
    ) -> None:
        self.codes = list(codes)
        self.weights = weights
        self.sizes = [int(factor.max()) + 1 for factor in self.codes]
        self.dummies = dummy_matrix(self.codes, self.sizes)
        self._weighted_dummies = self.dummies
        if weights is not None:
            self._weighted_dummies = dummy_matrix(self.codes, self.sizes, weights)
        self._n_levels = sum(self.sizes)
        self._penalties = np.zeros(self._n_levels) if penalties is None else penalties
        self._levels_by_factor = self.split(np.arange(self._n_levels))
        self._leading_factor = int(np.argmax(self.sizes))

    def split(self, per_level: np.ndarray) -> list[np.ndarray]:
        """Return an array with a row for each level as one view of it for each factor."""
        return np.split(per_level, np.cumsum(self.sizes)[:-1])

    def penalised(self, penalties: FloatArray) -> "DummyRegression":
        """Return the same regression with other penalties. It shares the work on the rows."""
        other = object.__new__(DummyRegression)
        other.__dict__.update(self.__dict__)
        other._products = self._products
        other._penalties = penalties
        for depends_on_penalties in ("_unknowns", "_equations"):
            other.__dict__.pop(depends_on_penalties, None)
        return other

    @cached_property
    def _products(self) -> _DummyProducts:
        """The blocks of D′WD, for the dummies D and the weights W."""
        other_codes = self.codes.copy()
        other_sizes = self.sizes.copy()
        leading_codes = other_codes.pop(self._leading_factor)
        n_leading = other_sizes.pop(self._leading_factor)
        leading = np.bincount(leading_codes, self.weights, n_leading).astype(float)
        if not other_codes:
            no_cross = sparse.csr_array((n_leading, 0))
            return _DummyProducts(leading, no_cross, sparse.csr_array((0, 0)))

        others = dummy_matrix(other_codes, other_sizes)
        weighted = others
        if self.weights is not None:
            weighted = dummy_matrix(other_codes, other_sizes, self.weights)
        # Each entry moves to the row of its leading level, and the conversion adds them up there.
        leading_of_entry = np.repeat(leading_codes.astype(others.indices.dtype), len(other_codes))
        shape = (n_leading, sum(other_sizes))
        cross = sparse.coo_array((weighted.data, (leading_of_entry, others.indices)), shape).tocsr()
        cross.eliminate_zeros()  # a row without weight links no levels

        if len(other_codes) == 1:
            rest = sparse.diags_array(cross.sum(axis=0), format="csr")
        else:
            rest = weighted.T.tocsr() @ others
        return _DummyProducts(leading, cross, rest)

    def _left_out(self) -> BoolArray:
        """Return a mask of the levels whose coefficient is held at zero."""
        return np.isinf(self._penalties)

    @cached_property
    def _other_levels(self) -> IntArray:
        """The levels of all factors but the leading one."""
        return np.delete(np.arange(self._n_levels), self._levels_by_factor[self._leading_factor])

    @cached_property
    def _unknowns(self) -> IntArray:
        """The level that each unknown of the normal equations stands for, leading levels first."""
        used = ~self._left_out()[self._other_levels]
        return np.r_[self._levels_by_factor[self._leading_factor], self._other_levels[used]]

    @cached_property
    def _equations(self) -> NormalEquations:
        """The normal equations, with the penalties, of the levels in `_unknowns`."""
        leading, cross, rest = self._products
        leading_penalties = self._penalties[self._levels_by_factor[self._leading_factor]]
        used = ~self._left_out()[self._other_levels]
        ridge = sparse.diags_array(self._penalties[self._other_levels[used]], format="csr")
        return NormalEquations(
            leading + leading_penalties, cross[:, used], rest[used][:, used] + ridge
        )

    def sums(self, values: FloatArray) -> FloatArray:
        """Return D′W·values: the weighted sum of `values` (rows, columns) in each level."""
        return np.asarray(self._weighted_dummies.T @ values)

    def invert(self, sums: FloatArray) -> FloatArray:
        """Return (D′WD + penalties)⁻·sums. Both are (levels, columns)."""
        solution = np.zeros_like(sums)
        if len(self.codes) == 1:  # the equations are diagonal, and setting them up would dominate
            diagonal = (self._products.leading + self._penalties)[:, None]
            return np.divide(sums, diagonal, out=solution, where=diagonal > 0)
        solution[self._unknowns] = self._equations.solve(sums[self._unknowns])
        return solution

    def coefficients(self, values: FloatArray) -> FloatArray:
        """Return the coefficients (levels, columns) of `values` (rows, columns) on the dummies."""
        return self.invert(self.sums(values))

    def explained(self, sums: sparse.csr_array) -> FloatArray:
        """Return s′(D′WD + penalties)⁻s for each row s of `sums` (variables, levels).

        That is the sum of squares that the dummies explain of a variable with these level sums.
        """
        equations = self._equations
        sums = sums[:, self._unknowns]
        squares = np.asarray((sums @ equations.eliminated).power(2).sum(axis=1))
        if not equations.root.size:
            return squares
        # Rows of one leading level share most of the work, so they are taken together. The entry
        # that is appended serves empty rows at the end.
        level_of_entry = np.r_[sums.indices, len(self._unknowns)]
        first_levels = np.minimum.reduceat(level_of_entry, sums.indptr[:-1])
        order = np.argsort(first_levels, kind="stable")
        step = CHUNK // equations.root.shape[1] + 1
        for start in range(0, len(order), step):
            rows = order[start : start + step]
            root = self._times_dense_root(sums[rows])
            squares[rows] += np.einsum("ij,ij->i", root, root)
        return squares

    def leverage(self) -> FloatArray:
        """Return the diagonal of H. It is 1 for a row alone in a level, and 0 without weight."""
        leverage = self.explained(self.dummies)
        if self.weights is not None:
            leverage = leverage * self.weights
        return np.minimum(leverage, 1)

    def _times_dense_root(self, matrix: sparse.csr_array) -> FloatArray:
        """Return `matrix` (rows, unknowns) times the dense part of a root of (D′WD + penalties)⁻.

        That part is (unknowns, rank), and only the rows of it that `matrix` touches are formed.
        """
        equations = self._equations
        touched, new_columns = np.unique(matrix.indices, return_inverse=True)
        shape = (matrix.shape[0], len(touched))
        compact = sparse.csr_array((matrix.data, new_columns, matrix.indptr), shape)
        return np.asarray(compact @ (equations.remaining[touched] @ equations.root))

    def blocks(self, clusters: IntArray, width: int = 0) -> Iterator[HatBlocks]:
        """Yield the diagonal blocks of H for the `clusters`, in batches of equally large ones.

        Rows without weight are in none. `width` is the number of columns that the caller will hold
        beside each batch, and makes the batches smaller.
        """
        equations = self._equations
        weights = np.ones(len(clusters)) if self.weights is None else self.weights
        scaled_dummies = dummy_matrix(self.codes, self.sizes, np.sqrt(weights))[:, self._unknowns]
        n_leading = self.sizes[self._leading_factor]
        leading_root = equations.eliminated[:, :n_leading]
        other_root = equations.eliminated[:, n_leading:]
        dense_width = width + equations.root.shape[1]
        for rows in equal_clusters(clusters, weights, dense_width + _SPARSE_WIDTH):
            dummies = scaled_dummies[rows.ravel()]
            check_memory(
                (3, rows.size, dense_width),
                "Leaving out a cluster",
                "Use finer clusters, or absorb fewer levels.",
            )
            dense = self._times_dense_root(dummies)
            yield HatBlocks.of(rows, dummies @ leading_root, dummies @ other_root, dense)

    def leave_out(
        self, residuals: FloatArray, clusters: IntArray, basis: FloatArray | None = None
    ) -> FloatArray:
        """Return each cluster's residuals from a fit without it, (I − H_gg)⁻·residuals_g.

        A level that lies within one cluster is fitted there. Rows without weight keep their
        residuals. No argument is multiplied by the weights, nor is the result.

        Parameters
        ----------
        residuals : (rows, columns)
            The residuals from the fit on all rows.
        clusters : (rows,)
            The code of each row's cluster.
        basis : (rows, any) or None
            The fit's other regressors. They are net of the dummies, and basis′·W·basis = I.
        """
        if basis is None:
            basis = np.empty((len(clusters), 0))
        left_out = residuals.copy()
        for block in self.blocks(clusters, basis.shape[1] + residuals.shape[1]):
            rows = block.rows
            scale = 1.0 if self.weights is None else np.sqrt(self.weights[rows])[..., None]
            left_out[rows] = block.solve(residuals[rows] * scale, basis[rows] * scale) / scale
        return left_out
