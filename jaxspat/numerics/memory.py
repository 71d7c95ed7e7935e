"""The memory guard."""

from pathlib import Path

import psutil

from jaxspat.errors import InputError


def check_memory(numbers: float, job: str, remedy: str) -> None:
    """Refuse a job that needs more float64 `numbers` than the machine or container holds."""
    if numbers < 1e7:
        return
    total = psutil.virtual_memory().total
    container = Path("/sys/fs/cgroup/memory.max")
    if container.exists() and (limit := container.read_text().strip()).isdigit():
        total = min(total, int(limit))
    if 8 * numbers > total:
        raise InputError(
            f"{job} needs about {8 * numbers / 1e9:,.1f} GB of memory, and this machine has "
            f"{total / 1e9:,.1f} GB. {remedy}"
        )
