"""A user's transformer, run step by step so that grids and row labels carry over.

A step is one transformer of a Pipeline. The library's own steps say what they are with
`_takes_samples`, `_measures` and `_depends_on_time`, and keep their output's layout in `_output`.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn import config_context, get_config
from sklearn.base import OneToOneFeatureMixin
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.validation import has_fit_parameter

from ..base import Estimator
from ..input.containers import row_index
from ..input.output_names import layout_labels
from ..input.rows import holds_samples
from ..input.tables import read_table
from ..typing import Data, FloatArray

#: A user's transformer, of any class. It has `fit` and `transform`, and is asked for all else.
Step: TypeAlias = Any


def flatten(transformer: Step | str | None) -> list[Step]:
    """Return the steps of a transformer or nested Pipeline. "passthrough" and None have none."""
    if isinstance(transformer, Pipeline):
        steps = []
        for _, inner in transformer.steps:
            steps += flatten(inner)
        return steps
    if transformer is None or transformer == "passthrough":
        return []
    return [transformer]


def has_inverse(step: Step) -> bool:
    """Return whether a step can really be undone."""
    # Without an inverse function, a FunctionTransformer's inverse is silently the identity.
    if isinstance(step, FunctionTransformer):
        return step.func is None or step.inverse_func is not None
    return hasattr(step, "inverse_transform")


def takes_samples(step: Step) -> bool:
    """Return whether each row of a step's input is a sample of draws, such as incomes."""
    return getattr(step, "_takes_samples", False)


def measures(step: Step) -> bool:
    """Return whether a step only estimates the curve behind the data, and so needs no undoing."""
    return takes_samples(step) or getattr(step, "_measures", False)


def makes_new_columns(step: Step) -> bool:
    """Return whether a step measures curves whose points are not the columns of its input."""
    return takes_samples(step) or (measures(step) and step.output_grid is not None)


def keeps_columns(step: Step) -> bool:
    """Return whether a step is of a kind whose output columns stand for its input columns."""
    return isinstance(step, OneToOneFeatureMixin | FunctionTransformer)


def depends_on_time(step: Step) -> bool:
    """Return whether what a step does to a row depends on that row's period, as a trend does."""
    return getattr(step, "_depends_on_time", False)


def column_index(labels: list[Any], axis_name: Hashable) -> pd.Index:
    """Return the labels as an index, with two levels if all are pairs (variable, point)."""
    name = axis_name or None
    if all(isinstance(label, tuple) for label in labels):
        return pd.MultiIndex.from_tuples(labels, names=[None, name])
    return pd.Index(labels, name=name, tupleize_cols=False)


def frame(
    values: Data,
    index: pd.Index | None,
    labels: Iterable[Hashable] | None,
    axis_name: Hashable = None,
) -> Data:
    """Return `values` (rows, columns) as a DataFrame, or as they are if nothing labels them.

    `index` labels the rows and `labels` the columns. `axis_name` names the axis of the points.
    """
    if labels is not None:
        return pd.DataFrame(values, index, column_index(list(labels), axis_name))
    if index is not None:
        return pd.DataFrame(values, index)
    return values


def _output_labels(
    step: Step, step_input: Data, width: int
) -> tuple[Iterable[Hashable] | None, Hashable]:
    """Return the labels of a step's `width` output columns, and the name of their axis.

    Either is None if it is not known.
    """
    if isinstance(step, Estimator) and hasattr(step, "_output"):
        return layout_labels(step._output), step._output.axis_name
    if hasattr(step, "get_feature_names_out") and not keeps_columns(step):
        return step.get_feature_names_out(), None
    if isinstance(step_input, pd.DataFrame) and step_input.shape[1] == width:
        return step_input.columns, step_input.columns.names[-1]
    return None, None


def _as_step_input(step: Step, data: Data) -> Data:
    """Return `data` with two dimensions, and in pandas if it has labels. Samples stay as given."""
    if takes_samples(step) or holds_samples(data):
        return data
    table = read_table(data, "X", allow_1d=True)
    if table.labels is None:
        return frame(np.asarray(table.data), table.index, None)
    return table.data


def _run_step(step: Step, method: Callable[[Data], Data], data: Data) -> Data:
    """Return what a `method` of `step` makes of `data`, labelled by row and by grid point."""
    data = _as_step_input(step, data)
    container = get_config()["transform_output"]
    if container == "polars":
        container = "pandas"  # polars has neither an index nor two levels of labels
    with config_context(transform_output=container):
        output = method(data)

    if row_index(output) is not None:
        # The step's own labels stand, unless we know better ones for the same rows.
        is_known_step = isinstance(step, Estimator | OneToOneFeatureMixin)
        if not is_known_step or len(output) != len(data):
            return output
    values = np.asarray(output.toarray() if sparse.issparse(output) else output)
    if values.ndim == 1:
        return values
    labels, axis_name = _output_labels(step, data, values.shape[1])
    return frame(values, row_index(data), labels, axis_name)


def _fit_transform(step: Step, weights: Data, data: Data) -> Data:
    """Fit a step to `data`, with the rows' `weights` if it takes any, and return its output."""
    if weights is not None and has_fit_parameter(step, "sample_weight"):
        step.fit(data, sample_weight=weights)
    elif hasattr(step, "fit_transform"):
        return step.fit_transform(data)
    else:
        step.fit(data)
    return step.transform(data)


def fit_steps(steps: Sequence[Step], data: Data, weights: Data = None) -> Iterator[Data]:
    """Fit each step in place, with the rows' `weights` if it takes any, and yield its output."""
    for step in steps:
        data = _run_step(step, partial(_fit_transform, step, weights), data)
        yield data


def apply_steps(steps: Sequence[Step], data: Data, start: int = 0, stop: int | None = None) -> Data:
    """Return what the fitted `steps[start:stop]` make of `data`, labelled by grid point."""
    for number in range(len(steps))[start:stop]:
        step = steps[number]
        if number > 0:
            data = _with_learned_names(step, data)
        data = _run_step(step, step.transform, data)
    return data


def _with_learned_names(step: Step, data: Data) -> Data:
    """Return an earlier step's output under the column names that this `step` saw in its fit.

    That output is known by position, whatever its names are now.
    """
    learned_names = list(getattr(step, "feature_names_in_", []))
    if not learned_names or learned_names == list(getattr(data, "columns", [])):
        return data
    return pd.DataFrame(data).set_axis(learned_names, axis=1)


def undo_steps(steps: Sequence[Step], curves: Data) -> FloatArray:
    """Return `curves` (rows, columns) after the inverse of each step, the last step first."""
    for step in reversed(steps):
        undone = np.asarray(step.inverse_transform(curves), dtype=float)
        curves = undone.reshape(len(curves), -1)
    return np.asarray(curves)
