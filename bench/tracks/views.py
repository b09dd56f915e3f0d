"""What a report shows of a method's worst fields: one quantity, as it is and as it was answered."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from bench.core.arrays import Array
from bench.tracks.answers import packed, unpacked

WORST_FIELDS = 3
_MOST_POINTS = 1500
_LONGEST_SIDE = 96


@dataclass(frozen=True)
class View:
    """Two images; or two lists of values, perhaps at `positions` of shape (n, 2)."""

    quantity: str
    truth: Array
    answer: Array
    positions: Array | None = None

    def packed(self) -> bytes:
        """A small copy, for the journal. It is about the median, to save precision."""
        known = self.truth[np.isfinite(self.truth)]
        level = np.median(known.astype(float)) if known.size else 0.0
        arrays = {"truth": self.truth - level, "answer": self.answer - level}
        if self.positions is not None:
            arrays["positions"] = self.positions
        shrunk = _binned if self.truth.ndim == 2 else _thinned
        small = {name: shrunk(array).astype(np.float32) for name, array in arrays.items()}
        return packed(small | {"quantity": np.array(self.quantity), "level": np.array(level)})

    @classmethod
    def unpacked(cls, npz: bytes) -> Self:
        """The inverse of `packed`."""
        arrays = unpacked(npz)
        truth, answer = (
            arrays[name].astype(float) + arrays["level"] for name in ("truth", "answer")
        )
        return cls(str(arrays["quantity"]), truth, answer, arrays.get("positions"))


def _thinned(values: Array) -> Array:
    return values[:: math.ceil(len(values) / _MOST_POINTS)]


def _binned(image: Array) -> Array:
    """The means of blocks of pixels, so that no point source is skipped."""
    step = math.ceil(max(image.shape) / _LONGEST_SIDE)
    padded = np.pad(image, [(0, -side % step) for side in image.shape], mode="edge")
    return padded.reshape(len(padded) // step, step, -1, step).mean(axis=(1, 3))
