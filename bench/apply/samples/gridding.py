"""A user's own samples, gridded onto a map, a cube, a HEALPix map or sight lines."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bench.apply.angles import ARCMIN_PER_DEG
from bench.apply.answering import answer_required
from bench.apply.samples.gridded import Gridded
from bench.apply.samples.sample_files import SampleFiles
from bench.core import limits
from bench.core.arrays import Array
from bench.core.errors import InputError, warn
from bench.core.progress import Progress
from bench.discovery.registry import Paths, create_method
from bench.io import sky_columns
from bench.io.headers import read_sky_map
from bench.io.reader import read_table
from bench.io.sky_maps import SkyMap, enclosing_map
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
    header: str | Path | None = None,
    at: str | Path | None = None,
    nside: int | None = None,
    pixel_deg: float | None = None,
    method: str = "convolve",
    plugins: Paths = (),
    out: str | Path | None = None,
    progress: Progress | None = None,
) -> Gridded:
    """Grid tables of samples onto a map, a cube, a HEALPix map or sight lines.

    A target's value is sum(v w K) / sum(w K) over the samples within the kernel's support, for
    values v, weights w and the kernel K (Winkel, Lenz & Flöer 2016, A&A 591, A12). Spectra are
    gridded channel by channel, and never resampled. Missing values are dropped, and counted in a
    warning.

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
        usual names.
    values : str, optional
        The column of values, or several joined by commas, which make the planes of a cube. By
        default, the only other column, or one with a usual name such as `DATA`.
    weight : str, optional
        The column of weights, or `"none"` for equal ones. By default, one with a usual name if
        there is one.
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
        The values, their weights and the header.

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
    gridder = create_method(method, "grid", plugins=plugins)
    files = SampleFiles.open(sources, lon, lat, values, weight)

    frame: Any
    if at is not None:
        targets, own_frame = _read_sight_lines(at, lon, lat)
        frame = own_frame or files.frame
    elif nside is not None:
        targets = Targets.healpix(nside)
        frame = files.frame
    else:
        sky_map = _choose_map(files, kernel, header, pixel_deg)
        targets = Targets.from_header(sky_map)
        frame = sky_map.frame
    limits.enforce_cube_limit((len(targets.lon), files.channels))
    _warn_of_undersampling(targets, kernel)

    chunks = _reporting(files.chunks(frame), files.length, progress)
    with answer_required(method):
        result, weights = _grid(gridder, files, chunks, targets, kernel)
    if np.isnan(result).all():
        raise InputError("no usable sample lies within the kernel's reach of any target")
    gridded = Gridded.of(
        result, weights, targets=targets, frame=frame, kernel=kernel, method=method, files=files
    )
    if out is not None:
        gridded.write(out)
    return gridded


def _read_sight_lines(
    source: str | Path, lon: str | None, lat: str | None
) -> tuple[Targets, str | None]:
    """The targets and their frame. The samples' column names serve if this table has them too."""
    table = read_table(source, lambda table: sky_columns.usual_sky_names(table) is not None)
    if not (lon and table.match([lon])):
        lon = lat = None
    columns = sky_columns.find_sky_columns(table, lon, lat, ("--lon", "--lat"))
    return Targets(*columns.read(table)), columns.frame


def _choose_map(
    files: SampleFiles, kernel: Kernel, header: str | Path | None, pixel_deg: float | None
) -> SkyMap:
    if header is not None:
        sky_map = read_sky_map(header)
    else:
        if files.frame is None:
            warn("the positions' names do not tell their frame; the map calls them RA and Dec")
        pixel_deg = pixel_deg or kernel.fwhm / _PIXELS_PER_FWHM
        lon, lat = files.outline()
        sky_map = enclosing_map(lon, lat, pixel_deg, files.frame, margin_deg=kernel.radius)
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


def _reporting(
    chunks: Iterator[Samples], total: int, progress: Progress | None
) -> Iterator[Samples]:
    """The same chunks, with the progress told once each has been dealt with."""
    done = 0
    for chunk in chunks:
        yield chunk
        done += len(chunk.lon)
        if progress:
            progress(done, total)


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
