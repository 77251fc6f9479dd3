"""Scores that users hand back to be turned into curves."""

from sklearn.base import BaseEstimator

from .._core.input.schema import Schema
from .._core.input.tables import Table, read_table
from .._core.typing import Data


def read_scores(X: Data, names: list[str], estimator: BaseEstimator) -> Table:
    """Return X as a table with one column for each of the `estimator`'s scores, in their order.

    Columns are matched by label if any bears one of the scores' `names`, and else by position.
    """
    table = read_table(X, "X")
    uses_names = table.labels is not None and not set(names).isdisjoint(table.labels)
    schema = Schema("X", len(names), names if uses_names else None)
    return schema.align(table, estimator)
