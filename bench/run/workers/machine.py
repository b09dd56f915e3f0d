"""The machine on which jobs run."""

import contextlib
import platform
import re
from pathlib import Path
from typing import Any

import psutil

from bench.core.cores import available_cores

_BYTES_PER_GB = 1e9


def describe_machine() -> dict[str, Any]:
    """This machine's processor, usable cores, memory and system."""
    cpu = platform.processor() or platform.machine()
    with contextlib.suppress(OSError):
        cpu_info = Path("/proc/cpuinfo").read_text()
        if match := re.search(r"model name\s*:\s*(?P<model>.+)", cpu_info):
            cpu = match["model"]
    return {
        "cpu": cpu,
        "cores": available_cores(),
        "memory_gb": round(psutil.virtual_memory().total / _BYTES_PER_GB),
        "system": f"{platform.system()} {platform.machine()}",
    }
