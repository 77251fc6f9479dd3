"""Checks of single arguments.

Each check takes the `value` that the user gave, which may be anything, and the argument's `name`
for the message. It returns the value, or raises a ValueError that says what would be valid.
"""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from .messages import show


def check_choice(value: Any, name: str, choices: Collection[str | bool | None]) -> Any:
    """Return `value` if it is one of `choices`."""
    # Testing the type first keeps 1 from passing for True, and an array from being compared.
    has_valid_type = value is None or isinstance(value, str | bool | np.bool_)
    if not has_valid_type or value not in choices:
        raise ValueError(f"{name}={show(value)} is not known. Use one of {list(choices)}.")
    return value


def check_flag(value: Any, name: str) -> bool:
    """Return `value` if it is True or False."""
    return bool(check_choice(value, name, (True, False)))


def check_count(value: Any, name: str, minimum: int = 1, maximum: float = math.inf) -> int:
    """Return `value` if it is a whole number from `minimum` to `maximum`.

    `name` is the argument's name. The maximum guards against work that would never end.
    """
    is_whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not is_whole or int(value) < minimum:
        raise ValueError(
            f"{name}={show(value)} is not valid. Use a whole number, {minimum} or more."
        )
    if int(value) > maximum:
        raise ValueError(f"{name}={show(value)} would run for too long. Use at most {maximum:,}.")
    return int(value)


def _is_real(value: Any) -> bool:
    """Return whether `value` is a real number. To Python True is one too, but not here."""
    return isinstance(value, Real) and not isinstance(value, bool)


def check_number(value: Any, name: str, *, positive: bool = False) -> float:
    """Return `value` if it is finite and not negative; with `positive`, zero is refused too."""
    number = float(value) if _is_real(value) else math.nan
    is_in_range = number > 0 if positive else number >= 0
    if not (math.isfinite(number) and is_in_range):
        bound = "above 0" if positive else "0 or more"
        raise ValueError(f"{name}={show(value)} is not valid. Use a finite number, {bound}.")
    return number


def check_level(level: Any) -> float:
    """Return a confidence level that lies strictly between 0 and 1."""
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise ValueError(
            f"level={show(level)} is outside (0, 1). Give it as a share, such as 0.95 for 95%."
        )
    return float(level)


def check_components(value: Any, name: str = "n_components") -> int | float:
    """Return a count of components (int) or a cumulative share (float in (0, 1])."""
    if _is_real(value):
        if isinstance(value, Integral) and int(value) >= 1:
            return int(value)
        if 0 < float(value) <= 1:
            return float(value)
    raise ValueError(
        f"{name}={show(value)} is not valid. Use a count (an int, 1 or more) or a cumulative "
        "share (a float above 0 and up to 1)."
    )
