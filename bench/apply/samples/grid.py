"""A user's own samples, gridded onto a map, a cube, a HEALPix map or sight lines."""

import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from bench.apply import grouping
from bench.apply.methods import Maker, Method, answer_required
from bench.apply.samples import slabs
from bench.apply.samples.beam import beam_after
from bench.apply.samples.footprint import Footprint
from bench.apply.samples.gridder import grid_chunks
from bench.apply.samples.read.files import SampleFiles
from bench.apply.samples.read.scans import as_scans, groups_of, surveyed
from bench.apply.samples.read.sight_lines import SightLines
from bench.apply.samples.result import (
    Gridded,
    column_names,
    header_of,
    notes_on,
    record_beam,
    write_groups,
    write_preview,
)
from bench.apply.samples.watch import Watch
from bench.apply.spreading import spreading
from bench.core import calls, limits
from bench.core.arrays import Array
from bench.core.consent import Accepted, consenting
from bench.core.errors import InputError, Skip, warn
from bench.core.progress import Progress
from bench.core.units import ARCMIN_PER_DEG, Angle, degrees, optional
from bench.discovery.labels import split_label
from bench.discovery.registry import Paths
from bench.io.memory import given
from bench.io.sky.headers import read_sky_map
from bench.io.sky.sky_maps import SkyMap, undistorted
from bench.io.sources import Source
from bench.io.tables.selection import Group, Names
from bench.io.write import outputs
from bench.io.write.writers import require_fits, table_format, with_previews
from bench.science.grid.kernels import Kernel
from bench.science.grid.stripes import Stripes
from bench.tracks.grid.contract import Samples, Targets

_PIXELS_PER_FWHM = 3
_FEWEST_PIXELS_PER_FWHM = 2
# So that a pixel of exactly half the FWHM is not warned of for its rounding.
_ROUNDING_MARGIN = 1 + 1e-6
_WITHIN_KERNEL = ("convolve", "fast-gauss", "local-poly", "cygrid", "bin", "destripe", "weave")
_NO_SLABS = "`scheduler` shares out the channels of a cube on a map, which must go to `out`"


@consenting
def grid_files(
    samples: Source | Sequence[Source],
    kernel: Kernel,
    *,
    by: Names = None,
    beam_deg: Angle | None = None,
    header: Source = None,
    at: Source = None,
    nside: int | None = None,
    pixel_deg: Angle | None = None,
    method: Method = None,
    plugins: Paths = (),
    out: str | Path | None = None,
    progress: Progress | None = None,
    scheduler: str | None = None,
    accept: Accepted = (),
    overwrite: bool = False,
    **reading: Any,
) -> Gridded | dict[str, Gridded]:
    """Grid tables of samples onto a map, a cube, a HEALPix map or sight lines.

    A target's value is sum(v w K) / sum(w K) over the samples within the kernel's support, for
    values v, weights w and the kernel K (Winkel, Lenz & Flöer 2016, A&A 591, A12). Spectra are
    put in one frame of rest, and resampled onto one axis where theirs differ. Missing and flagged
    values are dropped, and counted in a warning.

    At most one of `header`, `at`, `nside` and `pixel_deg` chooses the targets. Without any, the map
    encloses the samples, with three pixels to the kernel's FWHM.

    Parameters
    ----------
    samples : Scans, path or table, or a list of them
        What `read_samples` gives or takes.
    kernel : Kernel
        The gridding kernel. A FWHM of about half a beam is a good choice.
    by : str or sequence of str, optional
        The columns whose groups are each gridded alone, into files such as `map_IFNUM=0.fits`.
        Sight lines stay one table.
    beam_deg : float or Quantity, optional
        The telescope's FWHM, from which the gridded beam is written. By default, the
        file's `BMAJ` if it has one. Values in Jy or Jy/beam are then given per gridded beam.
    header : path, Header or WCS, optional
        Its celestial axes are the map.
    at : path, table or SkyCoord, optional
        Sight lines.
    nside : int, optional
        The resolution of a HEALPix map of the whole sky.
    pixel_deg : float or Quantity, optional
        The pixel of a map that encloses the samples. Over half of the kernel's FWHM is warned of.
    method : str, class or instance, optional
        A gridder. One without `stream` needs all samples in memory at once. By default `convolve`,
        or `destripe` where scan lines cross and disagree.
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
    **reading
        The options of `read_samples`.

    Returns
    -------
    Gridded
        The values, their weights and noise, and the header. With `by`, a dict of them by labels
        such as `"IFNUM=0"`.

    Raises
    ------
    InputError
        If the tables are ambiguous or disagree, the result would exceed a limit, no sample is
        within reach of a target, or the method gives no result.
    """
    if sum(choice is not None for choice in (header, at, nside, pixel_deg)) > 1:
        raise InputError("give only one of `header`, `at`, `nside` and `pixel_deg`")
    at = given(at, "sight lines")
    if out is not None:
        require_format = table_format if at else require_fits
        require_format(Path(out))
        slabs.clear_abandoned(Path(out).parent)
    if scheduler is not None and (out is None or at is not None or nside is not None):
        raise InputError(_NO_SLABS)
    beam_deg = optional(degrees, beam_deg, "beam_deg")
    if beam_deg is not None and beam_deg >= 180:
        raise InputError(f"the beam must be between 0 and 180 degrees, not {beam_deg}")
    if not isinstance(kernel, Kernel):
        raise InputError("the kernel must be a Kernel, such as Kernel.of_width('gauss1d', fwhm)")
    maker = Maker.of("convolve" if method is None else method, "grid", plugins)
    scans = as_scans(samples, reading)
    inputs = [*scans._sources, at, header if isinstance(header, str | Path) else None]
    if out is not None and at:
        outputs.require_free(with_previews([Path(out)]), inputs)
    groups = groups_of(scans, by)
    paths = grouping.output_paths(out, groups, inputs)
    sight_lines = None if at is None else SightLines.read(at, scans._named)
    template = None if header is None else read_sky_map(header)
    pixel_deg = optional(degrees, pixel_deg, "pixel_deg")
    job = _Job(kernel, maker, beam_deg, progress, may_destripe=method is None)
    first = scans._parts[0]
    is_cube = bool(first.axes(first.table).shape)
    needs_footprint = at is None and (is_cube or (header is None and nside is None))

    def gridded(group: Group) -> Gridded:
        footprint = Footprint(kernel) if needs_footprint else None
        files = surveyed(scans, groups[group], group, footprint=footprint)
        if sight_lines is not None:
            return job.at_sight_lines(files, sight_lines.of_group(group))
        if nside is not None:
            return job.on_healpix(files, nside, footprint)
        sky_map = _choose_map(files, kernel, template, pixel_deg)
        return job.on_map(files, sky_map, footprint, paths.get(group), scheduler)

    results = grouping.for_each(groups, gridded)
    if out is not None:
        write_groups(results, Path(out), paths)
    return grouping.by_label(results)


