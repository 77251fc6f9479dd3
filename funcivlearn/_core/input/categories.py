"""Categorical instruments as dummies, for models that read Z as curves."""

import numpy as np
import pandas as pd
from pandas.api import types

from ..limits import check_memory
from .cells import read_numbers
from .covariates import Covariates
from .labels import key
from .tables import Table


def learn_categories(table: Table) -> Covariates | None:
    """The levels of the named columns that hold categories or words; None if there are none.

    A column under a grid point is part of a curve, however it is stored.
    """
    if not isinstance(table.data, pd.DataFrame) or all(
        map(types.is_numeric_dtype, table.data.dtypes)
    ):
        return None
    levels = []
    for j in range(table.n_columns):
        column = table.column(j)
        named = table.labels is None or table.n_columns == 1 or isinstance(table.label(j), str)
        stored = isinstance(column.dtype, pd.CategoricalDtype)
        words = named and (
            stored or (column.dtype.kind not in "biufcmM" and read_numbers(column)[1].all())
        )
        levels.append(Covariates.learn(table.take([j]), declared=True).levels[0] if words else None)
    return Covariates([table.label(j) for j in range(len(levels))], levels) if any(levels) else None


def with_dummies(table: Table, categories: Covariates | None) -> Table:
    """The other columns, and then each category as a variable with a dummy for every level.

    No level is dropped, because a regularised fit would depend on which.
    """
    if categories is None:
        return table
    numeric = table.take(categories.numeric)
    width = numeric.n_columns + sum(len(levels or []) for levels in categories.levels)
    remedy = "Merge rare categories, or use RegularizedTSLS."
    check_memory((len(table), width), f"Encoding the categories of {table.name}", remedy)
    labels = numeric.labels or list(range(numeric.n_columns))
    parts = [numeric.numbers()] if numeric.n_columns else []
    for j, (label, levels) in enumerate(zip(categories.labels, categories.levels, strict=True)):
        if levels is not None:
            parts.append(categories.codes(table, j)[:, None] == np.arange(len(levels)))
            name = label if isinstance(key(label), str) else f"{table.name} column {label}"
            labels = [*labels, *((name, f"[{level}]") for level in levels)]
    return Table(table.name, np.hstack(parts, dtype=float), labels, table.index)
