"""Whatever holds the data, as pandas or NumPy. narwhals reads polars, Arrow and their like."""

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from narwhals import Series as NarwhalsSeries
from pandas.api import types
from pandas.io.stata import StataMissingValue
from scipy import sparse

from ..typing import Data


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
    values = unwrap(column.array.__arrow_array__(), "")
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


def _as_chunked_arrow(data: Data) -> Data:
    """Return Arrow's batches and arrays in the forms that narwhals reads, and all else as it is."""
    arrow = nw.dependencies.get_pyarrow()  # None unless the user has imported it
    if arrow and isinstance(data, arrow.RecordBatch):
        return arrow.table(data)
    if arrow and isinstance(data, arrow.Array):
        return arrow.chunked_array([data])
    return data


def unwrap(data: Data, name: str) -> Data:
    """Return `data` as a DataFrame, a Series, or an array of one or two dimensions.

    `name` is the argument that it came in, for messages.
    """
    if isinstance(data, pd.DataFrame | pd.Series):
        return data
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
        columns = {column.name: _pandas_values(column) for column in wrapped.iter_columns()}
        return pd.DataFrame(columns)
    return _to_array(data, name)
