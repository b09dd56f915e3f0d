"""A user's own samples, gridded onto a map, a cube, a HEALPix map or sight lines."""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bench.apply import grouping
from bench.apply.angles import ARCMIN_PER_DEG
from bench.apply.answering import answer_required
from bench.apply.samples import doppler
from bench.apply.samples.footprint import Footprint
from bench.apply.samples.gridded import Gridded, with_beam, write_groups
from bench.apply.samples.response import beam_after
from bench.apply.samples.sample_files import SampleFiles, Spectra, chunks_by_group
from bench.apply.samples.sample_tables import SampleColumns, read_sample_tables
from bench.apply.samples.sight_lines import SightLines
from bench.core import limits
from bench.core.arrays import Array
from bench.core.errors import InputError, warn
from bench.core.progress import Progress
from bench.core.units import parse_unit
from bench.discovery.registry import Paths, discover
from bench.io.headers import read_sky_map
from bench.io.selection import Group, Names
from bench.io.sky_maps import SkyMap, undistorted
from bench.io.writers import protect_inputs, require_fits, table_format
from bench.science.grid.kernels import Kernel
from bench.tracks.answers import validated
from bench.tracks.grid import TRACK
from bench.tracks.grid.contract import GridProblem, Samples, Targets
from bench.tracks.protocol import answer_of

_PIXELS_PER_FWHM = 3
_FEWEST_PIXELS_PER_FWHM = 2
# So that a pixel of exactly half the FWHM is not warned of for its rounding.
_ROUNDING_MARGIN = 1 + 1e-6
_FLOAT64_BYTES = 8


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
        default, one with a usual name if there is one.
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
        file's `BMAJ` if it has one. Values in Jy/beam are then given per gridded beam.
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
        format. By default nothing is written.
    progress : callable, optional
        Called as `progress(done, total)` with counts of samples, after each chunk.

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
        protect_inputs(Path(out), [*sources, header, at])
    if not sources:
        raise InputError("there are no files to grid")
    if beam_deg is not None and not 0 < beam_deg < 180:
        raise InputError(f"the beam must be between 0 and 180 degrees, not {beam_deg}")
    registry = discover(plugins)
    registry.create(method, "grid")
    named = SampleColumns(lon, lat, values, weight, where, parse_unit(unit))
    spectra = Spectra(doppler.checked_frame(specsys), channels, average)
    parts = [part for source in sources for part in read_sample_tables(source, named)]
    groups = chunks_by_group(parts, where, by)
    sight_lines = None if at is None else SightLines.read(at, named)
    template = None if header is None else read_sky_map(header)
    needs_footprint = header is None and at is None and nside is None

    def gridded(group: Group) -> Gridded:
        footprint = Footprint(kernel) if needs_footprint else None
        files = SampleFiles(
            groups[group], where=where, group=group, spectra=spectra, footprint=footprint
        )
        frame: Any
        own_lines = sight_lines.of_group(group) if sight_lines else None
        if own_lines is not None:
            targets, frame = own_lines.targets(files.frame)
        elif nside is not None:
            targets = Targets.healpix(nside)
            # HEALPix knows no B1950.
            frame = "icrs" if files.frame == "fk4" else files.frame
        else:
            sky_map = _choose_map(files, kernel, template, pixel_deg)
            targets, frame = Targets.from_header(sky_map), sky_map.frame
        limits.enforce_cube_limit((len(targets.lon), files.channels))
        _warn_of_undersampling(targets, kernel)
        with answer_required(method):
            gridder = registry.create(method, "grid")
            result, weights = _grid(gridder, files, files.chunks(frame, progress), targets, kernel)
        if np.isnan(result).all():
            raise InputError("no usable sample lies within the kernel's reach of any target")
        found = Gridded.of(
            result, weights, targets=targets, frame=frame, kernel=kernel, method=method, files=files
        )
        own_beam_deg = beam_deg or files.credits.get("BMAJ")
        if isinstance(own_beam_deg, int | float) and own_beam_deg > 0:
            create = functools.partial(registry.create, method, "grid")
            beam = beam_after(method, create, own_beam_deg, kernel, targets.pixel_deg)
            found = with_beam(found, own_beam_deg, beam) if beam else found
        return replace(found, carried=own_lines.other_columns() if own_lines else None)

    results = grouping.for_each(groups, gridded)
    if out is not None:
        write_groups(results, Path(out), [*sources, header, at])
    by_label = {group.label: result for group, result in results.items()}
    return by_label.get("", by_label)


