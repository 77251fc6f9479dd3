"""Cells that do not hold plain numbers: text, and dates."""

import re
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .typing import FloatArray

_DECIMAL_COMMA = re.compile(r"[+-]?[\d. ]*\d,\d+")
_GROUPED = re.compile(r"\s*[+-]?(?:0|[1-9]\d{0,2}(?:\.\d{3})*)\s*")


def may_group_thousands(column: pd.Series) -> bool:
    """Whether every cell reads like "48.222" or "950", as German spreadsheets write them."""
    if types.infer_dtype(column, skipna=False) != "string" or column.isna().any():
        return False
    if not _GROUPED.fullmatch(column.iloc[0]):
        return False
    return bool(column.str.fullmatch(_GROUPED.pattern).all() and column.str.contains(r"\.").any())


def refuse_dates(column: pd.Series, where: str) -> None:
    """Refuse a column of dates or times, which has no unit as a number."""
    kind = types.infer_dtype(column, skipna=True)
    if kind.startswith(("date", "time", "period")):
        raise ValueError(
            f"{where} holds dates or times, not measurements. Move it to the index with "
            "set_index, or turn it into numbers or categories (a trend, the month)."
        )


def text_to_numbers(column: pd.Series) -> tuple[FloatArray, Any]:
    """Numbers in a column of any type, and a mask of the cells that hold something else."""
    cells = pd.Series(np.asarray(column, dtype=object))
    try:
        return np.asarray(cells.to_numpy(dtype=float, na_value=np.nan)), np.zeros(len(cells), bool)
    except (TypeError, ValueError):
        text = cells.astype(str).str.strip().str.replace("\u2212", "-")
        values = pd.to_numeric(text, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        return values, np.isnan(values) & (cells.notna() & (text != "")).to_numpy(dtype=bool)


def text_remedy(value: str) -> str:
    """What to do about a cell of text among numbers."""
    if _DECIMAL_COMMA.fullmatch(value.strip()):
        return "Read the file with decimal=',' or thousands=',', whichever the comma means."
    if ";" in value or "\t" in value:
        return "Read the file with sep= set to its separator."
    return (
        "Convert it to numbers, or move it to the index if it names the rows. A category is no "
        "part of a curve: name it in controls= where the model has that, or drop it."
    )
