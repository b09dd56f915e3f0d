"""Atomic writing: a file is either the earlier one or the new one, and whole in both cases.

These replace whatever is in their way, so they are for folders that are wholly skybench's. What
goes where a user says is written through `outputs`.
"""

import contextlib
import gzip
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from bench.core.errors import OutsideFailure


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch path to write to, which takes the place of `path` if all goes well."""
    target = path.resolve()
    scratch = target.with_name(f".{os.getpid()}.{target.name}")
    try:
        if target.exists() and not target.is_file():
            raise OutsideFailure(f"cannot write {path}: it exists and is not an ordinary file")
        target.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        with scratch.open("rb") as stream:
            os.fsync(stream.fileno())
        scratch.replace(target)
    except OSError as error:
        raise OutsideFailure(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


def put(path: Path, data: bytes | str) -> None:
    """Write bytes, or text as UTF-8."""
    with replacing(path) as scratch:
        scratch.write_bytes(as_bytes(data))


def as_bytes(data: bytes | str) -> bytes:
    """Text as UTF-8, and bytes as they are."""
    return data.encode(errors="replace") if isinstance(data, str) else data


def move(plain: Path, target: Path) -> None:
    """Move a file within its disk; it is compressed on the way if its new name ends in .gz."""
    if target.suffix.lower() != ".gz":
        plain.replace(target)
        return
    with plain.open("rb") as source, gzip.open(target, "wb", compresslevel=1) as packed:
        shutil.copyfileobj(source, packed)
