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


def cache_folder() -> Path:
    home = os.environ.get("XDG_CACHE_HOME") or Path("~", ".cache").expanduser()
    return Path(os.environ.get("BENCH_CACHE") or Path(home, "skybench"))


def cached(source: str, key: bytes, compute: Callable[[], dict[str, Array]]) -> dict[str, Array]:
    """`compute()`, kept until the key or the file `source`, which holds its code, changes."""
    digest = hashlib.sha256(Path(source).read_bytes() + key).hexdigest()[:24]
    path = cache_folder() / f"{Path(source).stem}-{digest}.npz"
    with (
        contextlib.suppress(OSError, ValueError, EOFError, zipfile.BadZipFile),
        np.load(path) as kept,
    ):
        return dict(kept)
    arrays = compute()
    with contextlib.suppress(InputError, OSError):
        with replacing(path) as scratch:
            np.savez(scratch, **arrays)  # type: ignore[arg-type]
        alike = path.parent.glob(f"{Path(source).stem}-*.npz")
        for old in sorted(alike, key=os.path.getmtime)[:-_MOST_FILES]:
            old.unlink()
    return arrays
