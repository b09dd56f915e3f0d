"""What maps are made from: each group of a catalogue, whole or a chunk at a time."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Protocol

from bench.apply.galaxies.read import calibration
from bench.apply.galaxies.read.calibration import Response
from bench.apply.galaxies.read.catalogue import GalaxyTable, read_galaxies, require_enough
from bench.apply.galaxies.read.fields import STRAY, strays
from bench.core import calls
from bench.core.arguments import check_options, refuse
from bench.io.columns.dropped_rows import DroppedRows, usable_rows
from bench.io.sources import Source
from bench.io.tables import selection
from bench.io.tables.selection import Group, Names
from bench.io.tables.table import InputTable
from bench.science.shear.catalogue import Galaxies, flipped


class SkySource(Protocol):
    """Its shapes are not yet divided by their response."""

    name: str
    nside: int | None
    """Of a map."""
    finest_pixel_deg: float
    other_reading: float | None
    """See `Planes`."""

    def chunks(self) -> Iterator[Galaxies]:
        """All that is usable. What is not is warned of."""

    def response(self) -> Response:
        """Known once the chunks have been read."""


class Catalogue:
    """Some rows of a table of galaxies."""

    nside: int | None = None
    finest_pixel_deg = 0.0
    other_reading: float | None = None

    def __init__(self, opened: GalaxyTable, rows: InputTable) -> None:
        self.name, self.where = rows.source, opened.where
        self.flips, self.plane_deg = opened.flips, opened.columns.plane_deg
        self._opened = opened
        self.rows = rows
        self._settled: Response | None = None
        self._responses: list[Response] = []
        self._weights: list[float] = []

    def galaxies(self, *, one_field: bool) -> Galaxies:
        """All usable rows, as shears."""
        return self._opened.galaxies(self.rows, one_field=one_field)

    def chunks(self) -> Iterator[Galaxies]:
        """All usable rows. The others are warned of."""
        dropped = DroppedRows(self.name)
        self._settled = self._opened.settled_response(self.rows)
        for chunk in self.rows.chunks():
            measured, rows = self._opened.measured(chunk, dropped, one_field=False)
            if len(rows) and not self._settled:
                usable = chunk.subset(rows)
                self._responses.append(self._opened.response_in(usable, measured.weights))
                self._weights.append(measured.weights.sum())
            if len(rows):
                yield measured
        self._opened.announce(dropped, dropped.left, self.name)

    def response(self) -> Response:
        """The mean over the whole catalogue."""
        return self._settled or calibration.mean_response(self._responses, self._weights)


class ReadCatalogue:
    """The same for galaxies that `read_galaxies` has read already."""

    nside: int | None = None
    finest_pixel_deg = 0.0
    other_reading: float | None = None
    rows = None

    def __init__(self, galaxies: Galaxies) -> None:
        self.name, self.where = galaxies.source, galaxies.where
        self.flips, self.plane_deg = galaxies.flips, galaxies.plane_deg
        self._galaxies = galaxies

    def galaxies(self, *, one_field: bool) -> Galaxies:
        """All of them, but for those that one flat field would leave out."""
        found = self._galaxies
        require_enough(len(found.lon), self.name)
        if not one_field:
            return found
        are_strays = strays(found.lon, found.lat, self.name)
        return found.subset(usable_rows({STRAY: are_strays}, self.name))

    def chunks(self) -> Iterator[Galaxies]:
        """Their shapes as the table had them, since a tile corrects its own."""
        shears = flipped(self._galaxies, self.flips).ellipticity
        first, second = self._galaxies.response
        yield replace(self._galaxies, ellipticity=first * shears.real + 1j * second * shears.imag)

    def response(self) -> Response:
        """That which was found on reading."""
        return Response(self._galaxies.response)


def catalogues_in(
    source: Source, by: Names, reading: dict[str, Any]
) -> dict[Group, Catalogue | ReadCatalogue]:
    """The galaxies of each group. `reading` has arguments of `read_galaxies`."""
    if isinstance(source, Galaxies):
        refuse(reading | {"by": by}, "galaxies that are read already")
        calls.current().notes.extend(source.notes)
        return {Group(): ReadCatalogue(source)}
    check_options(reading, read_galaxies)
    opened = GalaxyTable.open(source, **reading)
    groups = selection.groups(opened.table, selection.grouping_columns(opened.table, by))
    return {
        group: Catalogue(opened, group.part_of(opened.table, rows))
        for group, rows in groups.items()
    }
