"""Nearest neighbours, a batch of positions at a time so that memory stays bounded."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from bench import Array

_PAIRS_PER_BATCH = 1 << 20


class Neighbours:
    """A search among the stars at (n, 2) positions."""

    def __init__(self, positions: Array) -> None:
        self.positions = positions
        self._tree = KDTree(positions, balanced_tree=False)

    def nearest(self, targets: Array, count: int) -> tuple[Array, Array]:
        """Distances and indices, (m, count), nearest first; all stars if there are fewer."""
        count = min(count, len(self.positions))
        distances, indices = self._tree.query(targets, count)
        return distances.reshape(-1, count), indices.reshape(-1, count)

    def batches(self, targets: Array, count: int) -> Iterator[tuple[slice, Array, Array]]:
        """Like `nearest`, for one slice of the targets after another."""
        step = max(1, _PAIRS_PER_BATCH // min(count, len(self.positions)))
        for start in range(0, len(targets), step):
            rows = slice(start, start + step)
            distances, indices = self.nearest(targets[rows], count)
            yield rows, distances, indices

    def of_some_stars(self, most: int, count: int) -> tuple[Array, Array, Array]:
        """Up to `most` stars from all over the field; the distances and indices of their others."""
        total = len(self.positions)
        chosen = np.linspace(0, total - 1, min(most, total)).astype(int)
        distances, indices = self.nearest(self.positions[chosen], count + 1)
        # Each star is its own nearest.
        return chosen, distances[:, 1:], np.ascontiguousarray(indices[:, 1:])

    def others(self, count: int) -> Array:
        """Each star's nearest stars but itself, also where several share its position."""
        near = np.vstack([indices for _, _, indices in self.batches(self.positions, count + 1)])
        itself = near == np.arange(len(near))[:, None]
        # A star can be crowded out of its own list by others at its position. Then the last goes.
        crowded_out = ~itself.any(axis=1)
        itself[crowded_out, -1] = True
        return near[~itself].reshape(len(near), -1)
