"""Exogenous series in X, which enter every equation in their own period."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._core.algebra.rounding import rounding_variance
from ..._core.base import Record
from ..._core.input.covariates import Covariates
from ..._core.input.schema import Schema
from ..._core.input.tables import Table, read_table
from ..._core.study.partialling import recondition
from ..._core.study.roles import independent, warn_of_redundant
from ..._core.typing import BoolArray, Data, FloatArray


@dataclass(frozen=True, eq=False)
class ExogenousSeries(Record):
    """Where the controls stand, and how they become regressors that are safe to square.

    Attributes
    ----------
    positions : list of int
        The controls' columns in X.
    schema : Schema
        Their labels and types, against which future values are checked.
    covariates : Covariates
        Encodes them as numbers, with dummies for categories.
    mean : ndarray of shape (n_encoded,)
        The mean of each encoded column.
    mapping : ndarray of shape (n_encoded, n_regressors)
        Takes the centred columns to well-conditioned regressors of variance 1. It is triangular,
        so a regressor keeps the name of its column.
    """

    positions: list[int]
    schema: Schema
    covariates: Covariates
    mean: FloatArray
    mapping: FloatArray

    @classmethod
    def learn(cls, table: Table, names: object, aggregates: list[int]) -> "ExogenousSeries | None":
        """Return the controls that `names` picks from X, or None if it picks none.

        `aggregates` are the positions of the series that respond, which cannot be controls too.
        """
        positions = table.locate(names, "controls")
        if not positions:
            return None
        named_twice = [position for position in positions if position in aggregates]
        if named_twice:
            raise ValueError(
                f"aggregates and controls both name {table.label(named_twice[0])!r}. A series "
                "either responds to shocks or is exogenous: name it once."
            )
        controls = table.take(positions)
        covariates = Covariates.learn(controls)
        values = covariates.encode(controls)
        mean = values[0] + (values - values[0]).mean(axis=0)  # exact for a constant column
        mapping = recondition(values, None)
        if mapping is None:
            mapping = np.eye(len(mean))
        regressors = (values - mean) @ mapping
        covariance = regressors.T @ regressors / len(values)
        # Only the values as given show their rounding. A repeat becomes zero, and is dropped later.
        is_independent = independent(covariance, rounding_variance(values @ mapping))
        spread = np.sqrt(np.diag(covariance))
        mapping = mapping / np.where(is_independent, spread, np.inf)
        return cls(positions, Schema.of(controls), covariates, mean, mapping)

    def keeping(self, kept: BoolArray) -> "ExogenousSeries":
        """Return a copy with only the regressors that `kept` marks, and warn of the others."""
        dropped = [self.covariates.names[j] for j in np.flatnonzero(~kept)]
        warn_of_redundant("X", dropped)
        return replace(self, mapping=self.mapping[:, kept])

    def read(self, table: Table) -> FloatArray:
        """Return the regressors (n_rows, n_regressors) for the rows of X."""
        return self._regressors(table.take(self.positions))

    def read_future(self, controls: Data, horizon: int) -> FloatArray:
        """Return the regressors (horizon, n_regressors) for the controls' future values."""
        if isinstance(controls, pd.Series):
            controls = controls.rename(None)  # one series is the one control, whatever its name
        table = None if controls is None else read_table(controls, "controls", allow_1d=True)
        if table is None or table.data.shape != (horizon, len(self.positions)):
            raise ValueError(
                "The model has controls, so a forecast needs their future values. Pass controls= "
                f"with {horizon} row(s), and the column(s) {self.covariates.labels}."
            )
        return self._regressors(self.schema.align(table, self))

    def _regressors(self, controls: Table) -> FloatArray:
        """Encode, centre and recondition a table that holds only the controls."""
        return (self.covariates.encode(controls) - self.mean) @ self.mapping
