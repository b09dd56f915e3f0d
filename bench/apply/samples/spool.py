"""Samples on disk, parted by slabs of channels, so that their own files are read only once."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from bench.core.arrays import Array
from bench.core.errors import OutsideFailure
from bench.tracks.grid.contract import Samples

_CHUNK_VALUES = 1 << 23


@dataclass(frozen=True)
class Slab:
    """Some channels of all samples, in files of arrays that follow each other."""

    folder: Path
    channels: range

    @property
    def path(self) -> Path:
        """The file of its values, and of their weights if each has its own."""
        return self.folder / str(self.channels.start)

    def chunks(self) -> Iterator[Samples]:
        """The samples, in chunks of a size that suits a gridder."""
        if not self.path.exists():
            raise OutsideFailure(f"a worker cannot see {self.folder}; put `out` on a shared disk")
        for _, alike in itertools.groupby(self._pieces(), _kind):
            held: list[Samples] = []
            size = 0
            for piece in alike:
                held.append(piece)
                size += piece.values.size
                if size >= _CHUNK_VALUES:
                    yield joined(held)
                    held, size = [], 0
            if held:
                yield joined(held)

    def _pieces(self) -> Iterator[Samples]:
        with (self.folder / "rows").open("rb") as rows, self.path.open("rb") as own:
            while rows.peek(1):
                of_rows, of_values = (_loaded(stream) for stream in (rows, own))
                yield Samples(**of_rows, **of_values)


def spool(chunks: Iterable[Samples], slabs: list[Slab]) -> None:
    """Write the slabs' files."""
    for chunk in chunks:
        arrays = {name: array for name, array in vars(chunk).items() if array is not None}
        _append(slabs[0].folder / "rows", {n: a for n, a in arrays.items() if a.ndim == 1})
        for slab in slabs:
            part = slice(slab.channels.start, slab.channels.stop)
            _append(slab.path, {n: a[:, part] for n, a in arrays.items() if a.ndim > 1})


def joined(chunks: list[Samples]) -> Samples:
    """The chunks as one. If only some have weights, the others' samples weigh 1."""
    if len(chunks) == 1:
        return chunks[0]

    def whole(name: str) -> Any:
        parts = [getattr(chunk, name) for chunk in chunks]
        return None if any(part is None for part in parts) else np.concatenate(parts)

    samples = Samples(
        whole("lon"), whole("lat"), whole("values"), None, whole("line"), whole("time")
    )
    if all(chunk.weights is None for chunk in chunks):
        return samples
    weights = [np.ones_like(each.lon) if each.weights is None else each.weights for each in chunks]
    if any(each.ndim > 1 for each in weights):
        shapes = (chunk.values.T.shape for chunk in chunks)
        weights = [np.broadcast_to(w.T, shape).T for w, shape in zip(weights, shapes, strict=True)]
    return replace(samples, weights=np.concatenate(weights))


def _kind(samples: Samples) -> tuple[object, int]:
    return samples.values.dtype, 0 if samples.weights is None else samples.weights.ndim


def _append(path: Path, arrays: dict[str, Array]) -> None:
    with path.open("ab") as stream:
        for array in (np.array(list(arrays)), *arrays.values()):
            np.save(stream, array)


def _loaded(stream: BinaryIO) -> dict[str, Array]:
    """The arrays of one call of `_append`."""
    return {name: np.load(stream) for name in np.load(stream).tolist()}
