"""Refusal of requests that cannot fit in memory."""

import math
import os
from contextlib import suppress
from functools import cache
from pathlib import Path

#: One array may take this share of the machine's memory; the rest is for its temporaries.
_SHARE = 0.25
_ASSUMED_MEMORY = 16 * 2**30


@cache
def _machine_memory() -> float:
    memory = _ASSUMED_MEMORY
    with suppress(AttributeError, ValueError, OSError):
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with suppress(ValueError, OSError):
        memory = min(memory, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return memory


def check_memory(shape: tuple[int, ...], what: str, remedy: str) -> None:
    """Refuse a float64 array of `shape` that is over the limit, before it is allocated."""
    size = 8.0 * math.prod(int(length) for length in shape)
    if size < 2**20:
        return
    override = os.environ.get("FUNCIVLEARN_MAX_GB")
    limit = float(override) * 1e9 if override else _SHARE * _machine_memory()
    if size > limit:
        raise MemoryLimitError(
            f"{what} needs {' x '.join(f'{length:,}' for length in shape)} numbers, "
            f"{size / 1e9:,.1f} GB of memory, and the limit is {limit / 1e9:,.1f} GB. {remedy} "
            "The environment variable FUNCIVLEARN_MAX_GB sets the limit."
        )


class MemoryLimitError(MemoryError, ValueError):
    """A request was refused because its result would not fit in memory."""
