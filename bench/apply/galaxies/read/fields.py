"""Whether galaxies lie in one field, as a flat map that encloses them needs."""

import numpy as np

from bench.apply import islands
from bench.core import sphere
from bench.core.arrays import Array
from bench.core.errors import InputError
from bench.io.columns.sky_columns import SkyColumns
from bench.io.tables.table import InputTable
from bench.science.shear.catalogue import FEWEST_GALAXIES

STRAY = "far from all others"
_OTHER_CURES = "choose with `header`, or map them all with `nside`"
_FIELD_GAP_DEG = 1.0
_LEAST_FILLED_SHARE = 0.05
"""Of the sky that several fields span."""


class FarApart(InputError):
    """The galaxies lie in several fields, with far more sky between them than they fill."""


def strays(
    lon: Array, lat: Array, source: str, read_from: tuple[InputTable, SkyColumns] | None = None
) -> Array:
    """Whether each galaxy is in a patch too small to be a field. Fields far apart are refused."""
    island = islands.islands(lon, lat, _FIELD_GAP_DEG)
    if not island.any():
        return np.zeros(len(lon), bool)
    # Many rows at one point are a placeholder, and no field.
    _, firsts = np.unique(lon + 1j * lat, return_index=True)
    is_field = np.bincount(island[firsts]) >= FEWEST_GALAXIES
    in_field = is_field[island]
    if in_field.mean() < 0.5:
        raise InputError(
            f"{source}: most galaxies are degrees from any other. If their positions "
            "are not in degrees, give their `unit`."
        )
    lon, lat, island = lon[in_field], lat[in_field], island[in_field]
    if is_field.sum() > 1 and _filled_share(lon, lat, island) < _LEAST_FILLED_SHARE:
        hint = islands.far_apart(lon, lat, island, read_from)
        raise FarApart(f"{source}: the galaxies lie in {hint}, {_OTHER_CURES}")
    return ~in_field


def _filled_share(lon: Array, lat: Array, island: Array) -> float:
    """The patches' areas over that of the whole, each measured by its spread."""
    vectors = sphere.unit_vectors(lon, lat)
    spreads = [np.var(vectors[island == n], axis=0).sum() for n in np.unique(island)]
    return float(sum(spreads) / np.var(vectors, axis=0).sum())
