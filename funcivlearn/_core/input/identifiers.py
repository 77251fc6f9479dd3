"""Columns that would be read as measurements, and are none: identifiers and totals."""

import re
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from ..warnings import UntidyInputWarning, warn
from .labels import key

#: What pandas and Arrow call a saved index, or else the end of a name such as "firm_id".
IDENTIFIER = re.compile(
    r"(?P<bare>id|index|date|unnamed: \d+|level_0|__index_level_\d+__|)"
    r"|.*[_ ](id|date|(?P<scale>index))",
    re.IGNORECASE,
)
_TOTAL = re.compile(r"(row |grand )?(totals?|sum|mean|average|avg)", re.IGNORECASE)
#: A "party_id" with up to this many values may well be a scale; a "firm_id" has more.
_LONGEST_SCALE = 20


def check_measurement(column: pd.Series, table: str, label: Any, beside_curve: bool) -> None:
    """Refuse whole numbers that count the rows in equal steps, or that are named as codes."""
    where, named = f"{table} column {label!r}", IDENTIFIER.fullmatch(key(label))
    if beside_curve and _TOTAL.fullmatch(key(label)):
        raise ValueError(
            f"{where} looks like a summary of the curve beside it, which would count twice. Drop "
            "it; if it is a variable of its own, rename it."
        )
    if not types.is_numeric_dtype(column):
        return
    values = np.unique(column.to_numpy(dtype=float, na_value=np.nan))
    if (values != np.round(values)).any():
        return
    distinct, coded = len(values) == len(column), named is not None and not named["scale"]
    counts = distinct and np.ptp(np.diff(values)) == 0
    bare = named is not None and named["bare"] is not None
    if counts or bare or (coded and (distinct or len(values) > _LONGEST_SCALE)):
        raise ValueError(
            f"{where} looks like a row identifier, not a measurement. Move it to the index with "
            f"set_index({label!r}) or drop it; if it is a measurement, give it another name or "
            "declare its role."
        )
    warn_if_code(column, table, label)


def warn_if_code(column: pd.Series, table: str, label: Any) -> None:
    """Warn of whole numbers under a name such as "judge_id"."""
    named = IDENTIFIER.fullmatch(key(label))
    if (
        not named
        or named["scale"]
        or named["bare"] is not None
        or not types.is_numeric_dtype(column)
    ):
        return
    if column.nunique() > 2 and (column.astype(float) % 1 == 0).all():
        warn(
            f"{table} column {label!r} is named like a code, and is read as an amount. For a dummy "
            "per value, use astype('category'); if it is an amount, give it another name.",
            UntidyInputWarning,
        )
