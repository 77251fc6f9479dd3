"""Products with the expanded columns, which are never formed in full.

A column whose coefficient varies enters a regression once for each basis function, multiplied by
that function. Those products, and then the constant columns, are the expanded columns.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._core.limits import check_memory
from ..._core.typing import BoolArray, FloatArray, IntArray
from .rows import Rows
from .terms import Terms

#: Rows are handled in pieces of about this many numbers, which stay in the processor's cache.
_NUMBERS_PER_PIECE = 2**18


@dataclass(frozen=True, eq=False)
class SplineDesign:
    """Columns, some of which enter multiplied by every basis function.

    Attributes
    ----------
    rows : Rows
        The time and the subject of each row.
    terms : Terms
        The order of the expanded columns, which is that of their parameters.
    varying : ndarray of shape (n_rows, n_varying)
        The columns whose coefficients vary with time.
    constant : ndarray of shape (n_rows, n_constant)
        The other columns.
    """

    rows: Rows
    terms: Terms
    varying: FloatArray
    constant: FloatArray

    @classmethod
    def intercept(cls, rows: Rows) -> "SplineDesign":
        """Return the design that holds only an intercept, which varies with time."""
        terms = Terms(np.ones(1, dtype=bool), rows.basis.size)
        return cls(rows, terms, np.ones((len(rows), 1)), np.empty((len(rows), 0)))

    @property
    def n_columns(self) -> int:
        """The number of columns before they are expanded."""
        return len(self.terms.varying)

    def extend(self, columns: FloatArray, varying: BoolArray | bool = True) -> "SplineDesign":
        """Return this design with `columns` at its end. `varying` says which of those vary."""
        is_varying = np.broadcast_to(varying, columns.shape[1])
        terms = Terms(np.concatenate([self.terms.varying, is_varying]), self.terms.n_basis)
        check_memory(
            (8, terms.size, terms.size),
            f"A model with {terms.size:,} spline coefficients",
            "Lower n_basis, or list controls in constant=.",
        )
        return SplineDesign(
            self.rows,
            terms,
            varying=_append(self.varying, columns, is_varying),
            constant=_append(self.constant, columns, ~is_varying),
        )

    @property
    def explained(self) -> FloatArray:
        """What absorbed effects have taken out of `gram`. This design has none."""
        return np.zeros((self.terms.size, self.terms.size))

    def demean(self, values: FloatArray) -> FloatArray:
        """Return `values` net of the absorbed effects. This design has none."""
        return values

    def times(self, parameters: FloatArray) -> FloatArray:
        """Return the expanded columns times a parameter vector, (n_rows,)."""
        slopes_by_period = self.rows.basis_at_periods @ self.terms.by_block(parameters)
        slopes = slopes_by_period.take(self.rows.period, axis=0)
        product: FloatArray = np.einsum("ij,ij->i", slopes, self.varying)
        if self.constant.size:
            product += self.constant @ parameters[self.terms.n_spline :]
        return product

    def inner(self, values: FloatArray) -> FloatArray:
        """Return the inner product of each expanded column with `values`, one per row."""
        period_sums = summing_matrix(self.rows.period, values) @ self.varying
        spline_part = self.rows.basis_at_periods.T @ period_sums
        return np.concatenate([spline_part.ravel(), values @ self.constant])

    def gram(self, weights: FloatArray) -> FloatArray:
        """Return the weighted cross-products of the expanded columns, (size, size)."""
        terms = self.terms
        constant_positions = np.arange(terms.n_spline, terms.size)
        root_weights = np.sqrt(weights)
        gram = np.zeros((terms.size, terms.size))
        for segment in self.rows.segments:
            if len(segment) == 0:
                continue
            functions = self.rows.active_functions[segment[0]]
            spline_positions = functions[:, None] * terms.n_varying + np.arange(terms.n_varying)
            positions = np.concatenate([spline_positions.ravel(), constant_positions])
            gram[np.ix_(positions, positions)] += self._segment_gram(segment, root_weights)
        return gram

    def _segment_gram(self, segment: IntArray, root_weights: FloatArray) -> FloatArray:
        """Return the cross-products of the expanded columns that are nonzero in some rows.

        The rows in `segment` have the same active basis functions. `root_weights` holds the
        square root of every row's weight.
        """
        step = max(_NUMBERS_PER_PIECE // self.n_columns, 256)
        product = self._piece_gram(segment[:step], root_weights)
        for start in range(step, len(segment), step):
            product += self._piece_gram(segment[start : start + step], root_weights)
        if not self.rows.crowded:
            return product
        # These rows share one time, so the basis can multiply their sum and not each of them.
        basis_values = self.rows.active_values[segment[0]]
        n_varying = self.terms.n_varying
        varying_sources = np.tile(np.arange(n_varying), len(basis_values))
        constant_sources = np.arange(n_varying, self.n_columns)
        sources = np.concatenate([varying_sources, constant_sources])
        factors = np.ones(len(sources))
        factors[: len(varying_sources)] = np.repeat(basis_values, n_varying)
        return product[np.ix_(sources, sources)] * np.outer(factors, factors)

    def _piece_gram(self, piece: IntArray, root_weights: FloatArray) -> FloatArray:
        """Return the weighted cross-products of the columns over the rows in `piece`.

        The varying columns are first multiplied by the active basis functions, unless the periods
        are crowded: then the caller does that afterwards.
        """
        varying = self.varying.take(piece, axis=0)
        if not self.rows.crowded:
            basis_values = self.rows.active_values.take(piece, axis=0)
            expanded = basis_values[:, :, None] * varying[:, None, :]
            varying = expanded.reshape(len(piece), -1)
        columns = np.hstack([varying, self.constant.take(piece, axis=0)])
        columns *= root_weights.take(piece)[:, None]
        return columns.T @ columns

    def subject_sums(self, values: FloatArray) -> Iterator[tuple[slice, FloatArray]]:
        """Yield slices of the subjects, each with their sums of expanded row × value.

        `values` has an entry for each row. The sums have the shape (subjects in the slice, size).
        """
        n_subjects = len(self.rows.repeats)
        step = max(_NUMBERS_PER_PIECE // self.terms.size, 1024)
        for first in range(0, n_subjects, step):
            subjects = slice(first, min(first + step, n_subjects))
            yield subjects, self._sums_of(subjects, values)

    def _sums_of(self, subjects: slice, values: FloatArray) -> FloatArray:
        """Return the sum of expanded row × value for each of these subjects, (subjects, size)."""
        rows = self.rows
        n_basis = self.terms.n_basis
        n_subjects = subjects.stop - subjects.start
        their_rows = slice(rows.starts[subjects.start], rows.starts[subjects.stop])
        subject = rows.subjects[their_rows] - subjects.start

        # This sparse matrix sends a row to one cell (subject, function) per active function.
        entries = rows.active_values[their_rows] * values[their_rows, None]
        cells = rows.active_functions[their_rows] + n_basis * subject[:, None]
        column_starts = entries.shape[1] * np.arange(len(subject) + 1)
        to_cells = sparse.csc_array(
            (entries.ravel(), cells.ravel(), column_starts),
            shape=(n_subjects * n_basis, len(subject)),
        )
        sums: FloatArray = (to_cells @ self.varying[their_rows]).reshape(n_subjects, -1)
        if self.constant.size:
            constant_sums = summing_matrix(subject, values[their_rows]) @ self.constant[their_rows]
            sums = np.hstack([sums, constant_sums])
        return sums


def summing_matrix(
    groups: IntArray, weights: FloatArray, n_groups: int | None = None
) -> sparse.csc_array:
    """Return the sparse matrix, (n_groups, n_rows), that takes weighted sums within groups.

    `groups` and `weights` have an entry for each row. By default the groups end with the last
    one that has a row.
    """
    column_starts = np.arange(len(groups) + 1)
    shape = None if n_groups is None else (n_groups, len(groups))
    return sparse.csc_array((weights, groups, column_starts), shape=shape)


def _append(matrix: FloatArray, columns: FloatArray, chosen: BoolArray) -> FloatArray:
    """Return `matrix` with the `chosen` of `columns` at its right, copying as little as it can."""
    if not chosen.any():
        return matrix
    if not chosen.all():
        columns = columns.compress(chosen, axis=1)
    if matrix.size:
        columns = np.hstack([matrix, columns])
    # Rows are picked out far more often than columns, so each row should be one run of memory.
    return np.ascontiguousarray(columns)
