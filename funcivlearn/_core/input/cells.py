"""Cells that do not hold plain numbers: formatted amounts, missing codes, other text, dates."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from ..typing import BoolArray, FloatArray

_DECIMAL_COMMA = re.compile(r"[+-]?[\d. ]*\d,\d+")
_GROUPED = re.compile(r"\s*[+-]?(?:0|[1-9]\d{0,2}(?:\.\d{3})*)\s*")

_MISSING_CODE = r"\.[a-z_]?"  # of Stata and SAS
_MISSING_WORD = r"\.\.\.?|#?n/a|n\.a\.?|nan|<na>|null|#(null!|value!|div/0!)"
#: The last of these can also be true levels: no degree, a grade, Namibia.
MISSING = re.compile(rf"{_MISSING_CODE}|{_MISSING_WORD}|na|none|missing|[-–—?:]+", re.IGNORECASE)

_CURRENCY = r"(?:[A-Z]{0,2}\$|[€£¥₹]|USD|EUR|GBP|CHF|JPY)"
AMOUNT = re.compile(
    rf"(?P<before>[(+-]?\s*(?P<currency>{_CURRENCY})?\s*[(+-]?)"
    r"(?P<digits>\d+|\d*[.,]\d+|[1-9]\d{0,2}(?:[.,'’\s]\d{3})+(?:[.,]\d+)?)"
    rf"\)?\s*(?P<unit>%|{_CURRENCY})?\)?"
)


def refuse_dates(column: pd.Series, where: str) -> None:
    """Refuse a column of dates or times, which has no unit as a number."""
    kind = types.infer_dtype(column, skipna=True)
    if kind.startswith(("date", "time", "period")):
        raise ValueError(
            f"{where} holds dates or times, not measurements. Move it to the index with "
            "set_index, or turn it into numbers or categories (a trend, the month)."
        )


def missing_markers(levels: list[Any]) -> list[str]:
    """The levels that stand for a missing value. Beside numbers, any word for it does."""
    words = [level for level in levels if isinstance(level, str)]
    found = [word for word in words if MISSING.fullmatch(word)]
    if not found:
        return []
    others = set(words) - set(found)
    if len(found) < len(levels) and all(map(AMOUNT.fullmatch, others)):
        return found
    sure = f"(?i:{_MISSING_CODE}|{_MISSING_WORD})" + (
        "" if all(map(str.isupper, others)) else "|NA"
    )
    return [word for word in found if re.fullmatch(sure, word)]


def _text(column: pd.Series) -> pd.Series:
    cells = np.asarray(column, dtype=object)
    return pd.Series([str(cell).strip().replace("\u2212", "-") for cell in cells], dtype=object)


def text_to_numbers(column: pd.Series) -> tuple[FloatArray, BoolArray]:
    """Plain numbers in a column of any type, and a mask of the cells that hold something else.

    A blank, and a missing code of Stata or SAS, is NaN.
    """
    cells = pd.Series(np.asarray(column, dtype=object))
    try:
        return np.asarray(cells.to_numpy(dtype=float, na_value=np.nan)), np.zeros(len(cells), bool)
    except (TypeError, ValueError):
        text = _text(cells)
        values = pd.to_numeric(text, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        blank = cells.isna() | text.str.fullmatch(f"(?i){_MISSING_CODE}|nan|")
        return values, np.isnan(values) & ~blank.to_numpy(dtype=bool)


def _read_digits(digits: pd.Series, decimal: str, thousands: str) -> pd.Series | None:
    """The numbers, if all are written with this decimal mark."""
    separator = rf"[{thousands}'’\s]"
    if not digits.str.fullmatch(rf"(\d*|[1-9]\d?\d?({separator}\d{{3}})+)([{decimal}]\d+)?").all():
        return None
    return digits.str.replace(separator, "", regex=True).str.replace(",", ".").astype(float)


def read_numbers(column: pd.Series) -> tuple[FloatArray, BoolArray]:
    """As `text_to_numbers`, with amounts such as "$1,250.00" or "(3.5%)", which is −3.5.

    They stay unread unless the column has one unit, and can be read in only one way.
    """
    values, unread = text_to_numbers(column)
    if not unread.any():
        return values, unread
    parts = _text(column).str.extract(f"^(?:{AMOUNT.pattern})$").dropna(subset="digits")
    units = parts["unit"].where(parts["unit"].notna(), parts["currency"])
    kinds, digits = set(units.dropna()), parts["digits"]
    point, comma = _read_digits(digits, ".", ","), _read_digits(digits, ",", ".")
    if point is not None and comma is not None and not point.equals(comma):
        point, comma = (point if kinds & {"$", "US$", "£"} else None), None
    if not kinds and digits.str.fullmatch(r"[\d,]+").all():
        comma = None  # bare decimal commas come from a file that was read in the wrong way
    amounts = comma if point is None else point
    mixed = len(kinds) > 1 or ("%" in kinds and (units.isna() & (digits != "0")).any())
    if amounts is None or mixed:
        return values, unread
    values, unread, negative = values.copy(), unread.copy(), parts["before"].str.contains("[(-]")
    values[parts.index], unread[parts.index] = np.where(negative, -amounts, amounts), False
    return values, unread


def text_remedy(value: str) -> str:
    """What to do about a cell of text among numbers."""
    if _DECIMAL_COMMA.fullmatch(text := value.strip()):
        return "Read the file with decimal=',' or thousands=',', whichever the comma means."
    if AMOUNT.fullmatch(text):
        return "Its currency, unit or thousands separator is in doubt: convert it to numbers."
    if MISSING.fullmatch(text):
        return f"Convert it to NaN if it marks a missing value: read with na_values={text!r}."
    if ";" in value or "\t" in value:
        return "Read the file with sep= set to its separator."
    return (
        "Convert it to numbers, or move it to the index if it names the rows. A category is no "
        "part of a curve: name it in controls= where the model has that, or drop it."
    )


def to_numbers(column: pd.Series, where: str, row: Callable[[int], Any]) -> FloatArray:
    """A column of any type as numbers; `where` and `row` name it and its rows in a refusal."""
    if types.is_complex_dtype(column):
        raise ValueError(f"Complex data not supported: {where} is complex. Pass real numbers.")
    if types.is_numeric_dtype(column):
        return np.asarray(column.to_numpy(dtype=float, na_value=np.nan))
    refuse_dates(column, where)
    values, unread = read_numbers(column)
    if unread.any():
        first = int(np.argmax(unread))
        value = column.iloc[first]
        if not isinstance(value, str):
            raise TypeError(
                f"{where} holds a {type(value).__name__}, but each argument must be a string or a "
                "real number. Put one number in each cell."
            )
        labelled = " If it is a value label, use read_stata(..., convert_categoricals=False)."
        raise ValueError(
            f"{where} holds text, such as {value!r} in row {row(first)!r}, where numbers are "
            f"needed. {text_remedy(value)}{labelled * (column.dtype == 'category')}"
        )
    # German spreadsheets write "48.222" and "950".
    grouped = all(isinstance(cell, str) and _GROUPED.fullmatch(cell) for cell in column)
    if grouped and max((cell.count(".") for cell in column), default=0) == 1:
        raise ValueError(
            f"{where} holds text such as {max(column, key=len)!r}, whose point may mark decimals "
            "or thousands. Convert it with pandas.to_numeric, or read the file with thousands='.'."
        )
    return values
