"""A child process that runs functions on request, under hard limits of time and memory."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from multiprocessing.reduction import send_handle
from typing import Any, Protocol

import psutil

from bench.core import sources
from bench.core.cores import THREAD_VARIABLES
from bench.core.progress import NOTICES
from bench.results.outcomes import Status
from bench.run.jobs import JobFailure
from bench.run.processes import serve
from bench.run.processes.family import Family
from bench.run.processes.output import Output
from bench.run.processes.tracebacks import dumped_stack

_BOOT = (
    "import json,sys; sys.path[:]=json.loads(sys.argv[2]); "
    "import bench.run.processes.serve as s; s.main()"
)
# The guard blocks on a pipe from this process. However this process ends, kill -9 included, the
# pipe closes and the guard kills the child's whole process group, even one stuck in C code.
_GUARD = 'read _; kill -s KILL -- "-$0"'
_POLL_SECONDS = 0.02
_COMPILE_SECONDS = 600.0
_DYING_SECONDS = 2
_DUMP_SECONDS = 0.05
BYTES_PER_MB = 1e6


class Process:
    """A fresh interpreter, which inherits nothing from this one but the import path.

    Given a `template`, it is a fork of that process instead, which must outlive it. A fork keeps
    its template's threads and folder.
    """

    def __init__(
        self, threads: int, *, folder: str = "", template: "Template | None" = None
    ) -> None:
        self._connection: Connection
        self._connection, theirs = Pipe()
        self.output = Output()
        self._child: subprocess.Popen[bytes] | _Fork
        with theirs:
            if template:
                self._child = _Fork(template, [theirs.fileno(), self.output.fileno()])
            else:
                self._child = _start(theirs.fileno(), self.output.fileno(), threads, folder)
        self._guard = guard(self._child.pid)
        self.pid = self._child.pid
        self.family = Family(self.pid)
        self.peak_bytes = 0
        """The most resident memory seen during the last call with a memory limit."""

    @property
    def alive(self) -> bool:
        """Whether the child is still running."""
        return self._child.poll() is None

    def call(
        self,
        function: Callable[..., Any],
        *arguments: Any,
        seconds: float = float("inf"),
        memory_bytes: int | None = None,
        descriptors: Sequence[int] = (),
    ) -> Any:
        """`function(*arguments)` in the child, or `JobFailure`.

        Open files' `descriptors` are passed on as last arguments. Time that the child reports as
        spent compiling does not count. A child that overruns or dies is closed.
        """
        try:
            self._connection.send((function, arguments, len(descriptors)))
            for descriptor in descriptors:
                send_handle(self._connection, descriptor, self._child.pid)
            reply = self._wait(seconds, memory_bytes)
        except (EOFError, OSError):
            failure = self._crash()
            self.close()
            raise failure from None
        except BaseException:
            self.close()
            raise
        if isinstance(reply, JobFailure):
            raise reply
        return reply

    def kill(self) -> None:
        """End the child and all that it started. Any thread may call this."""
        if self._guard.returncode is None:
            self.family.kill()

    def close(self) -> None:
        """Kill the child, wait for it and its guard, and release their files."""
        self.kill()
        self._guard.kill()
        self._guard.wait()
        self._child.wait()
        for stream in (self._guard.stdin, self._connection, self.output):
            if stream is not None:
                stream.close()

    def _wait(self, seconds: float, memory_bytes: int | None) -> Any:
        """The child's reply. Until it comes, the limits are enforced."""
        deadline = time.monotonic() + seconds
        paused_at = 0.0
        self.peak_bytes = 0
        while True:
            if self._connection.poll(_POLL_SECONDS):
                kind, value = self._connection.recv()
                if kind == "result":
                    return value
                if kind == "notice":
                    NOTICES.info(value)
                    continue
                started_compiling = value
                if started_compiling:
                    paused_at = time.monotonic()
                    deadline += _COMPILE_SECONDS
                else:
                    deadline += time.monotonic() - paused_at - _COMPILE_SECONDS
                continue
            if not self.alive and not self._connection.poll():
                raise EOFError
            if time.monotonic() > deadline:
                raise self._located(over_time(seconds))
            self.output.trim()
            if memory_bytes is not None:
                self.peak_bytes = max(self.peak_bytes, self.family.polled_bytes())
                if self.peak_bytes > memory_bytes:
                    raise self._located(over_memory(memory_bytes))

    def _located(self, failure: JobFailure) -> JobFailure:
        """The failure, with the place at which the child is working, even within C code."""
        with contextlib.suppress(OSError):
            os.kill(self._child.pid, serve.WHERE_SIGNAL)
        time.sleep(_DUMP_SECONDS)
        return JobFailure(failure.status, failure.message, dumped_stack(self.output.peek()))

    def _crash(self) -> JobFailure:
        deadline = time.monotonic() + _DYING_SECONDS
        while self.alive and time.monotonic() < deadline:
            time.sleep(_POLL_SECONDS / 10)
        code = self._child.poll()
        if code is None:
            return JobFailure(Status.CRASHED, "the process closed its connection")
        if code >= 0:
            return JobFailure(Status.CRASHED, f"the process exited with status {code}")
        cause = f"the process was killed by {_signal_name(-code)}"
        stack = dumped_stack(self.output.peek())
        if stack:
            _, _, innermost = stack.splitlines()[-1].rpartition("/")
            cause += " at " + innermost.replace('"', "")
        return JobFailure(Status.CRASHED, cause, stack)


