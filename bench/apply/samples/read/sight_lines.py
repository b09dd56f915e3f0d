"""Sight lines: positions of the user's choice at which values are wanted."""

from dataclasses import dataclass, replace
from typing import Self

from astropy.table import Table

from bench.apply import grouping
from bench.apply.samples.read.tables import SampleColumns
from bench.io.columns import sky_columns
from bench.io.columns.sky_columns import SkyColumns
from bench.io.sources import Source
from bench.io.tables.reader import read_table
from bench.io.tables.selection import Group
from bench.io.tables.table import InputTable
from bench.io.write.user_columns import carry_over
from bench.tracks.grid.contract import Targets


@dataclass(frozen=True)
class SightLines:
    """A table of positions."""

    table: InputTable
    sky: SkyColumns

    @classmethod
    def read(cls, source: Source, named: SampleColumns) -> Self:
        """The samples' column names serve if this table has them too."""
        table = read_table(source, lambda table: sky_columns.usual_sky_names(table) is not None)
        lon, lat = (named.lon, named.lat) if named.lon and table.has(named.lon) else (None, None)
        return cls(
            table, sky_columns.find_sky_columns(table, lon, lat, ("`lon`", "`lat`"), named.unit_deg)
        )

    def of_group(self, group: Group) -> Self:
        """Its own rows, if the table has the group's columns; otherwise all."""
        return replace(self, table=grouping.rows_of(group, self.table))

    def targets(self, samples_frame: str | None) -> tuple[Targets, str | None]:
        """The targets and their frame, which is that of the samples unless the table says."""
        return Targets(*self.sky.read(self.table)), self.sky.frame(self.table) or samples_frame

    def other_columns(self) -> Table:
        """Those beside the positions, such as identifiers."""
        others = Table()
        # The positions are written in the frame that the result's own keywords give.
        frame_columns = self.table.matching(r"rade(c)?sys|equinox")
        carry_over(
            self.table, others, without=(self.sky.lon, self.sky.lat, *frame_columns), out=None
        )
        return others
