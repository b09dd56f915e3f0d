"""Patches of a user's data that lie far apart on the sky: separate fields, and stray rows."""

import itertools

import numpy as np

from bench.core import sphere
from bench.core.arguments import argument
from bench.core.arrays import Array
from bench.core.errors import listing
from bench.io.columns.sky_columns import SkyColumns
from bench.io.tables.expressions import quoted
from bench.io.tables.table import InputTable

_MOST_NAMED = 4
_CURE = "Part them with `by` or `where`"


def islands(lon: Array, lat: Array, reach_deg: float) -> Array:
    """The number of each position's patch. Gaps below `reach_deg` never part two patches."""
    cubes = np.floor(sphere.unit_vectors(lon, lat) / np.radians(reach_deg)).astype(np.int64)
    # With a cube to spare on each side, so that no neighbour's key is that of another cube.
    side = 2 * np.abs(cubes).max() + 3
    strides = np.array([1, side, side**2])
    keys, cube_of = np.unique(cubes @ strides, return_inverse=True)
    wanted = keys[:, None] + np.array(list(itertools.product((-1, 0, 1), repeat=3))) @ strides
    places = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    labels = np.arange(len(keys))
    neighbours = np.where(keys[places] == wanted, places, labels[:, None])
    # Each cube takes the least label around it, and then that cube's, until none changes.
    while not np.array_equal(least := labels[labels[neighbours].min(axis=1)], labels):
        labels = least
    return np.unique(labels, return_inverse=True)[1][cube_of]


def far_apart(
    lon: Array, lat: Array, island: Array, read_from: tuple[InputTable, SkyColumns] | None
) -> str:
    """For a message: where the largest patches are, and a condition that parts the first two."""
    numbers, sizes = np.unique(island, return_counts=True)
    largest = numbers[np.argsort(-sizes, kind="stable")[:_MOST_NAMED]]
    centres = [sphere.mean_direction(lon[island == n], lat[island == n]) for n in largest]
    places = listing(f"({centre_lon:.2f}, {centre_lat:+.2f})" for centre_lon, centre_lat in centres)
    text = f"{len(numbers)} patches far apart, as at {places} degrees. {_CURE}"
    if read_from is None:
        return text
    table, columns = read_from
    first, second = np.array(centres[:2])
    gaps = np.abs((first - second + 180) % 360 - 180)
    axis = 1 if gaps[1] > gaps[0] / 4 else 0
    name = (columns.lon, columns.lat)[axis]
    if table.is_text(name):
        return text
    unit_deg = table.degrees_per_unit(name, columns.unit_deg)
    operand = quoted(name) if name in table.names else f"({name})"
    condition = f"{operand} < {(first[axis] + second[axis]) / 2 / unit_deg:.4g}"
    wraps = [np.ptp(lon[island == n]) > 180 for n in largest[:2]]
    if axis == 0 and any(wraps):
        # No single border parts a patch across longitude 0 from another.
        middle = np.median(lon[island == largest[np.argmin(wraps)]])
        low, high = (middle + np.array([-0.5, 0.5]) * gaps[0]) / unit_deg
        condition = f"{low:.4g} < {operand} < {high:.4g}"
    return f"{text}, as in {argument('by', condition)}"
