"""The two labels of a binary outcome, and which of them is the *event* that a probit explains."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api import types

from ..._core.input.covariates import factorize
from ..._core.input.tables import Table, brief
from ..._core.messages import show
from ..._core.typing import FloatArray
from ..._core.warnings import UntidyInputWarning, warn

_NO = {"no", "n", "false", "f", "nein", "non", "falsch", "faux"}
_YES = {"yes", "y", "true", "t", "ja", "oui", "si", "sí", "wahr", "vrai"}


def learn_classes(y: Table, weights: FloatArray | None) -> tuple[NDArray[Any], int]:
    """Return the two labels of `y`, and a sign: 1 if the event is the second, and −1 otherwise.

    The labels are sorted, as scikit-learn's metrics need. Both must occur in rows whose sample
    `weights` are positive.
    """
    dtype = y.column(0).dtype
    if types.is_float_dtype(dtype):
        y.numbers(remedy="Drop these rows from every input.")  # refuses NaN and infinities
    codes, levels = factorize(y)
    if len(levels) > 2:
        raise ValueError(_describe_many_classes(levels))
    weighted_codes = codes if weights is None else codes[weights > 0]
    if weighted_codes.min() == weighted_codes.max():
        where = "" if len(levels) == 1 else ", in the rows that carry weight"
        raise ValueError(
            f"y has only one class, {show(levels[weighted_codes[0]])}{where}. A probit needs "
            "rows of both outcomes."
        )

    is_ordered = getattr(dtype, "ordered", False)
    event = levels[1] if is_ordered else _guess_event(levels)
    # Text sorts after numbers, since Python cannot compare the two.
    labels = sorted(levels, key=lambda level: (isinstance(level, str), level))
    order_is_arbitrary = isinstance(dtype, pd.CategoricalDtype) and not is_ordered
    if order_is_arbitrary and event == labels[0] and _guess_event(labels) != event:
        warn(
            f"y is an unordered categorical whose last level is {show(event)}, so the coefficients "
            f"are for that event, and not for {show(labels[1])}. Say which is meant: y == "
            f"{show(event)}, or an ordered categorical.",
            UntidyInputWarning,
        )

    if isinstance(dtype, np.dtype) and dtype.kind in "biuf":
        classes = np.array(labels, dtype=dtype)
    elif isinstance(labels[1], str):
        classes = np.array(labels, dtype=object)
    else:
        classes = np.array(labels)
    sign = -1 if event == labels[0] else 1
    return classes, sign


def read_signs(y: Table, classes: NDArray[Any]) -> FloatArray:
    """Return −1 for each row of `y` that has the first of the two `classes`, and 1 for the rest."""
    codes, levels = factorize(y)
    known = classes.tolist()
    for level in levels:
        if level not in known:
            raise ValueError(
                f"y has the label {show(level)}, but the model's classes are {known}. Use those."
            )
    signs = np.array([-1.0 if level == known[0] else 1.0 for level in levels])
    return signs[codes]


def _guess_event(levels: Sequence[Hashable]) -> Hashable:
    """Return the one of two `levels` that means yes, or the larger number, or else the later."""
    words = [str(level).casefold() for level in levels]
    if words[0] in _YES and words[1] in _NO:
        return levels[0]
    numbers = pd.to_numeric(words, errors="coerce")  # NaN, which is never larger, for text
    return levels[0] if numbers[0] > numbers[1] else levels[1]


def _describe_many_classes(levels: list[Hashable]) -> str:
    """Return the refusal of an outcome with more than two `levels`."""
    if any(isinstance(level, float) and level % 1 for level in levels):
        # scikit-learn's checks look for these first words.
        remedy = "Unknown label type: continuous. For such an outcome use RegularizedTSLS."
    else:
        remedy = "Recode it to two, for example y == value."
    return (
        f"Only binary classification is supported. y has {len(levels)} classes, "
        f"{brief(levels)}. {remedy}"
    )
