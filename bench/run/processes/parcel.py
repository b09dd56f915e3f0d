"""A problem packed once, for any number of methods.

Large arrays go into one unnamed file that each method's process maps copy-on-write: nothing is
copied for a method, what it overwrites is its own, and nothing is left behind after a crash.
"""

import mmap
import os
import pickle
import tempfile
from collections.abc import Callable
from typing import IO, Any

from bench.run.jobs import Budget
from bench.run.processes.process import Process

_INLINE_BYTES = 1 << 20
_ALIGNMENT_BYTES = 64
# The first protocol that can leave buffers out of the pickle.
_PICKLE_PROTOCOL = 5

Spans = list[tuple[int, int]]
"""The start and the size, in bytes, of each array in the file."""


class Parcel:
    """A problem as a pickle, with its large arrays in a file beside it."""

    def __init__(self, problem: Any) -> None:
        self._file: IO[bytes] | None = None
        self.spans: Spans = []
        self.pickled = pickle.dumps(problem, _PICKLE_PROTOCOL, buffer_callback=self._keep_inline)
        if self._file is not None:
            self._file.flush()

    def hand_to(
        self, process: Process, budget: Budget, function: Callable[..., Any], *arguments: Any
    ) -> Any:
        """Call a function there, within the budget. Its last arguments are those of `unpack`."""
        return process.call(
            function,
            *arguments,
            self.pickled,
            self.spans,
            seconds=budget.seconds,
            memory_bytes=budget.memory_bytes,
            descriptors=[] if self._file is None else [self._file.fileno()],
        )

    def close(self) -> None:
        """Give up the file, which goes once no process maps it."""
        if self._file is not None:
            self._file.close()

    def _keep_inline(self, buffer: pickle.PickleBuffer) -> bool:
        """Whether the buffer stays in the pickle. If not, it is appended to the file."""
        raw = buffer.raw()
        if raw.nbytes < _INLINE_BYTES:
            return True
        self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115
        padding_bytes = -self._file.tell() % _ALIGNMENT_BYTES
        self._file.write(bytes(padding_bytes))
        self.spans.append((self._file.tell(), raw.nbytes))
        self._file.write(raw)
        return False


def unpack(pickled: bytes, spans: Spans, descriptor: int | None = None) -> Any:
    """The problem, in the receiving process."""
    if descriptor is None:
        return pickle.loads(pickled)
    view = memoryview(mmap.mmap(descriptor, 0, access=mmap.ACCESS_COPY))
    os.close(descriptor)
    buffers = [view[start : start + size] for start, size in spans]
    return pickle.loads(pickled, buffers=buffers)
