"""What runs in a method's process, which is handed problems and never sees a truth."""

import contextlib
import random
import re
import sys
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from bench.core.collecting import collect_as_usual
from bench.core.cores import can_fork
from bench.core.errors import DataWarning
from bench.core.stale_code import drop_stale_caches
from bench.run.inputs.recording import RECORDER, Seen
from bench.run.jobs import Recipe
from bench.run.processes import parcel, serve
from bench.tracks.answers import Answer, taken, validated

_MOST_REMARKS = 100
# What Linux takes, in /proc/self/clear_refs, as the order to forget the peak resident memory.
_RESET_PEAK = b"5"
_BYTES_PER_KIB = 1024
_own_open_files = 0
"""How many this process had before it loaded the plugin."""


@dataclass(frozen=True)
class Solution:
    """A method's validated answer to one problem, and what it cost."""

    answer: Answer
    seconds: float
    peak_bytes: int
    remarks: str
    """The method's warnings about the data."""


def load(method: Recipe) -> bool:
    """Import the method's plugin and the track; returns whether this process can be forked."""
    global _own_open_files
    _own_open_files = psutil.Process().num_fds()
    with RECORDER.listening():
        method.load_track().example()
        method.load()
    _drop_stale_kernels(method)
    with serve.compiling_is_free():
        seed_generators()
    return can_be_forked()


def can_be_forked() -> bool:
    """A fork would lack other threads and children, and would share the files that are open."""
    return is_alone() and psutil.Process().num_fds() <= _own_open_files


def is_alone() -> bool:
    """Whether this process has no other thread and no child, on a system where a fork is safe."""
    process = psutil.Process()
    return can_fork() and process.num_threads() == 1 and not process.children()


def warm_up(method: Recipe) -> bool:
    """Pay for lazy imports and compilation on a small problem, whatever comes of it.

    Returns whether it may have loaded stale compiled code, in which case the process must go.
    """
    track = method.load_track()
    problem = track.example()
    with RECORDER.listening(), serve.compiling_is_free(), contextlib.suppress(Exception):
        track.solve(method.create(), problem)
    return _drop_stale_kernels(method)


def _drop_stale_kernels(method: Recipe) -> bool:
    """Those of the local modules that were really imported, however they were found."""
    if method.is_built_in or "numba" not in sys.modules:
        return False
    return drop_stale_caches(RECORDER.source_files())


def news() -> Seen | None:
    """What this process has opened and imported, if that has changed since it was last asked."""
    return RECORDER.news()


def seed_generators() -> None:
    """A method that draws from the global generators must not depend on the jobs before it."""
    random.seed(0)
    np.random.seed(0)  # noqa: NPY002
    if "numba" in sys.modules:
        from bench.run.workers.seeding import seed_numba

        seed_numba(0)


def solve(method: Recipe, *packed: Any) -> Solution:
    """Solve one problem with a new instance of the method, or a copy of the trained one."""
    track = method.load_track()
    collect_as_usual()
    problem = parcel.unpack(*packed)
    slots = track.slots(problem)
    # Unpickling is no work of the method's, but a constructor's may be.
    trained = method.create() if method.trained else None
    with measuring() as cost:
        answer = taken(track.solve(trained if method.trained else method.create(), problem))
    return Solution(validated(answer, slots), cost.seconds, cost.peak_bytes, cost.remarks)


@dataclass
class Cost:
    """What a method's work took, and its warnings about the data."""

    seconds: float = 0.0
    peak_bytes: int = 0
    remarks: str = ""


@contextlib.contextmanager
def measuring() -> Iterator[Cost]:
    """Run a method's own work from a known state. The cost is filled in when that ends."""
    cost = Cost()
    # A large or unusual problem may reach compiled code that the warm-up did not.
    with serve.compiling_is_free() as pauses, _collected_remarks() as remarks:
        seed_generators()
        pauses.clear()
        _reset_peak()
        with RECORDER.listening():
            start = time.perf_counter()
            yield cost
            cost.seconds = time.perf_counter() - start - sum(pauses)
    cost.peak_bytes = _peak_bytes()
    cost.remarks = serve.shortened("; ".join(remarks))


@contextlib.contextmanager
def _collected_remarks() -> Iterator[list[str]]:
    """Collect the distinct warnings about the data. Other warnings are printed as usual."""
    remarks: list[str] = []
    with warnings.catch_warnings():
        warnings.simplefilter("always", DataWarning)
        show_as_usual = warnings.showwarning

        def show(message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
            if not issubclass(category, DataWarning):
                show_as_usual(message, category, *place, **more)
            elif str(message) not in remarks and len(remarks) < _MOST_REMARKS:
                remarks.append(str(message))

        warnings.showwarning = show
        yield remarks


def _reset_peak() -> None:
    with contextlib.suppress(OSError):
        Path("/proc/self/clear_refs").write_bytes(_RESET_PEAK)


def _peak_bytes() -> int:
    """The exact peak where Linux keeps it; elsewhere 0, and the parent's sampling stands."""
    with contextlib.suppress(OSError):
        status = Path("/proc/self/status").read_bytes()
        if match := re.search(rb"VmHWM:\s*(?P<kib>\d+)", status):
            return _BYTES_PER_KIB * int(match["kib"])
    return 0
