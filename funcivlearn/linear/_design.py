"""Curves in: which columns are what, and how a batch of input becomes numbers."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core.base import Record
from .._core.covariates import Covariates
from .._core.grids import Layout, read_layout
from .._core.schema import Schema
from .._core.tables import Table, check_same_rows, read_table
from .._core.typing import Data, FloatArray
from .._core.weights import read_weights


@dataclass(frozen=True, eq=False)
class Batch:
    """Rows of input that have been checked against one another."""

    X: Table
    y: Table
    Z: Table | None
    weights: FloatArray | None

    @classmethod
    def read(cls, X: Data, y: Data, Z: Data, sample_weight: Data, min_rows: int = 1) -> "Batch":
        regressors = read_table(X, "X", min_rows=min_rows)
        outcomes = read_table(y, "y", allow_1d=True)
        instruments = None if Z is None else read_table(Z, "Z", allow_1d=True)
        check_same_rows(regressors, outcomes, instruments)
        return cls(regressors, outcomes, instruments, read_weights(sample_weight, regressors))


def _weighted_references(covariates: Covariates, table: Table, weights: FloatArray) -> Covariates:
    """Make each category's reference its first level that carries weight."""
    moved = list(covariates.levels)
    for j, levels in enumerate(covariates.levels):
        if levels is not None:
            first = int(np.argmax(np.bincount(covariates.codes(table, j), weights) > 0))
            moved[j] = levels[first:] + levels[:first]
    return replace(covariates, levels=moved)


@dataclass(frozen=True, eq=False)
class CurveDesign(Record):
    """The roles of the input columns. Both lists hold X, y and, if there is one, Z."""

    schemas: list[Schema]
    layouts: list[Layout]  # for X: without the controls
    curve_columns: list[int]
    control_columns: list[int]
    covariates: Covariates

    @classmethod
    def learn(cls, batch: Batch, model: Any, *, declared: bool = False) -> "CurveDesign":
        """Read the design from a batch and the model's `controls` and grids."""
        controls = batch.X.locate(model.controls, "controls")
        curves = batch.X.others(controls)
        if not curves:
            raise ValueError(
                "controls names every column of X, which leaves no regressor. Name only the "
                "exogenous columns."
            )
        tables = [table for table in (batch.X, batch.y, batch.Z) if table is not None]
        arguments = ("x_grid", "y_grid", "z_grid")
        layouts = [
            read_layout(table, getattr(model, argument), argument)
            for table, argument in zip([batch.X.take(curves), *tables[1:]], arguments, strict=False)
        ]
        covariates = Covariates.learn(batch.X.take(controls), declared=declared)
        if batch.weights is not None and not batch.weights.all():
            covariates = _weighted_references(covariates, batch.X.take(controls), batch.weights)
        if batch.X.labels is None:
            covariates = replace(covariates, labels=list(controls))
        return cls([Schema.of(table) for table in tables], layouts, curves, controls, covariates)

    @property
    def x(self) -> Layout:
        return self.layouts[0]

    @property
    def y(self) -> Layout:
        return self.layouts[1]

    @property
    def z(self) -> Layout:
        """X's layout where X instruments itself."""
        return self.layouts[2 if self.instrumented else 0]

    @property
    def instrumented(self) -> bool:
        return len(self.layouts) == 3

    def curves(self, batch: Batch, owner: object) -> tuple[list[Table], Table]:
        """The tables of X's curves, y and Z, and that of the controls, in the design's order."""
        if (batch.Z is not None) != self.instrumented:
            raise ValueError(
                f"Z was {'given' if self.instrumented else 'not given'} with the earlier rows, "
                "and this batch differs. Pass Z with every batch, or with none."
            )
        tables = [table for table in (batch.X, batch.y, batch.Z) if table is not None]
        X, *rest = (s.align(table, owner) for s, table in zip(self.schemas, tables, strict=True))
        return [X.take(self.curve_columns), *rest], X.take(self.control_columns)

    def blocks(self, batch: Batch, owner: object, *, check: bool = True) -> list[FloatArray]:
        """The values of X's curves, y, Z and the encoded controls."""
        curves, controls = self.curves(batch, owner)
        return [*(table.numbers(check=check) for table in curves), self.covariates.encode(controls)]


def block_scales(variances: FloatArray, block: Any, n_blocks: int) -> FloatArray:
    """The root of each curve's total variance, or 1 for a curve that does not vary."""
    totals = np.bincount(block, variances, n_blocks)
    return np.sqrt(np.where(totals > 0, totals, 1))
