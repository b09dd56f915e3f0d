"""A user's own samples, gridded onto a map, a cube, a HEALPix map or sight lines."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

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
from bench.io.sky_maps import enclosing_map
from bench.io.writers import protect_inputs, require_fits, table_format
from bench.science.grid.kernels import Kernel
from bench.tracks.answers import validated
from bench.tracks.grid import TRACK
from bench.tracks.grid.contract import GridProblem, Samples, Targets
from bench.tracks.protocol import answer_of

_PIXELS_PER_FWHM = 3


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
    """Grid tables of samples; with `out`, also write the result and a PNG preview beside it.

    Without `header`, `at` or `nside`, the map encloses the samples, by default with three pixels
    to the kernel's FWHM.
    """
    sources = [samples] if isinstance(samples, str | Path) else list(samples)
    if sum(choice is not None for choice in (header, at, nside, pixel_deg)) > 1:
        raise InputError("give only one of --header, --at, --nside and --pixel")
    if out is not None:
        (table_format if at else require_fits)(Path(out))
        protect_inputs(Path(out), [*sources, header, at])
    gridder = create_method(method, "grid", plugins=plugins)
    files = SampleFiles.open(sources, lon, lat, values, weight)
    frame: Any = files.frame
    if at is not None:
        table = read_table(at, lambda table: sky_columns.usual_sky_names(table) is not None)
        x, y = (lon, lat) if lon and table.match([lon]) else (None, None)
        columns = sky_columns.find_sky_columns(table, x, y, ("--lon", "--lat"))
        targets, frame = Targets(*columns.read(table)), columns.frame or frame
    elif nside is not None:
        targets = Targets.healpix(nside)
    else:
        if header is not None:
            sky_map = read_sky_map(header)
        else:
            if frame is None:
                warn("the positions' names do not tell their frame; the map calls them RA and Dec")
            pixel = pixel_deg or kernel.fwhm / _PIXELS_PER_FWHM
            sky_map = enclosing_map(*files.outline(), pixel, frame, kernel.radius)
        # Before the pixels' positions are computed, which for a huge map takes long.
        limits.enforce_cube_limit((math.prod(sky_map.shape), math.prod(files.shape)))
        targets, frame = Targets.from_header(sky_map), sky_map.frame
    limits.enforce_cube_limit((len(targets.lon), math.prod(files.shape)))
    if targets.pixel_deg and targets.pixel_deg > kernel.fwhm / 2 * (1 + 1e-6):
        warn(
            f"pixels of {60 * targets.pixel_deg:.3g} arcmin undersample the kernel, whose FWHM is "
            f"{60 * kernel.fwhm:.3g} arcmin; make them half of that or smaller, or raise --fwhm"
        )
    with answer_required(method):
        result, weights = _grid(gridder, files, frame, targets, kernel, progress)
    if np.isnan(result).all():
        raise InputError("no usable sample lies within the kernel's reach of any target")
    gridded = Gridded.of(result, weights, targets, frame, kernel, method, files)
    if out is not None:
        gridded.write(out)
    return gridded


def _grid(
    gridder: Any,
    files: SampleFiles,
    frame: Any,
    targets: Targets,
    kernel: Kernel,
    progress: Progress | None,
) -> tuple[Array, Array]:
    """Values and weights. A method without `stream` gets all samples at once, and gives none."""
    stream = gridder.stream(targets, kernel) if hasattr(gridder, "stream") else None
    if stream is None:
        size = 8 * files.length * (2 + math.prod(files.shape))
        limits.LOADED_BYTES.enforce(size, "this method needs all samples in memory")
    held: list[Samples] = []
    done = 0
    for chunk in files.chunks(frame):
        (held.append if stream is None else stream.add)(chunk)
        done += len(chunk.lon)
        if progress:
            progress(done, files.length)
    if stream is not None:
        slots = TRACK.slots(GridProblem(chunk, targets, kernel))
        return validated({"values": stream.result()}, slots)["values"], stream.weights()
    joined = [np.concatenate([getattr(c, name) for c in held]) for name in ("lon", "lat", "values")]
    weights = None
    if any(chunk.weights is not None for chunk in held):
        weights = np.concatenate(
            [np.ones_like(c.lon) if c.weights is None else c.weights for c in held]
        )
    samples = Samples(joined[0], joined[1], joined[2], weights)
    result = answer_of(TRACK, gridder, GridProblem(samples, targets, kernel))["values"]
    return result, np.isfinite(result).astype(np.float32)
