"""What a mock needs of a user's scan: its positions, its noise, and the strength of its sky."""

import math
from typing import Any, NamedTuple

import numpy as np
from astropy.table import Table

from bench.apply.samples import widths
from bench.apply.samples.windows import Windows
from bench.core import sphere
from bench.core.errors import InputError, warn
from bench.science.grid import sky_and_noise

_FAINT_SKY_SIGMAS = 1.0
"""The RMS that is assumed of a sky that cannot be seen, over the noise of a square beam."""


class Observed(NamedTuple):
    """What the dataset `own-samples` needs of one group."""

    cards: dict[str, Any]
    windows: list[Table]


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
            "drop them with --where. The ranking is for the scan without them"
        )
        positions = [own[:, ~bad] for own, bad in zip(positions, wild, strict=True)]
        planes = [plane.without(bad) for plane, bad in zip(planes, wild, strict=True)]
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
            "baseline first; skybench does not. The ranking is for the scan without its stripes"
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
    for (lon, lat), own, plane, noise in zip(
        windows.centres, positions, planes, found.noise, strict=True
    ):
        columns = {"lon": own[0], "lat": own[1], "weight": plane.weights, "noise": noise}
        tables.append(Table(columns, meta={"LON": lon, "LAT": lat}))
    return Observed(cards, tables)


def _weight_per_beam(planes: list[sky_and_noise.Window]) -> float:
    """In a square beam that has any samples."""
    squares = sum(len(np.unique(np.floor(plane.places) @ [1, 1j])) for plane in planes)
    return sum(plane.weights.sum() for plane in planes) / squares
