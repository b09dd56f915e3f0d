"""What a mock needs of a user's scan: its positions, its noise, and what its sky is like."""

import math
from typing import Any, NamedTuple

import numpy as np
from astropy.table import Table

from bench.apply.samples.rank import widths
from bench.apply.samples.rank.windows import Windows
from bench.core import sphere
from bench.core.arrays import Array
from bench.core.errors import InputError, warn
from bench.science.grid import sky_and_noise, sky_scales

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


def observe(windows: Windows, beam_deg: float, sky_rms: float | None) -> Observed:
    """Measure the sky and the noise. `sky_rms` replaces the sky's."""
    weights = [np.asarray(samples.weights) for samples in windows.samples]
    typical_weight = np.median(np.concatenate(weights))
    planes = []
    for centre, samples, own in zip(windows.centres, windows.samples, weights, strict=True):
        places = sphere.stereographic(samples.lon, samples.lat, centre) / beam_deg
        planes.append(sky_and_noise.Window(places, samples.values, own / typical_weight))
    positions = [np.array([samples.lon, samples.lat]) for samples in windows.samples]
    wild = [sky_and_noise.spikes(plane) for plane in planes]
    if count := sum(map(np.count_nonzero, wild)):
        warn(
            f"{count} samples are spikes, as of interference, which every gridder would spread; "
            "drop them with `where`. The ranking is for the scan without them"
        )
        positions = [own[:, ~bad] for own, bad in zip(positions, wild, strict=True)]
        planes = [plane.without(bad) for plane, bad in zip(planes, wild, strict=True)]
    found = sky_and_noise.separate(planes)
    if found is None:
        raise InputError(
            "no samples lie within a few beams of each other and differ, so their noise cannot be "
            "measured; check `beam_deg`, `values` and `unit`"
        )
    origin = "as given" if sky_rms else "as measured"
    if along := sky_and_noise.without_stripes(planes, found):
        across_rms, along_rms = (math.hypot(f.sky_rms, f.noise_rms) for f in (found, along))
        warn(
            f"the scan is striped: it varies by {across_rms:.2g} across its lines, and by "
            f"{along_rms:.2g} along them. No gridder removes that, so subtract each line's "
            "baseline first; skybench does not. The ranking is for the scan without its stripes"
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
    }
    tables = []
    for (lon, lat), own, plane, noise in zip(
        windows.centres, positions, planes, noises, strict=True
    ):
        columns = {"lon": own[0], "lat": own[1], "weight": plane.weights, "noise": noise}
        tables.append(Table(columns, meta={"LON": lon, "LAT": lat}))
    return Observed(cards, tables, scales.best_kernel(weight_per_beam))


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
