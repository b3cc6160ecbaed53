"""How many processors, and how much memory, there are to use."""

import math
import os
from contextlib import suppress
from pathlib import Path

import psutil

_CONTAINER_QUOTAS = (
    ("/sys/fs/cgroup/cpu.max",),
    ("/sys/fs/cgroup/cpu/cpu.cfs_quota_us", "/sys/fs/cgroup/cpu/cpu.cfs_period_us"),
)


def available_processors() -> int:
    """Those that this process may run on, or the container's quota if that is less."""
    affinity = getattr(os, "sched_getaffinity", None)
    counts = [len(affinity(0)) if affinity else os.cpu_count() or 1]
    for paths in _CONTAINER_QUOTAS:
        with suppress(OSError, ValueError):  # absent, or "max"
            quota, period = map(int, " ".join(Path(path).read_text() for path in paths).split())
            counts += [math.ceil(quota / period)] if quota > 0 else []
    return min(counts)


_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def machine_memory() -> int:
    """The machine's physical memory in bytes, or the container's limit if that is less."""
    limits = [psutil.virtual_memory().total]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):  # absent, or "max"
            limits.append(int(Path(path).read_text()))
    return min(limits)


def process_allowance() -> float:
    """How many more bytes this process may take under `ulimit -v` and `ulimit -d`."""
    if not hasattr(psutil, "RLIMIT_AS"):  # other systems do not enforce them
        return math.inf
    process = psutil.Process()
    used = process.memory_info()
    left = [
        max(0, limit - taken)
        for kind, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data))
        if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY
    ]
    return min(left, default=math.inf)
