"""A child process that runs functions on request, under hard limits of time and memory."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from multiprocessing.reduction import send_handle
from typing import Any

import psutil

from bench.results.outcomes import Status
from bench.run.jobs import JobFailure

_BOOT = (
    "import json,sys; sys.path[:]=json.loads(sys.argv[2]); import bench.run.serve as s; s.main()"
)
# The guard blocks on a pipe from this process. However this process ends, kill -9 included, the
# pipe closes and the guard kills the child's whole process group, even one stuck in C code.
_GUARD = 'read _; kill -s KILL -- "-$0"'
_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMEXPR_NUM_THREADS",
    "NUMBA_NUM_THREADS",
)
_POLL_SECONDS = 0.02
# Listing a process's descendants costs far more than reading their memory.
_POLLS_PER_CENSUS = 10
_LOG_BYTES = 1 << 20
_COMPILE_SECONDS = 600.0
_DYING_SECONDS = 2
BYTES_PER_MB = 1e6


class Process:
    """A fresh interpreter, which inherits nothing from this one but the import path."""

    def __init__(self, threads: int) -> None:
        self._connection: Connection
        self._connection, theirs = Pipe()
        self._log = tempfile.TemporaryFile("ab+")  # noqa: SIM115
        self._child = subprocess.Popen(
            [sys.executable, "-P", "-c", _BOOT, str(theirs.fileno()), json.dumps(sys.path)],
            stdin=subprocess.DEVNULL,
            stdout=self._log,
            stderr=self._log,
            pass_fds=[theirs.fileno()],
            start_new_session=True,
            env=os.environ | dict.fromkeys(_THREAD_VARIABLES, str(threads)),
        )
        theirs.close()
        self._guard = subprocess.Popen(
            ["/bin/sh", "-c", _GUARD, str(self._child.pid)],
            stdin=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        self._root = psutil.Process(self._child.pid)
        self._descendants: list[psutil.Process] = []
        self.peak_bytes = 0
        """The most resident memory seen during the last call with a memory limit."""

    @property
    def alive(self) -> bool:
        """Whether the child is still running."""
        return self._child.poll() is None

    def resident_bytes(self) -> int:
        """The resident memory of the child and of the processes it has started."""
        total = 0
        for member in [self._root, *self._descendants]:
            with contextlib.suppress(psutil.Error):
                total += member.memory_info().rss
        return total

    def call(
        self,
        function: Callable[..., Any],
        *arguments: Any,
        seconds: float = float("inf"),
        memory_bytes: int | None = None,
        descriptor: int | None = None,
    ) -> Any:
        """`function(*arguments)` in the child, or `JobFailure`.

        An open file `descriptor` is passed on as a last argument. Time that the child reports as
        spent compiling does not count. A child that overruns or dies is closed.
        """
        try:
            self._connection.send((function, arguments, descriptor is not None))
            if descriptor is not None:
                send_handle(self._connection, descriptor, self._child.pid)
            reply = self._wait(seconds, memory_bytes)
        except (EOFError, OSError):
            failure = JobFailure(Status.CRASHED, self._cause_of_death())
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
        if self._guard.returncode is not None:
            return
        self._census()
        for member in self._descendants:
            with contextlib.suppress(psutil.Error):
                member.kill()
        with contextlib.suppress(OSError):
            os.killpg(self._child.pid, signal.SIGKILL)

    def close(self) -> None:
        """Kill the child, wait for it and its guard, and release their files."""
        self.kill()
        self._guard.kill()
        self._guard.wait()
        self._child.wait()
        for stream in (self._guard.stdin, self._connection, self._log):
            if stream is not None:
                stream.close()

    def _wait(self, seconds: float, memory_bytes: int | None) -> Any:
        """The child's reply. Until it comes, the limits are enforced."""
        deadline = time.monotonic() + seconds
        paused_at = 0.0
        polls = 0
        self.peak_bytes = 0
        while True:
            if self._connection.poll(_POLL_SECONDS):
                kind, value = self._connection.recv()
                if kind == "result":
                    return value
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
                raise over_time(seconds)
            if os.fstat(self._log.fileno()).st_size > _LOG_BYTES:
                self._log.truncate(0)
            if memory_bytes is not None:
                polls += 1
                if polls % _POLLS_PER_CENSUS == 0:
                    self._census()
                self.peak_bytes = max(self.peak_bytes, self.resident_bytes())
                if self.peak_bytes > memory_bytes:
                    raise over_memory(memory_bytes)

    def _census(self) -> None:
        with contextlib.suppress(psutil.Error):
            self._descendants = self._root.children(recursive=True)

    def _cause_of_death(self) -> str:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._child.wait(_DYING_SECONDS)
        code = self._child.returncode
        if code is None:
            return "the process closed its connection"
        if code >= 0:
            return f"the process exited with status {code}"
        cause = f"the process was killed by {_signal_name(-code)}"
        place = self._place_of_crash()
        return f"{cause} at {place}" if place else cause

    def _place_of_crash(self) -> str:
        """The innermost frame of the traceback that faulthandler logged, or nothing."""
        self._log.seek(0)
        log = self._log.read().decode(errors="replace")
        _, _, trace = log.rpartition("Fatal Python error")
        for line in trace.splitlines():
            if line.startswith("  File "):
                _, _, without_folder = line.strip().rpartition("/")
                return without_folder.replace('"', "")
        return ""


def over_time(seconds: float) -> JobFailure:
    """The failure of a job that overran this time limit."""
    return JobFailure(Status.TIMEOUT, f"no answer within the limit of {seconds:g} s (--timeout)")


def over_memory(limit_bytes: int) -> JobFailure:
    """The failure of a job that overran this memory limit."""
    limit_mb = limit_bytes / BYTES_PER_MB
    return JobFailure(Status.MEMORY, f"used more than the limit of {limit_mb:.0f} MB (--memory)")


def _signal_name(number: int) -> str:
    names = {member.value: member.name for member in signal.Signals}
    return names.get(number, f"signal {number}")
