"""Neighbourhoods that the targets in one square cell share.

The cells are fixed by the stars, so a target's prediction does not depend on the other targets.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bench import Array
from bench_interpolators.local.neighbours import Neighbours

_SIDE = 0.32
"""Of the usual cell, in star spacings and for each root of the number of neighbours."""
_MOST_SHARE_OF_RADIUS = 0.8
"""A cell whose side is more than this of its neighbourhood's radius is quartered."""
_MOST_QUARTERINGS = 12
_BATCH_PAIRS = 1 << 22


class Cells(NamedTuple):
    """Some cells, the fullest last."""

    rows: Array
    """Those of their targets, cell after cell."""
    counts: Array
    """The number in each."""
    near: Array
    """(cells, neighbours): the stars that are nearest to each one's middle."""


def shared_neighbours(search: Neighbours, targets: Array, count: int) -> Iterator[Cells]:
    """Every target's cell, once. Positions are in star spacings."""
    step = _BATCH_PAIRS // max(count, 64)
    for start in range(0, len(targets), step):
        rows = np.arange(start, min(start + step, len(targets)))
        side = _SIDE * np.sqrt(count)
        for quarterings in range(_MOST_QUARTERINGS + 1):
            # As one complex number, a cell's two indices are quickly sorted.
            places = np.rint(targets[rows] / side) @ [1, 1j]
            places, cell_of, counts = np.unique(places, return_inverse=True, return_counts=True)
            middles = side * np.column_stack([places.real, places.imag])
            distances, near = search.nearest(middles, count)
            is_small = side <= _MOST_SHARE_OF_RADIUS * distances[:, -1]
            is_small |= quarterings == _MOST_QUARTERINGS
            cells = np.flatnonzero(is_small)
            cells = cells[np.argsort(counts[cells], kind="stable")]
            in_order = np.lexsort((cell_of, counts[cell_of]))
            in_small_cells = in_order[is_small[cell_of[in_order]]]
            yield Cells(rows[in_small_cells], counts[cells], near[cells])
            rows = rows[~is_small[cell_of]]
            side /= 2
            if not len(rows):
                break
