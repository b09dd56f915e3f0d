"""Covering a field with overlapping tiles, of which the central halves are kept."""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bench import Array


@dataclass(frozen=True)
class Tile:
    """A square piece of a field.

    Parameters
    ----------
    size : int
        Its side, in pixels.
    covered, kept : tuple of two slices
        The rows and columns of the field that it sees, and those for which it gives the answer.
    """

    size: int
    covered: tuple[slice, slice]
    kept: tuple[slice, slice]

    def cut(self, image: Array) -> Array:
        """Its part of an image, filled up with zeros where the field is smaller than a tile."""
        part = image[self.covered]
        if part.shape == (self.size, self.size):
            return part
        return np.pad(part, [(0, self.size - length) for length in part.shape])

    def paste(self, pixels: Array, image: Array) -> None:
        """Copy the kept part of the tile's pixels, square or flat, into an image of the field."""
        square = pixels.reshape(self.size, self.size)
        kept_in_tile = tuple(
            slice(kept.start - covered.start, kept.stop - covered.start)
            for kept, covered in zip(self.kept, self.covered, strict=True)
        )
        image[self.kept] = square[kept_in_tile]


def cover(shape: tuple[int, ...], size: int) -> list[Tile]:
    """The tiles of a field. One at an edge lies flush with it, and is kept up to it."""
    rows, columns = shape
    return [
        Tile(size, covered=(y.covered, x.covered), kept=(y.kept, x.kept))
        for y, x in itertools.product(_spans(rows, size), _spans(columns, size))
    ]


class _Span(NamedTuple):
    covered: slice
    kept: slice


def _spans(length: int, size: int) -> list[_Span]:
    """The tiles along one axis, half a tile apart."""
    last_start = max(length - size, 0)
    starts = [*range(0, last_start, size // 2), last_start]
    # One tile hands over to the next in the middle of their overlap.
    handovers = [(start + size + following) // 2 for start, following in itertools.pairwise(starts)]
    borders = [0, *handovers, length]
    return [
        _Span(covered=slice(start, start + size), kept=slice(low, high))
        for start, (low, high) in zip(starts, itertools.pairwise(borders), strict=True)
    ]
