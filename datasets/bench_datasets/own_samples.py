"""A known sky, observed at the positions and under the noise of a user's own samples."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import scipy

import bench
from bench import Array, GridProblem, GridTruth, Kernel, PointSources, Samples, SkyMap, Targets
from bench_datasets.extracts import read_window

_PIXELS_PER_BEAM = 4
_SOURCES_PER_BEAM = 0.3
_PEAK_LOG_SCATTER = 0.4
_BEAM_AREA_OF_SQUARE = math.pi / (8 * math.log(2))
"""The integral of the squared beam, in square beams."""
_MARGIN_BEAMS = 2
"""Sources lie this far beyond the map, and scored pixels this far inside a window's rim."""
_MARGIN_WIDTHS = 2
_BRIDGED_BEAMS = 1.0
"""Gaps of up to twice this are part of the scanned area."""
_EDGE_BEAMS = 0.5


@dataclass(frozen=True)
class OwnSamples:
    """A sky like yours at your own samples' positions, as `bench rank samples` injects it.

    Parameters
    ----------
    path : Path
        The extract that the command leaves in its run's folder.

    Attributes
    ----------
    blind : bool
        False: a sample's noise has the same size in every field, which a method must not learn.

    Raises
    ------
    InputError
        If the file is no such extract.
    """

    track: ClassVar[str] = "grid"
    blind: ClassVar[bool] = False

    path: Path

    @property
    def note(self) -> str:
        """For the report: what is the user's, and what is simulated."""
        cards = read_window(self.path, self.track, 0).cards
        windows = "one window" if cards["WINDOWS"] == 1 else f"{cards['WINDOWS']} windows"
        channel = f", in channel {cards['CHANNEL']}" if cards["CHANNEL"] >= 0 else ""
        kernel_arcmin = 60 * cards["KERNEL"] * cards["BEAM"]
        smooth = [f"{rms:.3g} at {width:.2g} beams" for width, rms in _smooth_parts(cards)]
        extended = f", and its smoother parts have {', '.join(smooth)}" if smooth else ""
        drifts = (
            f", and its lines' own drifts, of RMS {cards['DRIFT']:.3g}"
            if cards.get("DRIFT")
            else ""
        )
        return (
            f"A known sky at the samples' own positions and weights, in {windows} of "
            f"{2 * cards['RADIUS'] / cards['BEAM']:.0f} beams{channel}. Its point sources have an "
            f"RMS of {cards['SKY']:.3g}{extended} ({cards['SKYFROM']}). "
            "The noise is the samples' own residuals "
            f"with random signs, of RMS {cards['NOISE']:.3g}{drifts}. "
            "The parameter widen multiplies a "
            f"kernel whose FWHM is {kernel_arcmin:.3g} arcmin, or half a beam."
        )

    def make(self, index: int, seed: int) -> tuple[GridProblem, GridTruth]:
        """Observe a new sky.

        Parameters
        ----------
        index : int
            The field's number, from 0. Fields take the windows of a large scan in turn.
        seed : int
            The run's seed.

        Returns
        -------
        problem : GridProblem
            The noisy samples, a map of four pixels a beam, and a kernel of half a beam.
        truth : GridTruth
            The sky under the beam, which is scored inside the scanned area.
        """
        own, cards = read_window(self.path, self.track, index)
        beam_deg = cards["BEAM"]
        rng = bench.random_stream(seed, "own-samples", index, len(own["lon"]))
        radius_pixels = _PIXELS_PER_BEAM * cards["RADIUS"] / beam_deg
        side = 2 * math.ceil(radius_pixels) + 1
        centre = cards["LON"], cards["LAT"]
        sky_map = bench.plain_map(
            centre, (side, side), beam_deg / _PIXELS_PER_BEAM, projection="ZEA"
        )
        targets = Targets.from_header(sky_map)

        sources = _sources(sky_map, beam_deg, cards["SKY"], rng)
        noise = own["noise"] * rng.choice([-1, 1], len(own["noise"]))
        if cards.get("DRIFT") and "line" in own:
            lines = own["line"].astype(int)
            drifts = own["drift"] * rng.choice([-1, 1], lines.max() + 1)[lines]
            noise += drifts - drifts.mean()
        values = sources.seen(own["lon"], own["lat"]) + noise
        sky = sources.seen(targets.lon, targets.lat)
        extended = None
        if parts := _smooth_parts(cards):
            image = _smooth_image(side, parts, rng)
            x, y = sky_map.to_pixels(own["lon"], own["lat"])
            extended = scipy.ndimage.map_coordinates(image, [y, x], mode="grid-wrap")
            values += extended
            sky += image[:side, :side].ravel()
        samples = Samples(
            own["lon"], own["lat"], values, own["weight"], own.get("line"), own.get("time")
        )
        scored = _scanned_pixels(sky_map, samples, radius_pixels)
        truth = GridTruth(sky, scored, sources, noise, extended=extended)
        kernel = Kernel.of_width("gauss1d", cards["KERNEL"] * beam_deg)
        return GridProblem(samples, targets, kernel), truth


