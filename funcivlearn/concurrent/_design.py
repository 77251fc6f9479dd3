"""Products with the spline-expanded columns, which are never formed in full."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from .._core.base import Record
from .._core.limits import check_memory
from .._core.typing import BoolArray, FloatArray, IntArray
from ._rows import Rows

#: Rows are handled in pieces of about this many numbers, which stay in the processor's cache.
_PIECE = 2**18


@dataclass(frozen=True, eq=False)
class Terms(Record):
    """Where each column's parameters lie in a parameter vector.

    The vector starts with a (n_basis × varying columns) table, row by row, and ends with one
    number for each constant column.
    """

    varying: BoolArray
    n_basis: int

    @property
    def n_varying(self) -> int:
        return int(self.varying.sum())

    @property
    def n_spline(self) -> int:
        return self.n_basis * self.n_varying

    @property
    def size(self) -> int:
        return self.n_spline + len(self.varying) - self.n_varying

    @property
    def owners(self) -> IntArray:
        """The column that each parameter belongs to."""
        spline = np.tile(np.flatnonzero(self.varying), self.n_basis)
        return np.concatenate([spline, np.flatnonzero(~self.varying)])

    def positions(self, columns: Any) -> IntArray:
        """The parameters of one or several columns, laid out as if these were the only ones."""
        return np.flatnonzero(np.isin(self.owners, columns))

    def changes(self, values: FloatArray) -> FloatArray:
        """Return parameters, along the last axis, less the first parameter of their column.

        The basis sums to one, so this shifts each curve and keeps its shape. Subtracting two close
        numbers is exact, so the shape of a nearly flat curve keeps all the digits that it has.
        """
        owners = self.owners
        first = np.unique(owners, return_index=True)[1]
        return values - values[..., first[owners]]

    def table(self, parameters: FloatArray) -> FloatArray:
        """Basis coefficients (n_basis × columns); a constant fills its column."""
        table = np.empty((self.n_basis, len(self.varying)))
        table[:, self.varying] = parameters[: self.n_spline].reshape(self.n_basis, -1)
        table[:, ~self.varying] = parameters[self.n_spline :]
        return table

    def diagonal_blocks(self, matrix: FloatArray) -> FloatArray:
        """The square block of each varying column, stacked along the first axis."""
        shape = (self.n_basis, self.n_varying) * 2
        return np.einsum("kala->akl", matrix[: self.n_spline, : self.n_spline].reshape(shape))

    def block_diagonal(self, block: FloatArray, factors: FloatArray) -> FloatArray:
        """The matrix with factorⱼ·block for varying column j, and zero elsewhere."""
        matrix = np.zeros((self.size, self.size))
        at = np.arange(self.n_spline).reshape(self.n_basis, -1)
        matrix[at[:, None], at] = block[:, :, None] * factors
        return matrix


@dataclass(frozen=True, eq=False)
class SplineDesign:
    """Columns, some of which enter multiplied by every basis function."""

    rows: Rows
    terms: Terms
    varying: FloatArray
    constant: FloatArray

    @classmethod
    def intercept(cls, rows: Rows) -> "SplineDesign":
        terms = Terms(np.ones(1, dtype=bool), rows.basis.size)
        return cls(rows, terms, np.ones((len(rows), 1)), np.empty((len(rows), 0)))

    @property
    def n_columns(self) -> int:
        return len(self.terms.varying)

    def extend(self, columns: FloatArray, varying: BoolArray | bool = True) -> "SplineDesign":
        """This design with more columns at its end."""
        mask = np.broadcast_to(varying, columns.shape[1])
        terms = Terms(np.concatenate([self.terms.varying, mask]), self.terms.n_basis)
        check_memory(
            (8, terms.size, terms.size),
            f"A model with {terms.size:,} spline coefficients",
            "Lower n_basis, or list controls in constant=.",
        )
        parts = _append(self.varying, columns, mask), _append(self.constant, columns, ~mask)
        return SplineDesign(self.rows, terms, *parts)

    @property
    def explained(self) -> FloatArray:
        """What absorbed effects have taken out of `gram`."""
        return np.zeros((self.terms.size,) * 2)

    def net(self, values: FloatArray) -> FloatArray:
        """What absorbed effects leave of `values`."""
        return values

    def times(self, parameters: FloatArray) -> FloatArray:
        """The expanded columns times a parameter vector."""
        n_spline = self.terms.n_spline
        curves = self.rows.at_periods @ parameters[:n_spline].reshape(self.terms.n_basis, -1)
        result = np.einsum("ij,ij->i", curves.take(self.rows.period, axis=0), self.varying)
        return result + self.constant @ parameters[n_spline:] if self.constant.size else result

    def inner(self, values: FloatArray) -> FloatArray:
        """The inner product of each expanded column with `values`."""
        rows = self.rows
        pointers = np.arange(len(rows) + 1)
        by_period = sparse.csc_array((values, rows.period, pointers)) @ self.varying
        return np.concatenate([(rows.at_periods.T @ by_period).ravel(), values @ self.constant])

    def gram(self, weights: FloatArray) -> FloatArray:
        """The weighted cross-products of the expanded columns."""
        rows, terms = self.rows, self.terms
        width = terms.n_varying
        constants = np.arange(terms.n_spline, terms.size)
        total, root = np.zeros((terms.size, terms.size)), np.sqrt(weights)
        step = max(_PIECE // self.n_columns, 256)
        for segment in filter(len, rows.segments):
            pieces = (segment[start : start + step] for start in range(0, len(segment), step))
            product: Any = sum(self._local_gram(piece, root) for piece in pieces)
            active, local = rows.active[segment[0]], rows.local[segment[0]]
            if rows.crowded:
                source = np.r_[np.tile(np.arange(width), len(local)), width : self.n_columns]
                factor = np.r_[np.repeat(local, width), np.ones(len(constants))]
                product = product[np.ix_(source, source)] * np.outer(factor, factor)
            at = np.concatenate([(active[:, None] * width + np.arange(width)).ravel(), constants])
            total[np.ix_(at, at)] += product
        return total

    def _local_gram(self, piece: IntArray, root: FloatArray) -> FloatArray:
        varying = self.varying.take(piece, axis=0)
        if not self.rows.crowded:
            expanded = self.rows.local.take(piece, axis=0)[:, :, None] * varying[:, None, :]
            varying = expanded.reshape(len(piece), -1)
        block = np.hstack([varying, self.constant.take(piece, axis=0)])
        block *= root.take(piece)[:, None]
        return block.T @ block

    def subject_sums(self, values: FloatArray) -> Iterator[tuple[slice, FloatArray]]:
        """Σ expanded row × value for each subject, for a slice of the subjects at a time."""
        rows, n_basis = self.rows, self.terms.n_basis
        n_subjects, width = len(rows.repeats), rows.local.shape[1]
        step = max(_PIECE // self.terms.size, 1024)
        for first, last in pairwise([*range(0, n_subjects, step), n_subjects]):
            own = slice(rows.starts[first], rows.starts[last])
            subject = rows.subjects[own] - first
            pointers = np.arange(len(subject) + 1)
            entries = (rows.local[own] * values[own, None]).ravel()
            cells = (rows.active[own] + n_basis * subject[:, None]).ravel()
            shape = ((last - first) * n_basis, len(subject))
            spread = sparse.csc_array((entries, cells, width * pointers), shape=shape)
            sums = (spread @ self.varying[own]).reshape(last - first, -1)
            if self.constant.size:
                members = sparse.csc_array((values[own], subject, pointers))
                sums = np.hstack([sums, members @ self.constant[own]])
            yield slice(first, last), sums


def _append(matrix: FloatArray, columns: FloatArray, mask: BoolArray) -> FloatArray:
    """`matrix` with the chosen columns beside it, row by row in memory."""
    if not mask.any():
        return matrix
    chosen = columns if mask.all() else columns.compress(mask, axis=1)
    return np.ascontiguousarray(np.hstack([matrix, chosen]) if matrix.size else chosen)
