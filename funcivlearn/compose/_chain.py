"""The way from one input to the estimator's scale, and back."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._core.base import Record
from .._core.input.grids import Layout, read_layout
from .._core.input.rows import holds_samples
from .._core.input.schema import Schema
from .._core.input.tables import Table, read_table
from .._core.running.pipelines import (
    apply_steps,
    depends_on_time,
    fit_steps,
    flatten,
    frame,
    has_inverse,
    keeps_columns,
    makes_new_columns,
    measures,
    takes_samples,
    undo_steps,
)
from .._core.typing import Data, FloatArray
from ..decomposition._fpca import FPCA
from ..preprocessing._curves import CurveTransformer
from ..preprocessing._distribution import DensityTransformer


@dataclass(frozen=True, eq=False)
class Stage(Record):
    """The curves between two steps, as `fit` saw them."""

    schema: Schema
    mean: FloatArray
    axis_name: str
    flat: bool

    @classmethod
    def of(cls, data: Data, name: str, weights: FloatArray | None) -> "Stage":
        table = read_table(data, name, allow_1d=True)
        values = table.numbers(allow_nan=True)
        observed, shares = ~np.isnan(values), np.ones(len(values)) if weights is None else weights
        with np.errstate(invalid="ignore"):
            mean = shares @ np.where(observed, values, 0) / (shares @ observed)
        return cls(Schema.of(table), mean, table.axis_name, table.flat)

    def wrap(self, values: FloatArray, index: pd.Index | None = None) -> Data:
        """Curves in the form in which the next step saw them."""
        return frame(values, index, self.schema.labels, self.axis_name)

    def layout(self, grid: Any = None) -> Layout:
        schema, empty = self.schema, np.empty((0, self.schema.n_columns))
        table = Table(schema.name, empty, schema.labels, None, self.axis_name, self.flat)
        return read_layout(table, grid)


@dataclass(frozen=True, eq=False)
class Chain(Record):
    """The fitted steps for X, y or Z. Stage i is the input of step i; the last is the output.

    The *original scale* is the first stage that has the final measured curves' columns: the
    input itself, or else the densities, quantiles or regridded curves made from it.
    """

    name: str
    steps: list[Any]
    stages: list[Stage | None]  # None for samples, and for what is not numeric

    @classmethod
    def fit(
        cls, transformer: Any, data: Data, name: str, weights: FloatArray | None
    ) -> tuple["Chain", Data]:
        """Fit `transformer` in place, and return the chain with its output."""
        steps = flatten(transformer)
        outputs = fit_steps(steps, data, weights)
        stages: list[Stage | None] = []
        for step in steps:
            curves = not takes_samples(step) and _is_numeric(data)
            stages.append(Stage.of(data, name, weights) if curves else None)
            with _naming(name):
                data = next(outputs)
        if holds_samples(data):
            raise ValueError(
                f"{name} holds samples, not curves. Set {name.lower()}_transformer, for example to "
                "QuantileCurves() or KernelDensitySmoother()."
            )
        output = Stage.of(data, name, weights) if _is_numeric(data) else None
        return cls(name, steps, [*stages, output]), data

    @property
    def origin(self) -> int:
        """The number of the stage on the original scale."""
        made = (i + 1 for i, step in enumerate(self.steps) if makes_new_columns(step))
        return max(made, default=0)

    def stage(self, number: int) -> Stage:
        stage = self.stages[number]
        if stage is None:
            raise ValueError(
                f"{self.name} is not numeric on its original scale. Use estimator_, which works "
                "on the transformed scale."
            )
        return stage

    def grid(self, given: Any) -> Any:
        """The points of the original curves: a step's `grid`, or `given` to the estimator."""
        if self.origin and isinstance(maker := self.steps[self.origin - 1], DensityTransformer):
            return maker.grid_  # whole-number labels would not ask for the trapezoid rule
        for step in self.steps[self.origin :]:
            if isinstance(step, CurveTransformer | FPCA) and step.get_params()["grid"] is not None:
                return step.get_params()["grid"]
        same = self.stage(self.origin).schema.n_columns == self.stage(-1).schema.n_columns
        return given if same else None

    def transform(self, data: Data, owner: object, stop: int | None = None) -> Data:
        """Run the steps before `stop`."""
        stop = len(self.steps) if stop is None else stop
        if (first := self.stages[0]) is not None and stop:
            table = first.schema.read(data, owner, allow_1d=first.flat)
            as_in_fit = table.labels is not None and table.labels == first.schema.labels
            data = table.data if as_in_fit else first.wrap(table.numbers(check=False), table.index)
        with _naming(self.name):
            return apply_steps(self.steps, data, 0, stop)

    def _out_of_reach(self, step: Any, cause: str) -> ValueError:
        return ValueError(
            f"{type(step).__name__} in {self.name.lower()}_transformer {cause}, so {self.name}'s "
            "original scale is out of reach. Change that step, or use estimator_, which works on "
            "the transformed scale."
        )

    def after_origin(self) -> range:
        """The numbers of the steps from the original scale on."""
        # Before samples become curves, a step such as a logarithm only defines their axis.
        sampled = (i for i, step in enumerate(self.steps) if takes_samples(step))
        for step in self.steps[max(sampled, default=0) : self.origin]:
            if not measures(step):
                raise self._out_of_reach(step, "comes before a change of grid")
        return range(self.origin, len(self.steps))

    def undoing(self) -> list[int]:
        """The numbers of the steps that lead back to the original scale, last first."""
        numbers = [i for i in reversed(self.after_origin()) if not measures(self.steps[i])]
        for number in numbers:
            if not has_inverse(self.steps[number]):
                raise self._out_of_reach(self.steps[number], "has no inverse")
        return numbers

    def undo_step(
        self, number: int, curves: FloatArray, index: pd.Index | None = None
    ) -> FloatArray:
        step = self.steps[number]
        data = curves
        if depends_on_time(step) and index is not None:
            data = self.stage(number + 1).wrap(curves, index)
        return undo_steps([step], data)

    def inverse(self, curves: FloatArray, index: pd.Index | None) -> FloatArray:
        """Transformed curves on the original scale; `index` gives a Detrender their times."""
        for number in self.undoing():
            curves = self.undo_step(number, curves, index)
        return curves


def hand_over_grid(estimator: Any, argument: str, transformer: Any) -> None:
    """Give the estimator's grid for an input to the first step that needs that input's points."""
    grid, steps = getattr(estimator, argument, None), flatten(transformer)
    if grid is None or any(map(makes_new_columns, steps)):
        return
    for step in steps:
        if isinstance(step, CurveTransformer | FPCA):
            if step.get_params()["grid"] is None:
                step.set_params(grid=grid)
            if any(isinstance(each, FPCA) for each in steps):  # scores lie on no grid
                estimator.set_params(**{argument: None})
            return
        if not keeps_columns(step):
            return


def _is_numeric(data: Data) -> bool:
    if holds_samples(data):
        return False
    if not isinstance(data, pd.DataFrame):
        return True
    try:
        read_table(data, "X").numbers(check=False)
    except (TypeError, ValueError):
        return False
    return True


@contextmanager
def _naming(name: str) -> Iterator[None]:
    """A transformer calls its input X. Say which input it was."""
    try:
        yield
    except ValueError as error:
        if name == "X" or type(error) is not ValueError:
            raise
        raise ValueError(f"In {name.lower()}_transformer, whose X is {name}: {error}") from error
