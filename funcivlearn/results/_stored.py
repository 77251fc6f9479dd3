"""What all results share: they open after being stored, and say how their errors were made."""

from collections.abc import Mapping
from dataclasses import MISSING, fields
from typing import Any

from ._numbers import NEGLIGIBLE_FACTOR, negligible_line

#: An adjustment that multiplies an error by more than this is, to three digits, all of that error.
#: The factor then only measures how small the earlier error was, which is often mere rounding.
WHOLE_ERROR_FACTOR = 1000.0


class StoredResult:
    """A dataclass whose pickles still open after it has gained fields with defaults."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Plain defaults are class attributes, and so need no help.
        defaults = {
            field.name: field.default_factory()
            for field in fields(self)  # type: ignore[arg-type]
            if field.default_factory is not MISSING
        }
        vars(self).update(defaults | state)


def describe_errors(errors: str, adjustments: Mapping[str, float]) -> list[str]:
    """Return the lines that say what kind of `errors` a result has, and what widened them."""
    lines = [f"errors: {errors}"] if errors else []
    negligible = []
    for name, factor in adjustments.items():
        size = "the whole error is" if factor > WHOLE_ERROR_FACTOR else f"× {factor:.2f}"
        if size == NEGLIGIBLE_FACTOR:
            negligible.append(name)
        else:
            lines.append(f"  {size} for {name}")
    if negligible:
        lines.append(f"  {negligible_line(negligible)}")
    return lines
