"""A few rows of Dask collections, from which their columns are read as they would be in memory."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from ..input.rows import take_rows
from ..input.tables import read_table
from ..typing import Data
from .lazy import Piece, has_rows, sum_pieces

#: Enough rows to tell a column that numbers the rows from a measurement.
_HEAD = 100
#: With this many rows for each of its levels, text is seen to be a category and no identifier.
_ROWS_PER_LEVEL = 4
#: A column that needs more rows than this has far too many levels for dummies.
_MOST_ROWS = 100_000


def _coded(piece: dict[str, Data], controls: Any) -> list[pd.Series]:
    """The controls and the instruments that may be categories."""
    table = read_table(piece["X"], "X")
    columns = list(map(table.column, table.locate(controls, "controls")))
    if isinstance(Z := piece.get("Z"), pd.DataFrame | pd.Series):
        table = read_table(Z, "Z", allow_1d=True)
        columns += map(table.column, range(table.n_columns))
    return [
        column
        for column in columns
        if isinstance(column.dtype, pd.CategoricalDtype)
        or not (types.is_numeric_dtype(column) or pd.to_numeric(column, "coerce").notna().all())
    ]


def _thin(controls: Any, **piece: Data) -> dict[str, Data]:
    """The first rows, and the first row of each level with weight and without."""
    keep = np.zeros(len(piece["X"]), dtype=bool)
    weights = piece["sample_weight"]
    weightless = np.ravel(weights) == 0 if has_rows(weights) else False
    for column in _coded(piece, controls):
        keep[np.unique(2 * pd.factorize(column)[0] + weightless, return_index=True)[1]] = True
    keep[: max(_HEAD, _ROWS_PER_LEVEL * keep.sum())] = True
    rows = np.flatnonzero(keep)[:_MOST_ROWS]
    return {name: take_rows(x, rows) if has_rows(x) else x for name, x in piece.items()}


def _stack(top: Data, bottom: Data) -> Data:
    if not has_rows(top):
        return top
    if not isinstance(top, pd.DataFrame | pd.Series):
        return np.concatenate([top, bottom])
    both = pd.concat([top, bottom])
    if top.ndim == 1:
        return both.astype("category") if top.dtype == "category" else both
    # Categories that differ between partitions are lost in `concat`.
    return both.astype(
        {label: "category" for label, kind in top.dtypes.items() if kind == "category"}
    )


def _join(controls: Any, top: dict[str, Data], bottom: dict[str, Data]) -> dict[str, Data]:
    return _thin(controls, **{name: _stack(top[name], bottom[name]) for name in top})


def preview(pieces: list[Piece], controls: Any = None) -> dict[str, Data]:
    """The first rows in memory, with every level of the categories in Z and X's `controls`.

    Only categories cost a whole pass.
    """
    thin, join = partial(_thin, controls), partial(_join, controls)
    count = 1
    while count < len(pieces):
        rows = sum_pieces(thin, pieces[:count], join)
        if rows is not None and _coded(rows, controls):
            break
        if rows is not None and len(rows["X"]) >= _HEAD:
            return dict(rows)
        count *= 16
    if (rows := sum_pieces(thin, pieces, join)) is None:
        raise ValueError("X has 0 rows. Pass at least one observation.")
    return dict(rows)
