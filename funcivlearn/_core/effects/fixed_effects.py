"""Fixed effects: their removal, their values, and what they cost in degrees of freedom.

A factor is a categorical variable, given as a code for each row that counts from 0. Each of its
values is a level, with an effect of its own. Two levels are connected if a chain of shared rows
leads from one to the other. A singleton is a row that is alone in a level, whose effect then fits
it exactly.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from ..typing import BoolArray, FloatArray, IntArray
from .dummies import DummyRegression

#: Effects are subtracted from this many numbers at a time, which stay in the processor's cache.
_NUMBERS_PER_STEP = 2**18
#: A step still takes this many rows of a wide table, so that Python's overhead stays small.
_MIN_ROWS_PER_STEP = 256


def interaction(codes: Sequence[IntArray]) -> tuple[IntArray, IntArray]:
    """Return the factor whose levels are the combinations of several factors that occur.

    Returns
    -------
    joint : (rows,)
        The code of each row's combination. Combinations are numbered in sorted order.
    combinations : (combinations, factors)
        The level of each factor in each combination.
    """
    joint = np.zeros(len(codes[0]), dtype=np.intp)
    combinations = np.empty((1, 0), dtype=np.intp)
    # Numbering anew after each factor keeps the codes from overflowing.
    for factor in codes:
        n_levels = int(factor.max()) + 1
        joint, pairs = pd.factorize(joint * n_levels + factor, sort=True)
        earlier_combinations, levels = np.divmod(pairs, n_levels)
        combinations = np.column_stack([combinations[earlier_combinations], levels])
    return joint, combinations


def is_nested(inner: IntArray, outer: IntArray) -> bool:
    """Return whether each level of the factor `inner` lies within one level of `outer`."""
    # Each inner level notes the outer level of one of its rows, and all its rows must agree.
    outer_of_level = np.empty(inner.max(initial=0) + 1, dtype=outer.dtype)
    outer_of_level[inner] = outer
    return bool((outer_of_level[inner] == outer).all())


class FixedEffects(DummyRegression):
    """The effects of one or more factors, which include a constant.

    Parameters
    ----------
    codes
        For each factor, the level of each row.
    weights : (rows,) or None
        The weight of each row, which may be zero.
    frequency
        Whether a weight counts repeats of its row, so that a repeated row is no singleton.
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
        n_rows = len(self.codes[0])
        self._has_weight = np.ones(n_rows, dtype=bool) if weights is None else weights > 0

    def demean(self, values: FloatArray) -> FloatArray:
        """Return `values` (rows, ...) less their fixed effects, in a new array.

        A constant gives exact zeros. In a row without weight, a level that has none adds nothing.
        """
        if not values.size:
            return np.zeros(values.shape)
        demeaned, _ = self._shift(values)
        columns = demeaned.reshape(len(demeaned), -1)  # a view, which is changed in place
        effects_by_factor = self.split(self.coefficients(columns))
        step = max(_NUMBERS_PER_STEP // columns.shape[1], _MIN_ROWS_PER_STEP)
        for start in range(0, len(columns), step):
            rows = slice(start, start + step)
            for effects, codes in zip(effects_by_factor, self.codes, strict=True):
                columns[rows] -= effects.take(codes[rows], axis=0)
        return demeaned

    def _shift(self, values: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return a copy of `values` less one row and with zeros in singletons, and that row.

        The shift keeps a large mean from costing digits. A singleton has no say in the other rows'
        fit, so without its value a fill value such as 1e20 cannot cost them digits either.
        """
        origin = values[self._counted.argmax()]
        shifted = np.subtract(values, origin, order="C", dtype=float)
        shifted[self.singletons] = 0
        return shifted, origin

    def solve(self, values: FloatArray) -> list[FloatArray]:
        """Return for each factor the effects (levels, ...) on `values` (rows, ...).

        A level without weight gets NaN. As in fixest, the first factor holds the constant, and
        each other has an effect of zero for its first level in every set of levels that is
        connected through the two.
        """
        columns = values.reshape(len(values), -1)
        shifted, origin = self._shift(columns)
        coefficients = self.coefficients(shifted)
        effects = self.split(coefficients)  # views, which change with `coefficients`
        effects[0] += origin
        # Each singleton's own level takes up its residual. Later rounds' rows go first, since their
        # levels may hold the rows of earlier rounds too.
        for rows, levels in reversed(self._singleton_rounds):
            fitted = coefficients[self._levels_of_row[rows]].sum(axis=1)
            coefficients[levels] += columns[rows] - fitted
        for j, (sets_of_first, sets_of_other) in enumerate(self._sets_with_first_factor, start=1):
            # Moving an amount between the two factors within one set changes no fitted value.
            moved = np.zeros((len(sets_of_first) + len(sets_of_other), columns.shape[1]))
            sets, first_levels = np.unique(sets_of_other, return_index=True)
            moved[sets] = effects[j][first_levels]
            effects[0] += moved[sets_of_first]
            effects[j] -= moved[sets_of_other]
        for of_factor, codes in zip(effects, self.codes, strict=True):
            of_factor[np.bincount(codes, self._has_weight) == 0] = np.nan
        return [of_factor.reshape(len(of_factor), *values.shape[1:]) for of_factor in effects]

    @cached_property
    def _sets_with_first_factor(self) -> list[tuple[IntArray, IntArray]]:
        """For each later factor, the connected sets of the first factor's levels and of its own."""
        first_codes = self.codes[0][self._has_weight]
        sets = []
        for codes, size in zip(self.codes[1:], self.sizes[1:], strict=True):
            pairs = (first_codes, codes[self._has_weight])
            links = sparse.coo_array((np.ones(len(first_codes)), pairs), (self.sizes[0], size))
            sets.append(_connected_sets(links.tocsr()))
        return sets

    def _left_out(self) -> BoolArray:
        return self._reference_levels

    @cached_property
    def _reference_levels(self) -> BoolArray:
        """A mask of redundant levels, whose effects can be held at zero.

        Each factor but the leading one has one in each set that it connects with the leading one.
        With two factors no other level is redundant, so no rounding decides the rank.
        """
        is_reference = np.zeros(self._n_levels, dtype=bool)
        start = 0
        for j, levels in enumerate(self._levels_by_factor):
            if j == self._leading_factor:
                continue
            links = self._products.cross[:, start : start + len(levels)]
            _, sets = _connected_sets(links)
            _, first_in_each_set = np.unique(sets, return_index=True)
            is_reference[levels[first_in_each_set]] = True
            start += len(levels)
        return is_reference

    @cached_property
    def rank(self) -> int:
        """The number of linearly independent dummies in the rows with weight."""
        if len(self.codes) <= 2:
            n_unused = np.count_nonzero(self._products.leading == 0)
            return int(self._n_levels - n_unused - self._reference_levels.sum())
        if self.weights is None:
            return self._equations.rank()
        # Very uneven weights would make small pivots look like rounding error.
        return FixedEffects([codes[self._has_weight] for codes in self.codes]).rank

    @cached_property
    def singletons(self) -> BoolArray:
        """A mask of the rows that are alone in a level, or become so once others are set aside."""
        is_singleton = np.zeros(len(self._has_weight), dtype=bool)
        for rows, _ in self._singleton_rounds:
            is_singleton[rows] = True
        return is_singleton

    @cached_property
    def _counted(self) -> BoolArray:
        """A mask of the rows that have weight and are no singletons."""
        return self._has_weight & ~self.singletons

    @property
    def _levels_of_row(self) -> IntArray:
        """Each row's level of each factor (rows, factors), numbered across all the factors."""
        return self.dummies.indices.reshape(-1, len(self.codes))

    @cached_property
    def _singleton_rounds(self) -> list[tuple[IntArray, IntArray]]:
        """For each round of setting singletons aside: their rows, and each one's own level."""
        # A row that stands for several observations counts as two, which keeps it from being alone.
        multiplicity = self._has_weight.astype(np.intp)
        if self._frequency and self.weights is not None:
            multiplicity[self.weights > 1] = 2
        counts = np.concatenate([np.bincount(codes, multiplicity) for codes in self.codes])
        levels_with_one_row = np.flatnonzero(counts == 1)
        if not len(levels_with_one_row):
            return []

        # The sum of a level's row numbers names its last row, so no round reads every row.
        row_numbers = np.where(self._has_weight, np.arange(len(multiplicity), dtype=float), 0)
        row_number_sums = self.dummies.T @ row_numbers
        rounds = []
        while len(levels_with_one_row):
            last_rows = row_number_sums[levels_with_one_row].astype(np.intp)
            rows, first_mentions = np.unique(last_rows, return_index=True)
            rounds.append((rows, levels_with_one_row[first_mentions]))
            touched = self._levels_of_row[rows].ravel()
            np.subtract.at(counts, touched, 1)
            np.subtract.at(row_number_sums, touched, np.repeat(rows, len(self.codes)))
            levels_with_one_row = touched[counts[touched] == 1]
        return rounds

    def arbitrary_shifts(self) -> list[FloatArray]:
        """Return for each factor random amounts (levels,) that add up to zero in every fitted row.

        Added to the effects, they change no fitted value. So where they do not add up to zero for
        a new combination of levels, the data say nothing about the sum of its effects.
        """
        if len(self.codes) == 1:
            return [np.zeros(self.sizes[0])]
        draws = np.random.default_rng(0).standard_normal(self._n_levels)
        if len(self.codes) == 2:
            sets_of_first, sets_of_second = self._sets_with_first_factor[0]
            return [draws[sets_of_first], -draws[sets_of_second]]
        # More factors can be tied in other ways too, as age, period and cohort are. What a
        # regression does not recover of random effects covers all such ties.
        recovered = self.coefficients((self.dummies @ draws)[:, None])[:, 0]
        return self.split(draws - recovered)

    def n_parameters(self, clusters: Sequence[IntArray] = ()) -> int:
        """Return the parameters that small-sample factors count, as by fixest's defaults.

        The constant costs one. Each factor costs its levels but one, or nothing if it is nested in
        one of the ways of clustering in `clusters`. Singletons count neither here nor as rows.
        """
        counted = self._counted
        if not counted.any():
            return 0
        rows = slice(None) if counted.all() else counted  # a slice copies nothing
        n_parameters = 1
        for codes in self.codes:
            if not any(is_nested(codes[rows], outer[rows]) for outer in clusters):
                n_levels = int(np.count_nonzero(np.bincount(codes[rows])))
                n_parameters += n_levels - 1
        return n_parameters

    def n_nested(self, clusters: Sequence[IntArray]) -> int:
        """Return the parameters that cost nothing, since their factor is nested in `clusters`."""
        return self.n_parameters() - self.n_parameters(clusters)


def _connected_sets(links: sparse.csr_array) -> tuple[IntArray, IntArray]:
    """Return the number of the connected set of each row of `links`, and that of each column.

    An entry joins its row and its column. Both results share one numbering.
    """
    n_rows, n_columns = links.shape
    # The graph's nodes are the rows and then the columns. Only the rows list their edges.
    n_nodes = n_rows + n_columns
    edge_starts = np.pad(links.indptr, (0, n_columns), mode="edge")
    graph = sparse.csr_array((links.data, links.indices + n_rows, edge_starts), (n_nodes, n_nodes))
    _, sets = csgraph.connected_components(graph, directed=False)
    return sets[:n_rows], sets[n_rows:]