def _choose_map(
    files: SampleFiles, kernel: Kernel, template: SkyMap | None, pixel_deg: float | None
) -> SkyMap:
    if template is None:
        if files.frame is None:
            warn("the positions' names do not tell their frame; the map calls them RA and Dec")
        sky_map = files.enclosing_map(pixel_deg or kernel.fwhm / _PIXELS_PER_FWHM)
    elif files.shape and template.wcs.sip is not None:
        warn("a cube cannot have SIP distortions, so it is gridded on the header without them")
        sky_map = undistorted(template)
    else:
        sky_map = template
    # Before the pixels' positions are computed, which for a huge map takes long.
    limits.enforce_cube_limit((math.prod(sky_map.shape), files.channels))
    return sky_map


def _warn_of_undersampling(targets: Targets, kernel: Kernel) -> None:
    coarsest_deg = kernel.fwhm / _FEWEST_PIXELS_PER_FWHM * _ROUNDING_MARGIN
    if targets.pixel_deg and targets.pixel_deg > coarsest_deg:
        pixel_arcmin = ARCMIN_PER_DEG * targets.pixel_deg
        fwhm_arcmin = ARCMIN_PER_DEG * kernel.fwhm
        warn(
            f"pixels of {pixel_arcmin:.3g} arcmin undersample the kernel, whose FWHM is "
            f"{fwhm_arcmin:.3g} arcmin; make them half of that or smaller, or raise --fwhm"
        )


def _grid(
    gridder: Any, files: SampleFiles, chunks: Iterator[Samples], targets: Targets, kernel: Kernel
) -> tuple[Array, Array]:
    """Values and weights. A method without `stream` gets all samples at once, and gives none."""
    stream = gridder.stream(targets, kernel) if hasattr(gridder, "stream") else None
    if stream is None:
        _require_room_in_memory(files)
        samples = _joined(list(chunks))
        answer = answer_of(TRACK, gridder, GridProblem(samples, targets, kernel))
        weights = np.isfinite(answer["values"]).astype(np.float32)
        return answer["values"], weights
    for chunk in chunks:
        stream.add(chunk)
    # The answer has the same shape for any chunk as for all of them.
    slots = TRACK.slots(GridProblem(chunk, targets, kernel))
    answer = validated({"values": stream.result()}, slots)
    return answer["values"], stream.weights()


def _require_room_in_memory(files: SampleFiles) -> None:
    numbers_per_sample = 2 + files.channels
    total_bytes = _FLOAT64_BYTES * files.length * numbers_per_sample
    limits.LOADED_BYTES.enforce(total_bytes, "this method needs all samples in memory")


def _joined(chunks: list[Samples]) -> Samples:
    """The chunks as one. If only some have weights, the others' samples weigh 1."""
    lon = np.concatenate([chunk.lon for chunk in chunks])
    lat = np.concatenate([chunk.lat for chunk in chunks])
    values = np.concatenate([chunk.values for chunk in chunks])
    if all(chunk.weights is None for chunk in chunks):
        return Samples(lon, lat, values, None)
    weights = [
        np.ones_like(chunk.lon) if chunk.weights is None else chunk.weights for chunk in chunks
    ]
    return Samples(lon, lat, values, np.concatenate(weights))
