"""Whatever holds the data, as pandas or NumPy. narwhals reads polars, Arrow and their like.

None of those libraries is imported here, nor are xarray and Dask. Whoever holds one of their
objects has imported them already.
"""

import sys
from collections.abc import Hashable
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from narwhals import DataFrame as NarwhalsFrame
from narwhals import Series as NarwhalsSeries
from pandas.api import types
from pandas.io.stata import StataMissingValue
from scipy import sparse

from ..typing import Data


def is_xarray(data: Data) -> bool:
    """Return whether `data` is a DataArray or a Dataset of xarray."""
    xarray = sys.modules.get("xarray")
    return xarray is not None and isinstance(data, xarray.DataArray | xarray.Dataset)


def check_xarray(data: Data, name: str) -> None:
    """Refuse the xarray object in the argument `name`, unless it has one or two dimensions."""
    if hasattr(data, "data_vars"):
        raise TypeError(
            f"{name} is an xarray Dataset. Pass one of its variables, {list(data.data_vars)}, or "
            "a table from to_dataframe()."
        )
    if data.ndim not in (1, 2):
        raise ValueError(
            f"{name} has {data.ndim} dimensions, {data.dims}. Pass an array whose first dimension "
            "runs over the observations, and whose second over the points or variables."
        )


def xarray_labels(data: Data, axis: int) -> pd.Index | None:
    """Return the coordinate of a DataArray along `axis`, or None if it has none there."""
    if axis >= data.ndim:
        return None
    labels: pd.Index | None = data.indexes.get(data.dims[axis])
    return labels


def with_labels(
    values: np.ndarray, index: pd.Index | None, columns: pd.Index | None, name: Hashable
) -> Data:
    """Return the values of a DataArray as a pandas object, or as they are if nothing labels them.

    Parameters
    ----------
    values : ndarray of shape (n_rows,) or (n_rows, n_columns)
    index, columns : Index or None
        The coordinates of the rows and of the columns.
    name : label or None
        The array's name, which a Series keeps.
    """
    if values.ndim == 1:
        return pd.Series(values, index, name=name, copy=False)
    if columns is None:
        return values
    return pd.DataFrame(values, index, columns, copy=False)


def row_index(data: Data) -> pd.Index | None:
    """Return the labels of the rows, which only pandas and xarray have; else None."""
    if isinstance(data, pd.DataFrame | pd.Series):
        return data.index
    if is_xarray(data) and not hasattr(data, "data_vars"):
        return xarray_labels(data, 0)
    return None


def _holds_lists(column: NarwhalsSeries) -> bool:
    """Return whether each cell of a narwhals column is a list or an array."""
    return column.dtype in (nw.List, nw.Array)


def lists_as_rows(data: Data) -> Data:
    """Return a polars or Arrow column of lists as a list of those lists, and all else as it is."""
    if isinstance(data, pd.DataFrame | pd.Series | np.ndarray | list | tuple):
        return data
    column = nw.from_native(_as_chunked_arrow(data), allow_series=True, pass_through=True)
    if isinstance(column, nw.Series) and _holds_lists(column):
        return column.to_list()
    return data


def _pandas_values(column: NarwhalsSeries) -> np.ndarray | pd.Categorical | pd.DatetimeIndex:
    """Return the values of a narwhals column in a form that keeps their type in pandas.

    Its own `to_pandas` would make polars need pyarrow.
    """
    dtype = column.dtype
    if dtype in (nw.Categorical, nw.Enum):
        # Unless it is declared, the order of a dictionary is that in which its values came up.
        # polars declares it with an Enum, and Arrow with a flag on the type.
        ordered_levels = getattr(dtype, "categories", None)
        arrow_type = getattr(column.to_native(), "type", None)
        if getattr(arrow_type, "ordered", False):
            ordered_levels = column.cat.get_categories().to_list()
        return pd.Categorical(column.to_list(), ordered_levels, ordered=ordered_levels is not None)
    zone = getattr(dtype, "time_zone", None)
    if zone:
        return pd.to_datetime(column.to_numpy(), utc=True).tz_convert(zone)
    return column.to_numpy()


def plain_column(column: pd.Series) -> pd.Series:
    """Return a pandas column without Arrow's types, and with NaN for Stata's missing values.

    Numbers that Arrow stores stay as they are, since pandas converts those well.
    """
    if column.dtype == object and types.infer_dtype(column).startswith("mixed"):
        is_missing = [isinstance(cell, StataMissingValue) for cell in column]
        return column.mask(is_missing)
    if not isinstance(column.dtype, pd.ArrowDtype) or column.dtype.kind in "iuf":
        return column
    values = _pandas_values(nw.from_native(column.array.__arrow_array__(), series_only=True))
    return pd.Series(values).set_axis(column.index)


def _to_array(data: Data, name: str) -> np.ndarray:
    """Return `data` as an array of one or two dimensions, with NaN for masked values."""
    if np.ma.isMaskedArray(data):
        data = np.ma.filled(data.astype(float), np.nan)
    try:
        array = np.asarray(data)
    except ValueError as error:
        raise ValueError(
            f"{name} has rows of unequal length. Put every row on one grid, with NaN for the "
            "gaps, and fill those with CurveInterpolator. If the rows are raw samples, pass a list "
            "of arrays, as from groupby(...).apply(np.array), to a transformer of samples."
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


def _as_chunked_arrow(data: Data) -> Data:
    """Return Arrow's batches and arrays in the forms that narwhals reads, and all else as it is."""
    arrow = nw.dependencies.get_pyarrow()  # None unless the user has imported it
    if arrow and isinstance(data, arrow.RecordBatch):
        return arrow.table(data)
    if arrow and isinstance(data, arrow.Array):
        return arrow.chunked_array([data])
    return data


def _from_narwhals_frame(table: "NarwhalsFrame[Any]", name: str) -> pd.DataFrame:
    """Return a narwhals `table`, which came in the argument `name`, as a pandas one."""
    columns = {}
    for column in table.iter_columns():
        if _holds_lists(column):
            raise ValueError(
                f"{name} has a list in each cell of its column {column.name!r}. Pass that column "
                f"by itself, {name}[{column.name!r}], or give each point a column of its own."
            )
        columns[column.name] = _pandas_values(column)
    return pd.DataFrame(columns)


def unwrap(data: Data, name: str) -> Data:
    """Return `data` as a DataFrame, a Series, or an array of one or two dimensions.

    `name` is the argument that it came in, for messages.
    """
    if isinstance(data, pd.DataFrame | pd.Series):
        return data
    if is_xarray(data):
        check_xarray(data, name)
        values = _to_array(data.to_numpy(), name)
        return with_labels(values, xarray_labels(data, 0), xarray_labels(data, 1), data.name)
    data = lists_as_rows(data)
    if isinstance(data, np.ndarray | list | tuple):
        return _to_array(data, name)
    if sparse.issparse(data):
        raise TypeError(f"{name} is a sparse matrix. Pass dense data: {name}.toarray().")
    if isinstance(data, pd.api.extensions.ExtensionArray | pd.CategoricalIndex):
        return pd.Series(data).rename(None)

    wrapped = nw.from_native(_as_chunked_arrow(data), allow_series=True, pass_through=True)
    if isinstance(wrapped, nw.LazyFrame):
        raise TypeError(f"{name} is a lazy frame, such as a LazyFrame. Pass {name}.collect().")
    if isinstance(wrapped, nw.Series):
        return pd.Series(_pandas_values(wrapped), name=wrapped.name or None)
    if isinstance(wrapped, nw.DataFrame):
        return _from_narwhals_frame(wrapped, name)
    return _to_array(data, name)
