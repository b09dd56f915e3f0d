"""A HEALPix map of the shear, read a chunk at a time."""

import contextlib
import functools
import math
from collections.abc import Iterator

import numpy as np

from bench.apply.galaxies.read.calibration import Response
from bench.apply.galaxies.read.planes import Named, Planes
from bench.core.arrays import Array
from bench.core.errors import InputError, listing
from bench.io.columns import sky_columns
from bench.io.fits_files import is_fits
from bench.io.sky import healpix
from bench.io.sources import InMemory, Source, split_source
from bench.io.tables.reader import read_table, read_tables
from bench.io.tables.table import InputTable
from bench.science.shear.catalogue import Galaxies

_CHUNK_PIXELS = 1 << 19
_LEAST_NSIDE = 32
_PIXELS_PER_TILE_PIXEL = 1.45
"""In length. A square so much larger than a HEALPix pixel nearly always holds the centre of one."""
_LAYOUT_KEYS = ("NSIDE", "ORDERING", "COORDSYS")
_FRAMES = {"C": "icrs", "Q": "icrs", "G": "galactic"}


class HealpixShear:
    """Each observed pixel counts as one galaxy at its centre."""

    def __init__(self, table: InputTable, named: Named, given_response: float | None) -> None:
        self.name = table.source
        self._factor = given_response or 1.0
        self._index = table.match(["PIXEL"])
        if not all(name is None or isinstance(name, str) for name in named):
            raise InputError(f"the parts of {self.name} must be named, as its columns or as files")
        if named.g2 and not named.g1 and split_source(named.g2)[0].is_file():
            named = named._replace(g1=_map_column(table))
        for role, name in named._asdict().items():
            if name and not table.has(name) and split_source(name)[0].is_file():
                table = _with_map_of(table, name)
            elif name and name.lower() != "none":
                named = named._replace(**{role: table.find(name, [], f"`{role}`")})
        self._table = table
        self._planes = Planes.among(table.names, named, self.name)
        self._per_row = table.numbers(str(self._planes.names.g1), slice(1)).size
        self.nside: int | None = self._checked_nside()
        self.finest_pixel_deg = _PIXELS_PER_TILE_PIXEL * healpix.pixel_deg(self.nside)
        self.other_reading = self._planes.other_reading

    def chunks(self) -> Iterator[Galaxies]:
        """The observed pixels."""
        keywords = self._table.keywords
        order = str(keywords.get("ORDERING", "")).strip().upper()
        if not order.startswith(("RING", "NEST")):
            raise InputError(f"{self.name} does not say whether its ORDERING is RING or NESTED")
        system = str(keywords.get("COORDSYS", "C")).strip().upper()
        frame = _FRAMES.get("C" if system.startswith("EQ") else system[:1] or "C")
        if frame is None:
            raise InputError(f"{self.name} has COORDSYS = {system}, and not C or G")
        # In the IAU's convention the second axis points the other way.
        is_mirrored = self._planes.is_stokes and keywords.get("POLCCONV") == "IAU"
        first = 0
        for chunk in self._table.chunks(_CHUNK_PIXELS // self._per_row):

            def fetch(name: str, rows: InputTable = chunk) -> Array:
                return rows.numbers(name).ravel()

            shear, weights = self._planes.read(fetch, self.name)
            pixels = first + np.arange(len(shear))
            first += len(shear)
            if self._index:
                pixels = np.asarray(chunk.raw(self._index), np.int64).ravel()
            seen = weights > 0
            assert self.nside is not None
            if ((pixels[seen] < 0) | (pixels[seen] >= 12 * self.nside**2)).any():
                raise InputError(f"{self.name} lists pixels that NSIDE = {self.nside} has not")
            lon, lat = healpix.centres(pixels[seen], self.nside, nested=order.startswith("NEST"))
            shapes = shear[seen].conj() if is_mirrored else shear[seen]
            is_stated = self.other_reading is not None
            columns = self._planes.description
            yield Galaxies(lon, lat, frame, shapes, weights[seen], columns, (1, 1), is_stated)

    def response(self) -> Response:
        """That which the user gave."""
        return Response((self._factor, self._factor))

    def _checked_nside(self) -> int:
        size = self._table.length * self._per_row
        nside = int(self._table.keywords.get("NSIDE") or math.isqrt(size // 12))
        if self._index is None and size != 12 * nside**2:
            raise InputError(f"{self.name} has {size} pixels, which does not fit NSIDE = {nside}")
        if nside < _LEAST_NSIDE or nside & (nside - 1):
            raise InputError(f"{self.name}: NSIDE must be a power of 2 from {_LEAST_NSIDE} on")
        return nside


def _map_column(table: InputTable) -> str:
    names = [name for name in table.names if name != table.match(["PIXEL"])]
    if len(names) != 1:
        raise InputError(f"{table.source} holds {len(names)} maps, where one was expected")
    return names[0]


def _with_map_of(table: InputTable, source: str) -> InputTable:
    """The table, with the one map of another file as a column that has that file's name."""
    other = read_table(source)
    alike = all(other.keywords.get(key) == table.keywords.get(key) for key in _LAYOUT_KEYS)
    if not alike or other.length != table.length or table.match(["PIXEL"]):
        raise InputError(
            f"{source} and {table.source} must be whole maps, alike in {listing(_LAYOUT_KEYS)}"
        )
    return table.with_reader(source, functools.partial(other.raw, _map_column(other)))


def healpix_table(source: Source) -> InputTable | None:
    """The file's table, if that is a HEALPix map and has no positions of its own."""
    if isinstance(source, InMemory) or is_fits(source):
        with contextlib.suppress(InputError):
            for table in read_tables(source):
                is_map = "PIXTYPE" in table.keywords or "NSIDE" in table.keywords
                if is_map and not sky_columns.usual_sky_names(table):
                    return table
    return None
