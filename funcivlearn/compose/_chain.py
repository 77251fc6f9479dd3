"""The way from one input to the estimator's scale, and back.

A *chain* is the fitted steps of the transformer of X, y or Z. A *stage* describes the data between
two steps. Some steps only *measure* a curve: they smooth it, fill its gaps, or estimate it from a
sample. Those are never undone. The *original scale*, on which users get their answers, is the
input itself, or else the last curves that such a step put on new points.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from .._core.base import Record
from .._core.input.grids import Layout, read_layout
from .._core.input.rows import holds_samples
from .._core.input.schema import Schema
from .._core.input.tables import Table, read_table
from .._core.messages import transforming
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
    """The curves between two steps, as `fit` saw them.

    Attributes
    ----------
    schema : Schema
        Their columns.
    mean : ndarray of shape (columns,)
        Their weighted mean over the training rows, without any gaps.
    axis_name : str
        What their grid measures, such as "hour".
    flat : bool
        Whether they came as a vector, and not as a table.
    """

    schema: Schema
    mean: FloatArray
    axis_name: str
    flat: bool

    @classmethod
    def of(cls, data: Data, name: str, weights: FloatArray | None) -> "Stage":
        """Describe `data`, which comes from the input `name` and has the row `weights`."""
        table = read_table(data, name, allow_1d=True)
        values = table.numbers(allow_nan=True)
        if weights is None:
            weights = np.ones(len(values))
        observed = ~np.isnan(values)
        sums = weights @ np.where(observed, values, 0)
        with np.errstate(invalid="ignore"):  # a column that is never observed has the mean NaN
            mean = sums / (weights @ observed)
        return cls(Schema.of(table), mean, table.axis_name, table.flat)

    def with_labels(self, values: FloatArray, index: pd.Index | None = None) -> Data:
        """Return `values`, (rows, columns), labelled as the next step expects, and by `index`."""
        return frame(values, index, self.schema.labels, self.axis_name)

    def layout(self, grid: Data = None) -> Layout:
        """Return the layout of the columns, on `grid` or else on the points that label them."""
        schema = self.schema
        no_rows = np.empty((0, schema.n_columns))
        table = Table(schema.name, no_rows, schema.labels, None, self.axis_name, self.flat)
        return read_layout(table, grid)


@dataclass(frozen=True, eq=False)
class Chain(Record):
    """The fitted steps for X, y or Z.

    Attributes
    ----------
    name : str
        "X", "y" or "Z".
    steps : list of transformers
        In the order in which they run; empty if the input has no transformer.
    stages : list of Stage or None
        Stage i is the input of step i, and the last is the output. None stands for samples, and
        for data that are not numeric.
    title : str
        The user's name for a Series of samples, which the curves made from them keep; else empty.
    """

    name: str
    steps: list[BaseEstimator]
    stages: list[Stage | None]
    title: str = ""

    @classmethod
    def fit(
        cls, transformer: BaseEstimator | None, data: Data, name: str, weights: FloatArray | None
    ) -> tuple["Chain", Data]:
        """Fit `transformer` in place, and return its chain and its output.

        `data` is the input called `name`, and `weights` are those of its rows.
        """
        series_name = getattr(data, "name", None) if holds_samples(data) else None
        title = series_name if isinstance(series_name, str) else ""
        steps = flatten(transformer)
        outputs = fit_steps(steps, data, weights)  # fits the next step each time it is asked
        stages: list[Stage | None] = []
        for step in steps:
            gets_curves = not takes_samples(step) and _is_numeric(data)
            stages.append(Stage.of(data, name, weights) if gets_curves else None)
            with transforming(name):
                data = next(outputs)
        if holds_samples(data):
            raise ValueError(
                f"{name} holds samples, not curves. Set {name.lower()}_transformer, for example to "
                "QuantileCurves() or KernelDensitySmoother()."
            )
        stages.append(Stage.of(data, name, weights) if _is_numeric(data) else None)
        return cls(name, steps, stages, title), data

    @property
    def changes_scale(self) -> bool:
        """Whether any step does more than to smooth or to remove a trend."""
        return not all(measures(step) or depends_on_time(step) for step in self.steps)

    @property
    def origin(self) -> int:
        """The number of the stage on the original scale: after the last step to make new points."""
        origin = 0
        for number, step in enumerate(self.steps):
            if makes_new_columns(step):
                origin = number + 1
        return origin

    def stage(self, number: int) -> Stage:
        """Return the stage with this `number`, or raise if it does not hold numeric curves."""
        stage = self.stages[number]
        if stage is None:
            raise ValueError(
                f"{self.name} is not numeric on its original scale. Use estimator_, which works "
                "on the transformed scale."
            )
        return stage

    def original_layout(self, estimators_grid: Data) -> Layout:
        """Return the layout of the original curves, under the user's name for them.

        `estimators_grid` is as in `original_grid`.
        """
        layout = self.stage(self.origin).layout(self.original_grid(estimators_grid))
        if self.title and layout.variables == [self.name]:
            return replace(layout, variables=[self.title])
        return layout

    def original_grid(self, estimators_grid: Data) -> Data:
        """Return the points of the original curves, or None if their labels must give them.

        The points are a step's own. Otherwise they are the `estimators_grid` for this input, if the
        estimator sees as many columns as the original curves have.
        """
        origin = self.origin
        if origin > 0:
            curve_maker = self.steps[origin - 1]
            if isinstance(curve_maker, DensityTransformer):
                return curve_maker.grid_  # whole-number labels would not ask for the trapezoid rule
        for step in self.steps[origin:]:
            if _has_grid_argument(step) and step.grid is not None:
                return step.grid
        n_original = self.stage(origin).schema.n_columns
        n_transformed = self.stage(-1).schema.n_columns
        return estimators_grid if n_original == n_transformed else None

    def transform(self, data: Data, owner: object, stop: int | None = None) -> Data:
        """Return `data` at the stage `stop`, by default the last. Errors name the model `owner`."""
        if stop is None:
            stop = len(self.steps)
        first_stage = self.stages[0]
        if first_stage is not None and stop > 0:
            # The first step must get the columns of its fit: in that order, with those labels.
            table = first_stage.schema.read(data, owner, allow_1d=first_stage.flat)
            if table.labels is not None and table.labels == first_stage.schema.labels:
                data = table.data
            else:
                data = first_stage.with_labels(table.numbers(check=False), table.index)
        with transforming(self.name):
            return apply_steps(self.steps, data, 0, stop)

    def _out_of_reach(self, step: BaseEstimator, cause: str) -> ValueError:
        """Return the error for a `step` that cuts off the original scale, with its `cause`."""
        return ValueError(
            f"{type(step).__name__} in {self.name.lower()}_transformer {cause}, so {self.name}'s "
            "original scale is out of reach. Change that step, or use estimator_, which works on "
            "the transformed scale."
        )

    def steps_after_origin(self) -> range:
        """Return the numbers of the steps from the original scale on.

        Raise if a step changed the curves' values before they were put on new points, since the
        regridded curves are then not on the user's scale.
        """
        # Before samples become curves, a step such as a logarithm only defines their axis.
        sample_steps = [number for number, step in enumerate(self.steps) if takes_samples(step)]
        first_with_curves = max(sample_steps, default=0)
        for step in self.steps[first_with_curves : self.origin]:
            if not measures(step):
                raise self._out_of_reach(step, "comes before a change of grid")
        return range(self.origin, len(self.steps))

    def steps_to_undo(self) -> list[int]:
        """Return the numbers of the steps whose inverses lead to the original scale, last first."""
        numbers = []
        for number in reversed(self.steps_after_origin()):
            step = self.steps[number]
            if measures(step):
                continue
            if not has_inverse(step):
                raise self._out_of_reach(step, "has no inverse")
            numbers.append(number)
        return numbers

    def undo_step(
        self, number: int, curves: FloatArray, index: pd.Index | None = None
    ) -> FloatArray:
        """Return `curves`, (rows, columns), after the inverse of the step with this `number`.

        A step that depends on time, such as a `Detrender`, reads the rows' times from `index`.
        """
        step = self.steps[number]
        step_output: Data = curves
        if depends_on_time(step) and index is not None:
            step_output = self.stage(number + 1).with_labels(curves, index)
        with transforming(self.name):
            return undo_steps([step], step_output)

    def inverse(self, curves: FloatArray, index: pd.Index | None) -> FloatArray:
        """Return transformed `curves` on the original scale; `index` gives the rows' times."""
        for number in self.steps_to_undo():
            curves = self.undo_step(number, curves, index)
        return curves


