"""The two labels of a binary outcome."""

from typing import Any

import numpy as np
from pandas.api import types

from .._core.covariates import factorize
from .._core.tables import Table, brief
from .._core.typing import FloatArray
from ._sample import weighted_rows


def learn_classes(y: Table, weights: FloatArray | None) -> Any:
    """The two labels, sorted."""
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
    levels.sort(key=lambda level: (isinstance(level, str), level))
    if isinstance(dtype, np.dtype) and dtype.kind in "biuf":
        return np.array(levels, dtype=dtype)
    return np.array(levels, dtype=object if isinstance(levels[1], str) else None)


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
