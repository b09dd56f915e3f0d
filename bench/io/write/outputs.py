"""The one rule for outputs: replace only what skybench wrote, and share no folder.

Each folder lists what skybench wrote into it, by name and checksum, in a hidden file. So a CSV
needs no mark of its own, and a result that the user has since edited counts as theirs.
"""

import contextlib
import hashlib
import shutil
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from pathlib import Path

from bench.core import calls
from bench.core.errors import InputError
from bench.io.sources import Source, split_source
from bench.io.write import atomic

RECORD = ".skybench-outputs"
LOCK = ".lock"
_MOST_SUMMED_BYTES = 1 << 27
"""A larger file is known by its size and time, which cost nothing to read."""
_LOCK_WAIT_SECONDS = 1
_HELD: ContextVar[frozenset[Path]] = ContextVar("held", default=frozenset())


def require_free(paths: Iterable[Path], inputs: Iterable[Source] = ()) -> None:
    """Refuse outputs that would replace an input or, without `overwrite`, anyone's own file."""
    read = [split_source(source)[0] for source in inputs if source]
    for path in paths:
        if not path.is_file():
            continue
        if any(source.exists() and path.samefile(source) for source in read):
            raise InputError(f"writing {path} would replace an input; choose another `out`")
        if not (calls.current().overwrite or _is_ours(path.resolve())):
            raise InputError(
                f"{path} is in the way: it is no result of skybench's, or has been changed since. "
                "Choose another `out`, or add `overwrite` to replace it"
            )


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch path, which becomes the result `path` if all goes well and the rule allows it."""
    require_free([path])
    with atomic.replacing(path) as scratch:
        yield scratch
        # Before the file takes its place, so that no interruption leaves it unlisted.
        _record(scratch.parent, [_entry(path.resolve().name, scratch)])


def write_bytes(path: Path, data: bytes | str) -> None:
    """Write a result: bytes, or text as UTF-8."""
    with replacing(path) as scratch:
        scratch.write_bytes(atomic.as_bytes(data))


def remove(path: Path) -> None:
    """Delete an earlier result, if there is one."""
    require_free([path])
    path.unlink(missing_ok=True)


def start_record(folder: Path, earlier: Iterable[Path]) -> None:
    """Give a folder its list if it has none, with the files that an earlier release wrote there."""
    if not (folder / RECORD).exists():
        _record(folder, [_entry(path.name, path) for path in earlier if path.is_file()])


@contextlib.contextmanager
def holding(folder: Path) -> Iterator[None]:
    """Make a folder, and keep other commands out of it."""
    import sqlite3

    if folder.resolve() in _HELD.get():
        yield
        return
    folder.mkdir(parents=True, exist_ok=True)
    with contextlib.ExitStack() as stack:
        # SQLite's lock is portable, is not handed on to children, and ends with its process.
        try:
            lock = sqlite3.connect(folder / LOCK, timeout=_LOCK_WAIT_SECONDS)
            stack.callback(lock.close)
            lock.execute("PRAGMA journal_mode = OFF")
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.DatabaseError as error:
            raise InputError(
                f"cannot lock {folder} ({error}): another command is using it, or its file system "
                "has no locks. Choose another `out`."
            ) from None
        stack.callback(_HELD.reset, _HELD.set(_HELD.get() | {folder.resolve()}))
        yield


@contextlib.contextmanager
def work_folder(folder: Path) -> Iterator[None]:
    """Hold a folder of passing files, which may have those of an interrupted command."""
    if folder.is_file() or (any(folder.glob("*")) and not (folder / LOCK).exists()):
        raise InputError(f"{folder} is needed for passing files, but holds something else")
    with holding(folder):
        yield


def clear_abandoned(folders: Iterable[Path]) -> None:
    """Delete those of some work folders that no command is using."""
    for folder in folders:
        if (folder / LOCK).exists():
            with contextlib.suppress(InputError), holding(folder):
                shutil.rmtree(folder, ignore_errors=True)


def _is_ours(path: Path) -> bool:
    return _entry(path.name, path) in _listed(path.parent)


def _entry(name: str, content: Path) -> bytes:
    status = content.stat()
    if status.st_size > _MOST_SUMMED_BYTES:
        return f"{status.st_size}@{status.st_mtime_ns} {name!a}\n".encode()
    with content.open("rb") as stream:
        return f"{hashlib.file_digest(stream, 'sha256').hexdigest()} {name!a}\n".encode()


def _listed(folder: Path) -> bytes:
    record = folder / RECORD
    return record.read_bytes() if record.exists() else b""


def _record(folder: Path, entries: list[bytes]) -> None:
    """Appending lets commands write side by side. A list that is another user's costs a refusal."""
    with contextlib.suppress(PermissionError), (folder / RECORD).open("ab") as record:
        record.write(b"".join(entries))
