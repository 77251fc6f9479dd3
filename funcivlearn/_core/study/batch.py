"""The inputs of a fit, read and checked against one another."""

from dataclasses import dataclass
from typing import Any

from ..effects.absorbing import Absorber
from ..input.tables import Table, check_same_rows, read_table, read_vector
from ..input.weights import read_weights
from ..typing import Data, FloatArray
from .observations import Observations


@dataclass(frozen=True, eq=False)
class Batch:
    """All the rows of a sample, or some of them."""

    X: Table
    y: Table
    Z: Table | None
    weights: FloatArray | None

    @classmethod
    def read(
        cls, X: Data, y: Data, Z: Data, weights: Data, min_rows: int = 1, *, scalar: bool = False
    ) -> "Batch":
        """With `scalar`, y must be one column."""
        rows = read_table(X, "X", min_rows=min_rows)
        outcomes = read_vector(y, "y", rows) if scalar else read_table(y, "y", allow_1d=True)
        instruments = None if Z is None else read_table(Z, "Z", allow_1d=True)
        check_same_rows(rows, outcomes, instruments)
        return cls(rows, outcomes, instruments, read_weights(weights, rows))

    @property
    def tables(self) -> list[Table]:
        return [self.X, self.y] + ([] if self.Z is None else [self.Z])

    @property
    def labelled(self) -> Table:
        """The first table with a row index. A scaler in a pipeline leaves X without one."""
        return next((table for table in self.tables if table.index is not None), self.X)

    def observe(
        self, model: Any, clusters: Data, periods: Data, *, least_squares: bool = True
    ) -> tuple[Observations, Absorber | None]:
        """How the rows depend on one another, and the model's fixed effects."""
        absorber = Absorber.read(self.X, model.absorb, self.weights, model.weight_type)
        absorber = absorber.check() if absorber else None
        rows = Observations.read(
            self.labelled, model, self.weights, clusters, periods,
            least_squares=least_squares, absorber=absorber,
        )  # fmt: skip
        return rows, absorber
