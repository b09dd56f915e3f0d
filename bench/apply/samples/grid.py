"""A user's own samples, gridded onto a map, a cube, a HEALPix map or sight lines."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from bench.apply import grouping
from bench.apply.methods import answer_required
from bench.apply.samples import slabs
from bench.apply.samples.beam import beam_after
from bench.apply.samples.footprint import Footprint
from bench.apply.samples.gridder import grid_chunks
from bench.apply.samples.read.files import SampleFiles, Spectra, chunks_by_group
from bench.apply.samples.read.sight_lines import SightLines
from bench.apply.samples.read.tables import SampleColumns, read_sample_tables
from bench.apply.samples.result import (
    Gridded,
    column_names,
    header_of,
    record_beam,
    write_groups,
    write_preview,
)
from bench.apply.samples.sdfits import doppler
from bench.apply.spreading import Maker, spreading
from bench.core import limits
from bench.core.consent import Accepted, consenting
from bench.core.errors import InputError, warn
from bench.core.progress import Progress
from bench.core.units import ARCMIN_PER_DEG, parse_unit
from bench.discovery.labels import split_label
from bench.discovery.registry import Paths
from bench.io.sky.headers import read_sky_map
from bench.io.sky.sky_maps import SkyMap, undistorted
from bench.io.tables.selection import Group, Names
from bench.io.write import outputs
from bench.io.write.writers import require_fits, table_format, with_previews
from bench.science.grid.kernels import Kernel
from bench.tracks.grid.contract import Targets

_PIXELS_PER_FWHM = 3
_FEWEST_PIXELS_PER_FWHM = 2
# So that a pixel of exactly half the FWHM is not warned of for its rounding.
_ROUNDING_MARGIN = 1 + 1e-6
_WITHIN_KERNEL = ("convolve", "fast-gauss", "local-poly", "cygrid", "bin")
_NO_SLABS = "--scheduler shares out the channels of a cube on a map, which must go to --out"


@consenting
def grid_files(
    samples: str | Path | Sequence[str | Path],
    kernel: Kernel,
    *,
    lon: str | None = None,
    lat: str | None = None,
    values: str | None = None,
    weight: str | None = None,
    where: str | None = None,
    unit: str | None = None,
    by: Names = None,
    specsys: str | None = None,
    channels: str | None = None,
    average: int = 1,
    beam_deg: float | None = None,
    header: str | Path | None = None,
    at: str | Path | None = None,
    nside: int | None = None,
    pixel_deg: float | None = None,
    method: str = "convolve",
    plugins: Paths = (),
    out: str | Path | None = None,
    progress: Progress | None = None,
    scheduler: str | None = None,
    accept: Accepted = (),
    overwrite: bool = False,
) -> Any:
    """Grid tables of samples onto a map, a cube, a HEALPix map or sight lines.

    A target's value is sum(v w K) / sum(w K) over the samples within the kernel's support, for
    values v, weights w and the kernel K (Winkel, Lenz & Flöer 2016, A&A 591, A12). Spectra are
    put in one frame of rest, and resampled onto one axis where theirs differ. Missing and flagged
    values are dropped, and counted in a warning.

    At most one of `header`, `at`, `nside` and `pixel_deg` chooses the targets. Without any, the map
    encloses the samples, with three pixels to the kernel's FWHM.

    Parameters
    ----------
    samples : str or Path, or a sequence of them
        Tables with a position and a value or a spectrum in each row. All must have the same number
        of channels and the same unit.
    kernel : Kernel
        The gridding kernel. A FWHM of about half a beam is a good choice.
    lon, lat : str, optional
        The columns of the position, in the file's unit or else in degrees. By default, those with
        usual names. Wherever a column is named, arithmetic on columns will do.
    values : str, optional
        The column of values, or several joined by commas, which make the planes of a cube. By
        default, the only other column, or one with a usual name such as `DATA`.
    weight : str, optional
        The column of weights, `"radiometer"` for EXPOSURE / TSYS^2, or `"none"` for equal ones. By
        default, one with a usual name, or else the radiometer's if those differ between rows.
    where : str, optional
        The rows to use, such as `"IFNUM == 0 and CAL == 'F'"`.
    unit : str, optional
        That of positions which have none, such as `"rad"`.
    by : str or sequence of str, optional
        The columns whose groups are each gridded alone, into files such as `map_IFNUM=0.fits`.
        Sight lines stay one table.
    specsys : str, optional
        The spectral frame, such as `"LSRK"` or `"BARYCENT"`. By default, that of `VELDEF`.
    channels : str, optional
        `"A:B"` keeps the channels from A up to but without B, counted from 0.
    average : int, optional
        How many of those make one channel of the cube.
    beam_deg : float, optional
        The telescope's FWHM in degrees, from which the gridded beam is written. By default, the
        file's `BMAJ` if it has one. Values in Jy or Jy/beam are then given per gridded beam.
    header : str or Path, optional
        A FITS file or a text header whose celestial axes are the map.
    at : str or Path, optional
        A table of sight lines.
    nside : int, optional
        The resolution of a HEALPix map of the whole sky.
    pixel_deg : float, optional
        The pixel of a map that encloses the samples, in degrees. Over half of the kernel's FWHM is
        warned of.
    method : str, optional
        A gridder, as `NAME` or `NAME:key=value,...`. One without `stream` needs all samples in
        memory at once.
    plugins : iterable of str or Path, optional
        Plugin files to load beside the installed plugins.
    out : str or Path, optional
        A file to write, which gets a PNG preview beside it: FITS, or with `at` a table in any
        format. By default nothing is written. A cube of over 2^25 values is made in slabs of
        channels, and needs no memory for the whole; the result's arrays then map the file.
    progress : callable, optional
        Called as `progress(done, total)` with counts of samples, after each chunk.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers grid the slabs of a cube. They must see the
        folder of `out`, and any `plugins`.
    accept : str or sequence of str, optional
        The doubts that are not to stop it. A refusal names its own.
    overwrite : bool, optional
        Whether a file that is no earlier result of skybench's may be replaced.

    Returns
    -------
    Gridded
        The values, their weights and the header. With `by`, a dict of them by labels such as
        `"IFNUM=0"`.

    Raises
    ------
    InputError
        If the tables are ambiguous or disagree, the result would exceed a limit, no sample is
        within reach of a target, or the method gives no result.
    """
    sources = [samples] if isinstance(samples, str | Path) else list(samples)
    choices = [choice for choice in (header, at, nside, pixel_deg) if choice is not None]
    if len(choices) > 1:
        raise InputError("give only one of --header, --at, --nside and --pixel")
    if out is not None:
        require_format = table_format if at else require_fits
        require_format(Path(out))
        if at or by is None:
            outputs.require_free(with_previews([Path(out)]), [*sources, header, at])
        slabs.clear_abandoned(Path(out).parent)
    if scheduler is not None and (out is None or at is not None or nside is not None):
        raise InputError(_NO_SLABS)
    if not sources:
        raise InputError("there are no files to grid")
    if beam_deg is not None and not 0 < beam_deg < 180:
        raise InputError(f"the beam must be between 0 and 180 degrees, not {beam_deg}")
    maker = Maker.of(method, "grid", plugins)
    named = SampleColumns(lon, lat, values, weight, where, parse_unit(unit))
    spectra = Spectra(doppler.checked_frame(specsys), channels, average)
    parts = [part for source in sources for part in read_sample_tables(source, named)]
    groups = chunks_by_group(parts, where, by)
    sight_lines = None if at is None else SightLines.read(at, named)
    template = None if header is None else read_sky_map(header)
    job = _Job(kernel, maker, beam_deg, progress)
    has_own_map = header is None and at is None and nside is None
    paths = grouping.output_paths(out, groups, [*sources, header, at])

    def gridded(group: Group) -> Gridded:
        is_cube = at is None and bool(parts[0].axes(parts[0].table).shape)
        footprint = Footprint(kernel) if has_own_map or is_cube else None
        files = SampleFiles.of(
            groups[group], where=where, group=group, spectra=spectra, footprint=footprint
        )
        if sight_lines is not None:
            own_lines = sight_lines.of_group(group)
            found = job.whole(files, *own_lines.targets(files.frame))
            return replace(found, carried=own_lines.other_columns())
        if nside is not None:
            if footprint is not None and job.keeps_to_kernel:
                footprint.require_filled_sky(nside, files.channels)
            # HEALPix knows no B1950.
            frame = "icrs" if files.frame == "fk4" else files.frame
            return job.whole(files, Targets.healpix(nside), frame)
        sky_map = _choose_map(files, kernel, template, pixel_deg)
        pixels = math.prod(sky_map.shape)
        if footprint is not None and files.shape and job.keeps_to_kernel:
            footprint.require_filled(sky_map, files.frame, files.channels)
        if scheduler is not None and not files.shape:
            raise InputError(_NO_SLABS)
        in_slabs = scheduler is not None or (out and slabs.needs_slabs(pixels, files.channels))
        # Before the pixels' positions are computed, which for a huge map takes long.
        limit = limits.VOXELS_ON_DISK if in_slabs else limits.VOXELS
        what = f"a cube of {pixels} pixels and {files.channels} channels"
        limit.enforce(pixels * files.channels, what)
        if in_slabs:
            return job.in_slabs(files, sky_map, paths[group], scheduler)
        return job.whole(files, Targets.from_header(sky_map), sky_map.frame)

    results = grouping.for_each(groups, gridded)
    if out is not None:
        write_groups(results, Path(out), paths)
    return grouping.by_label(results)


@dataclass(frozen=True)
class _Job:
    """What is done with each group's samples, once its targets are known."""

    kernel: Kernel
    maker: Maker
    beam_deg: float | None
    progress: Progress | None

    @property
    def keeps_to_kernel(self) -> bool:
        """Whether the method is known to fill no target that the kernel does not reach."""
        name, given = split_label(self.maker.label)
        return name in _WITHIN_KERNEL and "widen" not in given

    def whole(self, files: SampleFiles, targets: Targets, frame: Any) -> Gridded:
        limits.enforce_cube_limit((len(targets.lon), files.channels))
        _warn_of_undersampling(targets, self.kernel)
        chunks = files.chunks(frame, self.progress)
        size = (files.length, files.channels)
        with answer_required(self.maker.label):
            values, weights = grid_chunks(self.maker.create(), chunks, size, targets, self.kernel)
        if np.isnan(values).all():
            raise InputError(slabs.NOTHING_IN_REACH)
        found = Gridded.of(values, weights, targets, frame, self.kernel, self.maker.label, files)
        self._record_beam(found.header, files, targets)
        if "BEAMGAIN" in found.header:
            return replace(found, values=found.values * found.header["BEAMGAIN"])
        return found

    def in_slabs(
        self, files: SampleFiles, sky_map: SkyMap, out: Path, scheduler: str | None
    ) -> Gridded:
        targets, frame = Targets.from_header(sky_map), sky_map.frame
        _warn_of_undersampling(targets, self.kernel)

        # A kernel that the method declines is refused before the spectra are copied.
        if hasattr(gridder := self.maker.create(), "stream"):
            with answer_required(self.maker.label):
                gridder.stream(Targets(np.zeros(1), np.zeros(1)), self.kernel)

        def describe() -> fits.Header:
            header = header_of(targets, frame, self.kernel, self.maker.label, files)
            self._record_beam(header, files, targets)
            return header

        work = slabs.SlabWork(self.maker, targets, self.kernel, files.length)
        chunks = files.chunks(frame, self.progress)
        with spreading(self.maker, scheduler) as spread:
            written = slabs.write_in_slabs(out, files, chunks, work, spread, describe)
        values, weights, header, mean = written
        names = column_names(frame, files.first.value_columns)
        found = Gridded(values, weights, header, targets, names)
        write_preview(found, mean, out)
        return found

    def _record_beam(self, header: fits.Header, files: SampleFiles, targets: Targets) -> None:
        beam_deg = self.beam_deg or files.credits.get("BMAJ")
        if isinstance(beam_deg, int | float) and beam_deg > 0:
            maker = self.maker
            beam = beam_after(maker.label, maker.create, beam_deg, self.kernel, targets.pixel_deg)
            if beam:
                record_beam(header, beam_deg, beam)


def _choose_map(
    files: SampleFiles, kernel: Kernel, template: SkyMap | None, pixel_deg: float | None
) -> SkyMap:
    if template is None:
        if files.frame is None:
            warn("the positions' names do not tell their frame; the map calls them RA and Dec")
        return files.enclosing_map(pixel_deg or kernel.fwhm / _PIXELS_PER_FWHM)
    if files.shape and template.wcs.sip is not None:
        warn("a cube cannot have SIP distortions, so it is gridded on the header without them")
        return undistorted(template)
    return template


def _warn_of_undersampling(targets: Targets, kernel: Kernel) -> None:
    coarsest_deg = kernel.fwhm / _FEWEST_PIXELS_PER_FWHM * _ROUNDING_MARGIN
    if targets.pixel_deg and targets.pixel_deg > coarsest_deg:
        pixel_arcmin = ARCMIN_PER_DEG * targets.pixel_deg
        fwhm_arcmin = ARCMIN_PER_DEG * kernel.fwhm
        warn(
            f"pixels of {pixel_arcmin:.3g} arcmin undersample the kernel, whose FWHM is "
            f"{fwhm_arcmin:.3g} arcmin; make them half of that or smaller, or raise --fwhm"
        )
