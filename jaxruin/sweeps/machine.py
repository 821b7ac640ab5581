"""The cores and the memory that this process may use."""

import os
from contextlib import suppress
from pathlib import Path

_ASSUMED_MEMORY = 2**36  # where the system does not say


def cores() -> int:
    """The number of CPU cores."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def memory() -> int:
    """The bytes of main memory, or the container's limit if that is lower."""
    limits = []
    with suppress(AttributeError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError, ValueError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits, default=_ASSUMED_MEMORY)
