"""A user's transformer, run step by step so that grids and row labels carry over.

The library's own steps say what they are with `_takes_samples`, `_measures` and
`_depends_on_time`, and keep the layout of their output in `_output`.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn import config_context, get_config
from sklearn.base import OneToOneFeatureMixin
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.validation import has_fit_parameter

from ..base import Estimator
from ..input.output_names import layout_labels
from ..input.rows import holds_samples, row_index
from ..input.tables import read_table
from ..typing import Data, FloatArray


def flatten(transformer: Any) -> list[Any]:
    """The steps of a transformer, a Pipeline of them, "passthrough" or None."""
    if isinstance(transformer, Pipeline):
        return [step for _, part in transformer.steps for step in flatten(part)]
    return [] if transformer is None or transformer == "passthrough" else [transformer]


def has_inverse(step: Any) -> bool:
    # Without an inverse function, a FunctionTransformer's inverse is silently the identity.
    if isinstance(step, FunctionTransformer):
        return step.func is None or step.inverse_func is not None
    return hasattr(step, "inverse_transform")


def takes_samples(step: Any) -> bool:
    return getattr(step, "_takes_samples", False)


def measures(step: Any) -> bool:
    """Whether a step only estimates the curve behind the data, and so needs no undoing."""
    return takes_samples(step) or getattr(step, "_measures", False)


def makes_new_columns(step: Any) -> bool:
    """Whether a step measures curves whose points are not the columns of its input."""
    return takes_samples(step) or (measures(step) and step.output_grid is not None)


def keeps_columns(step: Any) -> bool:
    return isinstance(step, OneToOneFeatureMixin | FunctionTransformer)


def depends_on_time(step: Any) -> bool:
    return getattr(step, "_depends_on_time", False)


def column_index(labels: list[Any], axis_name: Any) -> pd.Index:
    if all(isinstance(label, tuple) for label in labels):
        return pd.MultiIndex.from_tuples(labels, names=[None, axis_name or None])
    return pd.Index(labels, name=axis_name or None, tupleize_cols=False)


def frame(values: Any, index: pd.Index | None, labels: Any, axis_name: Any = None) -> Any:
    """`values` with their labels, or bare if there are none."""
    if labels is None:
        return values if index is None else pd.DataFrame(values, index)
    return pd.DataFrame(values, index, column_index(list(labels), axis_name))


def _output_labels(step: Any, source: Data, width: int) -> tuple[Any, Any]:
    """The labels of a step's output columns, and the name of their axis."""
    if isinstance(step, Estimator) and hasattr(step, "_output"):
        return layout_labels(step._output), step._output.axis_name
    if keeps_columns(step) or not hasattr(step, "get_feature_names_out"):
        same = isinstance(source, pd.DataFrame) and source.shape[1] == width
        return (source.columns, source.columns.names[-1]) if same else (None, None)
    return step.get_feature_names_out(), None


def _run(step: Any, method: Callable[[Data], Data], data: Data) -> Data:
    """Call a step's method on two-dimensional input, pandas if labelled, and label the output."""
    if not (takes_samples(step) or holds_samples(data)):
        table = read_table(data, "X", allow_1d=True)
        bare = table.labels is None
        data = frame(np.asarray(table.data), table.index, None) if bare else table.data
    container = get_config()["transform_output"]  # polars has neither an index nor two levels
    with config_context(transform_output="pandas" if container == "polars" else container):
        output = method(data)
    index = row_index(data)
    if row_index(output) is not None:
        known = isinstance(step, Estimator | OneToOneFeatureMixin)
        if not known or len(output) != len(data):
            return output
    values = np.asarray(output.toarray() if sparse.issparse(output) else output)
    if values.ndim == 1:
        return values
    return frame(values, index, *_output_labels(step, data, values.shape[1]))


def _fit_transform(step: Any, weights: Data, data: Data) -> Data:
    weighted = weights is not None and has_fit_parameter(step, "sample_weight")
    if hasattr(step, "fit_transform") and not weighted:
        return step.fit_transform(data)
    step.fit(data, **({"sample_weight": weights} if weighted else {}))
    return step.transform(data)


def fit_steps(steps: Sequence[Any], data: Data, weights: Data = None) -> Iterator[Data]:
    """Fit each step in place, with the rows' weights if it takes any, and yield its output."""
    for step in steps:
        data = _run(step, partial(_fit_transform, step, weights), data)
        yield data


def apply_steps(steps: Sequence[Any], data: Data, start: int = 0, stop: int | None = None) -> Data:
    """The output of the fitted steps from `start` to `stop`, labelled by grid point."""
    for number in range(len(steps))[start:stop]:
        step = steps[number]
        # A step's output is known by position, whatever names the next step learned for it.
        names = list(getattr(step, "feature_names_in_", [])) if number else []
        if names and names != list(getattr(data, "columns", [])):
            data = pd.DataFrame(data).set_axis(names, axis=1)
        data = _run(step, step.transform, data)
    return data


def undo_steps(steps: Sequence[Any], curves: Data) -> FloatArray:
    """The inverse of the steps, last first."""
    for step in reversed(steps):
        curves = np.asarray(step.inverse_transform(curves), dtype=float).reshape(len(curves), -1)
    return np.asarray(curves)
