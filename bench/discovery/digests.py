"""The digests of files, by which a result is known to be current."""

import hashlib
from pathlib import Path

from bench.core import sources
from bench.core.stale_code import drop_stale_caches

CHARACTERS = 24


def digest(files: dict[str, Path]) -> str:
    """A digest of the files' names and contents."""
    total = hashlib.sha256()
    for name, path in files.items():
        with path.open("rb") as stream:
            content = hashlib.file_digest(stream, "sha256")
        total.update(name.encode() + content.digest())
    return total.hexdigest()[:CHARACTERS]


def engine_digest() -> str:
    """A digest of skybench's own code, which holds the scoring. Stale caches of it are deleted."""
    files = engine_files()
    drop_stale_caches(files.values())
    return digest(files)


def engine_files() -> dict[str, Path]:
    """By their names within the package."""
    start = len(sources.ENGINE.as_posix()) + 1
    return {path.as_posix()[start:]: path for path in sorted(sources.ENGINE.rglob("*.py"), key=str)}
