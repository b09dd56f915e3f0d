"""A disk cache for what is slow to compute. Deleting it is always safe."""

import contextlib
import hashlib
import io
import os
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bench.core.arrays import Array
from bench.core.errors import InputError
from bench.io.write import atomic

_MOST_FILES = 40
"""Of each kind; beyond it the oldest are deleted."""
_DIGEST_CHARACTERS = 24


def cache_folder() -> Path:
    """`BENCH_CACHE`, or else skybench's folder in the user's cache."""
    if chosen := os.environ.get("BENCH_CACHE"):
        return Path(chosen)
    user_cache = os.environ.get("XDG_CACHE_HOME") or Path("~", ".cache").expanduser()
    return Path(user_cache, "skybench")


def cached(source: str, key: bytes, compute: Callable[[], dict[str, Array]]) -> dict[str, Array]:
    """`compute()`, kept until the key or the file `source`, which holds its code, changes."""
    code = Path(source)
    shelf = Shelf(code.stem, ".npz")
    key = code.read_bytes() + key
    absent_or_damaged = (OSError, ValueError, EOFError, zipfile.BadZipFile)
    with contextlib.suppress(*absent_or_damaged), np.load(shelf.path_of(key)) as kept:
        return dict(kept)

    arrays = compute()
    stream = io.BytesIO()
    np.savez(stream, **arrays)  # type: ignore[arg-type]
    shelf.put(key, stream.getvalue())
    return arrays


@dataclass(frozen=True)
class Shelf:
    """The cache's files of one kind."""

    kind: str
    suffix: str

    def path_of(self, key: bytes) -> Path:
        """Where the file of this key is, if there is one."""
        digest = hashlib.sha256(key).hexdigest()[:_DIGEST_CHARACTERS]
        return cache_folder() / f"{self.kind}-{digest}{self.suffix}"

    def put(self, key: bytes, content: bytes) -> None:
        """Store a file, and delete the oldest. A cache that cannot be written costs only time."""
        with contextlib.suppress(InputError, OSError):
            atomic.put(self.path_of(key), content)
            files = cache_folder().glob(f"{self.kind}-*{self.suffix}")
            for old in sorted(files, key=os.path.getmtime)[:-_MOST_FILES]:
                old.unlink()
