"""What a mock needs of a user's scan: its positions, its noise, and what its sky is like."""

import math
from typing import Any, NamedTuple

import numpy as np
from astropy.table import Table

from bench.apply.methods import answer_required
from bench.apply.samples.rank import widths
from bench.apply.samples.rank.windows import Windows
from bench.apply.samples.watch import stripes_in
from bench.core import sphere
from bench.core.arrays import Array
from bench.core.errors import InputError, warn
from bench.discovery.registry import create_method
from bench.science.grid import sky_and_noise, sky_scales
from bench.science.grid.kernels import Kernel
from bench.science.grid.stripes import Stripes
from bench.tracks.grid.contract import Samples

_FAINT_SKY_SIGMAS = 1.0
"""The RMS that is assumed of a sky that cannot be seen, over the noise of a square beam."""
_LEAST_SOURCES = 1e-3
"""Of a smooth sky's RMS. The resolution is measured on point sources, so there must be some."""


class Observed(NamedTuple):
    """What the dataset `own-samples` needs of one group."""

    cards: dict[str, Any]
    windows: list[Table]
    kernel_beams: float
    """The FWHM of the Gaussian mean that should suit it best."""
    has_lines: bool


def observe(windows: Windows, beam_deg: float, sky_rms: float | None) -> Observed:
    """Measure the sky and the noise. `sky_rms` replaces the sky's."""
    weights = [np.asarray(samples.weights) for samples in windows.samples]
    typical_weight = np.median(np.concatenate(weights))
    planes = []
    drifts = _drifts(windows, beam_deg)
    for centre, samples, own, drift in zip(
        windows.centres, windows.samples, weights, drifts, strict=True
    ):
        places = sphere.stereographic(samples.lon, samples.lat, centre) / beam_deg
        planes.append(sky_and_noise.Window(places, samples.values - drift, own / typical_weight))
    tables = [_table(*each) for each in zip(windows.centres, windows.samples, drifts, strict=True)]
    wild = [sky_and_noise.spikes(plane) for plane in planes]
    if count := sum(map(np.count_nonzero, wild)):
        warn(
            f"{count} samples are spikes, as of interference, which every gridder would spread; "
            "drop them with `where`. The ranking is for the scan without them"
        )
        tables = [own[~bad] for own, bad in zip(tables, wild, strict=True)]
        planes = [plane.without(bad) for plane, bad in zip(planes, wild, strict=True)]
    found = sky_and_noise.separate(planes)
    if found is None:
        raise InputError(
            "no samples lie within a few beams of each other and differ, so their noise cannot be "
            "measured; check `beam_deg`, `values` and `unit`"
        )
    origin = "as given" if sky_rms else "as measured"
    drift_rms = float(np.sqrt(np.mean(np.concatenate(drifts) ** 2)))
    if drift_rms:
        warn(
            f"the scan lines drift by {drift_rms:.2g}, beside noise of {found.noise_rms:.2g}. Each "
            "simulated scan has those drifts, with random signs"
        )
    along = None if drift_rms else sky_and_noise.without_stripes(planes, found)
    if along:
        across_rms, along_rms = (math.hypot(f.sky_rms, f.noise_rms) for f in (found, along))
        warn(
            f"the scan is striped: it varies by {across_rms:.2g} across its lines, and by "
            f"{along_rms:.2g} along them. Name its lines with `line` and `time`, so that "
            "destripe can race. The ranking is for the scan without its stripes"
        )
        found = along
    # Stripes would pass for a smooth sky.
    scales = None if sky_rms or along else sky_scales.smooth_sky(planes)
    weight_per_beam = _weight_per_beam(planes)
    if not (sky_rms or scales or found.is_detected):
        warn("no sky stands out of the noise, so a faint one is assumed; see `sky_rms`")
        sky_rms = _FAINT_SKY_SIGMAS * found.noise_rms / math.sqrt(weight_per_beam)
        origin = "assumed"
    if scales is None:
        is_beam = sky_scales.WIDTHS == 1
        scales = sky_scales.Scales(is_beam * (sky_rms or found.sky_rms) ** 2, found.noise_rms**2)
    noises = [own * math.sqrt(scales.noise) / found.noise_rms for own in found.noise]
    cards = {
        "TRACK": "grid",
        "BEAM": beam_deg,
        "KERNEL": widths.KERNEL_BEAMS,
        "RADIUS": windows.radius_deg,
        "WINDOWS": len(planes),
        "CHANNEL": -1 if windows.channel is None else windows.channel,
        **_sky_cards(scales.sky),
        "SKYFROM": origin,
        "NOISE": float(np.sqrt(np.mean(np.concatenate(noises) ** 2))),
        "DRIFT": drift_rms,
    }
    for table, plane, noise in zip(tables, planes, noises, strict=True):
        table.add_columns([plane.weights, noise], names=["weight", "noise"])
    has_lines = any(samples.line is not None for samples in windows.samples)
    return Observed(cards, tables, scales.best_kernel(weight_per_beam), has_lines)


def _drifts(windows: Windows, beam_deg: float) -> list[Array]:
    """Each sample's, as `destripe` finds them. Zeros, unless a quick test shows some."""
    are_striped = [
        stripes_in(samples, centre) is not Stripes.NONE
        for samples, centre in zip(windows.samples, windows.centres, strict=True)
    ]
    if not any(are_striped):
        return [np.zeros(len(samples.lon)) for samples in windows.samples]
    kernel = Kernel.of_width("gauss1d", widths.KERNEL_BEAMS * beam_deg)
    method = create_method("destripe", "grid")
    with answer_required("destripe"):
        return [method.drifts(samples, kernel) for samples in windows.samples]


def _table(centre: tuple[float, float], samples: Samples, drifts: Array) -> Table:
    columns = {"lon": samples.lon, "lat": samples.lat}
    if samples.line is not None and samples.time is not None:
        columns |= {"line": samples.line, "time": samples.time, "drift": drifts}
    return Table(columns, meta=dict(zip(("LON", "LAT"), centre, strict=True)))


def _sky_cards(variances: Array) -> dict[str, float]:
    """The RMS of the point sources, and the FWHM in beams and the RMS of each smoother part."""
    sources, *smoother = np.sqrt(variances)
    cards = {"SKY": max(sources, _LEAST_SOURCES * math.hypot(*smoother))}
    parts = [
        (width, rms) for width, rms in zip(sky_scales.WIDTHS[1:], smoother, strict=True) if rms
    ]
    for number, (width, rms) in enumerate(parts):
        cards |= {f"WIDTH{number}": width, f"RMS{number}": rms}
    return cards | {"PARTS": len(parts)}


def _weight_per_beam(planes: list[sky_and_noise.Window]) -> float:
    """In a square beam that has any samples."""
    squares = sum(len(np.unique(np.floor(plane.places) @ [1, 1j])) for plane in planes)
    return sum(plane.weights.sum() for plane in planes) / squares
