"""The inputs of a fit, read and checked against one another."""

from dataclasses import dataclass
from typing import Any, Protocol, Self

from ..effects.absorbing import Absorber
from ..input.tables import Table, check_same_rows, read_table, read_vector
from ..input.weights import read_weights
from ..typing import Data, FloatArray
from .dependence import RowFacts
from .observations import Observations, StudyArguments


class PanelArguments(StudyArguments, Protocol):
    """A model's arguments for its errors, its weights and its fixed effects."""

    absorb: Any


@dataclass(frozen=True, eq=False)
class Batch:
    """All the rows of a sample, or some of them.

    Attributes
    ----------
    X, y : Table
        The regressors with the controls, and the outcome.
    Z : Table or None
        The instruments.
    weights : ndarray of shape (rows,) or None
    """

    X: Table
    y: Table
    Z: Table | None
    weights: FloatArray | None

    @classmethod
    def read(
        cls, X: Data, y: Data, Z: Data, weights: Data, min_rows: int = 1, *, scalar: bool = False
    ) -> Self:
        """Read the user's `X`, `y`, `Z` and `weights`, and check that their rows match.

        Fewer rows than `min_rows` are refused. With `scalar`, y must be one column.
        """
        regressors = read_table(X, "X", min_rows=min_rows)
        outcomes = read_vector(y, "y", regressors) if scalar else read_table(y, "y", allow_1d=True)
        instruments = None if Z is None else read_table(Z, "Z", allow_1d=True)
        check_same_rows(regressors, outcomes, instruments)
        return cls(regressors, outcomes, instruments, read_weights(weights, regressors))

    @property
    def tables(self) -> list[Table]:
        """X, y and, if there is one, Z."""
        if self.Z is None:
            return [self.X, self.y]
        return [self.X, self.y, self.Z]

    @property
    def labelled(self) -> Table:
        """The first table with a row index. A scaler in a pipeline leaves X without one."""
        return next((table for table in self.tables if table.index is not None), self.X)

    def observe(
        self, model: PanelArguments, facts: RowFacts, *, least_squares: bool = True
    ) -> tuple[Observations, Absorber | None]:
        """Return how the rows depend on one another, and the fixed effects that `model` absorbs.

        `facts` holds the user's clusters or periods. `least_squares` is False for a model that is
        fitted by maximum likelihood, whose weights are never inverse variances.
        """
        absorber = Absorber.read(self.X, model.absorb, self.weights, model.weight_type)
        if absorber is not None:
            absorber = absorber.check()
        observations = Observations.read(
            self.labelled,
            model,
            self.weights,
            facts,
            least_squares=least_squares,
            absorber=absorber,
        )
        return observations, absorber
