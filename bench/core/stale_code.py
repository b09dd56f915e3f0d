"""Deleting compiled code that an edit has made stale.

Python misses an edit that keeps a file's size within the same second, and numba misses any edit to
a function that a cached one calls from another file.
"""

import contextlib
import hashlib
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from bench.core.sources import ENGINE

# It holds the options with which kernels are compiled.
_DECORATORS = ENGINE / "core" / "jit.py"
_CACHE_SUFFIXES = (".pyc", ".nbi", ".nbc")


def drop_stale_caches(files: Iterable[Path]) -> bool:
    """Delete these files' compiled code, if it is older than the last edit of any of them.

    Returns whether any of numba's was.
    """
    modules = [path for path in files if path.suffix == ".py"]
    edited_ns = max(path.stat().st_ctime_ns for path in [*modules, _DECORATORS])
    stems_by_folder: dict[Path, set[str]] = {}
    for path in modules:
        stems_by_folder.setdefault(path.parent, set()).add(path.stem)
    dropped = False
    for folder, stems in stems_by_folder.items():
        prefixes = tuple(f"{stem}." for stem in stems)
        for cached in _cached_files(folder):
            if cached.name.startswith(prefixes) and cached.name.endswith(_CACHE_SUFFIXES):
                dropped |= _delete_if_older(cached, edited_ns) and cached.suffix != ".pyc"
    return dropped


def _cached_files(folder: Path) -> Iterator[Path]:
    """The files in each place where Python or numba may keep the compiled code of a folder."""
    # numba's name for a source folder within a cache that several folders share.
    subfolder = f"{folder.name}_{hashlib.sha1(bytes(folder.absolute())).hexdigest()}"
    shared = [
        os.environ.get("NUMBA_CACHE_DIR"),
        Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "numba"),
        "~/Library/Caches/numba",
    ]
    places = [Path(root, subfolder) for root in shared if root]
    for place in [folder / "__pycache__", *places]:
        with contextlib.suppress(OSError, RuntimeError):
            yield from place.expanduser().iterdir()


def _delete_if_older(path: Path, edited_ns: int) -> bool:
    with contextlib.suppress(OSError):
        if path.stat().st_mtime_ns <= edited_ns:
            path.unlink()
            return True
    return False
