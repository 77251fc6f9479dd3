"""Raw samples, one per row: the forms in which they arrive, and their checks."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.typing import DataFrameGroupBy, SeriesGroupBy
from scipy import sparse

from .._core.input.rows import is_ragged, is_sequence, row_labels
from .._core.input.tables import Table, read_table
from .._core.input.weights import Tally
from .._core.parameters import check_choice
from .._core.typing import Data, FloatArray
from ._sample import Sample


def _make_sample(
    row: Any, values: FloatArray, weights: FloatArray | None, weight_type: str
) -> Sample:
    where = f"X has a sample, in row {row!r},"
    kept = ~np.isnan(values)
    if weights is not None:
        if not (weights[kept] >= 0).all():
            cause = "negative" if (weights[kept] < 0).any() else "missing (NaN)"
            raise ValueError(f"{where} with {cause} weights. Give each value a weight, 0 or more.")
        kept &= weights > 0
        weights = weights[kept]
    values = values if kept.all() else values[kept]
    if len(values) == 0:
        raise ValueError(
            f"{where} that is empty: it has no value with a weight above zero. Drop this row "
            "from every input."
        )
    ends = float(values.min()), float(values.max())
    if ends[0] == ends[1]:
        raise ValueError(
            f"{where} that is constant: its {len(values)} value(s) all equal {values[0]:g}. A "
            "distribution needs two different values; drop this row from every input."
        )
    tally = Tally.of(weights, len(values))
    if weight_type == "frequency" and weights is not None and weights.min() < 1:
        raise ValueError(
            f"{where} with weights below 1, which cannot count repeats. Set weight_type='sampling'."
        )
    repeats = weight_type == "frequency" or (weight_type == "auto" and tally.whole)
    size = tally.size("frequency" if repeats else "sampling")
    weights = None if weights is None else weights * size.unit
    return Sample(row, values, weights, ends, size, capped=repeats and weight_type == "auto")


def _read_vector(data: Any, name: str) -> FloatArray:
    if not is_sequence(data) or np.ndim(data) != 1:
        raise ValueError(
            f"{name} is not a sample. Pass a one-dimensional array of values, or a pair "
            "(values, weights) of such arrays."
        )
    return read_table(data, name, allow_1d=True, min_rows=0).numbers(allow_nan=True)[:, 0]


def _read_item(item: Any, row: Any) -> tuple[FloatArray, FloatArray | None]:
    name = f"X's row {row!r}"
    if isinstance(item, pd.Series) or not (
        is_sequence(item) and len(item) == 2 and all(map(is_sequence, item))
    ):
        return _read_vector(item, name), None
    values, weights = _read_vector(item[0], name), _read_vector(item[1], f"{name} (weights)")
    if len(values) != len(weights):
        raise ValueError(
            f"{name} has {len(values)} values and {len(weights)} weights: their lengths differ. "
            "Give each value one weight."
        )
    if all(isinstance(part, pd.Series) for part in item) and not item[0].index.equals(
        item[1].index
    ):
        raise ValueError(
            f"{name} has values and weights whose indexes differ. Align them, or pass arrays."
        )
    return values, weights


def read_samples(X: Data, weight_type: str) -> tuple[list[Sample], Table | None]:
    """The samples in X, and X itself if it is a NaN-padded table."""
    check_choice(weight_type, "weight_type", ("auto", "frequency", "sampling"))
    if isinstance(X, Mapping) and not sparse.issparse(X):
        raise TypeError(
            "X is a dict, whose rows cannot be split into folds. Pass pandas.Series(X)."
        )
    if isinstance(X, SeriesGroupBy | DataFrameGroupBy):
        raise TypeError(
            "X is a groupby object. Make a sample of each group: groupby(...)[column].apply(list)."
        )
    if is_ragged(X):
        rows = map(row_labels(X).row, range(len(X)))
        items = zip(rows, X, strict=True)
        return [_make_sample(row, *_read_item(item, row), weight_type) for row, item in items], None
    table = read_table(X, "X", allow_1d=True)
    table.refuse_identifiers()
    values = table.numbers(allow_nan=True)
    if table.n_columns == 1:
        raise ValueError(
            "X has 1 feature(s), so each row is a constant sample of one value. Reshape your data "
            "to a row per sample; a single sample is [values]."
        )
    return [
        _make_sample(table.row(i), row, None, weight_type) for i, row in enumerate(values)
    ], table
