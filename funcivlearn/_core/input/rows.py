"""The rows of any input, be it a table or a sequence of samples."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..typing import Data, IntArray
from .tables import Table


def is_sequence(item: Any) -> bool:
    return hasattr(item, "__len__") and not isinstance(item, str | bytes | Mapping)


def is_ragged(X: Data) -> bool:
    """Whether X is a sequence of samples, as against a table with a value in each cell."""
    if isinstance(X, np.ndarray) and X.ndim == 3:
        return True
    listed = isinstance(X, list | tuple | pd.Series) or (isinstance(X, np.ndarray) and X.ndim == 1)
    return listed and any(map(is_sequence, X))


def holds_samples(data: Data) -> bool:
    """Whether `data` can only be samples; a list of equally long rows may be curves too."""
    if not is_ragged(data):
        return False
    flat = isinstance(data, list | tuple) and not any(map(is_ragged, data))
    return not (flat and len({np.shape(row) for row in data}) == 1)


def row_index(data: Data) -> pd.Index | None:
    return data.index if isinstance(data, pd.DataFrame | pd.Series) else None


def row_labels(data: Data, name: str = "X") -> Table:
    """A table that stands for the rows alone: their number and their index."""
    return Table(name, np.empty((len(data), 1)), index=row_index(data))


def take_rows(data: Data, rows: slice | IntArray) -> Data:
    """Rows by position, in the form in which they came."""
    if hasattr(data, "iloc"):
        return data.iloc[rows]
    if isinstance(rows, slice):
        return data[rows]
    if isinstance(data, list | tuple | range):
        return [data[row] for row in rows]
    return data.take(rows) if type(data).__module__.startswith("pyarrow") else data[rows]
