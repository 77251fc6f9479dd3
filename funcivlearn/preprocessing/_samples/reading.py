"""Raw samples, one per row: the forms in which they arrive, and their checks."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd
from pandas.api.typing import DataFrameGroupBy, SeriesGroupBy
from scipy import sparse

from ..._core.input.containers import lists_as_rows
from ..._core.input.rows import is_ragged, is_sequence, row_labels
from ..._core.input.tables import Table, brief, read_table
from ..._core.input.totals import warn_of_total_rows
from ..._core.input.weights import Tally
from ..._core.parameters import check_choice
from ..._core.typing import Data, FloatArray
from ..._core.warnings import UntidyInputWarning, warn
from .sample import Sample


def read_samples(X: Data, weight_type: str) -> tuple[list[Sample], Table | None]:
    """Return the samples in X, and X as a table if it is one that is padded with NaN.

    Otherwise X is a sequence of arrays, or of (values, weights) pairs. `weight_type` is the
    user's argument, which says whether such weights count repeats.
    """
    check_choice(weight_type, "weight_type", ("auto", "frequency", "sampling"))
    if isinstance(X, Mapping) and not sparse.issparse(X):
        raise TypeError(
            "X is a dict, whose rows cannot be split into folds. Pass pandas.Series(X)."
        )
    if isinstance(X, SeriesGroupBy | DataFrameGroupBy):
        raise TypeError(
            "X is a groupby object. Make a sample of each group: groupby(...)[column].apply(list)."
        )
    X = lists_as_rows(X)
    samples = []
    if is_ragged(X):
        labels = row_labels(X)
        warn_of_total_rows(labels.index)
        for position, item in enumerate(X):
            row = labels.row(position)
            values, weights = _read_item(item, row)
            samples.append(_make_sample(row, values, weights, weight_type))
        return samples, None

    table = read_table(X, "X", allow_1d=True)
    table.refuse_identifiers()
    padded = table.numbers(allow_nan=True)
    if table.n_columns == 1:
        raise ValueError(
            "X has 1 feature(s), so each row is a constant sample of one value. Reshape your data "
            "to a row per sample; a single sample is [values]."
        )
    _warn_of_named_columns(table)
    for position, values in enumerate(padded):
        samples.append(_make_sample(table.row(position), values, None, weight_type))
    return samples, table


def _warn_of_named_columns(table: Table) -> None:
    """Warn of columns with a name among a padded `table`'s numbered ones: they may be controls."""
    last_levels = [key[-1] if isinstance(key, tuple) else key for key in table.keys]
    named = [table.label(j) for j, level in enumerate(last_levels) if isinstance(level, str)]
    if 0 < len(named) < len(last_levels):
        warn(
            f"X has the named columns {brief(named)} among numbered ones, and their values are "
            "counted in each row's sample. If they are controls, use TransformedIV(model, "
            "transformer), and name them in the model's controls. Otherwise drop or renumber them.",
            UntidyInputWarning,
        )


def _is_pair(item: Data) -> bool:
    """Return whether an item of X is a (values, weights) pair, and not an array of values."""
    if isinstance(item, pd.Series) or not is_sequence(item):
        return False
    return len(item) == 2 and all(is_sequence(member) for member in item)


def _read_item(item: Data, row: Hashable) -> tuple[FloatArray, FloatArray | None]:
    """Return the values of one item of X, and its weights if it has any. `row` is its label."""
    name = f"X's row {row!r}"
    if not _is_pair(item):
        return _read_vector(item, name), None
    given_values, given_weights = item
    values = _read_vector(given_values, name)
    weights = _read_vector(given_weights, f"{name} (weights)")
    if len(values) != len(weights):
        raise ValueError(
            f"{name} has {len(values)} values and {len(weights)} weights: their lengths differ. "
            "Give each value one weight."
        )
    both_indexed = isinstance(given_values, pd.Series) and isinstance(given_weights, pd.Series)
    if both_indexed and not given_values.index.equals(given_weights.index):
        raise ValueError(
            f"{name} has values and weights whose indexes differ. Align them, or pass arrays."
        )
    return values, weights


def _read_vector(data: Data, name: str) -> FloatArray:
    """Return one-dimensional data as floats, which may be NaN. Errors call the data `name`."""
    if not is_sequence(data) or np.ndim(data) != 1:
        raise ValueError(
            f"{name} is not a sample. Pass a one-dimensional array of values, or a pair "
            "(values, weights) of such arrays."
        )
    column = read_table(data, name, allow_1d=True, min_rows=0)
    return column.numbers(allow_nan=True)[:, 0]


def _make_sample(
    row: Hashable, values: FloatArray, weights: FloatArray | None, weight_type: str
) -> Sample:
    """Return a checked sample, without the padding and the values of weight zero.

    Parameters
    ----------
    row : label
        The name of the row in messages.
    values : ndarray of shape (n_values,)
        NaN is padding.
    weights : ndarray of shape (n_values,), or None
    weight_type : {"auto", "frequency", "sampling"}
        Whether the weights count repeats.
    """
    subject = f"X has a sample, in row {row!r},"
    kept = ~np.isnan(values)
    if weights is not None:
        if not (weights[kept] >= 0).all():
            cause = "negative" if (weights[kept] < 0).any() else "missing (NaN)"
            raise ValueError(
                f"{subject} with {cause} weights. Give each value a weight, 0 or more."
            )
        kept &= weights > 0
        weights = weights[kept]
    if not kept.all():
        values = values[kept]

    if len(values) == 0:
        raise ValueError(
            f"{subject} that is empty: it has no value with a weight above zero. Drop this row "
            "from every input."
        )
    smallest = float(values.min())
    largest = float(values.max())
    if smallest == largest:
        raise ValueError(
            f"{subject} that is constant: its {len(values)} value(s) all equal {values[0]:g}. A "
            "distribution needs two different values; drop this row from every input."
        )
    if weight_type == "frequency" and weights is not None and weights.min() < 1:
        raise ValueError(
            f"{subject} with weights below 1, which cannot count repeats. Set "
            "weight_type='sampling'."
        )

    tally = Tally.of(weights, len(values))
    guessed_repeats = weight_type == "auto" and tally.whole
    # "auto" is settled here, since `size` would warn of large weights, which a sample caps instead.
    counts_repeats = weight_type == "frequency" or guessed_repeats
    size = tally.size("frequency" if counts_repeats else "sampling")
    if weights is not None:
        weights = weights * size.unit
    return Sample(row, values, weights, (smallest, largest), size, caps_repeats=guessed_repeats)
