"""Columns that would be read as measurements, and are none: identifiers and totals."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd
from pandas.api import types

from ..warnings import UntidyInputWarning, warn
from .labels import key

#: What pandas and Arrow call a saved index. The last choice is an empty name.
_SAVED_INDEX = re.compile(
    r"id|index|date|unnamed: \d+|level_0|__index_level_\d+__|",
    re.IGNORECASE,
)
#: A name such as "firm_id".
_CODE = re.compile(r".*[_ ](id|date)", re.IGNORECASE)
#: Either of those, or a name such as "row_index", which may also be a measurement: "price_index".
IDENTIFIER = re.compile(rf"{_SAVED_INDEX.pattern}|{_CODE.pattern}|.*[_ ]index", re.IGNORECASE)
_TOTAL = re.compile(r"(row |grand )?(totals?|sum|mean|average|avg)", re.IGNORECASE)
#: A "party_id" with up to this many values may well be a scale; a "firm_id" has more.
_LONGEST_SCALE = 20


def _identifies_rows(column: pd.Series, name: str) -> bool:
    """Return whether a numeric column holds identifiers, going by its values and its `name`."""
    values = np.unique(column.to_numpy(dtype=float, na_value=np.nan))
    if (values != np.round(values)).any():
        return False
    if set(values[:3]) <= {0, 1}:  # a dummy, such as Idaho's "ID"
        return False
    all_differ = len(values) == len(column)
    counts_in_equal_steps = all_differ and np.ptp(np.diff(values)) == 0
    if counts_in_equal_steps or _SAVED_INDEX.fullmatch(name):
        return True
    return bool(_CODE.fullmatch(name)) and (all_differ or len(values) > _LONGEST_SCALE)


def check_measurement(
    column: pd.Series, table_name: str, label: Hashable, beside_curve: bool
) -> None:
    """Refuse a column that identifies the rows, or that sums up the curve beside it.

    Parameters
    ----------
    column : Series of shape (n_rows,)
    table_name : str
        The argument that the column came in, such as "X".
    label : str
        The column's label, which is a name and no grid point.
    beside_curve : bool
        Whether other columns of the table are labelled by grid points.
    """
    where = f"{table_name} column {label!r}"
    name = key(label)
    if beside_curve and _TOTAL.fullmatch(name):
        raise ValueError(
            f"{where} looks like a summary of the curve beside it, which would count twice. Drop "
            "it; if it is a variable of its own, rename it."
        )
    if types.is_numeric_dtype(column) and _identifies_rows(column, name):
        raise ValueError(
            f"{where} looks like a row identifier, not a measurement. Move it to the index with "
            f"set_index({label!r}) or drop it; if it is a measurement, give it another name or "
            "declare its role."
        )
    warn_if_code(column, table_name, label)


def warn_if_code(column: pd.Series, table_name: str, label: Hashable) -> None:
    """Warn if `column` holds whole numbers under a `label` such as "judge_id"."""
    if not _CODE.fullmatch(key(label)) or not types.is_numeric_dtype(column):
        return
    # A column with two values fits as its dummy would.
    if column.nunique() > 2 and (column.astype(float) % 1 == 0).all():
        warn(
            f"{table_name} column {label!r} is named like a code, and is read as an amount. For a "
            "dummy per value, use astype('category'); if it is an amount, give it another name.",
            UntidyInputWarning,
        )
