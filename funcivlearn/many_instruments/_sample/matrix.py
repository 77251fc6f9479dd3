"""A matrix of numbers and dummies, of which the dummies are kept as codes."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._core.base import Record
from ..._core.limits import check_memory
from ..._core.typing import BoolArray, FloatArray, IntArray


def worth_coding(n_rows: int, n_dummies: int) -> bool:
    """Whether sparse algebra beats dense on this many dummies. Both give the same fit."""
    return n_dummies >= 16 and n_rows * n_dummies > 2**20


@dataclass(frozen=True, eq=False)
class Category(Record):
    """Consecutive dummy columns. With a `reference`, the level 0 has none."""

    codes: IntArray
    start: int
    width: int
    reference: bool

    @property
    def columns(self) -> IntArray:
        return np.arange(self.start, self.start + self.width)


@dataclass(frozen=True, eq=False)
class MixedMatrix:
    """`numbers` fills, in order, the columns that no category takes."""

    numbers: FloatArray
    categories: list[Category] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.numbers)

    @property
    def width(self) -> int:
        return self.numbers.shape[1] + sum(category.width for category in self.categories)

    @property
    def large(self) -> bool:
        """Whether the dummies are many enough to be left as codes."""
        return worth_coding(len(self), self.width - self.numbers.shape[1])

    @property
    def codes(self) -> list[IntArray]:
        return [category.codes for category in self.categories]

    @cached_property
    def numeric(self) -> IntArray:
        """The positions of the columns of `numbers`."""
        taken = [j for category in self.categories for j in category.columns]
        return np.delete(np.arange(self.width), taken)

    @cached_property
    def dummies(self) -> sparse.csr_array:
        """The whole matrix, with zeros in place of `numbers`."""
        total = sparse.csr_array((len(self), self.width))
        for category in self.categories:
            rows = np.flatnonzero(category.codes >= category.reference)
            columns = category.codes[rows] + (category.start - category.reference)
            total += sparse.csr_array((np.ones(len(rows)), (rows, columns)), total.shape)
        return total

    def rows(self, kept: BoolArray) -> "MixedMatrix":
        """Some of the rows, without a copy if they are all."""
        if kept.all():
            return self
        categories = [replace(part, codes=part.codes[kept]) for part in self.categories]
        return MixedMatrix(self.numbers[kept], categories)

    def take(self, columns: IntArray) -> FloatArray:
        """Some of the columns, dense."""
        if not self.categories:
            return self.numbers[:, columns]
        check_memory(
            (len(self), len(columns)),
            "Writing out the dummies of a category",
            "Merge rare categories, or keep the default first stage and use absorb for controls.",
        )
        matrix, dense = self.dummies[:, columns].toarray(), np.isin(columns, self.numeric)
        matrix[:, dense] = self.numbers[:, np.searchsorted(self.numeric, columns[dense])]
        return np.asarray(matrix)

    def dense(self) -> FloatArray:
        return self.take(np.arange(self.width)) if self.categories else self.numbers

    def sparse(self) -> sparse.csr_array:
        places = sparse.eye_array(self.width, format="csr")[self.numeric]
        return sparse.csr_array(self.dummies + sparse.csr_array(self.numbers) @ places)

    def minus(self, shift: FloatArray) -> "MixedMatrix":
        """The numbers less their entries of `shift`; dummies stay as they are."""
        return replace(self, numbers=self.numbers - shift[self.numeric])

    def less(self, columns: IntArray, parts: FloatArray) -> "MixedMatrix":
        """With `parts` taken out of some of the columns of numbers."""
        numbers = self.numbers.copy()
        numbers[:, np.searchsorted(self.numeric, columns)] -= parts
        return replace(self, numbers=numbers)

    def __matmul__(self, coef: FloatArray) -> FloatArray:
        if not self.categories:
            return self.numbers @ coef
        return np.asarray(self.numbers @ coef[self.numeric] + self.dummies @ coef)

    def sums(self, values: FloatArray) -> FloatArray:
        """The transpose of the matrix times `values`."""
        if not self.categories:
            return self.numbers.T @ values
        sums = np.asarray(self.dummies.T @ values)
        sums[self.numeric] = self.numbers.T @ values
        return sums

    def gram(self, weights: FloatArray) -> FloatArray:
        """The weighted cross-products of the columns."""
        cross = self.sums(weights[:, None] * self.numbers)
        if not self.categories:
            return cross
        check_memory(
            (5, self.width, self.width),
            "A coefficient for every level of the categories in X",
            "Name them in absorb, or merge rare categories.",
        )
        gram = (self.dummies.T @ sparse.diags_array(weights) @ self.dummies).toarray()
        gram[:, self.numeric], gram[self.numeric] = cross, cross.T
        return np.asarray(gram)
