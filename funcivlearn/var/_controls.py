"""Exogenous series in X, which enter every equation in their own period."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.base import Record
from .._core.input.covariates import Covariates
from .._core.input.schema import Schema
from .._core.input.tables import Table, read_table
from .._core.study.partialling import recondition
from .._core.study.roles import warn_of_redundant
from .._core.typing import BoolArray, Data, FloatArray


@dataclass(frozen=True, eq=False)
class ExogenousSeries(Record):
    """Where the controls stand, and how they become regressors that are safe to square."""

    positions: list[int]
    schema: Schema
    covariates: Covariates
    mean: FloatArray
    mapping: FloatArray  # from the centred controls; triangular, so a regressor keeps its name

    @classmethod
    def learn(cls, table: Table, names: Any, aggregates: list[int]) -> "ExogenousSeries | None":
        positions = table.locate(names, "controls")
        if not positions:
            return None
        if both := [j for j in positions if j in aggregates]:
            raise ValueError(
                f"aggregates and controls both name {table.label(both[0])!r}. A series either "
                "responds to shocks or is exogenous: name it once."
            )
        own = table.take(positions)
        covariates = Covariates.learn(own)
        values = covariates.encode(own)
        mean, mapping = values[0] + (values - values[0]).mean(axis=0), recondition(values, None)
        mapping = np.eye(len(mean)) if mapping is None else mapping
        spread = ((values - mean) @ mapping).std(axis=0)
        return cls(
            positions, Schema.of(own), covariates, mean, mapping / np.where(spread, spread, 1)
        )

    def keeping(self, kept: BoolArray) -> "ExogenousSeries":
        """Without the regressors that add nothing, and with a warning if there are any."""
        warn_of_redundant("X", [self.covariates.names[j] for j in np.flatnonzero(~kept)])
        return replace(self, mapping=self.mapping[:, kept])

    def _regressors(self, own: Table) -> FloatArray:
        return (self.covariates.encode(own) - self.mean) @ self.mapping

    def read(self, table: Table) -> FloatArray:
        """The regressors for the rows of X."""
        return self._regressors(table.take(self.positions))

    def read_future(self, controls: Data, horizon: int) -> FloatArray:
        """The regressors for the periods of a forecast."""
        unnamed = controls.rename(None) if isinstance(controls, pd.Series) else controls
        table = None if controls is None else read_table(unnamed, "controls", allow_1d=True)
        if table is None or table.data.shape != (horizon, len(self.positions)):
            raise ValueError(
                "The model has controls, so a forecast needs their future values. Pass controls= "
                f"with {horizon} row(s), and the column(s) {self.covariates.labels}."
            )
        return self._regressors(self.schema.align(table, self))
