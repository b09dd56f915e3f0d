"""`read_samples`: the door for a user's samples."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from bench.apply.described import Described
from bench.apply.samples.read.files import Chunk, SampleFiles, Spectra, chunks_by_group
from bench.apply.samples.read.line_columns import with_lines
from bench.apply.samples.read.tables import SampleColumns, SampleTable, read_sample_tables
from bench.apply.samples.sdfits import doppler
from bench.apply.samples.spool import joined
from bench.core import calls
from bench.core.arguments import check_options, refuse
from bench.core.consent import Accepted, consenting
from bench.core.errors import listing
from bench.core.units import parse_unit
from bench.io.memory import each_given
from bench.io.sources import Source
from bench.io.tables.selection import Group, Names
from bench.tracks.grid.contract import Samples, columns_of


@dataclass(frozen=True, repr=False)
class Scans(Described):
    """Tables of samples whose columns are known. `read_samples` makes them.

    Their rows are read a chunk at a time, whenever they are needed, as they may not fit in memory.

    Parameters
    ----------
    notes : list of str
        The warnings so far. Dropped rows are counted when they are read.
    """

    notes: list[str]
    _sources: list[Source]
    _parts: list[SampleTable]
    _named: SampleColumns
    _spectra: Spectra

    def __str__(self) -> str:
        rows = sum(part.table.length for part in self._parts)
        values = listing(self._parts[0].value_columns)
        return f"{rows} rows of {values}, in {listing(self._sources, 3)}."

    @consenting
    def load(self, *, accept: Accepted = ()) -> Samples:
        """Read all usable rows, to hand them to a gridder yourself.

        Parameters
        ----------
        accept : str or sequence of str, optional
            The doubts that are not to stop it. A refusal names its own.

        Returns
        -------
        Samples
            In the tables' own frame, with spectra on one axis, and with any scan lines.
        """
        files = surveyed(self, groups_of(self, None)[Group()], Group())
        return with_lines(joined(list(files.chunks(files.frame))))


@consenting
def read_samples(
    samples: Source | Sequence[Source],
    *,
    lon: str | None = None,
    lat: str | None = None,
    values: str | None = None,
    weight: str | None = None,
    where: str | None = None,
    unit: Any = None,
    specsys: str | None = None,
    channels: str | None = None,
    average: int = 1,
    line: Names = None,
    time: str | None = None,
    accept: Accepted = (),
) -> Scans:
    """Open tables of samples or spectra, for `grid_files` or `rank_samples`.

    Parameters
    ----------
    samples : path, Table, DataFrame, structured array or dict of arrays, or a list of them
        A position and a value or a spectrum in each row. All must have the same number of channels
        and the same unit. HDUs and `Samples` will do too.
    lon, lat : str, optional
        The columns of the position, in their own unit or else in degrees. By default, those with
        usual names. Wherever a column is named, arithmetic on columns will do.
    values : str, optional
        The column of values, or several joined by commas, which make the planes of a cube. By
        default, the only other column, or one with a usual name such as `DATA`.
    weight : str, optional
        The column of weights, `"radiometer"` for EXPOSURE / TSYS^2, or `"none"` for equal ones. By
        default, one with a usual name, or else the radiometer's if those differ between rows.
    where : str, optional
        The rows to use, such as `"IFNUM == 0 and CAL == 'F'"`.
    unit : str, Unit or Quantity, optional
        That of positions which have none, such as `"rad"`.
    specsys : str, optional
        The spectral frame, such as `"LSRK"` or `"BARYCENT"`. By default, that of `VELDEF`.
    channels : str, optional
        `"A:B"` keeps the channels from A up to but without B, counted from 0.
    average : int, optional
        How many of those make one channel of the cube.
    line : str or sequence of str, optional
        The columns in which scan lines and feeds differ. By default, those with usual names such as
        `SCAN` and `FEED`. A line also ends wherever the telescope turns.
    time : str, optional
        The column of times, as numbers or ISO dates. By default one such as `MJD`, or else the
        rows' order.
    accept : str or sequence of str, optional
        The doubts that are not to stop it. A refusal names its own.

    Returns
    -------
    Scans

    Raises
    ------
    InputError
        If the columns are unknown or ambiguous.
    """
    if isinstance(samples, Samples):
        samples, values = columns_of(samples), values or "value"
    sources = each_given(samples, "samples")
    named = SampleColumns(lon, lat, values, weight, where, parse_unit(unit), line, time)
    spectra = Spectra(doppler.checked_frame(specsys), channels, average)
    parts = [part for source in sources for part in read_sample_tables(source, named)]
    return Scans(calls.notes(), sources, parts, named, spectra)


def as_scans(samples: Source, reading: dict[str, Any]) -> Scans:
    """Read them, unless that is done."""
    check_options(reading, read_samples)
    if not isinstance(samples, Scans):
        return read_samples(samples, **reading)
    refuse(reading, "samples that are read already")
    calls.current().notes.extend(samples.notes)
    return samples


def groups_of(scans: Scans, by: Names) -> dict[Group, list[Chunk]]:
    """For each group, the chunks in which it has rows."""
    return chunks_by_group(scans._parts, scans._named.where, by)


def surveyed(scans: Scans, chunks: list[Chunk], group: Group, **options: Any) -> SampleFiles:
    """One group's samples, once it is known that they make one cube."""
    where = scans._named.where
    return SampleFiles.of(chunks, where=where, group=group, spectra=scans._spectra, **options)
