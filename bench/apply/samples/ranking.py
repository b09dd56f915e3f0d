"""Choosing a gridder and its kernel for a user's samples, by a known sky at their positions."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from astropy.table import Table

from bench.apply import grouping, recommending
from bench.apply.extracts import write_extract
from bench.apply.recommending import Recommendation, angle_text
from bench.apply.samples import doppler, widths
from bench.apply.samples.sample_files import SampleFiles, Spectra, chunks_by_group
from bench.apply.samples.sample_tables import SampleColumns, read_sample_tables
from bench.apply.samples.windows import Windows, read_windows
from bench.core import sphere
from bench.core.errors import InputError, warn
from bench.core.units import parse_unit
from bench.discovery.registry import discover
from bench.io.selection import Group, Names
from bench.run.runner import run_suite
from bench.science.grid import sky_and_noise

_FIELDS = 12
_FAINT_SKY_SIGMAS = 1.0
"""The RMS that is assumed of a sky that cannot be seen, over the noise of a square beam."""
_COARSEST_PIXEL_BEAMS = 1 / 3
_PIXELS_PER_FWHM = 3


def rank_samples(
    samples: str | Path | Sequence[str | Path],
    beam_deg: float,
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
    sky_rms: float | None = None,
    methods: Sequence[str] = (),
    out: str | Path | None = None,
    **options: Any,
) -> Recommendation:
    """Rank gridders and kernel widths for a scan, and say how to apply the winner.

    Each field is a new sky of point sources, as strong as the scan's own sky, at the scan's own
    positions and weights. Its noise is the scan's own residuals, each with a random sign.

    Parameters
    ----------
    samples : str or Path, or a sequence of them
        Tables with a position and a value or a spectrum in each row. Of spectra, the channel that
        shows the sky best is used.
    beam_deg : float
        The telescope's FWHM, in degrees.
    lon, lat, values, weight, where, unit : str, optional
        The columns and rows, as for `grid_files`.
    by : str or sequence of str, optional
        The columns whose groups each make a dataset.
    specsys, channels, average : optional
        The spectral axis, as for `grid_files`.
    sky_rms : float, optional
        The RMS of the injected sky, in the unit of the values. By default it is measured.
    methods : sequence of str, optional
        Gridders, as `NAME` or `NAME:key=value,...`; by default the built-in ones. One that has a
        parameter `widen` is tried at many widths, and others get a kernel of half a beam.
    out : str or Path, optional
        The run's folder. By default `runs/rank-NAME`, after the first file.
    **options
        Passed on to `run_suite`: `plugins`, `tune`, `rank_by`, `workers` and the rest.

    Returns
    -------
    Recommendation
        The run, the method and its kernel's FWHM, and what each width does.

    Raises
    ------
    InputError
        If the tables cannot be gridded, the samples are beams apart or all equal, or a method or
        setting is invalid.
    """
    sources = [samples] if isinstance(samples, str | Path) else list(samples)
    if not sources:
        raise InputError("there are no files of samples")
    if not 0 < beam_deg <= 10:
        raise InputError(f"the beam must be between 0 and 10 degrees, not {beam_deg:g}")
    if sky_rms is not None and not 0 < sky_rms < math.inf:
        raise InputError(f"--sky-rms must be positive, not {sky_rms:g}")
    plugins = list(options.get("plugins", ()))
    labels = widths.swept(methods, discover(plugins))
    named = SampleColumns(lon, lat, values, weight, where, parse_unit(unit))
    spectra = Spectra(doppler.checked_frame(specsys), channels, average)
    parts = [part for source in sources for part in read_sample_tables(source, named)]
    groups = chunks_by_group(parts, where, by)
    folder = recommending.run_folder(out, "rank", sources[0])

    def observed(group: Group) -> _Observed:
        files = SampleFiles(groups[group], where=where, group=group, spectra=spectra)
        return _observed(read_windows(files, beam_deg), beam_deg, sky_rms)

    found = grouping.for_each(groups, observed)
    datasets = [
        {
            "name": "own-samples",
            "label": recommending.label_of(sources[0], group.label),
            "path": write_extract(folder, number, each.cards, each.windows),
            "fields": max(_FIELDS // len(found), _FIELDS // 2),
        }
        for number, (group, each) in enumerate(found.items())
    ]
    suite = {"title": f"Gridders for {recommending.label_of(sources[0])}", "datasets": datasets}
    run = run_suite(suite, methods=labels, out=folder, **options)

    choice = widths.choose(run, beam_deg, options.get("rank_by"))
    if choice is None:
        return Recommendation(run, None, None)
    method, fwhm_deg, reason = choice
    flags: dict[str, Any] = {"--lon": lon, "--lat": lat, "--values": values, "--weight": weight}
    flags |= {"--where": where, "--unit": unit, "--by": recommending.joined(by)}
    flags |= {"--specsys": specsys, "--channels": channels}
    flags |= {"--average": None if average == 1 else average, "--beam": angle_text(beam_deg)}
    flags["--fwhm"] = angle_text(fwhm_deg, digits=3)
    if fwhm_deg / _PIXELS_PER_FWHM > _COARSEST_PIXEL_BEAMS * beam_deg:
        flags["--pixel"] = angle_text(_COARSEST_PIXEL_BEAMS * beam_deg, digits=2)
    flags |= {"-m": method, "--plugin": plugins, "--out": folder / "map.fits"}
    sample_noise = float(np.mean([each.cards["NOISE"] for each in found.values()]))
    return Recommendation(
        run=run,
        method=method,
        command=recommending.command_line("grid", sources, flags),
        reason=reason,
        fwhm_deg=fwhm_deg,
        widths=widths.width_table(run, beam_deg, sample_noise),
    )


class _Observed(NamedTuple):
    """What the dataset `own-samples` needs of one group."""

    cards: dict[str, Any]
    windows: list[Table]


def _observed(windows: Windows, beam_deg: float, sky_rms: float | None) -> _Observed:
    weights = [np.asarray(samples.weights) for samples in windows.samples]
    typical_weight = np.median(np.concatenate(weights))
    planes = []
    for centre, samples, own in zip(windows.centres, windows.samples, weights, strict=True):
        places = sphere.stereographic(samples.lon, samples.lat, centre) / beam_deg
        planes.append(sky_and_noise.Window(places, samples.values, own / typical_weight))
    found = sky_and_noise.separate(planes)
    if found is None:
        raise InputError(
            "no samples lie within a few beams of each other and differ, so their noise cannot be "
            "measured; check --beam, --values and --unit"
        )
    origin = "as given" if sky_rms else "as measured"
    if along := sky_and_noise.without_stripes(planes, found):
        across_rms, along_rms = (math.hypot(f.sky_rms, f.noise_rms) for f in (found, along))
        warn(
            f"the scan is striped: it varies by {across_rms:.2g} across its lines, and by "
            f"{along_rms:.2g} along them. No gridder removes that, so subtract each line's "
            "baseline first. The ranking is for the scan without its stripes"
        )
        found = along
    if not (sky_rms or found.is_detected):
        warn("no sky stands out of the noise, so a faint one is assumed; see --sky-rms")
        sky_rms = _FAINT_SKY_SIGMAS * found.noise_rms / math.sqrt(_weight_per_beam(planes))
        origin = "assumed"
    cards = {
        "TRACK": "grid",
        "BEAM": beam_deg,
        "KERNEL": widths.KERNEL_BEAMS,
        "RADIUS": windows.radius_deg,
        "WINDOWS": len(planes),
        "CHANNEL": -1 if windows.channel is None else windows.channel,
        "SKY": sky_rms or found.sky_rms,
        "SKYFROM": origin,
        "NOISE": float(np.sqrt(np.mean(np.concatenate(found.noise) ** 2))),
    }
    tables = []
    for (lon, lat), samples, plane, noise in zip(
        windows.centres, windows.samples, planes, found.noise, strict=True
    ):
        columns = {"lon": samples.lon, "lat": samples.lat, "weight": plane.weights, "noise": noise}
        tables.append(Table(columns, meta={"LON": lon, "LAT": lat}))
    return _Observed(cards, tables)


def _weight_per_beam(planes: list[sky_and_noise.Window]) -> float:
    """In a square beam that has any samples."""
    squares = sum(len(np.unique(np.floor(plane.places) @ [1, 1j])) for plane in planes)
    return sum(plane.weights.sum() for plane in planes) / squares
