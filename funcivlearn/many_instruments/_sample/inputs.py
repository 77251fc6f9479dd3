"""Regressors and instruments as matrices, and what the columns of each mean."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._core.base import Record
from ..._core.effects.absorbing import Absorber
from ..._core.input.covariates import Covariates
from ..._core.input.grids import read_layout
from ..._core.input.schema import Schema
from ..._core.input.tables import Table
from ..._core.typing import FloatArray, IntArray
from .matrix import Category, MixedMatrix, worth_coding


@dataclass(frozen=True, eq=False)
class RegressorColumns(Record):
    """The columns of X, and which of the encoded ones are endogenous."""

    schema: Schema
    covariates: Covariates
    endogenous: IntArray
    coded: list[int] = field(default_factory=list)  # the controls with too many levels for dummies
    absorbed: list[int] = field(default_factory=list)

    @classmethod
    def learn(
        cls,
        table: Table,
        endogenous: Any,
        absorber: Absorber | None,
        instrumented: bool,
        weights: FloatArray | None,
    ) -> "RegressorColumns":
        """With instruments and no `endogenous`, every column is endogenous."""
        absorbed = [] if absorber is None else _absorbed_positions(absorber)
        named, others = table.locate(endogenous, "endogenous"), table.others(absorbed)
        if not others or set(named) & set(absorbed):
            raise ValueError(
                "absorb names an endogenous regressor, or every column of X. Absorb only the "
                "categories whose effects are to be removed."
            )
        regressors = table.take(others) if absorbed else table
        regressors.refuse_identifiers()
        levels = dict(
            zip(others, Covariates.learn(regressors, weights=weights).levels, strict=True)
        )
        # An absorbed column is encoded like a category with one level: by no column.
        covariates = Covariates(
            [table.label(j) for j in range(table.n_columns)],
            [levels.get(j, [None]) for j in range(table.n_columns)],
        )
        if not len(covariates.sources):
            raise ValueError("X holds only categories with one level. Add a regressor that varies.")
        chosen = np.isin(covariates.sources, named) | (endogenous is None)
        if instrumented and not chosen.any():
            raise ValueError(
                f"endogenous={endogenous!r} leaves no regressor to instrument, so Z would be "
                "ignored. Name the endogenous columns of X, or leave Z out."
            )
        chosen &= instrumented
        # Net of absorbed effects, dummies are no longer sparse.
        widths = np.bincount(covariates.sources[~chosen]) * (absorber is None)
        coded = [j for j, width in enumerate(widths) if worth_coding(len(table), width)]
        return cls(Schema.of(table), covariates, np.flatnonzero(chosen), coded, absorbed)

    @property
    def names(self) -> list[Any]:
        return self.covariates.names

    @property
    def exogenous(self) -> IntArray:
        return np.setdiff1d(np.arange(len(self.covariates.sources)), self.endogenous)

    @property
    def endogenous_names(self) -> list[Any]:
        names = self.names
        return [names[j] for j in self.endogenous]

    def locate(self, name: Any, argument: str) -> int:
        """The position in X of the one column that `name` stands for."""
        empty = Table("X", np.empty((0, self.schema.n_columns)), self.schema.labels)
        positions = empty.locate(name, argument)
        if len(positions) != 1:
            raise ValueError(f"{argument}={name!r} is not one column of X. Name exactly one.")
        if positions[0] in self.absorbed:
            raise ValueError(
                f"{argument}={name!r} is absorbed. Its effects are in fixed_effects()."
            )
        return positions[0]

    def encode(self, table: Table) -> MixedMatrix:
        """The columns of `names`, with the categories at the positions `coded` kept as codes."""
        covariates, sources = self.covariates, self.covariates.sources
        if not self.coded and not self.absorbed:
            return MixedMatrix(covariates.encode(table))
        categories = [
            Category(
                covariates.codes(table, j),
                int(np.argmax(sources == j)),
                int(np.sum(sources == j)),
                True,
            )
            for j in self.coded
        ]
        return MixedMatrix(
            _numbers(covariates, table, table.others([*self.coded, *self.absorbed])), categories
        )

    def unabsorbed(self, table: Table) -> tuple[Covariates, Table]:
        """The columns that are regressors."""
        kept = table.others(self.absorbed)
        return self.covariates.take(kept), table.take(kept)

    def encoded(self, position: int) -> IntArray:
        """The columns of the encoded matrix that come from this column of X."""
        return np.flatnonzero(self.covariates.sources == position)


@dataclass(frozen=True, eq=False)
class InstrumentColumns(Record):
    """The columns of Z: numbers first, then a dummy for every level of each category.

    No level is dropped, because a shrunken fit would depend on which. A declared level without
    rows gets a coefficient of zero, so that a held-out fold may hold it.
    """

    schema: Schema
    covariates: Covariates
    weights: FloatArray  # quadrature weights; 0 for a column that is not used
    unit: IntArray  # the columns of one curve share a unit; every other column has its own

    @classmethod
    def learn(cls, table: Table, grid: Any) -> "InstrumentColumns":
        covariates = Covariates.learn(table, declared=True)
        numeric = covariates.numeric
        width = len(numeric) + sum(len(levels or []) for levels in covariates.levels)
        weights, unit = np.ones(width), np.arange(width)
        if numeric:
            layout = read_layout(table.take(numeric), grid, "z_grid")
            weights[: len(numeric)] = layout.weights
            for columns in layout.columns():
                two_level = layout.labels and isinstance(layout.labels[columns[0]], tuple)
                if grid is not None or two_level or (layout.weights[columns] != 1).any():
                    unit[columns] = columns[0]
        elif grid is not None:
            raise ValueError("z_grid was given, but Z holds only categories. Leave z_grid out.")
        return cls(Schema.of(table), covariates, weights, unit)

    @property
    def names(self) -> list[Any]:
        pairs = list(zip(self.covariates.labels, self.covariates.levels, strict=True))
        dummies = [f"{label}[{level}]" for label, levels in pairs for level in levels or []]
        return [label for label, levels in pairs if levels is None] + dummies

    @property
    def category_names(self) -> list[Any]:
        pairs = zip(self.covariates.labels, self.covariates.levels, strict=True)
        return [label for label, levels in pairs if levels is not None]

    def encode(self, table: Table) -> MixedMatrix:
        """The columns of `names`. The numbers may be a read-only view of the caller's data."""
        levels = self.covariates.levels
        if not any(levels):
            return MixedMatrix(table.numbers())
        numeric = self.covariates.numeric
        categories, start = [], len(numeric)
        for j in table.others(numeric):
            width = len(levels[j] or [])
            categories.append(Category(self.covariates.codes(table, j), start, width, False))
            start += width
        return MixedMatrix(_numbers(self.covariates, table, numeric), categories)

    def scales(self, variances: FloatArray, standardize: bool) -> FloatArray:
        """Factors that turn integrals into sums and, if asked, give each unit a variance of 1."""
        totals = np.bincount(self.unit, self.weights * variances)[self.unit]
        divisor = totals if standardize else 1.0
        zeros = np.zeros_like(totals)
        return np.sqrt(
            np.divide(self.weights, divisor, out=zeros, where=self.weights * variances > 0)
        )


def _absorbed_positions(absorber: Absorber) -> list[int]:
    return sorted({at for part in absorber.factors for at in part.sources if isinstance(at, int)})


def _numbers(covariates: Covariates, table: Table, positions: list[int]) -> FloatArray:
    """Some columns of `table`, encoded densely."""
    return covariates.take(positions).encode(table.take(positions))
