"""A matrix of numbers and dummies, of which the dummies are kept as codes.

A category with thousands of levels, such as a judge or a county, would need thousands of dummy
columns. One integer code for each row says the same, and sparse algebra does the rest.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._core.base import Record
from ..._core.limits import check_memory
from ..._core.typing import BoolArray, FloatArray, IntArray

#: Sparse algebra has a fixed overhead, which only this many dummies, filling more than this many
#: cells, repay.
_FEWEST_CODED_DUMMIES = 16
_MOST_DENSE_CELLS = 2**20

#: A piece of a table that has this many numbers (half a megabyte) stays in the processor's cache.
_CACHED_NUMBERS = 2**16
#: With fewer rows to a piece, Python's loop would cost more than the cache saves.
_FEWEST_CACHED_ROWS = 512


def worth_coding(n_rows: int, n_dummies: int) -> bool:
    """Return whether sparse algebra beats dense on this many dummies. Both give the same fit."""
    return n_dummies >= _FEWEST_CODED_DUMMIES and n_rows * n_dummies > _MOST_DENSE_CELLS


def cache_slices(n_rows: int, n_columns: int) -> list[slice]:
    """Return runs of a table's rows, each small enough to stay in the processor's cache."""
    step = max(_CACHED_NUMBERS // n_columns, _FEWEST_CACHED_ROWS)
    return [slice(start, start + step) for start in range(0, n_rows, step)]


@dataclass(frozen=True, eq=False)
class Category(Record):
    """The consecutive dummy columns of one categorical variable.

    Attributes
    ----------
    codes : ndarray of shape (rows,)
        Each row's level, counted from 0.
    start : int
        The position of the first dummy in the whole matrix.
    width : int
        The number of dummies.
    reference : bool
        Whether level 0 is a reference level, which has no dummy.
    """

    codes: IntArray
    start: int
    width: int
    reference: bool

    @property
    def columns(self) -> IntArray:
        """The positions of the dummies in the whole matrix."""
        return np.arange(self.start, self.start + self.width)


@dataclass(frozen=True, eq=False)
class MixedMatrix:
    """A matrix of shape (rows, `width`), some of whose columns are dummies that are kept as codes.

    Attributes
    ----------
    numbers : ndarray of shape (rows, dense columns)
        It fills, in order, the columns that no category takes.
    categories : list of Category
    """

    numbers: FloatArray
    categories: list[Category] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.numbers)

    @property
    def n_dummies(self) -> int:
        return sum(category.width for category in self.categories)

    @property
    def width(self) -> int:
        return self.numbers.shape[1] + self.n_dummies

    @property
    def has_many_dummies(self) -> bool:
        """Whether the dummies are many enough to be left as codes."""
        return worth_coding(len(self), self.n_dummies)

    @property
    def codes(self) -> list[IntArray]:
        return [category.codes for category in self.categories]

    @cached_property
    def numeric(self) -> IntArray:
        """The positions in the whole matrix of the columns of `numbers`."""
        is_numeric = np.ones(self.width, dtype=bool)
        for category in self.categories:
            is_numeric[category.columns] = False
        return np.flatnonzero(is_numeric)

    @cached_property
    def dummies(self) -> sparse.csr_array:
        """The whole matrix, with zeros in place of `numbers`."""
        shape = (len(self), self.width)
        matrix = sparse.csr_array(shape)
        for category in self.categories:
            first_level = 1 if category.reference else 0
            rows = np.flatnonzero(category.codes >= first_level)
            columns = category.codes[rows] + (category.start - first_level)
            matrix += sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape)
        return matrix

    def select_rows(self, kept: BoolArray) -> "MixedMatrix":
        """Return the rows that the mask `kept` marks, without a copy if it marks all."""
        if kept.all():
            return self
        categories = [replace(category, codes=category.codes[kept]) for category in self.categories]
        return MixedMatrix(self.numbers[kept], categories)

    def take(self, columns: IntArray) -> FloatArray:
        """Return the columns at these positions as a dense array."""
        if not self.categories:
            return self.numbers[:, columns]
        check_memory(
            (len(self), len(columns)),
            "Writing out the dummies of a category",
            "Merge rare categories, or keep the default first stage and use absorb for controls.",
        )
        matrix = self.dummies[:, columns].toarray()
        is_numeric = np.isin(columns, self.numeric)
        matrix[:, is_numeric] = self.numbers[:, self._among_numbers(columns[is_numeric])]
        return np.asarray(matrix)

    def dense(self) -> FloatArray:
        """Return the whole matrix as a dense array, which may be `numbers` itself."""
        return self.take(np.arange(self.width)) if self.categories else self.numbers

    def sparse(self) -> sparse.csr_array:
        """Return the whole matrix as a sparse array."""
        # A product with these rows of the identity moves each column of numbers to its position.
        placement = sparse.eye_array(self.width, format="csr")[self.numeric]
        return sparse.csr_array(self.dummies + sparse.csr_array(self.numbers) @ placement)

    def shifted(self, origin: FloatArray) -> "MixedMatrix":
        """Return the numbers less their entries of `origin` (width,). Dummies stay as they are."""
        return replace(self, numbers=self.numbers - origin[self.numeric])

    def subtract(self, columns: IntArray, values: FloatArray) -> "MixedMatrix":
        """Return a copy with `values` (rows, columns) subtracted from these numeric `columns`."""
        numbers = self.numbers.copy()
        numbers[:, self._among_numbers(columns)] -= values
        return replace(self, numbers=numbers)

    def __matmul__(self, coef: FloatArray) -> FloatArray:
        if not self.categories:
            return self.numbers @ coef
        return np.asarray(self.numbers @ coef[self.numeric] + self.dummies @ coef)

    def transpose_times(self, values: FloatArray) -> FloatArray:
        """Return the transpose of the matrix times `values`, which has a row for each row."""
        if not self.categories:
            return self.numbers.T @ values
        product = np.asarray(self.dummies.T @ values)
        product[self.numeric] = self.numbers.T @ values
        return product

    def gram(self, weights: FloatArray) -> FloatArray:
        """Return the cross-products of the columns (width, width), under the rows' `weights`."""
        with_numbers = self.transpose_times(weights[:, None] * self.numbers)
        if not self.categories:
            return with_numbers
        check_memory(
            (5, self.width, self.width),
            "A coefficient for every level of the categories in X",
            "Name them in absorb, or merge rare categories.",
        )
        gram = (self.dummies.T @ sparse.diags_array(weights) @ self.dummies).toarray()
        gram[:, self.numeric] = with_numbers
        gram[self.numeric] = with_numbers.T
        return np.asarray(gram)

    def _among_numbers(self, columns: IntArray) -> IntArray:
        """Return where in `numbers` these numeric columns of the whole matrix are."""
        return np.searchsorted(self.numeric, columns)
