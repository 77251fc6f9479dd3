"""Whether a column of text holds a category or numbers.

Files often store numbers as text, with a currency, a unit or a marker for missing values. Read as a
category, such a column would silently get a dummy for each value. So doubtful columns get a warning
or a refusal. In this module, `where` is the column's name in a message.
"""

import numpy as np
import pandas as pd
from pandas.api import types

from ..messages import show
from ..typing import FloatArray
from ..warnings import UntidyInputWarning, warn
from .cells import AMOUNT, MISSING, read_numbers, refuse_dates, text_remedy, text_to_numbers

#: Text with up to this many values is a category in a sample of any size.
_FEW_LEVELS = 20
#: A number and then its unit, which is captured: "12 kg".
_NUMBER_WITH_UNIT = r"^[$€£]?-?\d[\d.,]*\s?(\D+)$"
#: A measurement comes in a few units at most, such as days, weeks and months.
_MOST_UNITS = 3


def _holds_tiers(distinct: pd.Series, numbers: FloatArray, where: str) -> bool:
    """Return whether a few amounts, such as "$10", "€20" and "none", are levels of a category.

    They are if they cannot be read as one variable, and at most half of them are plain numbers.

    Parameters
    ----------
    distinct : Series of shape (n_values,)
        The column's distinct values.
    numbers : ndarray of shape (n_values,)
        Each as a plain number, or NaN if it is none.
    where : str
        The column's name in the warning.
    """
    cells = distinct.astype(str).str.strip()
    is_marker = cells.str.fullmatch(MISSING)
    mostly_numbers = 2 * np.isfinite(numbers).sum() > len(cells)
    if mostly_numbers or is_marker.all():
        return False
    if cells.str.fullmatch(r"[\d. ]*,[\d,.]+").any():  # a file read with the wrong decimal mark
        return False
    if not (is_marker | cells.str.fullmatch(AMOUNT)).all():
        return False
    amounts, _ = read_numbers(distinct)
    if np.isfinite(amounts).all():
        return False

    if not is_marker.any():  # of which `factorize` warns
        warn(
            f"{where} holds amounts such as {show(cells.iloc[0])}, whose unit or separator is in "
            "doubt, and gets a dummy for each. Convert it to numbers, or use astype('category').",
            UntidyInputWarning,
        )
    return True


def _warn_of_units(words: pd.Series, where: str) -> None:
    """Warn if the many distinct `words` of a category are all numbers with a unit: "12 kg"."""
    units = words.str.extract(_NUMBER_WITH_UNIT, expand=False)
    if len(words) <= _FEW_LEVELS / 2 or units.isna().any():
        return
    singular_units = units.str.rstrip("s")
    if singular_units.nunique() <= _MOST_UNITS:
        warn(
            f"{where} holds numbers with a unit, such as {show(words.iloc[0])}, and gets a dummy "
            "for each. Convert it to numbers, or use astype('category').",
            UntidyInputWarning,
        )


def _text_is_categorical(distinct: pd.Series, n_rows: int, where: str) -> bool:
    """Return whether a column of `n_rows` cells with these `distinct` values is a category.

    If it is not, it holds numbers. A column that may be either, or is neither, is refused.
    """
    numbers, is_word = text_to_numbers(distinct)
    if len(distinct) <= _FEW_LEVELS and _holds_tiers(distinct, numbers, where):
        return True

    if not is_word.any():
        if (numbers == np.round(numbers)).all() and isinstance(distinct.iloc[0], str):
            raise ValueError(
                f"{where} holds whole numbers stored as text, which may be amounts or codes. "
                "Say which: pandas.to_numeric(column), or column.astype('category')."
            )
        return False

    words = distinct[is_word].astype(str).str.strip()
    example = words.iloc[0]
    words_with_content = words[~words.str.fullmatch(MISSING)]
    values_repeat = len(distinct) <= max(_FEW_LEVELS, n_rows / 2)

    if len(words_with_content) and words_with_content.str.fullmatch(AMOUNT).all():
        if values_repeat:
            _, is_unread = read_numbers(distinct)
            if not is_unread.any():
                warn(
                    f"{where} holds formatted numbers such as {show(example)}, and is read as one "
                    "amount. Convert it to numbers, or to a category with astype('category').",
                    UntidyInputWarning,
                )
        return False
    if len(words_with_content) < np.isfinite(numbers).sum():
        raise ValueError(
            f"{where} holds numbers mixed with text, such as {show(example)}. "
            f"{text_remedy(example)} For a category, use astype('category')."
        )
    if not values_repeat:
        raise ValueError(
            f"{where} holds text with {len(distinct)} distinct values in {n_rows} rows, such "
            f"as {show(example)}, so it looks like a row identifier or a date. Move it to the "
            "index with set_index; if it is a category, use astype('category')."
        )
    _warn_of_units(words, where)
    return True


def is_categorical(column: pd.Series, where: str) -> bool:
    """Return whether a column of any type is a category, as against numbers."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    if types.is_numeric_dtype(column):
        return False
    refuse_dates(column, where)
    if not types.infer_dtype(column, skipna=True).startswith(("string", "mixed")):
        return False
    cells = column.dropna()
    if not cells.map(np.isscalar).all():
        return False  # `Table.numbers` names the offending cell
    distinct = pd.Series(cells.unique(), dtype=object)
    return _text_is_categorical(distinct, len(column), where)
