"""Whatever holds the data, as pandas or NumPy. narwhals reads polars, Arrow and their like."""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from pandas.api import types
from pandas.io.stata import StataMissingValue
from scipy import sparse

from ..typing import Data


def _values(column: Any) -> Any:
    """One narwhals column, for pandas. Its own `to_pandas` would make polars need pyarrow."""
    dtype, native = column.dtype, column.to_native()
    if dtype in (nw.Categorical, nw.Enum):
        # Unless it is declared, the order of a dictionary is that in which its values came up.
        levels = getattr(dtype, "categories", None)
        if getattr(getattr(native, "type", None), "ordered", False):
            levels = column.cat.get_categories().to_list()
        return pd.Categorical(column.to_list(), levels, ordered=levels is not None)
    if zone := getattr(dtype, "time_zone", None):
        return pd.to_datetime(column.to_numpy(), utc=True).tz_convert(zone)
    return column.to_numpy()


def plain_column(column: pd.Series) -> pd.Series:
    """A pandas column without Arrow's types, and with NaN for Stata's missing values."""
    if column.dtype == object and types.infer_dtype(column).startswith("mixed"):
        return column.mask([isinstance(cell, StataMissingValue) for cell in column])
    if not isinstance(column.dtype, pd.ArrowDtype) or column.dtype.kind in "iuf":
        return column
    return pd.Series(unwrap(column.array.__arrow_array__(), "")).set_axis(column.index)


def _to_array(data: Data, name: str) -> Any:
    if np.ma.isMaskedArray(data):
        data = np.ma.filled(data.astype(float), np.nan)
    try:
        array = np.asarray(data)
    except ValueError as error:
        raise ValueError(
            f"{name} has rows of unequal length. Put every row on one grid, with NaN for the "
            "gaps, and fill those with CurveInterpolator."
        ) from error
    if array.ndim not in (1, 2):
        raise ValueError(
            f"{name} has {array.ndim} dimensions. Pass a table with a row per observation and "
            "a column per point or variable."
        )
    if array.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: {name} is complex. Pass real numbers.")
    if array.dtype.kind == "U" and not isinstance(data, np.ndarray):
        return np.asarray(data, dtype=object)  # keep a list's numbers as numbers
    return array


def unwrap(data: Data, name: str) -> Any:
    """A DataFrame, a Series, or an array of one or two dimensions."""
    if isinstance(data, pd.DataFrame | pd.Series):
        return data
    if isinstance(data, np.ndarray | list | tuple):
        return _to_array(data, name)
    if sparse.issparse(data):
        raise TypeError(f"{name} is a sparse matrix. Pass dense data: {name}.toarray().")
    if isinstance(data, pd.api.extensions.ExtensionArray | pd.CategoricalIndex):
        return pd.Series(data).rename(None)
    if arrow := nw.dependencies.get_pyarrow():
        data = arrow.table(data) if isinstance(data, arrow.RecordBatch) else data
        data = arrow.chunked_array([data]) if isinstance(data, arrow.Array) else data
    wrapped = nw.from_native(data, allow_series=True, pass_through=True)
    if isinstance(wrapped, nw.LazyFrame):
        raise TypeError(f"{name} is a lazy frame, such as a LazyFrame. Pass {name}.collect().")
    if isinstance(wrapped, nw.Series):
        return pd.Series(_values(wrapped), name=wrapped.name or None)
    if isinstance(wrapped, nw.DataFrame):
        return pd.DataFrame({column.name: _values(column) for column in wrapped.iter_columns()})
    return _to_array(data, name)