@dataclass(frozen=True)
class _Job:
    """What is done with each group's samples, for each kind of targets."""

    kernel: Kernel
    maker: Maker
    beam_deg: float | None
    progress: Progress | None
    may_destripe: bool

    def at_sight_lines(self, files: SampleFiles, lines: SightLines) -> Gridded:
        found = self._whole(files, *lines.targets(files.frame))
        return replace(found, carried=lines.other_columns())

    def on_healpix(self, files: SampleFiles, nside: int, footprint: Footprint | None) -> Gridded:
        if footprint is not None and self._keeps_to_kernel:
            footprint.require_filled_sky(nside, files.channels)
        # HEALPix knows no B1950.
        frame = "icrs" if files.frame == "fk4" else files.frame
        return self._whole(files, Targets.healpix(nside), frame)

    def on_map(
        self,
        files: SampleFiles,
        sky_map: SkyMap,
        footprint: Footprint | None,
        out: Path | None,
        scheduler: str | None,
    ) -> Gridded:
        if footprint is not None and files.shape and self._keeps_to_kernel:
            footprint.require_filled(sky_map, files.frame, files.channels)
        if scheduler is not None and not files.shape:
            raise InputError(_NO_SLABS)
        pixels = math.prod(sky_map.shape)
        what = f"a cube of {pixels} pixels and {files.channels} channels"
        # Limits come before the pixels' positions, which for a huge map take long to compute.
        if out and (scheduler is not None or slabs.needs_slabs(pixels, files.channels)):
            limits.VOXELS_ON_DISK.enforce(pixels * files.channels, what)
            return self._in_slabs(files, sky_map, out, scheduler)
        limits.VOXELS.enforce(pixels * files.channels, what)
        return self._whole(files, Targets.from_header(sky_map), sky_map.frame)

    @property
    def _keeps_to_kernel(self) -> bool:
        """Whether the method is known to fill no target that the kernel does not reach."""
        name, given = split_label(self.maker.label)
        return name in _WITHIN_KERNEL and "widen" not in given

    def _whole(self, files: SampleFiles, targets: Targets, frame: Any) -> Gridded:
        limits.enforce_cube_limit((len(targets.lon), files.channels))
        _warn_of_undersampling(targets, self.kernel)
        size = (files.length, files.channels)
        watch = Watch(self.kernel)
        maker = self.maker
        with answer_required(maker.label):
            chunks = self._chunks(files, frame, watch)
            found = grid_chunks(maker.create(), chunks, size, targets, self.kernel)
        if np.isnan(found.values).all():
            raise InputError(slabs.NOTHING_IN_REACH)
        if self._calls_for_destriping(watch):
            destriper = replace(maker, label="destripe")
            chunks = _unremarked(files.chunks(frame))
            try:
                again = grid_chunks(destriper.create(), chunks, size, targets, self.kernel)
            except (Skip, InputError) as error:
                warn(f"the scan lines drift, so the map is striped; destripe declines it: {error}")
            else:
                maker, found = (destriper, again) if again.drift_rms else (maker, found)

        header = self._header(files, targets, frame, maker)
        if found.drift_rms is not None:
            header["DRIFTRMS"] = found.drift_rms, "of the drifts that were removed"
        shape = (*files.shape, *targets.shape)
        gain = header.get("BEAMGAIN")

        def scaled(planes: Array) -> Array:
            return (planes * gain if gain else planes).T.reshape(shape)

        weights = found.weights.T.reshape(shape)
        noise = None if found.noise is None else scaled(found.noise)
        return _result(files, targets, frame, header, scaled(found.values), weights, noise)

    def _chunks(self, files: SampleFiles, frame: Any, watch: Watch) -> Iterator[Samples]:
        chunks = files.chunks(frame, self.progress)
        return watch.passing(chunks) if self.may_destripe else chunks

    def _calls_for_destriping(self, watch: Watch) -> bool:
        """Once all samples have passed."""
        stripes = watch.stripes()
        if stripes is Stripes.PARALLEL:
            warn(
                "the scan lines have levels of their own, so the map is striped. They hardly "
                "cross, so `method='destripe'` can remove that only with some of the sky"
            )
        return stripes is Stripes.CROSSING

    def _in_slabs(
        self, files: SampleFiles, sky_map: SkyMap, out: Path, scheduler: str | None
    ) -> Gridded:
        targets, frame = Targets.from_header(sky_map), sky_map.frame
        _warn_of_undersampling(targets, self.kernel)

        # A kernel that the method declines is refused before the spectra are copied.
        if hasattr(gridder := self.maker.create(), "stream"):
            with answer_required(self.maker.label):
                gridder.stream(Targets(np.zeros(1), np.zeros(1)), self.kernel)

        watch = Watch(self.kernel)

        def plan() -> tuple[slabs.SlabWork, fits.Header]:
            maker = self.maker
            if self._calls_for_destriping(watch):
                maker = replace(maker, label="destripe")
            work = slabs.SlabWork(maker, targets, self.kernel, files.length)
            return work, self._header(files, targets, frame, maker)

        chunks = self._chunks(files, frame, watch)
        with spreading(self.maker, scheduler) as spread, answer_required("the gridder"):
            written = slabs.write_in_slabs(out, files, chunks, targets, spread, plan)
        images, header, mean = written
        found = _result(files, targets, frame, header, *images)
        write_preview(found, mean, out)
        return found

    def _header(
        self, files: SampleFiles, targets: Targets, frame: Any, maker: Maker
    ) -> fits.Header:
        """With the beam, once all samples have been read."""
        header = header_of(targets, frame, self.kernel, maker.label, files)
        beam_deg = self.beam_deg or files.credits.get("BMAJ")
        if isinstance(beam_deg, int | float) and beam_deg > 0:
            beam = beam_after(maker.label, maker.create, beam_deg, self.kernel, targets.pixel_deg)
            if beam:
                record_beam(header, beam_deg, beam)
        return header


def _result(
    files: SampleFiles,
    targets: Targets,
    frame: Any,
    header: fits.Header,
    values: Array,
    weights: Array,
    noise: Array | None = None,
) -> Gridded:
    names = column_names(frame, files.first.value_columns)
    return Gridded(values, weights, header, targets, names, notes=notes_on(header), noise=noise)


def _unremarked(chunks: Iterator[Samples]) -> Iterator[Samples]:
    """Chunks that are read for the second time. What they lack has been said."""
    while True:
        with warnings.catch_warnings(action="ignore"), calls.within(notes=[]):
            chunk = next(chunks, None)
        if chunk is None:
            return
        yield chunk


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
            f"{fwhm_arcmin:.3g} arcmin; make them half of that or smaller, or raise `fwhm`"
        )
