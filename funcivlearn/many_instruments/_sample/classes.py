"""The two labels of a binary outcome."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from ..._core.input.covariates import factorize
from ..._core.input.tables import Table, brief
from ..._core.study.structure import weighted_rows
from ..._core.typing import FloatArray
from ..._core.warnings import UntidyInputWarning, warn

_NO = {"no", "n", "false", "f", "nein", "non", "falsch", "faux"}
_YES = {"yes", "y", "true", "t", "ja", "oui", "si", "sí", "wahr", "vrai"}


def _event(levels: list[Any], dtype: Any) -> Any:
    """The later level of an ordered category; else the yes, the later level, or the larger."""
    words = [str(level).casefold() for level in levels]
    if not getattr(dtype, "ordered", False):
        if words[0] in _YES and words[1] in _NO:
            return levels[0]
        numbers = pd.to_numeric(words, errors="coerce")
        if numbers[0] > numbers[1]:
            return levels[0]
    return levels[1]


def learn_classes(y: Table, weights: FloatArray | None) -> tuple[Any, int]:
    """The two labels, sorted as scikit-learn's metrics need, and −1 if the event is first, or 1."""
    dtype = y.column(0).dtype
    if types.is_float_dtype(dtype):
        y.numbers(remedy="Drop these rows from every input.")
    codes, levels = factorize(y)
    if len(levels) > 2:
        continuous = any(isinstance(level, float) and level % 1 for level in levels)
        raise ValueError(
            f"Only binary classification is supported. y has {len(levels)} classes, "
            f"{brief(levels)}. "
            + (
                "Unknown label type: continuous. For such an outcome use RegularizedTSLS."
                if continuous
                else "Recode it to two, for example y == value."
            )
        )
    present = weighted_rows(codes, weights)
    if present.min() == present.max():
        raise ValueError(
            f"y has only one class, {levels[present[0]]!r}"
            f"{'' if len(levels) == 1 else ', in the rows that carry weight'}. A probit needs "
            "rows of both outcomes."
        )
    event = _event(levels, dtype)
    arbitrary = isinstance(dtype, pd.CategoricalDtype) and not dtype.ordered
    levels.sort(key=lambda level: (isinstance(level, str), level))
    if arbitrary and event == levels[0] and _event(levels, None) != event:
        warn(
            f"y is an unordered categorical whose last level is {event!r}, so the coefficients are "
            f"for that event, and not for {levels[1]!r}. Say which is meant: y == {event!r}, or an "
            "ordered categorical.",
            UntidyInputWarning,
        )
    if not (isinstance(dtype, np.dtype) and dtype.kind in "biuf"):
        dtype = object if isinstance(levels[1], str) else None
    return np.array(levels, dtype=dtype), -1 if event == levels[0] else 1


def read_signs(y: Table, classes: Any) -> FloatArray:
    """−1 for the first class and 1 for the second."""
    codes, levels = factorize(y)
    known = classes.tolist()
    unseen = [level for level in levels if level not in known]
    if unseen:
        raise ValueError(
            f"y has the label {unseen[0]!r}, but the model's classes are {known}. Use those."
        )
    return np.array([2.0 * known.index(level) - 1 for level in levels])[codes]
