"""A few rows of Dask collections, from which their columns are read as they would be in memory.

The rows must show every level of each category, since each level becomes a column of its own.
"""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd
from pandas.api import types

from ..input.rows import take_rows
from ..input.tables import Table, read_table
from ..typing import Data
from .lazy import Inputs, Piece, has_rows, sum_pieces

#: Enough rows to tell a column that numbers the rows from a measurement.
_MIN_ROWS = 100
#: With this many rows for each of its levels, text is seen to be a category and no identifier.
_ROWS_PER_LEVEL = 4
#: A column that needs more rows than this has far too many levels for dummies.
_MAX_ROWS = 100_000
#: If the first pieces have too few rows, this many times as many are read next.
_GROWTH = 16

#: Given X, this returns the positions of its controls.
FindControls: TypeAlias = Callable[[Table], list[int]]


def _no_controls(X: Table) -> list[int]:
    return []


def preview(pieces: list[Piece], controls: FindControls = _no_controls) -> Inputs:
    """Return the first rows in memory, with every level of the categories in Z and the controls.

    `controls` finds the model's controls among the columns of X. Only categories cost a whole pass.
    """
    thin = partial(_thin, controls)
    join = partial(_join, controls)
    n_pieces = 1
    while n_pieces < len(pieces):
        first_rows = sum_pieces(thin, pieces[:n_pieces], join)
        if first_rows is not None:
            if _possible_categories(first_rows, controls):
                break
            if len(first_rows["X"]) >= _MIN_ROWS:
                return dict(first_rows)
        n_pieces *= _GROWTH
    first_rows = sum_pieces(thin, pieces, join)
    if first_rows is None:
        raise ValueError("X has 0 rows. Pass at least one observation.")
    return dict(first_rows)


def _possible_categories(inputs: Inputs, controls: FindControls) -> list[pd.Series]:
    """Return the columns, among X's `controls` and the instruments, that may be categories."""
    X = read_table(inputs["X"], "X")
    columns = [X.column(j) for j in controls(X)]
    if isinstance(inputs.get("Z"), pd.DataFrame | pd.Series):
        Z = read_table(inputs["Z"], "Z", allow_1d=True)
        columns += [Z.column(j) for j in range(Z.n_columns)]
    return [column for column in columns if _may_be_category(column)]


def _may_be_category(column: pd.Series) -> bool:
    """Return whether a column is declared as a category, or holds anything but numbers."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    if types.is_numeric_dtype(column):
        return False
    return bool(pd.to_numeric(column, errors="coerce").isna().any())


def _thin(controls: FindControls, **inputs: Data) -> Inputs:
    """Return the inputs' first rows, and the first row of each level of each category.

    A level without weight gets no dummy, so a level's first row with weight and its first row
    without are both kept. `controls` finds the columns of X that may be categories.
    """
    keep = np.zeros(len(inputs["X"]), dtype=bool)
    weights = inputs["sample_weight"]
    is_weightless = np.ravel(weights) == 0 if has_rows(weights) else False
    for column in _possible_categories(inputs, controls):
        codes, _ = pd.factorize(column)
        codes_split_by_weight = 2 * codes + is_weightless
        _, first_rows = np.unique(codes_split_by_weight, return_index=True)
        keep[first_rows] = True
    n_first_rows = max(_MIN_ROWS, _ROWS_PER_LEVEL * keep.sum())
    keep[:n_first_rows] = True
    rows = np.flatnonzero(keep)[:_MAX_ROWS]
    return {
        name: take_rows(data, rows) if has_rows(data) else data for name, data in inputs.items()
    }


def _join(controls: FindControls, top: Inputs, bottom: Inputs) -> Inputs:
    """Return the previews of two successive pieces as one, thinned again to stay small."""
    stacked = {name: _stack(top[name], bottom[name]) for name in top}
    return _thin(controls, **stacked)


def _stack(top: Data, bottom: Data) -> Data:
    """Return the rows of `top` above those of `bottom`. An input without rows stays as it is."""
    if not has_rows(top):
        return top
    if not isinstance(top, pd.DataFrame | pd.Series):
        return np.concatenate([top, bottom])
    stacked = pd.concat([top, bottom])
    # Categories that differ between partitions are lost in `concat`.
    if isinstance(top, pd.Series):
        return stacked.astype("category") if top.dtype == "category" else stacked
    categorical = [label for label, dtype in top.dtypes.items() if dtype == "category"]
    return stacked.astype(dict.fromkeys(categorical, "category"))
