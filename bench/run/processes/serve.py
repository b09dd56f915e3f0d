"""The child's side of `Process`: answer calls until the parent hangs up."""

import contextlib
import ctypes
import faulthandler
import io
import logging
import os
import signal
import sys
import time
import unicodedata
from collections.abc import Callable, Iterator
from multiprocessing.connection import Connection
from multiprocessing.reduction import recv_handle

from bench.core.collecting import collect_rarely
from bench.core.errors import InputError, InvalidAnswer, ProgramFailure, Skip, describe
from bench.core.progress import NOTICES
from bench.results.outcomes import Status
from bench.run.jobs import JobFailure
from bench.run.processes import tracebacks

WHERE_SIGNAL = signal.SIGUSR2
"""On this, the process prints its stack."""
_MESSAGE_CHARACTERS = 1000
_STATUSES = {
    Skip: Status.SKIPPED,
    InvalidAnswer: Status.INVALID,
    MemoryError: Status.MEMORY,
    SystemExit: Status.CRASHED,
}
_parent: Connection
_serving_pid = 0


def main() -> None:
    """Serve the connection whose file descriptor is the first command-line argument."""
    collect_rarely()
    faulthandler.enable(all_threads=False)
    faulthandler.register(WHERE_SIGNAL, all_threads=False)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # So that a process which is killed has lost nothing that it printed.
        sys.stdout.reconfigure(line_buffering=True, errors="backslashreplace")
    NOTICES.addHandler(_Relay())
    NOTICES.setLevel(logging.INFO)
    NOTICES.propagate = False
    _serve(int(sys.argv[1]))


class _Relay(logging.Handler):
    """Passes notices on to the parent, unless it is in a fork that a method has made."""

    def emit(self, record: logging.LogRecord) -> None:
        if os.getpid() == _serving_pid:
            _parent.send(("notice", record.getMessage()))


def fork(connection: int, output: int) -> int:
    """Start a copy of this process, which serves another connection; returns its process ID.

    Both descriptors are closed here.
    """
    pid = os.fork()
    if pid:
        os.close(connection)
        os.close(output)
        return pid
    try:
        os.setsid()
        _parent.close()
        for stream in (1, 2):
            os.dup2(output, stream)
        os.close(output)
        _serve(connection)
    finally:
        os._exit(0)


def reap(pid: int) -> int:
    """Wait for a fork to end; returns its exit status, or the negative of its signal."""
    _, status = os.waitpid(pid, 0)
    return os.waitstatus_to_exitcode(status)


def _serve(descriptor: int) -> None:
    global _parent, _serving_pid
    _serving_pid = os.getpid()
    os.set_inheritable(descriptor, False)
    _parent = Connection(descriptor)
    libc = ctypes.CDLL(None)
    while True:
        try:
            function, arguments, descriptor_count = _parent.recv()
        except EOFError:
            return
        try:
            descriptors = [recv_handle(_parent) for _ in range(descriptor_count)]
            result = function(*arguments, *descriptors)
        except BaseException as error:
            result = as_failure(error)
        with contextlib.suppress(Exception):
            sys.stdout.flush()
        libc.fflush(None)
        _parent.send(("result", result))
        # What an idle process holds would count against its next job's memory.
        del result, arguments


def as_failure(error: BaseException) -> JobFailure:
    """The status, the message and the traceback that an exception earns."""
    if isinstance(error, JobFailure):
        return error
    status = _status_of(error)
    traceback = "" if status is Status.SKIPPED else tracebacks.from_authors_frame(error)
    if isinstance(error, Skip | InvalidAnswer | InputError | ProgramFailure):
        return JobFailure(status, shortened(str(error)), traceback)
    message = f"{shortened(describe(error))} ({tracebacks.authors_place(error)})"
    return JobFailure(status, message, traceback)


def shortened(message: str) -> str:
    """A message on one line, of bounded length, that any file can hold."""
    # Cut before it is split, as a message may be huge.
    beginning = message[: 2 * _MESSAGE_CHARACTERS]
    line = " ".join(beginning.split())
    line = line[:_MESSAGE_CHARACTERS]
    visible = [sign for sign in line if unicodedata.category(sign) != "Cf"]
    return "".join(sign if sign.isprintable() else "?" for sign in visible)


def _tell_parent(is_compiling: bool) -> None:
    if os.getpid() == _serving_pid:
        _parent.send(("compiling", is_compiling))


@contextlib.contextmanager
def compiling_is_free(tell: Callable[[bool], None] = _tell_parent) -> Iterator[list[float]]:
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
                tell(True)

        def on_end(self, _: object) -> None:
            self.depth -= 1
            if self.depth == 0:
                tell(False)
                pauses.append(time.perf_counter() - self.start)

    with event.install_listener("numba:compiler_lock", Listener()):
        yield pauses


def _status_of(error: BaseException) -> Status:
    for kind, status in _STATUSES.items():
        if isinstance(error, kind):
            return status
    return Status.ERROR
