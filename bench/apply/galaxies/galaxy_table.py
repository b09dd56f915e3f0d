"""A user's galaxies, from a table."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bench.apply.angles import ARCMIN_PER_DEG
from bench.core import sphere
from bench.core.arrays import Array
from bench.core.errors import InputError
from bench.io import shape_columns, sky_columns
from bench.io.dropped_rows import MISSING, usable_rows
from bench.io.reader import read_table
from bench.io.table import InputTable

FEWEST_GALAXIES = 30
_GALAXIES_PER_PIXEL = 16
_COARSEST_PIXEL_DEG = 1 / 64
_GALAXIES_PER_COUNTING_CELL = 30


@dataclass(frozen=True)
class Galaxies:
    """The usable rows of a shear catalogue, with positions in degrees."""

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
        centre = sphere.mean_direction(self.lon, self.lat)
        plane = sphere.stereographic(self.lon, self.lat, centre)
        pixel_arcmin = ARCMIN_PER_DEG * np.sqrt(_GALAXIES_PER_PIXEL / _density_per_deg2(plane))
        rounded_arcmin = float(f"{pixel_arcmin:.2g}")
        return min(rounded_arcmin / ARCMIN_PER_DEG, _COARSEST_PIXEL_DEG)

    def flipped(self, flip_g1: bool, flip_g2: bool) -> "Galaxies":
        """The same galaxies, with the chosen components of their ellipticity negated."""
        g1_sign = -1 if flip_g1 else 1
        g2_sign = -1 if flip_g2 else 1
        ellipticity = g1_sign * self.ellipticity.real + g2_sign * 1j * self.ellipticity.imag
        return replace(self, ellipticity=ellipticity)


def read_galaxies(
    source: str | Path,
    *,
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
    g1_column, g2_column = _find_shear_columns(table, g1, g2)
    ellipticity = table.scalars(g1_column) + 1j * table.scalars(g2_column)
    weight_column = table.weight_column(weight)
    weights = table.scalars(weight_column) if weight_column else np.ones(len(ellipticity))
    if (weights < 0).any():
        raise InputError(f"{table.source}: {weight_column} holds negative weights; see --weight")
    faults = {
        MISSING: ~np.isfinite(lon + lat + ellipticity + weights),
        f"|e| above {shape_columns.LARGEST:g}": np.abs(ellipticity) > shape_columns.LARGEST,
        "weight 0": weights == 0,
    }
    keep = usable_rows(faults, table.source)
    if keep.sum() < FEWEST_GALAXIES:
        raise InputError(f"{table.source}: {keep.sum()} usable galaxies are too few for a map")
    columns = [sky.lon, sky.lat, g1_column, g2_column, weight_column]
    return Galaxies(
        lon=lon[keep],
        lat=lat[keep],
        frame=sky.frame,
        ellipticity=ellipticity[keep],
        weights=weights[keep] / weights[keep].max(),
        columns=",".join(name for name in columns if name),
    )


def _find_shear_columns(table: InputTable, g1: str | None, g2: str | None) -> tuple[str, str]:
    usual_g1 = []
    usual_g2 = []
    if pair := shape_columns.usual_pair(table.names):
        g1_index, g2_index = pair
        usual_g1.append(table.names[g1_index])
        usual_g2.append(table.names[g2_index])
    g1_column = table.find(g1, usual_g1, "--g1")
    g2_column = table.find(g2, usual_g2, "--g2")
    if g1_column == g2_column:
        raise InputError(f"--g1 and --g2 both name {g1_column}")
    return g1_column, g2_column


def _density_per_deg2(plane: Array) -> float:
    """The density around the median galaxy, which empty parts of the field do not lower."""
    high, low = np.quantile(plane, [0.99, 0.01], axis=0)
    area_deg2 = np.prod(high - low)
    cell_deg = np.sqrt(area_deg2 * _GALAXIES_PER_COUNTING_CELL / len(plane))
    if not cell_deg > 0:
        raise InputError("the galaxies cover no area on the sky")
    # A cell's two indices as one complex number, as np.unique is slow on rows.
    cells = np.floor(plane / cell_deg) @ [1, 1j]
    _, cell_of_galaxy, counts = np.unique(cells, return_inverse=True, return_counts=True)
    return np.median(counts[cell_of_galaxy]) / cell_deg**2
