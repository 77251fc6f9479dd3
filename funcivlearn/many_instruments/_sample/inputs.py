"""Regressors and instruments as matrices, and what the columns of each mean.

A *position* counts the columns of the user's table. *Encoding* turns each category among them into
several dummies, so the encoded matrix has other, and more, columns.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from ..._core.base import Record
from ..._core.effects.absorbing import Absorber
from ..._core.input.covariates import Covariates
from ..._core.input.grids import read_layout
from ..._core.input.schema import Schema
from ..._core.input.tables import Table
from ..._core.messages import show
from ..._core.study.named_roles import NamedRoles
from ..._core.typing import Data, FloatArray, IntArray
from .matrix import Category, MixedMatrix, worth_coding

#: How users name columns: by one label or position, or by several. None names none.
ColumnChoice: TypeAlias = Hashable | Sequence[Hashable]


@dataclass(frozen=True, eq=False)
class RegressorColumns(Record):
    """The columns of X, and their roles.

    Attributes
    ----------
    schema : Schema
        The labels that new rows of X must have.
    covariates : Covariates
        How each column of X is encoded.
    endogenous : ndarray of int
        The endogenous columns of the encoded matrix.
    coded : list of int
        The positions in X of the controls that have too many levels for dense dummies.
    absorbed : list of int
        The positions in X of the factors whose effects are absorbed. They have no encoded column.
    """

    schema: Schema
    covariates: Covariates
    endogenous: IntArray
    coded: list[int] = field(default_factory=list)
    absorbed: list[int] = field(default_factory=list)

    @classmethod
    def learn(
        cls,
        table: Table,
        roles: NamedRoles,
        absorber: Absorber | None,
        instrumented: bool,
        weights: FloatArray | None,
    ) -> "RegressorColumns":
        """Return the roles and the encoding of the columns of X.

        Parameters
        ----------
        table : Table
            X.
        roles : NamedRoles
            The user's arguments. If they name no role, every column is endogenous.
        absorber : Absorber or None
            The fixed effects that are absorbed.
        instrumented : bool
            Whether Z was given. Without it no column is endogenous.
        weights : ndarray of shape (rows,) or None
            The sample weights.
        """
        absorbed = _absorbed_positions(absorber)
        named = roles.endogenous_columns(table)
        if not table.others(absorbed) or set(named) & set(absorbed):
            raise ValueError(
                "absorb names an endogenous regressor, or every column of X. Absorb only the "
                "categories whose effects are to be removed."
            )
        covariates = _learn_encoding(table, absorbed, weights)
        sources = covariates.sources
        if not len(sources):
            raise ValueError("X holds only categories with one level. Add a regressor that varies.")

        if not instrumented:
            is_endogenous = np.zeros(len(sources), dtype=bool)
        else:
            is_endogenous = np.isin(sources, named)
        if instrumented and not is_endogenous.any():
            raise ValueError(
                f"{roles} leaves no regressor to instrument, so Z would be "
                "ignored. Name the endogenous columns of X, or leave Z out."
            )

        coded = []
        if absorber is None:  # net of absorbed effects, dummies are no longer sparse
            widths = np.bincount(sources[~is_endogenous])
            coded = [j for j, width in enumerate(widths) if worth_coding(len(table), width)]
        return cls(Schema.of(table), covariates, np.flatnonzero(is_endogenous), coded, absorbed)

    @property
    def names(self) -> list[Hashable]:
        """The name of each encoded column."""
        return self.covariates.names

    @property
    def exogenous(self) -> IntArray:
        """The encoded columns that are controls."""
        return np.setdiff1d(np.arange(len(self.covariates.sources)), self.endogenous)

    @property
    def endogenous_names(self) -> list[Hashable]:
        names = self.names
        return [names[j] for j in self.endogenous]

    def locate(self, name: Hashable, argument: str) -> int:
        """Return the position in X of the one column `name`, which the user gave as `argument`."""
        without_rows = Table("X", np.empty((0, self.schema.n_columns)), self.schema.labels)
        positions = without_rows.locate(name, argument)
        if len(positions) != 1:
            raise ValueError(f"{argument}={show(name)} is not one column of X. Name exactly one.")
        if positions[0] in self.absorbed:
            raise ValueError(
                f"{argument}={show(name)} is absorbed. Its effects are in fixed_effects()."
            )
        return positions[0]

    def encode(self, table: Table) -> MixedMatrix:
        """Return the encoded matrix of some rows of X, with the columns of `names`."""
        if not self.coded and not self.absorbed:
            return MixedMatrix(self.covariates.encode(table))
        categories = []
        for position in self.coded:
            dummies = self.encoded(position)
            codes = self.covariates.codes(table, position)
            categories.append(Category(codes, int(dummies[0]), len(dummies), reference=True))
        dense = table.others([*self.coded, *self.absorbed])
        return MixedMatrix(_encode_densely(self.covariates, table, dense), categories)

    def unabsorbed(self, table: Table) -> tuple[Covariates, Table]:
        """Return the encoding and the values of the columns of X that are not absorbed."""
        kept = table.others(self.absorbed)
        return self.covariates.take(kept), table.take(kept)

    def encoded(self, position: int) -> IntArray:
        """Return the columns of the encoded matrix that come from this column of X."""
        return np.flatnonzero(self.covariates.sources == position)


@dataclass(frozen=True, eq=False)
class InstrumentColumns(Record):
    """The columns of Z, encoded as the numbers and then a dummy for every level of each category.

    No level is dropped, because a shrunken fit would depend on which. A declared level without
    rows gets a coefficient of zero, so that a held-out fold may hold it.

    Attributes
    ----------
    schema : Schema
        The labels that new rows of Z must have.
    covariates : Covariates
        The levels of each category.
    weights : ndarray of shape (encoded columns,)
        The quadrature weight of a curve's point, 1 for any other column, and 0 for one that has
        been set aside.
    unit : ndarray of shape (encoded columns,)
        A code that the points of one curve share. Every other column has its own.
    """

    schema: Schema
    covariates: Covariates
    weights: FloatArray
    unit: IntArray

    @classmethod
    def learn(cls, table: Table, grid: Data) -> "InstrumentColumns":
        """Return the encoding of the `table` Z. `grid` is the user's `z_grid`."""
        covariates = Covariates.learn(table, declared=True)
        numeric = covariates.numeric
        width = len(numeric) + sum(len(levels or []) for levels in covariates.levels)
        weights = np.ones(width)
        unit = np.arange(width)
        if numeric:
            layout = read_layout(table.take(numeric), grid, "z_grid")
            weights[: len(numeric)] = layout.weights
            for columns in layout.columns():
                has_two_levels = layout.labels and isinstance(layout.labels[columns[0]], tuple)
                is_integrated = (layout.weights[columns] != 1).any()
                is_curve = grid is not None or has_two_levels or is_integrated
                if is_curve:
                    unit[columns] = columns[0]
        elif grid is not None:
            raise ValueError("z_grid was given, but Z holds only categories. Leave z_grid out.")
        return cls(Schema.of(table), covariates, weights, unit)

    @property
    def names(self) -> list[Hashable]:
        """The name of each encoded column."""
        numbers: list[Hashable] = []
        dummies: list[Hashable] = []
        for label, levels in zip(self.covariates.labels, self.covariates.levels, strict=True):
            if levels is None:
                numbers.append(label)
            else:
                dummies += [f"{label}[{level}]" for level in levels]
        return numbers + dummies

    @property
    def category_names(self) -> list[Hashable]:
        """The labels of the categorical columns of Z."""
        columns = zip(self.covariates.labels, self.covariates.levels, strict=True)
        return [label for label, levels in columns if levels is not None]

    def encode(self, table: Table) -> MixedMatrix:
        """Return the encoded matrix of some rows of Z.

        Its numbers may be a read-only view of the caller's data.
        """
        levels = self.covariates.levels
        if not any(levels):
            return MixedMatrix(table.numbers())
        numeric = self.covariates.numeric
        categories = []
        start = len(numeric)
        for position in table.others(numeric):
            width = len(levels[position] or [])
            codes = self.covariates.codes(table, position)
            categories.append(Category(codes, start, width, reference=False))
            start += width
        return MixedMatrix(_encode_densely(self.covariates, table, numeric), categories)

    def scales(self, variances: FloatArray, standardize: bool) -> FloatArray:
        """Return the factor by which each encoded column is multiplied before it is filtered.

        The factors turn a curve's integrals into sums. With `standardize` they also give each
        `unit` a variance of 1, given the columns' `variances`. An unused column gets 0.
        """
        contributions = self.weights * variances
        divisor: FloatArray | float = 1.0
        if standardize:
            divisor = np.bincount(self.unit, contributions)[self.unit].astype(float, copy=False)
        squares = np.zeros(len(contributions))
        np.divide(self.weights, divisor, out=squares, where=contributions > 0)
        return np.sqrt(squares)


def _absorbed_positions(absorber: Absorber | None) -> list[int]:
    """Return the positions of the columns of X that are absorbed. A level of the index has none."""
    if absorber is None:
        return []
    positions: set[int] = set()
    for factor in absorber.factors:
        positions.update(source for source in factor.sources if isinstance(source, int))
    return sorted(positions)


def _learn_encoding(table: Table, absorbed: list[int], weights: FloatArray | None) -> Covariates:
    """Return the encoding of the `table` X, which gives the `absorbed` positions no column."""
    kept = table.others(absorbed)
    regressors = table.take(kept) if absorbed else table
    regressors.refuse_identifiers()
    learned = Covariates.learn(regressors, weights=weights)
    # An absorbed column is encoded like a category with one level, which needs no dummy.
    levels: list[list[Any] | None] = [[None] for _ in range(table.n_columns)]
    for position, its_levels in zip(kept, learned.levels, strict=True):
        levels[position] = its_levels
    labels = [table.label(position) for position in range(table.n_columns)]
    return Covariates(labels, levels)


def _encode_densely(covariates: Covariates, table: Table, positions: list[int]) -> FloatArray:
    """Return the columns of `table` at these `positions`, with any dummies written out."""
    return covariates.take(positions).encode(table.take(positions))
