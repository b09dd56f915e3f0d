"""The child's side of `Process`: answer calls until the parent hangs up."""

import contextlib
import faulthandler
import sys
import time
import traceback
from collections.abc import Iterator
from multiprocessing.connection import Connection
from multiprocessing.reduction import recv_handle
from pathlib import Path

from bench.core.errors import InputError, InvalidAnswer, Skip, describe
from bench.results.outcomes import Status
from bench.run.jobs import JobFailure

_MESSAGE_CHARACTERS = 1000
_parent: Connection


def main() -> None:
    global _parent
    _parent = Connection(int(sys.argv[1]))
    faulthandler.enable()
    while True:
        try:
            function, arguments, has_descriptor = _parent.recv()
        except EOFError:
            return
        try:
            result = function(*arguments, *([recv_handle(_parent)] if has_descriptor else []))
        except BaseException as error:
            result = as_failure(error)
        _parent.send(("result", result))
        del result, arguments


def as_failure(error: BaseException) -> JobFailure:
    """The status and message that an exception earns."""
    if isinstance(error, JobFailure):
        return error
    statuses = {
        Skip: Status.SKIPPED,
        InvalidAnswer: Status.INVALID,
        MemoryError: Status.MEMORY,
        SystemExit: Status.CRASHED,
    }
    status = next((s for kind, s in statuses.items() if isinstance(error, kind)), Status.ERROR)
    if isinstance(error, Skip | InvalidAnswer | InputError):
        return JobFailure(status, shortened(str(error)))
    frame = traceback.extract_tb(error.__traceback__)[-1]
    place = f"{Path(frame.filename).name}, line {frame.lineno}"
    return JobFailure(status, f"{shortened(describe(error))} ({place})")


def shortened(message: str) -> str:
    """A message on one line, of bounded length, that any file can hold."""
    line = " ".join(message[: 2 * _MESSAGE_CHARACTERS].split())[:_MESSAGE_CHARACTERS]
    return "".join(character if character.isprintable() else "?" for character in line)


@contextlib.contextmanager
def compiling_is_free() -> Iterator[list[float]]:
    """Stop the parent's clock whenever numba compiles or loads code; yields how long each took."""
    pauses: list[float] = []
    if "numba" not in sys.modules:
        yield pauses
        return
    from numba.core import event

    class Listener(event.Listener):
        depth = 0

        def on_start(self, _: object) -> None:
            self.depth += 1
            if self.depth == 1:
                self.start = time.perf_counter()
                _parent.send(("compiling", True))

        def on_end(self, _: object) -> None:
            self.depth -= 1
            if self.depth == 0:
                _parent.send(("compiling", False))
                pauses.append(time.perf_counter() - self.start)

    with event.install_listener("numba:compiler_lock", Listener()):
        yield pauses
