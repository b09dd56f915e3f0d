"""How many cores this process may use."""

import contextlib
import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path

_MEMBERSHIPS = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")

THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMEXPR_NUM_THREADS",
    "NUMBA_NUM_THREADS",
)


def can_fork() -> bool:
    """Whether a fork without exec is safe on this system. Apple's libraries forbid it."""
    return sys.platform == "linux"


def available_cores() -> int:
    """The machine's cores, or fewer under a batch system's affinity or a container's CPU quota."""
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    # Rounded down, as a job that is throttled would be timed wrongly.
    return max(1, math.floor(min([cores, *_quotas()])))


def _quotas() -> Iterator[float]:
    """In cores: that of this process's control group, and those of the groups above it."""
    for folder in _group_folders():
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            # No quota is written as "max" in version 2 of control groups, and as -1 in version 1.
            with contextlib.suppress(OSError, ValueError):
                text = " ".join((folder / name).read_text() for name in names)
                quota, period = map(int, text.split())
                if quota > 0:
                    yield quota / period


def _group_folders() -> Iterator[Path]:
    try:
        lines = _MEMBERSHIPS.read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, group = line.split(":", 2)
        if not controllers or "cpu" in controllers.split(","):
            own = Path(group.lstrip("/"))
            for mount in {controllers, "cpu"}:
                yield from (_GROUPS / mount / folder for folder in [own, *own.parents])
