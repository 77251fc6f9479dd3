"""Curves in: which columns are what, and how a batch of input becomes numbers."""

from dataclasses import dataclass, replace
from typing import Any

from ..._core.base import Record
from ..._core.effects.absorbing import absorbed_columns
from ..._core.input.categories import learn_categories, with_dummies
from ..._core.input.covariates import Covariates
from ..._core.input.grids import Layout, read_layout
from ..._core.input.numbering import read_numbering
from ..._core.input.schema import Schema
from ..._core.input.tables import Table
from ..._core.study.batch import Batch
from ..._core.study.partialling import among, recondition
from ..._core.typing import FloatArray, IntArray

#: Numbered columns such as x1, x2, x3 are regressors; it takes more than this to make a curve.
_FEWEST_POINTS = 5


@dataclass(frozen=True, eq=False)
class CurveDesign(Record):
    """The roles of the input columns. Both lists hold X, y and, if there is one, Z."""

    schemas: list[Schema]
    layouts: list[Layout]  # for X: without the controls
    curve_columns: list[int]
    control_columns: list[int]
    covariates: Covariates
    categories: Covariates | None = None  # of Z, whose layout is that of `with_dummies`
    conditioning: FloatArray | None = None  # the moments are those of the controls times this

    @classmethod
    def learn(cls, batch: Batch, model: Any, *, declared: bool = False) -> "CurveDesign":
        """Read the design from a batch and the model's `controls` and grids."""
        controls = batch.X.locate(model.controls, "controls")
        absorbed = absorbed_columns(batch.X, model.absorb)
        curves = batch.X.others([*controls, *absorbed])
        if not curves:
            raise ValueError(
                f"{'controls and absorb name' if absorbed else 'controls names'} every column of "
                "X, which leaves no regressor. Name only the exogenous columns."
            )
        read, categories = [batch.X.take(curves), *batch.tables[1:]], None
        if batch.Z is not None and model.z_grid is None:
            categories = learn_categories(batch.Z)
            read[2] = with_dummies(batch.Z, categories)
        layouts = [
            read_layout(table, getattr(model, argument), argument)
            for table, argument in zip(read, ("x_grid", "y_grid", "z_grid"), strict=False)
        ]
        table = batch.X.take(controls)
        covariates = Covariates.learn(table, declared=declared, weights=batch.weights)
        if batch.X.labels is None:
            covariates = replace(covariates, labels=list(controls))
        schemas = list(map(Schema.of, batch.tables))
        conditioning = _conditioning(covariates, table, batch.weights)
        return cls(schemas, layouts, curves, controls, covariates, categories, conditioning)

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
        X, *rest = (s.align(t, owner) for s, t in zip(self.schemas, batch.tables, strict=True))
        rest[1:] = [with_dummies(table, self.categories) for table in rest[1:]]
        return [X.take(self.curve_columns), *rest], X.take(self.control_columns)

    def blocks(self, batch: Batch, owner: object, *, check: bool = True) -> list[FloatArray]:
        """The values of X's curves, y, Z and the encoded controls."""
        curves, controls = self.curves(batch, owner)
        encoded = self.covariates.encode(controls)
        encoded = encoded if self.conditioning is None else encoded @ self.conditioning
        return [*(table.numbers(check=check) for table in curves), encoded]


def _conditioning(
    covariates: Covariates, controls: Table, weights: FloatArray | None
) -> FloatArray | None:
    """`recondition` for the encoded controls. Dummies are safe to square as they are."""
    if len(covariates.numeric) < 2 or (weights is not None and not weights.any()):
        return None
    numbers = controls.take(covariates.numeric).numbers(check=False)
    return among(~covariates.is_dummy, recondition(numbers, weights))


def named_parts(layout: Layout) -> dict[Any, IntArray]:
    """The columns of each variable as a user counts them: a curve, or a column with a name."""
    parts: dict[Any, IntArray] = {}
    for name, kind, columns in zip(layout.variables, layout.kinds, layout.columns(), strict=True):
        labels = [layout.labels[j] for j in columns] if layout.labels else []
        words = kind == "text" and all(isinstance(label, str) for label in labels)
        if words and (len(labels) <= _FEWEST_POINTS or read_numbering(labels) is None):
            parts |= {label: columns[[j]] for j, label in enumerate(labels)}
        else:
            parts[name] = columns
    return parts
