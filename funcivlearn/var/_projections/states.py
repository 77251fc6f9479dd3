"""The states of the economy, such as boom and slump, on which the projections may depend.

A shock belongs to the state of the period before it, since it may move that of its own period.
"""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._core.base import Record
from ..._core.input import labels as label_rules
from ..._core.input.covariates import factorize
from ..._core.input.labels import Label
from ..._core.input.tables import Table
from ..._core.messages import show
from ..._core.typing import FloatArray, IntArray
from .._common.fitting import Fit, locate_state
from .._series.periods import place

#: A column with more values than this is a measurement, and each state gets its own regression.
_MOST_STATES = 10

#: The code of a row whose state is missing.
UNKNOWN = -1


def _read_states(table: Table, position: int) -> tuple[FloatArray, list[Label]]:
    """Return the code (n_rows, 1) of each row's state, NaN if it is missing, and their labels.

    The states are in the column of `table` at `position`.
    """
    column = table.column(position)
    is_known = column.notna().to_numpy()
    known_codes, labels = factorize(Table("state", pd.DataFrame(column[is_known]), flat=True))
    if len(labels) < 2:
        raise ValueError(
            f"state names {table.label(position)!r}, which has {len(labels)} distinct value(s), so "
            "there are no states to compare. Pass a column with two or more, or leave state out."
        )
    if len(labels) > _MOST_STATES:
        raise ValueError(
            f"state names {table.label(position)!r}, which has {len(labels)} distinct values, and "
            f"at most {_MOST_STATES} are allowed. Cut it into a few, as with a threshold or "
            "pandas.qcut."
        )
    codes = np.full((len(column), 1), np.nan)
    codes[is_known, 0] = known_codes
    return codes, [_without_decimals(label) for label in labels]


def _without_decimals(label: Label) -> Label:
    """Return 1 for 1.0, which is what a missing value makes of a column of whole numbers."""
    if isinstance(label, float) and label.is_integer():
        return int(label)
    return label


@dataclass(frozen=True, eq=False)
class States(Record):
    """The state in which each row's shock arrives.

    Attributes
    ----------
    name : label
        That of the column of X.
    labels : list
        The label of each state.
    before : ndarray of shape (n_rows,)
        For every row of the sample, the code of its unit's state one period earlier, or `UNKNOWN`.
    """

    name: Hashable
    labels: list[Label]
    before: IntArray

    @classmethod
    def learn(cls, state: Hashable, fit: Fit) -> "States":
        """Read the column that the argument `state` names from the X of a `fit`."""
        (position,) = locate_state(fit.table, state)
        codes, labels = _read_states(fit.table, position)
        timeline = fit.model.timeline
        every_row = np.arange(len(timeline))
        earlier_codes = timeline.lagged(place(codes, fit.places), every_row, 1)[:, 0]
        before = np.nan_to_num(earlier_codes, nan=UNKNOWN).astype(np.intp)
        return cls(fit.table.label(position), labels, before)

    def find(self, state: Hashable) -> int:
        """Return the code of the state that has this label, and refuse any other."""
        if state in self.labels:  # as Python compares them, so that True is 1
            return self.labels.index(state)
        keys = [label_rules.key(label) for label in self.labels]
        if label_rules.key(state) in keys:
            return keys.index(label_rules.key(state))
        raise ValueError(
            f"state={show(state)} is no value of {self.name!r}. Use one of {self.labels}, or "
            "None for all states."
        )

    def describe(self, code: int) -> str:
        """Return words for the state with this code, such as "slack = 1"."""
        return f"{self.name} = {self.labels[code]}"
