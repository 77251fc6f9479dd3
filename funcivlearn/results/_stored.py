"""What all results share: they open after being stored, and say how their errors were made."""

from collections.abc import Mapping
from dataclasses import MISSING, fields
from typing import Any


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
    for name, factor in adjustments.items():
        lines.append(f"  × {factor:.2f} for {name}")
    return lines
