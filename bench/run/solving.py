"""What runs in a method's process, which is handed problems and never sees a truth."""

import contextlib
import random
import re
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bench.core.errors import DataWarning
from bench.run import parcel, serve
from bench.run.jobs import Recipe
from bench.tracks import get_track
from bench.tracks.answers import Answer, validated

# What Linux takes, in /proc/self/clear_refs, as the order to forget the peak resident memory.
_RESET_PEAK = b"5"
_BYTES_PER_KIB = 1024


@dataclass(frozen=True)
class Solution:
    """A method's validated answer to one problem, and what it cost."""

    answer: Answer
    seconds: float
    peak_bytes: int
    remarks: str
    """The method's warnings about the data."""


def load(method: Recipe) -> None:
    """Import the method's plugin."""
    method.load()


def warm_up(track_name: str, method: Recipe) -> None:
    """Pay for lazy imports and compilation on a small problem, whatever comes of it."""
    track = get_track(track_name)
    with serve.compiling_is_free(), contextlib.suppress(Exception):
        track.solve(method.create(), track.example())


def solve(
    track_name: str,
    method: Recipe,
    pickled: bytes,
    spans: parcel.Spans,
    descriptor: int | None = None,
) -> Solution:
    """Solve one problem with a new instance of the method."""
    track = get_track(track_name)
    problem = parcel.unpack(pickled, spans, descriptor)
    slots = track.slots(problem)
    # A method that draws from the global generators must not depend on the jobs before it.
    random.seed(0)
    np.random.seed(0)  # noqa: NPY002
    _reset_peak()
    # A large or unusual problem may reach compiled code that the warm-up did not.
    with warnings.catch_warnings(record=True) as caught, serve.compiling_is_free() as pauses:
        warnings.simplefilter("always", DataWarning)
        start = time.perf_counter()
        answer = track.solve(method.create(), problem)
        seconds = time.perf_counter() - start - sum(pauses)
    remarks = _remarks(caught)
    peak_bytes = _peak_bytes()
    return Solution(validated(answer, slots), seconds, peak_bytes, remarks)


def _remarks(caught: list[warnings.WarningMessage]) -> str:
    """The distinct warnings about the data, on one line."""
    about_data = [warning for warning in caught if issubclass(warning.category, DataWarning)]
    messages = dict.fromkeys(str(warning.message) for warning in about_data)
    return serve.shortened("; ".join(messages))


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
