"""Fixed effects: their removal, their values, and what they cost in degrees of freedom."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from ..typing import BoolArray, FloatArray, IntArray
from .dummies import DummyRegression


def interaction(codes: Sequence[IntArray]) -> tuple[IntArray, IntArray]:
    """Codes of the combinations that occur, in sorted order, and a row of `codes` for each."""
    joint, combinations = np.zeros(len(codes[0]), dtype=np.intp), np.empty((1, 0), dtype=np.intp)
    for factor in codes:
        size = int(factor.max()) + 1
        joint, found = pd.factorize(joint * size + factor, sort=True)
        combinations = np.column_stack([combinations[found // size], found % size])
    return joint, combinations


def is_nested(inner: IntArray, outer: IntArray) -> bool:
    """Whether each level of `inner` lies within one level of `outer`."""
    home = np.empty(inner.max(initial=0) + 1, dtype=outer.dtype)
    home[inner] = outer
    return bool((home[inner] == outer).all())


class FixedEffects(DummyRegression):
    """The effects of one or more factors, whose `codes` count from 0. They include a constant.

    Rows may have a weight of zero. With `frequency`, a weight counts repeats of its row.
    """

    def __init__(
        self,
        codes: Sequence[IntArray],
        weights: FloatArray | None = None,
        *,
        frequency: bool = False,
    ) -> None:
        super().__init__(codes, weights)
        self._frequency = frequency
        self._present = np.ones(len(self.codes[0]), dtype=bool) if weights is None else weights > 0

    def demean(self, values: FloatArray) -> FloatArray:
        """The residuals of the columns of `values`, in a new array.

        A constant gives exact zeros. In a row without weight, a level that has none adds nothing.
        """
        if not values.size:
            return np.zeros(values.shape)
        net = np.subtract(values, values[self._present.argmax()], order="C", dtype=float)
        columns = net.reshape(len(net), -1)
        effects, step = self.coefficients(columns), max(2**18 // columns.shape[1], 256)
        for start in range(0, len(net), step):
            for levels, codes in zip(self.split(effects), self.codes, strict=True):
                columns[start : start + step] -= levels.take(codes[start : start + step], axis=0)
        return net

    def solve(self, values: FloatArray) -> list[FloatArray]:
        """For each factor, the effects of its levels on `values`; NaN for a level without weight.

        As in fixest, the first factor holds the constant, and each other has an effect of zero
        for its first level in every set of rows that is connected through the two.
        """
        columns = values.reshape(len(values), -1)
        shift = columns[self._present.argmax()]
        effects = self.split(self.coefficients(columns - shift))
        effects[0] += shift
        for j in range(1, len(effects)):
            pairs = self.codes[0][self._present], self.codes[j][self._present]
            links = sparse.coo_array(
                (np.ones(len(pairs[0])), pairs), (self.sizes[0], self.sizes[j])
            )
            first, other = _connected_sets(links.tocsr())
            reference = np.zeros((len(first) + len(other), columns.shape[1]))
            sets, starts = np.unique(other, return_index=True)
            reference[sets] = effects[j][starts]
            effects[0] += reference[first]
            effects[j] -= reference[other]
        for levels, codes in zip(effects, self.codes, strict=True):
            levels[np.bincount(codes, self._present) == 0] = np.nan
        return [levels.reshape(len(levels), *values.shape[1:]) for levels in effects]

    def _left_out(self) -> BoolArray:
        return self._references

    @cached_property
    def _references(self) -> BoolArray:
        """A level of each other factor for each set that it connects with the largest one.

        These are redundant. With two factors no others are, so no rounding decides the rank.
        """
        redundant, start = np.zeros(sum(self.sizes), dtype=bool), 0
        for j, levels in enumerate(self._levels):
            if j != self._largest:
                sets = _connected_sets(self._products[1][:, start : start + len(levels)])[1]
                redundant[levels[np.unique(sets, return_index=True)[1]]] = True
                start += len(levels)
        return redundant

    @cached_property
    def rank(self) -> int:
        """The number of linearly independent dummies in the rows with weight."""
        if len(self.codes) > 2:
            if self.weights is None:
                return self._system[0].rank()
            # Very uneven weights would make small pivots look like rounding error.
            return FixedEffects([codes[self._present] for codes in self.codes]).rank
        unused = np.count_nonzero(self._products[0] == 0)
        return int(sum(self.sizes) - unused - self._references.sum())

    @cached_property
    def singletons(self) -> BoolArray:
        """The rows that are alone in a level, or become so once the others are set aside."""
        present = self._present.astype(np.intp)
        if self._frequency and self.weights is not None:
            present += self.weights > 1
        counts = np.concatenate([np.bincount(codes, present) for codes in self.codes])
        single, lonely = np.zeros(len(present), dtype=bool), np.flatnonzero(counts == 1)
        if not len(lonely):
            return single
        # The sum of a level's row numbers names its last row, so no round reads every row.
        numbers = self.dummies.T @ (np.arange(len(present), dtype=float) * self._present)
        levels = self.dummies.indices.reshape(len(present), -1)
        while len(lonely):
            rows = np.unique(numbers[lonely]).astype(np.intp)
            single[rows] = True
            touched = levels[rows].ravel()
            np.subtract.at(counts, touched, 1)
            np.subtract.at(numbers, touched, np.repeat(rows, levels.shape[1]))
            lonely = touched[counts[touched] == 1]
        return single

    def n_parameters(self, clusters: Sequence[IntArray] = ()) -> int:
        """What small-sample factors count, constant included, as by fixest's defaults.

        Singletons count neither here nor as rows. Each factor costs its levels but one, or
        nothing if it is nested in one of the `clusters`.
        """
        counted = self._present & ~self.singletons
        rows = slice(None) if counted.all() else counted
        return int(counted.any()) + sum(
            max(int(np.count_nonzero(np.bincount(codes[rows]))) - 1, 0)
            for codes in self.codes
            if not any(is_nested(codes[rows], outer[rows]) for outer in clusters)
        )

    def n_nested(self, clusters: Sequence[IntArray]) -> int:
        """The parameters that cost nothing, since their factor is nested in the `clusters`."""
        return self.n_parameters() - self.n_parameters(clusters)


def _connected_sets(links: sparse.csr_array) -> tuple[IntArray, IntArray]:
    """The connected set of each row and of each column, which an entry of `links` joins."""
    n_rows, size = links.shape[0], sum(links.shape)
    starts = np.pad(links.indptr, (0, links.shape[1]), mode="edge")
    graph = sparse.csr_array((links.data, links.indices + n_rows, starts), (size, size))
    sets = csgraph.connected_components(graph, directed=False)[1]
    return sets[:n_rows], sets[n_rows:]
