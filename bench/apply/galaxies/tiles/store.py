"""The folder in which a tiled map is made, and from which an interrupted one resumes."""

import contextlib
import json
import shutil
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bench.core.arrays import Array
from bench.core.errors import OutsideFailure
from bench.io.write import atomic, outputs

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
        if not own.is_file() or own.read_bytes() != key.encode():
            self._delete(path for path in self.folder.iterdir() if path.name != outputs.LOCK)
            atomic.put(own, key)
        with contextlib.suppress(OSError, ValueError):
            summary = json.loads((self.folder / _DEALT).read_text())
            if summary.pop("sizes") == self._sizes():
                return summary
        self._delete([self.folder / _DEALT, *self.folder.glob("*.galaxies")])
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
        atomic.put(self.folder / _DEALT, json.dumps(summary | {"sizes": self._sizes()}))

    def galaxies(self, tiles: list[int]) -> Iterator[Array]:
        """The rows of each of these cores that has any."""
        if not (self.folder / _DEALT).is_file():
            raise OutsideFailure(f"a worker cannot see {self.folder}; put `out` on a shared disk")
        paths = (self._path(tile, "galaxies") for tile in tiles)
        return (np.fromfile(path, _ROW) for path in paths if path.exists())

    def has(self, tile: int, stage: str) -> bool:
        """Whether a tile has passed a stage, and its file is whole."""
        try:
            with zipfile.ZipFile(self._path(tile, f"{stage}.npz")) as archive:
                return archive.testzip() is None
        except (OSError, zipfile.BadZipFile):
            return False

    def save(self, tile: int, stage: str, arrays: dict[str, Any]) -> None:
        """Keep a stage's arrays, whole or not at all."""
        with atomic.replacing(self._path(tile, f"{stage}.npz")) as scratch:
            np.savez(scratch, **arrays)

    def load(self, tile: int, stage: str, *names: str) -> dict[str, Array]:
        """Some of a stage's arrays, or all. A tile that had too few galaxies has none."""
        with np.load(self._path(tile, f"{stage}.npz")) as kept:
            return {name: kept[name] for name in kept if name in names or not names}

    def _sizes(self) -> dict[str, int]:
        return {path.name: path.stat().st_size for path in self.folder.glob("*.galaxies")}

    @staticmethod
    def _delete(paths: Iterable[Path]) -> None:
        for path in list(paths):
            path.unlink(missing_ok=True)

    def _path(self, tile: int, kind: str) -> Path:
        return self.folder / f"{tile}.{kind}"
