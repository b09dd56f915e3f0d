"""Tracebacks as a method's author wants them: from their own frame on, without the harness."""

import re
import traceback
from pathlib import Path
from types import TracebackType

from bench.core import sources
from bench.run.processes.output import bounded, printable

_DUMP_START = "Stack (most recent call first):"
_DUMPED_FRAME = re.compile(r'  File "(?P<file>.*)", line \d+ in .*')
_HEADING = "Traceback (most recent call last):"


def from_authors_frame(error: BaseException) -> str:
    """An exception's traceback, with its causes; empty if it arose in the harness alone."""
    first = _first_own_entry(error)
    if first is None:
        return ""
    lines = traceback.format_exception(type(error), error, first)
    return printable(bounded("".join(lines)))


def authors_place(error: BaseException) -> str:
    """The author's last file and line on the way to an exception, rather than a library's."""
    frames = list(traceback.walk_tb(_first_own_entry(error) or error.__traceback__))
    packages = [sources.top_level(frame.f_globals.get("__name__", "")) for frame, _ in frames]
    places = []
    for (frame, line), package in zip(frames, packages, strict=True):
        path = Path(frame.f_code.co_filename)
        is_local = path.is_file() and not (sources.is_installed(path) or _is_harness(str(path)))
        if package == packages[0] or is_local:
            places.append(f"{path.name}, line {line}")
    return places[-1]


def dumped_stack(output: str) -> str:
    """The stack that faulthandler printed last, turned into the usual order; or nothing."""
    _, found, dump = output.rpartition(_DUMP_START)
    if not found:
        return ""
    frames = list(_DUMPED_FRAME.finditer(dump))
    # The harness calls the method, so its frames are the outermost.
    while frames and (_is_harness(frames[-1]["file"]) or frames[-1]["file"] == "<string>"):
        frames.pop()
    lines = [frame[0] for frame in reversed(frames)]
    return "\n".join([_HEADING, *lines]) if lines else ""


def without_dump(output: str) -> str:
    """What was printed before that stack."""
    printed, _, _ = output.partition(_DUMP_START)
    return printed.rstrip()


def _first_own_entry(error: BaseException) -> TracebackType | None:
    entry = error.__traceback__
    while entry and _is_harness(entry.tb_frame.f_code.co_filename):
        entry = entry.tb_next
    return entry


def _is_harness(file: str) -> bool:
    return file.startswith((f"{sources.ENGINE}/", "<frozen "))