def _has_grid_argument(step: BaseEstimator) -> bool:
    """Return whether a step takes the points of its input's columns as the argument `grid`."""
    return isinstance(step, CurveTransformer | FPCA)


def hand_over_grid(
    estimator: BaseEstimator, argument: str, transformer: BaseEstimator | None
) -> None:
    """Give the estimator's grid for an input to the first step that needs that input's points.

    `argument` is "x_grid", "y_grid" or "z_grid". The `transformer` of that input and the
    `estimator` are changed in place. A step that has a grid of its own keeps it.
    """
    grid = getattr(estimator, argument, None)
    steps = flatten(transformer)
    # After a step that makes new points, the estimator's grid describes those and not the input.
    if grid is None or any(makes_new_columns(step) for step in steps):
        return
    for step in steps:
        if _has_grid_argument(step):
            if step.grid is None:
                step.set_params(grid=grid)
            if any(isinstance(any_step, FPCA) for any_step in steps):  # scores lie on no grid
                estimator.set_params(**{argument: None})
            return
        if not keeps_columns(step):  # the grid says nothing of what this step puts out
            return


def _is_numeric(data: Data) -> bool:
    """Return whether `data` is a table of numbers, as against samples or words."""
    if holds_samples(data):
        return False
    try:
        read_table(data, "X", allow_1d=True).numbers(check=False)
    except (TypeError, ValueError):
        return False
    return True
