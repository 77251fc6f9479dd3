"""Refusal of requests that cannot fit in memory.

The limit on one array is a share of the memory that this process may use, unless the environment
variable FUNCIVLEARN_MAX_GB sets it. On Linux, that memory may be capped by a cgroup (control
group), which is how containers and job schedulers limit a set of processes.
"""

import math
import os
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

import psutil

#: One array may take this share of the memory; the rest is for three temporaries of its size.
_SHARE_FOR_ONE_ARRAY = 0.25
#: An array under this many bytes is allowed without asking the system, which takes time.
_SMALLEST_CHECKED_SIZE = 2**20
_BYTES_PER_NUMBER = 8
_CGROUPS = Path("/sys/fs/cgroup")
_PROCESS = Path("/proc/self")


class MemoryLimitError(MemoryError, ValueError):
    """A request was refused because its result would not fit in memory."""


def _cgroup_caps() -> list[int]:
    """Return the caps on memory, in bytes, of this process' cgroups and of those above them."""
    # An entry reads "number:controllers:path". A container sees its own group as the root, so
    # the roots of both versions are always tried.
    entries = ["0::/", "0:memory:/"]
    with suppress(OSError):
        entries += (_PROCESS / "cgroup").read_text().splitlines()

    caps = []
    for entry in entries:
        _, controllers, path = entry.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        # Version 1 has a tree for each controller, and version 2 names none.
        file_name = "memory.limit_in_bytes" if controllers else "memory.max"
        group = PurePosixPath(path.lstrip("/"))
        for folder in (group, *group.parents):
            with suppress(ValueError, OSError):  # no cap reads "max"
                caps.append(int((_CGROUPS / controllers / folder / file_name).read_text()))
    return caps


@cache
def _machine_memory() -> int:
    """Return the least of the physical memory and the cgroups' caps, in bytes."""
    physical_memory: int = psutil.virtual_memory().total
    return min([physical_memory, *_cgroup_caps()])


def _left_by_ulimit() -> float:
    """Return the bytes that `ulimit -v` and `ulimit -d` leave free; infinity without a cap."""
    try:
        import resource
    except ImportError:  # on Windows
        return math.inf

    free_bytes = math.inf
    # Each limit, with psutil's name for the memory that counts against it
    limits = [(resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")]
    for limit, field in limits:
        cap, _ = resource.getrlimit(limit)
        if cap == resource.RLIM_INFINITY:
            continue
        used_bytes = getattr(psutil.Process().memory_info(), field, 0)  # macOS has no "data"
        free_bytes = min(free_bytes, max(cap - used_bytes, 0))
    return free_bytes


def memory_limit() -> float:
    """Return the number of bytes that one array may take."""
    setting = os.environ.get("FUNCIVLEARN_MAX_GB")
    if not setting:
        return _SHARE_FOR_ONE_ARRAY * min(_machine_memory(), _left_by_ulimit())
    with suppress(ValueError):
        gigabytes = float(setting)
        if gigabytes > 0:
            return gigabytes * 1e9
    raise ValueError(f"FUNCIVLEARN_MAX_GB={setting!r} is not valid. Use a number of GB, above 0.")


def check_memory(shape: tuple[int, ...], what: str, remedy: str) -> None:
    """Refuse a float64 array that is over the limit, before it is allocated.

    Parameters
    ----------
    shape : tuple of int
        The shape of the array. Work that holds more than three such arrays at once says so by a
        further factor.
    what : str
        What needs the array, as the subject of a sentence: "The lagged curves".
    remedy : str
        A sentence that tells the user how to need less.
    """
    size = _BYTES_PER_NUMBER * math.prod(int(length) for length in shape)
    if size < _SMALLEST_CHECKED_SIZE:
        return
    limit = memory_limit()
    if size > limit:
        dimensions = " x ".join(f"{length:,}" for length in shape)
        raise MemoryLimitError(
            f"{what} needs {dimensions} numbers, {_in_gb(size)} of memory, and the limit is "
            f"{_in_gb(limit)}. {remedy} The environment variable FUNCIVLEARN_MAX_GB sets the limit."
        )


def _in_gb(size: float) -> str:
    """Write a number of bytes in GB: to three digits, or in full from 100 GB."""
    if size >= 1e11:
        return f"{size // 10**9:,.0f} GB"
    return f"{size / 1e9:.3g} GB"
