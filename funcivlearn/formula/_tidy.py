"""The user's tidy table, and errors that name its rows and columns."""

import difflib
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from .._core.input.labels import plain
from .._core.input.tables import brief, is_lazy, read_table
from .._core.typing import BoolArray, Data


def read_tidy(data: Data) -> pd.DataFrame:
    """Return `data` in pandas, with the named levels of its index among the columns too."""
    if is_lazy(data):
        raise TypeError("data is a Dask collection, and a formula needs it in memory. Compute it.")
    if not isinstance(data, pd.DataFrame):
        table = read_table(data, "data")
        if table.labels is None:
            raise TypeError("data has no column names for the formula. Pass a DataFrame.")
        data = pd.DataFrame(table.data).set_axis(table.labels, axis=1)
    if len(data) == 0:
        raise ValueError("data has no rows. Check the filter that made it.")
    tidy = data.copy(deep=False)
    for level in data.index.names:
        if level is not None and level not in data.columns:
            tidy[level] = data.index.get_level_values(level)
    return tidy


def name_rows(data: pd.DataFrame, selected: BoolArray) -> str:
    """Return words for the rows of `data` in the mask `selected`, with the first few labels."""
    labels = [plain(label) for label in data.index[selected]]
    return f"{len(labels)} of {len(data)} rows, labelled {brief(labels)}"


def unknown_column(data: pd.DataFrame, name: Hashable, argument: str) -> ValueError:
    """Return the error that `argument` has a `name` that is no column of `data`."""
    columns = [str(column) for column in data.columns]
    similar = difflib.get_close_matches(str(name), columns, n=1)
    remedy = f"Did you mean {similar[0]!r}?" if similar else f"It has {brief(columns, 12)}."
    return ValueError(f"{argument} names {name!r}, which is no column of data. {remedy}")


def take_columns(data: pd.DataFrame, names: Sequence[Hashable], argument: str) -> pd.DataFrame:
    """Return the columns of `data` whose `names` the user gave in `argument`, free of gaps."""
    for name in names:
        if name not in data.columns:
            raise unknown_column(data, name, argument)
        if isinstance(data[name], pd.DataFrame):
            raise ValueError(f"data has several columns named {name!r}. Keep one, or rename them.")
        is_missing = data[name].isna().to_numpy()
        if is_missing.any():
            raise ValueError(
                f"data column {name!r} has missing values in {name_rows(data, is_missing)}. Fill "
                f"them, or drop these rows: data.dropna(subset=[{name!r}])."
            )
    return data[list(names)]


def refuse_non_finite(terms: pd.DataFrame) -> None:
    """Refuse evaluated `terms` that are infinite or undefined, as the logarithm of 0 or −1 is."""
    for name, values in terms.select_dtypes("floating").items():
        is_bad = ~np.isfinite(values.to_numpy(dtype=float, na_value=np.nan))
        if is_bad.any():
            raise ValueError(
                f"The term {name!r} is missing or infinite in {name_rows(terms, is_bad)}. Drop "
                "these rows, or use a transformation that is defined there."
            )
