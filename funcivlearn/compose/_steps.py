"""A user's transformer, run step by step so that grids and row labels carry over."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import OneToOneFeatureMixin
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.validation import has_fit_parameter

from .._core.output_names import layout_labels
from .._core.typing import Data
from ..preprocessing._curves import CurveTransformer
from ..preprocessing._detrender import Detrender
from ..preprocessing._distribution import SampleTransformer
from ..preprocessing._samples import is_ragged
from ..preprocessing._smoother import Smoother


def row_index(data: Data) -> pd.Index | None:
    return data.index if isinstance(data, pd.DataFrame | pd.Series) else None


def holds_samples(data: Data) -> bool:
    """Whether `data` can only be samples; a list of equally long rows may be curves too."""
    if not is_ragged(data):
        return False
    flat = isinstance(data, list | tuple) and not any(map(is_ragged, data))
    return not (flat and len({np.shape(row) for row in data}) == 1)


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
    if isinstance(step, CurveTransformer):
        return layout_labels(step._output), step._output.axis_name
    if isinstance(step, OneToOneFeatureMixin | FunctionTransformer) or not hasattr(
        step, "get_feature_names_out"
    ):
        same = isinstance(source, pd.DataFrame) and source.shape[1] == width
        return (source.columns, source.columns.names[-1]) if same else (None, None)
    return step.get_feature_names_out(), None


def _label(step: Any, output: Data, source: Data) -> Data:
    ours = isinstance(step, CurveTransformer | SampleTransformer | OneToOneFeatureMixin)
    if isinstance(output, pd.DataFrame | pd.Series) and not ours:
        return output
    values = np.asarray(output.toarray() if sparse.issparse(output) else output)
    if values.ndim == 1:
        return values
    return frame(values, row_index(source), *_output_labels(step, source, values.shape[1]))


def apply_step(step: Any, data: Data) -> Data:
    """One fitted step's output, labelled by grid point."""
    return _label(step, step.transform(data), data)


def fit_step(step: Any, data: Data, weights: Data) -> Data:
    """Fit a step, with the rows' weights if it takes any, and return its labelled output."""
    weighted = weights is not None and has_fit_parameter(step, "sample_weight")
    if weighted or not hasattr(step, "fit_transform"):
        step.fit(data, **({"sample_weight": weights} if weighted else {}))
        return apply_step(step, data)
    return _label(step, step.fit_transform(data), data)


def measures(step: Any) -> bool:
    """Whether a step only estimates the curve behind the data, and so needs no undoing."""
    return isinstance(step, SampleTransformer | Smoother)


def makes_new_columns(step: Any) -> bool:
    """Whether a step measures curves whose points are not the columns of its input."""
    return measures(step) and (isinstance(step, SampleTransformer) or step.output_grid is not None)


def depends_on_time(step: Any) -> bool:
    return isinstance(step, Detrender)
