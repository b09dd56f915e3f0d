"""A second process that imports the drawing libraries, while a command does its work."""

import contextlib
import os
import signal
import sys
from collections.abc import Iterator
from importlib import import_module
from typing import Any

from bench.core.cores import available_cores, can_fork

_helpers: dict[str, Any] = {}


@contextlib.contextmanager
def importing(module: str) -> Iterator[None]:
    """Within this, `call` goes to a process that has had a start on importing `module`."""
    # Before NumPy is imported there are no threads, which a fork would lack.
    if not can_fork() or "numpy" in sys.modules or available_cores() < 2:
        yield
        return
    from multiprocessing import Pipe

    ours, theirs = Pipe()
    if not (pid := os.fork()):
        ours.close()
        _serve(module, theirs)
    theirs.close()
    _helpers[module] = ours
    try:
        yield
    finally:
        _helpers.pop(module).close()
        os.kill(pid, signal.SIGKILL)
        os.waitpid(pid, 0)


def call(module: str, function: str, *arguments: Any) -> Any:
    """A function without side effects. Whatever goes wrong aside is tried again here."""
    if helper := _helpers.get(module):
        with contextlib.suppress(OSError, EOFError):
            helper.send((function, arguments))
            return helper.recv()
    return getattr(import_module(module), function)(*arguments)


def _serve(module: str, parent: Any) -> None:
    try:
        imported = import_module(module)
        while True:
            function, arguments = parent.recv()
            parent.send(getattr(imported, function)(*arguments))
    finally:
        os._exit(0)
