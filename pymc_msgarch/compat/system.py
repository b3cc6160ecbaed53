"""How many processors there are to use."""

import math
import os
from contextlib import suppress
from pathlib import Path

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
