"""A user's own maps: one image, a cube, a folder or a list of files, read one map at a time."""

import functools
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import bench
from bench import Array, InputError

_SUFFIXES = {".fits", ".fit", ".fts", ".npy"}
_REMEMBERED_FILES = 100_000


class StoredMap(NamedTuple):
    """Where one map is."""

    path: Path
    plane: int
    stamp: tuple[int, int]
    """The file's size and time, so that nothing that is cached outlives an edit."""

    def read(self) -> tuple[Array, Any]:
        """Its pixels, none of which may be blank, and its header."""
        header: Any = {}
        if self.path.suffix == ".npy":
            image = np.array(_mapped(self.path)[self.plane], float)
        else:
            image, header = bench.read_image(self.path, self.plane)
        if gaps := np.count_nonzero(~np.isfinite(image)):
            raise InputError(f"map {self.plane} of {self.path} has {gaps} pixels without a value")
        return image, header


def maps_in(paths: Sequence[Path], others: Collection[Path | None]) -> list[StoredMap]:
    """In the order of the paths, and within a folder by name. `others` in a folder are no maps."""
    files = [file for path in paths for file in _files_of(path, others)]
    if len(set(files)) < len(files):
        raise InputError("a file of maps is named twice")
    maps = []
    for file in files:
        stamp = (file.stat().st_size, file.stat().st_mtime_ns) if file.exists() else (0, 0)
        maps += [StoredMap(file, plane, stamp) for plane in range(_count(file, stamp))]
    if not maps:
        raise InputError(f"there is no FITS or .npy map in {', '.join(map(str, paths)) or 'path'}")
    return maps


def _files_of(path: Path, others: Collection[Path | None]) -> list[Path]:
    if not path.is_dir():
        return [path]
    files = [file for file in sorted(path.iterdir()) if not file.name.startswith(".")]
    return [f for f in files if _SUFFIXES & set(map(str.lower, f.suffixes)) and f not in others]


@functools.lru_cache(maxsize=_REMEMBERED_FILES)
def _count(file: Path, stamp: tuple[int, int]) -> int:
    return len(_mapped(file)) if file.suffix == ".npy" else bench.count_images(file)


def _mapped(file: Path) -> Array:
    """As (maps, rows, columns)."""
    try:
        array = np.load(file, mmap_mode="r")
    except (OSError, ValueError, EOFError) as error:
        raise InputError(f"{file} cannot be read as an array: {error}") from None
    if array.ndim < 2 or array.dtype.kind not in "iuf":
        raise InputError(f"{file} holds {array.dtype} of shape {array.shape}, which are no maps")
    return array.reshape(-1, *array.shape[-2:])
