"""Categorical instruments as dummies, for models that read Z as curves."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from pandas.api import types

from ..limits import check_memory
from .cells import read_numbers
from .covariates import Covariates
from .labels import key
from .tables import Table


def _holds_categories(table: Table, position: int) -> bool:
    """Return whether the column at `position` is a categorical, or holds nothing but words.

    A column whose label is a grid point is part of a curve, however it is stored.
    """
    has_name = isinstance(table.label(position), str)
    is_grid_point = table.labels is not None and table.n_columns > 1 and not has_name
    if is_grid_point:
        return False
    column = table.column(position)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    if column.dtype.kind in "biufcmM":  # numbers, durations and dates
        return False
    _, is_text = read_numbers(column)
    return bool(is_text.all())


def learn_categories(table: Table) -> Covariates | None:
    """Return the levels of the columns that hold categories; None if no column does."""
    if not isinstance(table.data, pd.DataFrame):
        return None
    if all(types.is_numeric_dtype(dtype) for dtype in table.data.dtypes):
        return None

    levels_by_column = []
    for position in range(table.n_columns):
        levels = None
        if _holds_categories(table, position):
            levels = Covariates.learn(table.take([position]), declared=True).levels[0]
        levels_by_column.append(levels)
    if not any(levels_by_column):
        return None
    labels = [table.label(position) for position in range(table.n_columns)]
    return Covariates(labels, levels_by_column)


def with_dummies(table: Table, categories: Covariates | None) -> Table:
    """Return the numeric columns of `table`, followed by a dummy for each level of `categories`.

    The dummies of one category form one variable, labelled (name, "[level]"). No level is dropped,
    because a regularised fit would depend on which.
    """
    if categories is None:
        return table
    numeric = table.take(categories.numeric)
    n_dummies = sum(len(levels) for levels in categories.levels if levels is not None)
    check_memory(
        (len(table), numeric.n_columns + n_dummies),
        f"Encoding the categories of {table.name}",
        "Merge rare categories, or use RegularizedTSLS.",
    )

    labels: list[Hashable] = list(numeric.labels or range(numeric.n_columns))
    blocks = [numeric.numbers()] if numeric.n_columns else []
    for position, levels in enumerate(categories.levels):
        if levels is None:
            continue
        codes = categories.codes(table, position)
        blocks.append(codes[:, None] == np.arange(len(levels)))
        label = categories.labels[position]
        # A number would be read as a grid point, and not as the name of a variable.
        variable = label if isinstance(key(label), str) else f"{table.name} column {label}"
        labels.extend((variable, f"[{level}]") for level in levels)
    return Table(table.name, np.hstack(blocks, dtype=float), labels, table.index)
