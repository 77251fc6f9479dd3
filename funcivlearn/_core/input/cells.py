"""Cells that do not hold plain numbers: formatted amounts, missing codes, other text, dates.

An amount is a number that was formatted for people, such as "$1,250.00" or "(3.5%)". A marker is
text that stands for a missing value, such as "n/a".
"""

import re
from collections.abc import Callable, Hashable, Sequence

import numpy as np
import pandas as pd
from pandas.api import types

from ..messages import show
from ..typing import BoolArray, FloatArray

#: A number such as "1.250,5".
_DECIMAL_COMMA = re.compile(r"[+-]?[\d. ]*\d,\d+")
#: A whole number in which any points could mark thousands, such as "950" or "48.222".
_POINTS_AS_THOUSANDS = re.compile(r"\s*[+-]?(?:0|[1-9]\d{0,2}(?:\.\d{3})*)\s*")

_MISSING_CODE = r"\.[a-z_]?"  # of Stata and SAS
_MISSING_WORD = r"\.\.\.?|#?n/a|n\.a\.?|nan|<na>|null|#(null!|value!|div/0!)"
#: Any marker. The last of these can also be true levels: no degree, a grade, Namibia.
MISSING = re.compile(rf"{_MISSING_CODE}|{_MISSING_WORD}|na|none|missing|[-–—?:]+", re.IGNORECASE)

_CURRENCY = r"(?:[A-Z]{0,2}\$|[€£¥₹]|USD|EUR|GBP|CHF|JPY)"
#: An amount: a sign or a currency `before` the `digits`, and a `unit` after them.
AMOUNT = re.compile(
    rf"(?P<before>[(+-]?\s*(?P<currency>{_CURRENCY})?\s*[(+-]?)"
    r"(?P<digits>\d+|\d*[.,]\d+|[1-9]\d{0,2}(?:[.,'’\s]\d{3})+(?:[.,]\d+)?)"
    rf"\)?\s*(?P<unit>%|{_CURRENCY})?\)?"
)
#: Amounts in these currencies are written with a decimal point.
_DECIMAL_POINT_CURRENCIES = {"$", "US$", "£"}


def refuse_dates(column: pd.Series, where: str) -> None:
    """Refuse a column of dates or times, which has no unit as a number. `where` names it."""
    content = types.infer_dtype(column, skipna=True)
    if content.startswith(("date", "time", "period")):
        raise ValueError(
            f"{where} holds dates or times, not measurements. Move it to the index with "
            "set_index, or turn it into numbers or categories (a trend, the month)."
        )


def missing_markers(levels: Sequence[Hashable]) -> list[str]:
    """Return those of a column's distinct values that stand for a missing value.

    Beside numbers, any marker does. Beside words, only those that cannot be a true level do.
    """
    words = [level for level in levels if isinstance(level, str)]
    markers = [word for word in words if MISSING.fullmatch(word)]
    if not markers:
        return []
    other_words = set(words) - set(markers)
    has_other_levels = len(markers) < len(levels)
    if has_other_levels and all(AMOUNT.fullmatch(word) for word in other_words):
        return markers

    beyond_doubt = f"(?i:{_MISSING_CODE}|{_MISSING_WORD})"
    # Among codes in capitals, "NA" is Namibia or North America.
    if not all(word.isupper() for word in other_words):
        beyond_doubt += "|NA"
    return [marker for marker in markers if re.fullmatch(beyond_doubt, marker)]


def _as_text(column: pd.Series) -> pd.Series:
    """Return the cells as stripped text with an ASCII minus sign, indexed by position."""
    cells = np.asarray(column, dtype=object)
    return pd.Series([str(cell).strip().replace("\u2212", "-") for cell in cells], dtype=object)


