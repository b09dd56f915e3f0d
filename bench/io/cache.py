"""A disk cache for arrays that are slow to compute. Deleting it is always safe."""

import contextlib
import hashlib
import os
import zipfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from bench.core.arrays import Array
from bench.core.errors import InputError
from bench.io.writers import replacing

_MOST_FILES = 40
"""For each source file; beyond it the oldest are deleted."""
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
    digest = hashlib.sha256(code.read_bytes() + key).hexdigest()
    path = cache_folder() / f"{code.stem}-{digest[:_DIGEST_CHARACTERS]}.npz"
    absent_or_damaged = (OSError, ValueError, EOFError, zipfile.BadZipFile)
    with contextlib.suppress(*absent_or_damaged), np.load(path) as kept:
        return dict(kept)

    arrays = compute()
    # A cache that cannot be written costs only time.
    with contextlib.suppress(InputError, OSError):
        with replacing(path) as scratch:
            np.savez(scratch, **arrays)  # type: ignore[arg-type]
        oldest_first = sorted(path.parent.glob(f"{code.stem}-*.npz"), key=os.path.getmtime)
        for old in oldest_first[:-_MOST_FILES]:
            old.unlink()
    return arrays
