"""The memory guard."""

import sys
from pathlib import Path

import psutil

from jaxspat.errors import InputError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def _available() -> int:
    """The least of the machine's memory, the container's limit and what the process has left."""
    limits = [psutil.virtual_memory().total]
    for file in map(Path, _CONTAINER_LIMITS):
        if file.exists() and (limit := file.read_text().strip()).isdigit():
            limits.append(int(limit))
    if sys.platform != "win32":
        import resource

        used = psutil.Process().memory_info()
        for kind, taken in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, used.rss)):
            soft = resource.getrlimit(kind)[0]
            if soft != resource.RLIM_INFINITY:
                limits.append(max(soft - taken, 0))
    return min(limits)


def check_memory(numbers: float, job: str, remedy: str) -> None:
    """Refuse a job that needs more float64 `numbers` than this process may hold."""
    if numbers < 1e7:
        return
    available = _available()
    if 8 * numbers > available:
        raise InputError(
            f"{job} needs about {8 * numbers / 1e9:,.1f} GB of memory, and this process can have "
            f"{available / 1e9:,.1f} GB. {remedy}"
        )