def text_to_numbers(column: pd.Series) -> tuple[FloatArray, BoolArray]:
    """Return the plain numbers in a column of any type, and a mask of the cells with other text.

    Both are (n_rows,), and the numbers are NaN under the mask. A blank, or a missing code of Stata
    or SAS, is NaN too, but does not count as other text.
    """
    cells = pd.Series(np.asarray(column, dtype=object))
    try:
        values = np.asarray(cells.to_numpy(dtype=float, na_value=np.nan))
    except (TypeError, ValueError):
        text = _as_text(cells)
        values = pd.to_numeric(text, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        is_blank = cells.isna() | text.str.fullmatch(f"(?i){_MISSING_CODE}|nan|")
        return values, np.isnan(values) & ~is_blank.to_numpy(dtype=bool)
    return values, np.zeros(len(cells), dtype=bool)


def _read_digits(digits: pd.Series, decimal: str, thousands: str) -> pd.Series | None:
    """Return text such as "1,250.5" as numbers; None unless every cell fits the given marks.

    `decimal` and `thousands` are the point and the comma, in either order. Spaces and apostrophes
    may always separate thousands.
    """
    separator = rf"[{thousands}'’\s]"
    whole_part = rf"\d*|[1-9]\d?\d?({separator}\d{{3}})+"
    if not digits.str.fullmatch(rf"({whole_part})([{decimal}]\d+)?").all():
        return None
    ungrouped = digits.str.replace(separator, "", regex=True)
    return ungrouped.str.replace(",", ".").astype(float)


def _read_either_mark(digits: pd.Series, units: set[str]) -> pd.Series | None:
    """Return text such as "1.250,5" as numbers; None if its decimal mark is in doubt.

    `units` holds the currencies or the percent sign that were written beside the `digits`.
    """
    with_point = _read_digits(digits, decimal=".", thousands=",")
    with_comma = _read_digits(digits, decimal=",", thousands=".")
    if with_point is not None:
        is_ambiguous = with_comma is not None and not with_point.equals(with_comma)
        if is_ambiguous and not units & _DECIMAL_POINT_CURRENCIES:
            return None
        return with_point
    if not units and digits.str.fullmatch(r"[\d,]+").all():
        return None  # bare decimal commas come from a file that was read in the wrong way
    return with_comma


def read_numbers(column: pd.Series) -> tuple[FloatArray, BoolArray]:
    """Return the numbers and amounts in a column, and a mask of the cells that stay unread.

    This extends `text_to_numbers` to amounts such as "$1,250.00" or "(3.5%)", which is −3.5. They
    stay unread unless the column has one unit, and can be read in only one way.
    """
    values, is_unread = text_to_numbers(column)
    if not is_unread.any():
        return values, is_unread

    # A row for each cell that is an amount, and a column for each group of the pattern.
    matches = _as_text(column).str.extract(f"^(?:{AMOUNT.pattern})$").dropna(subset="digits")
    digits = matches["digits"]
    unit_of_cell = matches["unit"].where(matches["unit"].notna(), matches["currency"])
    units = set(unit_of_cell.dropna())
    amounts = _read_either_mark(digits, units)

    # Beside "5%", a bare 0.05 may be a share or a percentage. Only 0 is the same as both.
    has_bare_numbers = (unit_of_cell.isna() & (digits != "0")).any()
    has_mixed_units = len(units) > 1 or ("%" in units and has_bare_numbers)
    if amounts is None or has_mixed_units:
        return values, is_unread

    is_negative = matches["before"].str.contains("[(-]")
    values = values.copy()
    values[matches.index] = np.where(is_negative, -amounts, amounts)
    is_unread = is_unread.copy()
    is_unread[matches.index] = False
    return values, is_unread


def text_remedy(value: str) -> str:
    """Return advice, for a message, on what to do about this cell of text among numbers."""
    text = value.strip()
    if _DECIMAL_COMMA.fullmatch(text):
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


def _refuse_ambiguous_points(column: pd.Series, where: str) -> None:
    """Refuse text such as "48.222" and "950", in which German spreadsheets mark thousands."""
    if not all(isinstance(cell, str) and _POINTS_AS_THOUSANDS.fullmatch(cell) for cell in column):
        return
    most_points_in_a_cell = max((cell.count(".") for cell in column), default=0)
    if most_points_in_a_cell == 1:
        raise ValueError(
            f"{where} holds text such as {max(column, key=len)!r}, whose point may mark decimals "
            "or thousands. Convert it with pandas.to_numeric, or read the file with thousands='.'."
        )


def to_numbers(column: pd.Series, where: str, row: Callable[[int], Hashable]) -> FloatArray:
    """Return a column of any type as floats, or refuse it with the cause.

    Parameters
    ----------
    column : Series of shape (n_rows,)
    where : str
        The column's name in a message, such as "X column 'price'".
    row : callable
        Gives a row's name in a message, from its position.
    """
    if types.is_complex_dtype(column):
        raise ValueError(f"Complex data not supported: {where} is complex. Pass real numbers.")
    if types.is_numeric_dtype(column):
        return np.asarray(column.to_numpy(dtype=float, na_value=np.nan))
    refuse_dates(column, where)

    values, is_unread = read_numbers(column)
    if not is_unread.any():
        _refuse_ambiguous_points(column, where)
        return values

    position = int(np.argmax(is_unread))
    cell = column.iloc[position]
    if not isinstance(cell, str):
        raise TypeError(
            f"{where} holds a {type(cell).__name__}, but each argument must be a string or a "
            "real number. Put one number in each cell. To keep raw samples beside other columns, "
            "give each value a column of its own, and pad short samples with NaN."
        )
    remedy = text_remedy(cell)
    if column.dtype == "category":
        remedy += " If it is a value label, use read_stata(..., convert_categoricals=False)."
    raise ValueError(
        f"{where} holds text, such as {show(cell)} in row {show(row(position))}, where numbers are "
        f"needed. {remedy}"
    )
