"""The process that imports, once for all workers, what built-in methods and datasets need."""

import importlib
import threading
from collections.abc import Callable, Sequence
from typing import Any

from bench.run.jobs import JobFailure, Recipe
from bench.run.processes import serve
from bench.run.processes.process import Process
from bench.run.workers import solving

_COMMON_MODULES = (
    "bench.run.workers.worker",
    "numba",
    "scipy.fft",
    "scipy.ndimage",
    "scipy.optimize",
    "scipy.spatial",
)


class Nursery:
    """A template for workers, which several threads may use. It starts when it is first needed.

    It imports the tracks of `methods`.
    """

    def __init__(self, methods: Sequence[Recipe]) -> None:
        self._methods = tuple(methods)
        self._process: Process | None = None
        self._can_fork = False
        self._lock = threading.Lock()

    def fork(self) -> Process | None:
        """A process for a worker, once the imports are done; None if it cannot be forked.

        A worker that starts afresh then meets any fault again, and reports it with a job.
        """
        try:
            return Process(threads=1, template=self) if self._is_ready() else None
        except JobFailure:
            return None

    def call(
        self, function: Callable[..., Any], *arguments: Any, descriptors: Sequence[int] = ()
    ) -> Any:
        """As `Process.call`."""
        assert self._process is not None
        with self._lock:
            return self._process.call(function, *arguments, descriptors=descriptors)

    def close(self) -> None:
        """End it, once its workers have ended."""
        if self._process is not None:
            self._process.close()

    def _is_ready(self) -> bool:
        with self._lock:
            if self._process is None:
                self._process = Process(threads=1)
                self._can_fork = self._process.call(_import_in_common, self._methods)
            return self._can_fork and self._process.alive


def _import_in_common(methods: Sequence[Recipe]) -> bool:
    """Returns whether this process can be forked."""
    for module in _COMMON_MODULES:
        importlib.import_module(module)
    for method in methods:
        method.load_track().example()
    with serve.compiling_is_free():
        solving.seed_generators()
    return solving.is_alone()
