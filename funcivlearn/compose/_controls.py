"""The estimator's controls and absorbed factors, kept out of X's transformer."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._core.base import Record
from .._core.effects.absorbing import absorbed_columns, factor_sources
from .._core.input.labels import key
from .._core.input.rows import holds_samples
from .._core.input.schema import Schema
from .._core.input.tables import Table, read_table
from .._core.running.pipelines import column_index
from .._core.typing import Data


@dataclass(frozen=True, eq=False)
class ControlColumns(Record):
    """Where these columns stand in X, and what they are called beside the transformed curves."""

    schema: Schema
    positions: list[int]
    names: list[str]

    @classmethod
    def find(cls, X: Data, model: Any) -> "ControlColumns | None":
        controls, absorb = getattr(model, "controls", None), getattr(model, "absorb", None)
        if holds_samples(X):
            if controls is not None:
                raise ValueError(
                    "X is a sequence of samples, which has no columns for controls. Pass a table: "
                    "the samples padded with NaN, and the controls beside them."
                )
            return None
        if controls is None and absorb is None:
            return None
        table = read_table(X, "X")
        positions = [*table.locate(controls, "controls"), *absorbed_columns(table, absorb)]
        positions = list(dict.fromkeys(positions))
        if len(positions) == table.n_columns:
            raise ValueError(
                f"controls{' with absorb' * (absorb is not None)} names every column of X, which "
                "leaves no regressor. Name only the exogenous columns."
            )
        names = [_name(table.label(j)) for j in positions]
        return cls(Schema.of(table), positions, names) if positions else None

    def arguments(self, X: Data, model: Any) -> dict[str, Any]:
        """The model's `controls` and `absorb`, for the table that `join` makes."""
        table, names = read_table(X, "X"), dict(zip(self.positions, self.names, strict=True))
        found: dict[str, Any] = {}
        if getattr(model, "controls", None) is not None:
            found["controls"] = [names[j] for j in table.locate(model.controls, "controls")]
        if getattr(model, "absorb", None) is not None:
            factors = [
                tuple(names[at] if isinstance(at, int) else at[0] for at in parts)
                for parts in factor_sources(table, model.absorb)
            ]
            found["absorb"] = [parts if len(parts) > 1 else parts[0] for parts in factors]
        return found

    def split(self, X: Data, owner: object) -> tuple[Data, Table]:
        """X without its controls, and the controls."""
        table = self.schema.read(X, owner)
        curves = table.take(table.others(self.positions))
        if curves.labels is None and table.index is None:
            return np.asarray(curves.data), table.take(self.positions)
        return curves.data, table.take(self.positions)

    def join(self, curves: Data, controls: Table) -> pd.DataFrame:
        """The transformed curves with the controls, as they were given, after them."""
        table = read_table(curves, "X", allow_1d=True)
        labels = range(table.n_columns) if table.labels is None else table.labels
        parts = [pd.DataFrame(table.numbers()), pd.DataFrame(controls.data).reset_index(drop=True)]
        joined = pd.concat(parts, axis=1, ignore_index=True)
        joined.columns = column_index([*labels, *self.names], table.axis_name)
        return joined if controls.index is None else joined.set_axis(controls.index)


def _name(label: Any) -> str:
    """A name that cannot be taken for a grid point."""
    if isinstance(label, tuple):
        return " ".join(map(str, label))
    return label if isinstance(label, str) and isinstance(key(label), str) else f"control {label}"
