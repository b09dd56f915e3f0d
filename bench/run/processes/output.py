"""What a child process prints: a file that cannot fill the disk, and is read job by job."""

import fcntl
import os
import re
import tempfile

_FILE_BYTES = 1 << 20
_KEPT_BYTES = 4000
"""Of a job's output, this much of the start is kept, and as much of the end."""
_COLOUR_CODE = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")


class Output:
    """A child's standard output and error."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile("ab+")  # noqa: SIM115
        # Or the child would go on at its old place after the file is emptied.
        fcntl.fcntl(self._file, fcntl.F_SETFL, os.O_APPEND)
        self._head = b""
        self._tail = b""
        self._count = 0

    def fileno(self) -> int:
        """The descriptor for the child to write to."""
        return self._file.fileno()

    def trim(self) -> None:
        """Empty the file if it has grown large."""
        if os.fstat(self.fileno()).st_size > _FILE_BYTES:
            self._drain()

    def peek(self) -> str:
        """The start and the end of all that was printed since the last `take`."""
        self._drain()
        left_out = self._count - len(self._head) - len(self._tail)
        gap = f"\n[{left_out} bytes left out]\n".encode() if left_out else b""
        text = (self._head + gap + self._tail).decode(errors="replace")
        return printable(text)

    def take(self) -> str:
        """The same, which is then forgotten."""
        text = self.peek()
        self._head = self._tail = b""
        self._count = 0
        return text

    def close(self) -> None:
        """Give up the file. What it held can still be taken."""
        self._drain()
        self._file.close()

    def _drain(self) -> None:
        size = 0 if self._file.closed else os.fstat(self.fileno()).st_size
        if not size:
            return
        start = os.pread(self.fileno(), min(size, _KEPT_BYTES - len(self._head)), 0)
        rest_bytes = min(size - len(start), _KEPT_BYTES)
        end = os.pread(self.fileno(), rest_bytes, size - rest_bytes)
        self._file.truncate(0)
        self._head += start
        self._tail = (self._tail + end)[-_KEPT_BYTES:]
        self._count += size


def bounded(text: str) -> str:
    """The start and the end of a long text."""
    left_out = len(text) - 2 * _KEPT_BYTES
    if left_out <= _KEPT_BYTES // 10:
        return text
    return f"{text[:_KEPT_BYTES]}\n[{left_out} characters left out]\n{text[-_KEPT_BYTES:]}"


def printable(text: str) -> str:
    """The lines of a text, without anything that a terminal would take for an order."""
    lines = _COLOUR_CODE.sub("", text).expandtabs().splitlines()
    return "\n".join("".join(c if c.isprintable() else "?" for c in line) for line in lines)
