"""The folder in which a tiled map is made, and from which an interrupted one resumes."""

import contextlib
import json
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bench.core.arrays import Array
from bench.core.errors import InputError, OutsideFailure
from bench.io import writers

EXAMINED, SOLVED = "examined", "solved"
"""The stages."""
_KEY = "tiles-of.json"
_DEALT = "dealt.json"
_ROW = np.dtype([("lon", float), ("lat", float), ("shape", complex), ("weight", float)])


@dataclass(frozen=True)
class TileStore:
    """Each tile has the galaxies of its core, and arrays for each stage that it has passed."""

    folder: Path

    def open(self, key: str) -> dict[str, Any] | None:
        """Make it ready for this key's work. Returns what `mark_dealt` got, if that holds."""
        own = self.folder / _KEY
        if self.folder.exists() and not own.is_file() and any(self.folder.iterdir()):
            raise InputError(f"{self.folder} is needed for the tiles, but holds something else")
        with contextlib.suppress(OSError, ValueError):
            if own.read_text() == key:
                return json.loads((self.folder / _DEALT).read_text())
        self.remove()
        writers.write_bytes(own, key)
        return None

    def remove(self) -> None:
        """With all that is in it."""
        shutil.rmtree(self.folder, ignore_errors=True)

    def remove_if_unused(self) -> None:
        """Unless some tile is solved, which a later run could use."""
        if not any(self.folder.glob(f"[0-9]*.{SOLVED}.npz")):
            self.remove()

    def append(self, tile: int, *columns: Array) -> None:
        """Add galaxies to a core: their longitudes, latitudes, shapes and weights."""
        with self._path(tile, "galaxies").open("ab") as stream:
            stream.write(np.rec.fromarrays(columns, _ROW).tobytes())

    def mark_dealt(self, summary: dict[str, Any]) -> None:
        """Record that all galaxies are in their cores."""
        writers.write_bytes(self.folder / _DEALT, json.dumps(summary))

    def galaxies(self, tiles: list[int]) -> Iterator[Array]:
        """The rows of each of these cores that has any."""
        if not (self.folder / _DEALT).is_file():
            raise OutsideFailure(f"a worker cannot see {self.folder}; put --out on a shared disk")
        paths = (self._path(tile, "galaxies") for tile in tiles)
        return (np.fromfile(path, _ROW) for path in paths if path.exists())

    def has(self, tile: int, stage: str) -> bool:
        """Whether a tile has passed a stage."""
        return self._path(tile, f"{stage}.npz").exists()

    def save(self, tile: int, stage: str, arrays: dict[str, Any]) -> None:
        """Keep a stage's arrays, whole or not at all."""
        with writers.replacing(self._path(tile, f"{stage}.npz")) as scratch:
            np.savez(scratch, **arrays)

    def load(self, tile: int, stage: str, *names: str) -> dict[str, Array]:
        """Some of a stage's arrays, or all. A tile that had too few galaxies has none."""
        with np.load(self._path(tile, f"{stage}.npz")) as kept:
            return {name: kept[name] for name in kept if name in names or not names}

    def _path(self, tile: int, kind: str) -> Path:
        return self.folder / f"{tile}.{kind}"
