"""The options `keep` and `drop`, whose patterns choose a table's rows."""

import re
from typing import Any

from .._core.input.tables import brief
from .._core.warnings import UntidyInputWarning, warn


def _patterns_of(options: dict[str, Any], option: str) -> list[str]:
    """Return the patterns of an `option`, which the user may give as one text or as several."""
    patterns = options.get(option, [])
    return [patterns] if isinstance(patterns, str) else list(patterns)


def _finds_itself(pattern: str) -> bool:
    """Return whether `pattern` is a regular expression that matches its own text."""
    try:
        return re.search(pattern, pattern) is not None
    except re.error:
        return False


def literal_patterns(options: dict[str, Any], row_names: list[str]) -> dict[str, list[str]]:
    """Return `keep` and `drop`, with each pattern that is the name of a row made to find it.

    As a regular expression, "np.log(size)" would not find the row of that name.
    """
    if options.get("exact_match"):
        return {}
    return {
        option: [
            re.escape(pattern) if pattern in row_names and not _finds_itself(pattern) else pattern
            for pattern in _patterns_of(options, option)
        ]
        for option in ("keep", "drop")
        if option in options
    }


def warn_of_idle_patterns(options: dict[str, Any], row_names: list[str]) -> None:
    """Warn of each pattern in `keep` that finds none of the rows."""
    for pattern in _patterns_of(options, "keep"):
        if options.get("exact_match"):
            is_found = pattern in row_names
        else:
            is_found = any(re.search(pattern, name) for name in row_names)
        if not is_found:
            warn(
                f"keep holds {pattern!r}, which finds no row. The rows are {brief(row_names, 12)}.",
                UntidyInputWarning,
            )