class ThisProcess:
    """As a template: the calling process itself, which must be the child of a `Process`."""

    def call(
        self, function: Callable[..., Any], *arguments: Any, descriptors: Sequence[int] = ()
    ) -> Any:
        """As `Process.call`."""
        return function(*arguments, *map(os.dup, descriptors))


class Template(Protocol):
    """A process that can be forked."""

    def call(
        self, function: Callable[..., Any], *arguments: Any, descriptors: Sequence[int] = ()
    ) -> Any:
        """As `Process.call`."""


class _Fork:
    """What `Popen` is for a child, for a child of another `Process`."""

    def __init__(self, template: Template, descriptors: list[int]) -> None:
        self._template = template
        self.pid: int = template.call(serve.fork, descriptors=descriptors)
        self._process = psutil.Process(self.pid)
        self._code: int | None = None

    def poll(self) -> int | None:
        with contextlib.suppress(psutil.Error):
            if self._code is None and self._process.status() != psutil.STATUS_ZOMBIE:
                return None
        return self.wait()

    def wait(self) -> int:
        if self._code is None:
            try:
                self._code = self._template.call(serve.reap, self.pid)
            except JobFailure:
                self._code = -signal.SIGKILL
        return self._code


def _start(connection: int, output: int, threads: int, folder: str) -> subprocess.Popen[bytes]:
    import_path = [str(sources.absolute(entry)) for entry in sys.path]
    return subprocess.Popen(
        [sys.executable, "-P", "-c", _BOOT, str(connection), json.dumps(import_path)],
        stdin=subprocess.DEVNULL,
        stdout=output,
        stderr=output,
        pass_fds=[connection],
        start_new_session=True,
        cwd=folder or None,
        env=os.environ | dict.fromkeys(THREAD_VARIABLES, str(threads)),
    )


def guard(pid: int) -> subprocess.Popen[bytes]:
    """A process that kills this group as soon as its standard input is closed."""
    return subprocess.Popen(
        ["/bin/sh", "-c", _GUARD, str(pid)],
        stdin=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )


def over_time(seconds: float) -> JobFailure:
    """The failure of a job that overran this time limit."""
    return JobFailure(Status.TIMEOUT, f"no answer within the limit of {seconds:g} s (`timeout`)")


def over_memory(limit_bytes: int) -> JobFailure:
    """The failure of a job that overran this memory limit."""
    limit_mb = limit_bytes / BYTES_PER_MB
    return JobFailure(Status.MEMORY, f"used more than the limit of {limit_mb:.0f} MB (`memory`)")


def _signal_name(number: int) -> str:
    names = {member.value: member.name for member in signal.Signals}
    return names.get(number, f"signal {number}")
