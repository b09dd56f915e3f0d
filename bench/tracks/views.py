"""What a report shows of a method's worst fields: one quantity, as it is and as it was answered."""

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
        """A small copy, for the journal."""
        if self.truth.ndim == 2:
            step = -(-max(self.truth.shape) // _LONGEST_SIDE)
            chosen: tuple[slice, ...] = np.s_[::step, ::step]
        else:
            chosen = (np.s_[:: -(-len(self.truth) // _MOST_POINTS)],)
        arrays = {name: array for name, array in vars(self).items() if np.ndim(array)}
        with np.errstate(over="ignore"):
            small = {name: array[chosen].astype(np.float32) for name, array in arrays.items()}
        return packed(small | {"quantity": np.array(self.quantity)})

    @classmethod
    def unpacked(cls, npz: bytes) -> Self:
        """The inverse of `packed`."""
        arrays = unpacked(npz)
        return cls(str(arrays.pop("quantity")), **arrays)
