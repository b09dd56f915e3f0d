"""Noting which files this process opens and which modules it imports, through an audit hook."""

import contextlib
import os
import sys
import sysconfig
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from importlib.util import source_from_cache
from pathlib import Path
from typing import Any, NamedTuple

from bench.core import sources
from bench.io.cache import cache_folder

_OF_THE_SYSTEM = ("/proc", "/sys", "/dev", "/etc", "/run")
_NUMBA_SUFFIXES = (".nbi", ".nbc")
_WRITING = os.O_WRONLY | os.O_APPEND | os.O_TRUNC | os.O_EXCL
_IMPORT_SYSTEM = ("importlib", "_frozen_importlib", "zipimport", "pkgutil", "importlib_metadata")
_CLOCK_TICK_NS = 20_000_000
"""The clock that stamps files may lag by this much."""


class Stamp(NamedTuple):
    """What changes whenever a file does, and costs next to nothing to read."""

    inode: int
    size: int
    changed_ns: int


SEVERAL = Stamp(-1, -1, -1)
"""Stands for a file that was read in more than one state."""


def stamp_of(path: str | Path) -> Stamp | None:
    """None if there is no such file."""
    try:
        status = Path(path).stat()
    except (OSError, ValueError):
        return None
    return Stamp(status.st_ino, status.st_size, status.st_ctime_ns)


@dataclass(frozen=True)
class Seen:
    """All that a process has used so far. A path that it gave as a relative one stays so."""

    read: dict[str, Stamp | None]
    """Files and listed folders, as they were at the time."""
    written: frozenset[str]
    """Absolute paths."""
    modules: dict[str, str]
    """The top-level modules outside the standard library, each with its file."""


class Recorder:
    """Listens while it is switched on. A process needs only one."""

    def __init__(self) -> None:
        self._is_on = False
        self._started_ns = 0
        self._folder = ""
        self._ignored: tuple[str, ...] = ()
        self._read: dict[str, Stamp | None] = {}
        self._written: set[str] = set()
        self._reported: tuple[Any, ...] = ()

    @contextlib.contextmanager
    def listening(self) -> Iterator[None]:
        """Note what is opened, by any thread, within this block."""
        if not self._started_ns:
            self._start()
        self._is_on = True
        try:
            yield
        finally:
            self._is_on = False

    def news(self) -> Seen | None:
        """All that was seen; None if that is as it was at the last call."""
        self._drop_scratch_files()
        state = len(sys.modules), self._read, self._written
        if state == self._reported:
            return None
        self._reported = len(sys.modules), dict(self._read), set(self._written)
        return Seen(dict(self._read), frozenset(self._written), _top_level_modules())

    def forget(self, paths: Iterable[Path]) -> None:
        """Drop what was read at or below these absolute paths, and report afresh."""
        roots = list(paths)
        for name in list(self._read):
            if any(Path(self._folder, name).is_relative_to(root) for root in roots):
                del self._read[name]
        self._reported = ()

    def _start(self) -> None:
        self._started_ns = time.time_ns() - _CLOCK_TICK_NS
        self._folder = str(Path.cwd())
        # What is installed counts by its version, and the engine by its digest.
        sites = [entry for entry in sys.path if sources.is_installed(Path(entry, "module"))]
        known = [sysconfig.get_path("stdlib"), sources.ENGINE, cache_folder().absolute()]
        self._ignored = tuple(f"{folder}/" for folder in [*_OF_THE_SYSTEM, *sites, *known])
        sys.addaudithook(self._hear)

    def _hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        if not self._is_on:
            return
        match event:
            case "open":
                self._note(arguments[0], is_written=bool(arguments[2] & _WRITING))
            case "os.rename":
                self._note(arguments[1], is_written=True)
            case "import":
                # Only a compiled extension comes with its file's name.
                self._note(arguments[1])
            case "ctypes.dlopen" | "sqlite3.connect":
                self._note(arguments[0])
            case "os.listdir" | "os.scandir":
                caller = sys._getframe(1).f_globals.get("__name__", "")
                if not caller.startswith((*_IMPORT_SYSTEM, f"{sources.ENGINE.name}.")):
                    self._note(arguments[0] or ".")

    def _note(self, given: Any, *, is_written: bool = False) -> None:
        if not isinstance(given, str | bytes | os.PathLike):
            return
        name = os.fsdecode(given)
        try:
            absolute = str(sources.absolute(name))
            if "__pycache__" in absolute and absolute.endswith(".pyc") and not is_written:
                absolute = name = source_from_cache(absolute)
        except (OSError, ValueError):
            return
        is_cache = "__pycache__" in absolute or any(s in absolute for s in _NUMBA_SUFFIXES)
        if is_cache or f"{absolute}/".startswith(self._ignored):
            return
        relative = os.path.relpath(absolute, self._folder)
        if is_written:
            self._written.add(absolute)
            self._read.pop(absolute, None)
            self._read.pop(relative, None)
            return
        key = absolute if name.startswith("/") else relative
        stamp = stamp_of(absolute)
        if self._read.setdefault(key, stamp) != stamp:
            self._read[key] = SEVERAL

    def _drop_scratch_files(self) -> None:
        """Those that came into being while it listened, and are gone again."""
        for name, stamp in list(self._read.items()):
            is_new = stamp is not None and stamp.changed_ns >= self._started_ns
            if is_new and stamp_of(Path(self._folder, name)) is None:
                del self._read[name]
        self._written = set(filter(stamp_of, self._written))


def _top_level_modules() -> dict[str, str]:
    names = set(map(sources.top_level, list(sys.modules))) - sys.stdlib_module_names
    names -= {"__main__", "__mp_main__", sources.ENGINE.name}
    return {name: str(getattr(sys.modules.get(name), "__file__", None) or "") for name in names}


RECORDER = Recorder()
