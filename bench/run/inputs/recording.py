"""Noting which files this process opens, which modules it imports and which variables it reads."""

import contextlib
import os
import sys
import sysconfig
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from glob import has_magic
from importlib.util import source_from_cache
from pathlib import Path
from types import FrameType
from typing import Any, NamedTuple

from bench.core import sources
from bench.io.cache import cache_folder
from bench.run.inputs.variables import on_variable_read

_OF_THE_SYSTEM = ("/proc/", "/sys/", "/dev/", "/etc/", "/run/")
_OF_THE_USER = ("/dev/shm/", "/run/media/", "/run/user/")
_NUMBA_SUFFIXES = (".nbi", ".nbc")
_WRITING = os.O_WRONLY | os.O_APPEND | os.O_TRUNC | os.O_EXCL
_IMPORT_SYSTEM = (
    "importlib",
    "_frozen_importlib_external",
    "zipimport",
    "pkgutil",
    "importlib_metadata",
)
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
    """Files and listed folders, as they were at the time; and patterns such as `*.npy`."""
    written: dict[str, bool]
    """Absolute paths; True for one that was made once, and so may be read another time."""
    modules: dict[str, str]
    """The top-level modules outside the standard library, each with its file."""
    variables: dict[str, set[str]]
    """The names of the environment variables that were read, by the file of the code that did."""


class _Names(NamedTuple):
    absolute: str
    relative: str
    as_given: str


class Recorder:
    """Listens while it is switched on. A process needs only one."""

    def __init__(self) -> None:
        self._is_on = False
        self._started_ns = 0
        self._folder = ""
        self._ignored: tuple[str, ...] = ()
        self._read: dict[str, Stamp | None] = {}
        self._written: dict[str, bool] = {}
        self._variables: set[tuple[str, str]] = set()
        self._globbed: set[Path] = set()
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
        state = len(sys.modules), len(self._variables), self._read, self._written
        if state == self._reported:
            return None
        self._reported = *state[:2], dict(self._read), dict(self._written)
        variables: dict[str, set[str]] = {}
        for file, name in self._variables:
            variables.setdefault(file, set()).add(name)
        return Seen(dict(self._read), dict(self._written), _top_level_modules(), variables)

    def source_files(self) -> list[Path]:
        """The local Python files that were read."""
        paths = (Path(self._folder, name) for name in self._read if name.endswith(".py"))
        return list(filter(Path.is_file, paths))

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
        self._ignored = tuple(f"{folder}/" for folder in [*sites, *known])
        sys.addaudithook(self._hear)
        on_variable_read(self._note_variable)

    def _note_variable(self, file: str, name: str) -> None:
        if self._is_on:
            self._variables.add((file, name))

    def _hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        if not self._is_on:
            return
        match event:
            case "open" if arguments[2] & _WRITING:
                self._note_writing(arguments[0], appends=bool(arguments[2] & os.O_APPEND))
            case "os.rename":
                self._note_writing(arguments[1], appends=False)
            case "open" | "ctypes.dlopen" | "sqlite3.connect":
                self._note_reading(arguments[0])
            case "import":
                # Only a compiled extension comes with its file's name.
                self._note_reading(arguments[1])
            case "glob.glob":
                self._note_pattern(Path(os.fsdecode(arguments[0])))
            case "pathlib.Path.glob":
                self._note_pattern(Path(*arguments))
            case "os.listdir" | "os.scandir":
                self._note_listing(arguments[0] or ".", caller=sys._getframe(1))

    def _note_reading(self, given: Any) -> None:
        if names := self._names_of(given):
            if names.absolute.endswith(".py") and names.absolute in self._read:
                # While compiling, numba opens a module's source again, by a relative path.
                names = names._replace(as_given=names.absolute)
            stamp = stamp_of(names.absolute)
            if self._read.setdefault(names.as_given, stamp) != stamp:
                is_own = names.absolute in self._written and self._read[names.as_given] is None
                self._read[names.as_given] = stamp if is_own else SEVERAL

    def _note_writing(self, given: Any, *, appends: bool) -> None:
        if names := self._names_of(given):
            is_first = names.absolute not in self._written
            self._written[names.absolute] = is_first and not appends
            for key in {names.absolute, names.relative} & self._read.keys():
                # What was there before this process wrote it is an input, and is now gone.
                if self._read[key] is SEVERAL or (is_first and self._read[key]):
                    self._read[key] = SEVERAL
                elif not self._written[names.absolute]:
                    del self._read[key]

    def _note_pattern(self, pattern: Path) -> None:
        """A search within one folder depends only on the names that match."""
        if "*" in pattern.name and "**" not in pattern.name and not has_magic(str(pattern.parent)):
            self._note_reading(pattern)
            self._globbed.add(sources.absolute(pattern.parent))

    def _note_listing(self, folder: Any, caller: FrameType) -> None:
        package = sources.top_level(caller.f_globals.get("__name__", ""))
        function = caller.f_code.co_name
        if isinstance(folder, int) or package in (*_IMPORT_SYSTEM, sources.ENGINE.name):
            return
        is_globbed = sources.absolute(os.fsdecode(folder)) in self._globbed
        if not (is_globbed and package in ("glob", "pathlib") and function != "iterdir"):
            self._note_reading(folder)

    def _names_of(self, given: Any) -> _Names | None:
        """None for what is no path, or does not count."""
        if not isinstance(given, str | bytes | os.PathLike):
            return None
        name = os.fsdecode(given)
        try:
            absolute = str(sources.absolute(name))
            if "__pycache__" in absolute and absolute.endswith(".pyc"):
                absolute = name = source_from_cache(absolute)
        except (OSError, ValueError):
            return None
        is_cache = "__pycache__" in absolute or any(s in absolute for s in _NUMBA_SUFFIXES)
        is_ignored = f"{absolute}/".startswith(self._ignored)
        of_system = absolute.startswith(_OF_THE_SYSTEM) and not absolute.startswith(_OF_THE_USER)
        if is_cache or is_ignored or of_system:
            return None
        relative = os.path.relpath(absolute, self._folder)
        return _Names(absolute, relative, as_given=absolute if name.startswith("/") else relative)

    def _drop_scratch_files(self) -> None:
        """Those that came into being while it listened, and are gone again."""
        for name, stamp in list(self._read.items()):
            is_new = stamp is not None and stamp.changed_ns >= self._started_ns
            if is_new and stamp_of(Path(self._folder, name)) is None:
                del self._read[name]
        self._written = {name: once for name, once in self._written.items() if stamp_of(name)}


def _top_level_modules() -> dict[str, str]:
    names = set(map(sources.top_level, list(sys.modules))) - sys.stdlib_module_names
    names -= {"__main__", "__mp_main__", sources.ENGINE.name}
    return {name: str(getattr(sys.modules.get(name), "__file__", None) or "") for name in names}


RECORDER = Recorder()
