"""The regions that the scheme `blocks` holds out."""

import numpy as np

from bench import Array


def regions(positions: Array, count: int, rng: np.random.Generator) -> list[Array]:
    """The rows in each of `count` compact regions with equally many, cut at a random slant."""
    turned = (positions @ [1, 1j]) * np.exp(2j * np.pi * rng.random())
    return _halved(np.column_stack([turned.real, turned.imag]), np.arange(len(positions)), count)


def _halved(positions: Array, rows: Array, count: int) -> list[Array]:
    if count == 1:
        return [rows]
    longer_axis = positions[rows].std(axis=0).argmax()
    in_order = rows[np.argsort(positions[rows, longer_axis], kind="stable")]
    first_count = count // 2
    first, second = np.split(in_order, [len(rows) * first_count // count])
    return _halved(positions, first, first_count) + _halved(positions, second, count - first_count)