def _sources(
    sky_map: SkyMap, beam_deg: float, rms: float, rng: np.random.Generator
) -> PointSources:
    """At random over the map and around it, with the heights that give the sky this RMS."""
    margin = _MARGIN_BEAMS * _PIXELS_PER_BEAM
    reach = sky_map.shape[0] + 2 * margin
    count = round(_SOURCES_PER_BEAM * (reach / _PIXELS_PER_BEAM) ** 2)
    lon, lat = sky_map.to_world(*(rng.uniform(0, reach, (2, count)) - margin))
    peaks = rng.lognormal(0, _PEAK_LOG_SCATTER, count)
    # Campbell's theorem gives the variance of a sum of randomly placed beams.
    peaks *= rms / math.sqrt(_SOURCES_PER_BEAM * _BEAM_AREA_OF_SQUARE * np.mean(peaks**2))
    return PointSources(lon, lat, peaks, beam_deg)


def _smooth_parts(cards: dict[str, Any]) -> list[tuple[float, float]]:
    """The FWHM in beams and the RMS of each."""
    return [(cards[f"WIDTH{n}"], cards[f"RMS{n}"]) for n in range(cards.get("PARTS", 0))]


def _smooth_image(side: int, parts: list[tuple[float, float]], rng: np.random.Generator) -> Array:
    """A periodic Gaussian random field, so large that its corner of this side is not periodic."""
    widest_beams = max(width for width, _ in parts)
    length = side + math.ceil(_MARGIN_WIDTHS * widest_beams * _PIXELS_PER_BEAM)
    cycles_per_beam = scipy.fft.fftfreq(length, 1 / _PIXELS_PER_BEAM)
    squares = cycles_per_beam**2 + cycles_per_beam[:, None] ** 2
    power = np.zeros(squares.shape)
    for width, rms in parts:
        spectrum = np.exp(-squares * (math.pi * width) ** 2 / (2 * math.log(2)))
        power += rms**2 * spectrum / spectrum.mean()
    white = scipy.fft.fft2(rng.standard_normal(power.shape))
    return scipy.fft.ifft2(white * np.sqrt(power)).real


def _scanned_pixels(sky_map: SkyMap, samples: Samples, radius_pixels: float) -> Array:
    """Those among the samples, without the area's edge unless little else is left."""
    side, _ = sky_map.shape
    bridged = _BRIDGED_BEAMS * _PIXELS_PER_BEAM
    pad = math.ceil(bridged) + 1
    is_empty = np.ones((side + 2 * pad, side + 2 * pad), bool)
    x, y = np.clip(np.rint(sky_map.to_pixels(samples.lon, samples.lat)), 0, side - 1).astype(int)
    is_empty[y + pad, x + pad] = False
    near = scipy.ndimage.distance_transform_edt(is_empty) <= bridged
    depth = scipy.ndimage.distance_transform_edt(near)[pad:-pad, pad:-pad] - bridged
    from_centre = np.hypot(*(np.indices(sky_map.shape) - side // 2))
    inside = from_centre <= max(radius_pixels - _MARGIN_BEAMS * _PIXELS_PER_BEAM, radius_pixels / 2)
    scanned = (depth > 0) & inside if ((depth > 0) & inside).any() else depth > 0
    inner = scanned & (depth > _EDGE_BEAMS * _PIXELS_PER_BEAM)
    return (inner if 2 * inner.sum() >= scanned.sum() else scanned).ravel()
