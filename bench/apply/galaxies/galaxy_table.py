"""A user's galaxies, from a table."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bench.core import sphere
from bench.core.arrays import Array
from bench.core.errors import InputError
from bench.io import shape_columns, sky_columns
from bench.io.dropped_rows import MISSING, usable_rows
from bench.io.reader import read_table
from bench.io.table import InputTable

FEWEST_GALAXIES = 30
_GALAXIES_PER_PIXEL = 16


@dataclass(frozen=True)
class Galaxies:
    lon: Array
    lat: Array
    frame: str | None
    ellipticity: Array
    """Complex, with x to the west and y to the north."""
    weights: Array
    columns: str
    """Those that were read, for the record."""

    def natural_pixel_deg(self) -> float:
        """A pixel that holds about 16 galaxies, and no coarser than a 64th of a degree."""
        plane = sphere.stereographic(self.lon, self.lat, sphere.mean_direction(self.lon, self.lat))
        side = np.sqrt(
            np.prod(np.subtract(*np.quantile(plane, [0.99, 0.01], axis=0))) * 30 / len(plane)
        )
        if not side > 0:
            raise InputError("the galaxies cover no area on the sky")
        cells = np.unique(np.floor(plane / side) @ [1, 1j], return_inverse=True, return_counts=True)
        density = np.median(cells[2][cells[1]]) / side**2
        return min(float(f"{60 * np.sqrt(_GALAXIES_PER_PIXEL / density):.2g}") / 60, 1 / 64)


def read_galaxies(
    source: str | Path,
    ra: str | None = None,
    dec: str | None = None,
    g1: str | None = None,
    g2: str | None = None,
    weight: str | None = None,
) -> Galaxies:
    """Read a shear catalogue. Unusable rows are dropped, and counted in a warning."""

    def suits(table: InputTable) -> bool:
        return bool(table.match([g1]) if g1 else shape_columns.usual_pair(table.names))

    table = read_table(source, suits)
    sky = sky_columns.find_sky_columns(table, ra, dec, ("--ra", "--dec"))
    lon, lat = sky.read(table)
    usual = [[table.names[i]] for i in shape_columns.usual_pair(table.names) or ()] or [[], []]
    names = table.find(g1, usual[0], "--g1"), table.find(g2, usual[1], "--g2")
    if names[0] == names[1]:
        raise InputError(f"--g1 and --g2 both name {names[0]}")
    e = table.scalars(names[0]) + 1j * table.scalars(names[1])
    column = table.weight_column(weight)
    weights = table.scalars(column) if column else np.ones(len(e))
    if (weights < 0).any():
        raise InputError(f"{table.source}: {column} holds negative weights; see --weight")
    faults = {
        MISSING: ~np.isfinite(lon + lat + e + weights),
        f"|e| above {shape_columns.LARGEST:g}": np.abs(e) > shape_columns.LARGEST,
        "weight 0": weights == 0,
    }
    keep = usable_rows(faults, table.source)
    if keep.sum() < FEWEST_GALAXIES:
        raise InputError(f"{table.source}: {keep.sum()} usable galaxies are too few for a map")
    return Galaxies(
        lon[keep],
        lat[keep],
        sky.frame,
        e[keep],
        weights[keep] / weights[keep].max(),
        ",".join(filter(None, [sky.lon, sky.lat, *names, column])),
    )
