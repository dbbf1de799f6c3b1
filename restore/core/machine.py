"""The cores and the memory that this process may use.

On Linux, a container or a batch scheduler sets limits on a control group, and they bind every group below it.
psutil ignores them, and joblib and Dask read only the root group's, which misses a Slurm job or a systemd slice.
"""

import ctypes
import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path

_MEMBERSHIP = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")
#: In cgroups v2 and v1: the file of the limit, the file of what is in use, and the line of memory.stat for the
#: part of that which is only cached files.
_MEMORY_FILES = (
    ("memory.max", "memory.current", "inactive_file"),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
)


def available_cores() -> int:
    """The cores that this process may run on, or fewer if its share of processor time is less."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for group in _groups("cpu"):
        match _words(group / "cpu.max") or _words(group / "cpu.cfs_quota_us") + _words(
            group / "cpu.cfs_period_us"
        ):
            case [quota, period] if quota.isdigit():  # No limit is "max" or -1.
                cores = min(cores, math.ceil(int(quota) / int(period)))
    return max(cores, 1)


def total_memory() -> int:
    """The bytes of the machine, or the lowest limit on this process."""
    import psutil

    return min([psutil.virtual_memory().total, *(limit for limit, _ in _memory_limits())])


def free_memory() -> int:
    """The bytes that this process could still take."""
    import psutil

    return min(
        [psutil.virtual_memory().available, *(max(limit - used, 0) for limit, used in _memory_limits())]
    )


def return_freed_memory() -> None:
    """glibc keeps freed arrays of up to 32 MB for reuse, and a larger array cannot use them."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def _memory_limits() -> Iterator[tuple[int, int]]:
    """Yield each limit, with the bytes that are in use under it and cannot be reclaimed."""
    for group in _groups("memory"):
        for limit_file, usage_file, cached in _MEMORY_FILES:
            if (limit := _number(group / limit_file)) is not None:
                words = _words(group / "memory.stat")
                statistics = dict(zip(words[::2], words[1::2], strict=False))
                yield limit, max((_number(group / usage_file) or 0) - int(statistics.get(cached, 0)), 0)


def _groups(controller: str) -> set[Path]:
    """The folders of this process's control groups and of their parents. Some may not exist in a container."""
    folders = {_GROUPS, _GROUPS / controller}
    for line in _text(_MEMBERSHIP).splitlines():
        controllers, _, name = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):  # Version 2 has one tree for all.
            root, group = _GROUPS / controller if controllers else _GROUPS, Path(name.lstrip("/"))
            folders |= {root / one for one in (group, *group.parents)}
    return folders


def _number(file: Path) -> int | None:
    text = _text(file).strip()
    return int(text) if text.isdigit() else None


def _words(file: Path) -> list[str]:
    return _text(file).split()


def _text(file: Path) -> str:
    try:
        return file.read_text(errors="surrogateescape")
    except OSError:
        return ""
