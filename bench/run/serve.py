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
_STATUSES = {
    Skip: Status.SKIPPED,
    InvalidAnswer: Status.INVALID,
    MemoryError: Status.MEMORY,
    SystemExit: Status.CRASHED,
}
_parent: Connection


def main() -> None:
    """Serve the connection whose file descriptor is the first command-line argument."""
    global _parent
    _parent = Connection(int(sys.argv[1]))
    faulthandler.enable()
    while True:
        try:
            function, arguments, has_descriptor = _parent.recv()
        except EOFError:
            return
        try:
            if has_descriptor:
                arguments = (*arguments, recv_handle(_parent))
            result = function(*arguments)
        except BaseException as error:
            result = as_failure(error)
        _parent.send(("result", result))
        # What an idle process holds would count against its next job's memory.
        del result, arguments


def as_failure(error: BaseException) -> JobFailure:
    """The status and message that an exception earns."""
    if isinstance(error, JobFailure):
        return error
    status = _status_of(error)
    if isinstance(error, Skip | InvalidAnswer | InputError):
        return JobFailure(status, shortened(str(error)))
    frames = traceback.extract_tb(error.__traceback__)
    innermost = frames[-1]
    place = f"{Path(innermost.filename).name}, line {innermost.lineno}"
    return JobFailure(status, f"{shortened(describe(error))} ({place})")


def shortened(message: str) -> str:
    """A message on one line, of bounded length, that any file can hold."""
    # Cut before it is split, as a message may be huge.
    beginning = message[: 2 * _MESSAGE_CHARACTERS]
    line = " ".join(beginning.split())
    line = line[:_MESSAGE_CHARACTERS]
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


def _status_of(error: BaseException) -> Status:
    for kind, status in _STATUSES.items():
        if isinstance(error, kind):
            return status
    return Status.ERROR
