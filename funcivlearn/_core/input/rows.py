"""The rows of any input, be it a table or a sequence of samples.

A sample is a row that holds any number of raw values, such as the incomes in one year. Input whose
rows are samples is called ragged, since they may differ in length.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import sparse

from ..typing import Data, IntArray
from .containers import lists_as_rows, row_index
from .tables import Table


def is_sequence(item: object) -> bool:
    """Return whether `item` holds several values, as a list or an array does and text does not."""
    return hasattr(item, "__len__") and not isinstance(item, str | bytes | Mapping)


def is_ragged(X: Data) -> bool:
    """Return whether X is a sequence of samples, as against a table with a value in each cell."""
    X = lists_as_rows(X)
    if isinstance(X, np.ndarray):
        if X.ndim != 1:
            return X.ndim == 3
    elif not isinstance(X, list | tuple | pd.Series):
        return False
    return any(is_sequence(row) for row in X)


def holds_samples(data: Data) -> bool:
    """Return whether `data` can only be samples. A list of equally long rows may be curves too."""
    data = lists_as_rows(data)
    if not is_ragged(data):
        return False
    if not isinstance(data, list | tuple) or any(is_ragged(row) for row in data):
        return True
    row_shapes = {np.shape(row) for row in data}
    return len(row_shapes) != 1


def row_labels(data: Data, name: str = "X") -> Table:
    """Return a table that stands for the rows of `data` alone: their number and their index."""
    n_rows = data.shape[0] if sparse.issparse(data) else len(data)
    return Table(name, np.empty((n_rows, 1)), index=row_index(data))


def take_rows(data: Data, rows: slice | IntArray) -> Data:
    """Return the rows at these positions, in the kind of container that `data` came in."""
    if hasattr(data, "iloc"):
        return data.iloc[rows]
    if sparse.issparse(data):
        return data.tocsr()[rows]  # not every sparse format can be indexed
    if isinstance(rows, slice):
        return data[rows]
    if isinstance(data, list | tuple | range):
        return [data[row] for row in rows]
    if type(data).__module__.startswith("pyarrow"):
        return data.take(rows)
    return data[rows]
