"""Drawing the figures of a report, on all cores where that is safe."""

import functools
import multiprocessing
import threading
import warnings
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor

import threadpoolctl

from bench.core import cores
from bench.report import canvas
from bench.report.blocks import Drawing, Picture

_MOST_PROCESSES = 8
_inherited: list[Drawing] = []
"""A fork finds its work here, as a drawing cannot be pickled."""


def pictures_of(drawings: Sequence[Drawing], formats: Sequence[str]) -> list[Picture | None]:
    """Each drawing's picture, or None if it has nothing to show."""
    processes = min(cores.available_cores(), len(drawings), _MOST_PROCESSES)
    # A fork would inherit the locks that other threads hold, as in a notebook, but not the threads.
    may_fork = cores.can_fork() and threading.active_count() == 1
    if processes < 2 or not may_fork or multiprocessing.current_process().daemon:
        return [_picture(drawing, formats) for drawing in drawings]
    _inherited[:] = drawings
    pool = ProcessPoolExecutor(processes, multiprocessing.get_context("fork"))
    try:
        with warnings.catch_warnings(), threadpoolctl.threadpool_limits(1):
            # The only other threads are those of BLAS, which provides for a fork.
            warnings.filterwarnings("ignore", ".*multi-threaded", DeprecationWarning)
            return list(pool.map(functools.partial(_numbered, formats), range(len(drawings))))
    finally:
        pool.shutdown(cancel_futures=True)
        _inherited.clear()


def _numbered(formats: Sequence[str], number: int) -> Picture | None:
    return _picture(_inherited[number], formats)


def _picture(drawing: Drawing, formats: Sequence[str]) -> Picture | None:
    with canvas.styled():
        sketch = drawing.sketch()
        return sketch.saved(formats) if sketch else None
