"""Scans whose receivers drift, which leaves stripes along the scan lines."""

import math
from dataclasses import astuple, dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

import bench
from bench import Array, GridProblem, GridTruth, Kernel, PointSources, Samples, Targets

_CENTRE = (150.0, 30.0)
_BEAM_DEG = 0.1
_PIXELS_PER_BEAM = 4
_KERNEL_BEAMS = 0.5
_OVERSHOOT_BEAMS = 1.0
_UNSCORED_BEAMS = 0.5
_MARGIN_BEAMS = 2.0
_SOURCES_PER_BEAM = 0.1
_PEAK_LOG_SCATTER = 0.4
_CLOUD_SHARE = 0.2
"""The cloud's FWHM over the map's side."""
_TURN_BEAMS = 3.0
"""The telescope takes as long to turn as to scan so far."""
_MOST_SAMPLES = 3e7


class _Path(NamedTuple):
    """For each sample."""

    places: Array
    """Complex, in beams from the centre."""
    line: Array
    feed: Array
    tick: Array
    """The number of samples' times since the start."""


@dataclass(frozen=True)
class StripedScan:
    """Point sources and a cloud, scanned back and forth by feeds that each drift on their own.

    A length in beams is in units of the beam's FWHM. The drift's power is the noise's times
    (knee / f)^slope. Its mean over all samples is 0, as no method could tell that from the sky.

    Parameters
    ----------
    angle_deg : float
        Between the two scan directions, from 0 to 90. With 0 the map is scanned once.
    knee : float
        The frequency f at which the drift is as strong as the noise, in cycles for each beam along
        the line. With 0 there is no drift.
    slope : float
        From 0.5 to 3.
    feeds : int
        Their number. They lie side by side, so that each makes its own lines.
    levels : float
        The RMS of the feeds' constant zero levels.
    noise : float
        The RMS noise of one sample. A typical source has a peak of 1.
    brightest : float
        The peak of one more point source, near the centre.
    cloud : float
        The peak of a Gaussian source that is a fifth of the map wide.
    size_beams : float
        The side of the square map, at least 8.
    spacing_beams : float
        The distance between scan lines.
    samples_per_beam : float
        Their number along a line.

    Raises
    ------
    InputError
        If a parameter is out of range, or the scan would have over 3e7 samples.
    """

    track: ClassVar[str] = "grid"

    angle_deg: float = 90.0
    knee: float = 0.3
    slope: float = 2.0
    feeds: int = 1
    levels: float = 0.0
    noise: float = 0.2
    brightest: float = 0.0
    cloud: float = 1.0
    size_beams: float = 20.0
    spacing_beams: float = 0.35
    samples_per_beam: float = 6.0

    def __post_init__(self) -> None:
        if (
            min(astuple(self)) < 0
            or min(self.feeds, self.spacing_beams, self.samples_per_beam) <= 0
        ):
            raise bench.InputError("none may be negative, and the feeds and densities not 0")
        if self.angle_deg > 90 or not 0.5 <= self.slope <= 3 or self.size_beams < 8:
            raise bench.InputError(
                "angle_deg must be at most 90, slope 0.5 to 3, size_beams 8 or more"
            )
        if 2 * self.size_beams**2 * self.samples_per_beam / self.spacing_beams > _MOST_SAMPLES:
            raise bench.InputError(f"such a scan would have over {_MOST_SAMPLES:g} samples")

    def make(self, index: int, seed: int) -> tuple[GridProblem, GridTruth]:
        """Simulate one field.

        Parameters
        ----------
        index : int
            The field's number, from 0.
        seed : int
            The run's seed.

        Returns
        -------
        problem : GridProblem
            The samples with their lines and times, a map of four pixels a beam, and a kernel of
            half a beam.
        truth : GridTruth
            The sky under the beam. Its `noise` includes the drifts.
        """
        problem, truth, _ = self._made(index, seed)
        return problem, truth

    def reference_answers(self, index: int, seed: int) -> dict[str, dict[str, Array]]:
        """The map that `convolve` would make if the receivers did not drift.

        Parameters
        ----------
        index : int
            The field's number, from 0.
        seed : int
            The run's seed.

        Returns
        -------
        dict
            That answer, by its name.
        """
        problem, _, drifts = self._made(index, seed)
        steady = replace(problem.samples, values=problem.samples.values - drifts)
        gridder = bench.create_method("convolve", "grid")
        return {
            "convolve without drifts": {
                "values": gridder.grid(steady, problem.targets, problem.kernel)
            }
        }

    def _made(self, index: int, seed: int) -> tuple[GridProblem, GridTruth, Array]:
        rng = bench.random_stream(seed, "striped-scan", *astuple(self), index)
        side = round(self.size_beams * _PIXELS_PER_BEAM)
        sky_map = bench.plain_map(
            _CENTRE, (side, side), _BEAM_DEG / _PIXELS_PER_BEAM, projection="ZEA"
        )
        targets = Targets.from_header(sky_map)

        def on_sky(places: Array) -> tuple[Array, Array]:
            pixels = places * _PIXELS_PER_BEAM + (side - 1) / 2 * (1 + 1j)
            return sky_map.to_world(pixels.real, pixels.imag)

        reach = self.size_beams / 2 - _MARGIN_BEAMS
        count = math.ceil(_SOURCES_PER_BEAM * 4 * reach**2)
        places = rng.uniform(-reach, reach, (count + 2, 2)) @ [1, 1j]
        places[-2:] /= 3
        peaks = np.append(rng.lognormal(0, _PEAK_LOG_SCATTER, count), self.brightest)
        sources = PointSources(*on_sky(places[:-1]), peaks, _BEAM_DEG)
        cloud_deg = _CLOUD_SHARE * self.size_beams * _BEAM_DEG
        cloud = PointSources(*on_sky(places[-1:]), np.array([self.cloud]), cloud_deg)

        path = self._path(rng)
        lon, lat = on_sky(path.places)
        drifts = self._drifts(path, rng)
        noise = self.noise * rng.standard_normal(len(lon)) + drifts
        extended = cloud.seen(lon, lat)
        samples = Samples(
            lon, lat, sources.seen(lon, lat) + extended + noise, None, path.line, path.tick
        )
        from_centre = np.abs(np.indices(sky_map.shape) - (side - 1) / 2).max(axis=0).ravel()
        truth = GridTruth(
            sky=sources.seen(targets.lon, targets.lat) + cloud.seen(targets.lon, targets.lat),
            scored=from_centre < (self.size_beams / 2 - _UNSCORED_BEAMS) * _PIXELS_PER_BEAM,
            sources=sources,
            noise=noise,
            extended=extended if self.cloud else None,
        )
        kernel = Kernel.of_width("gauss1d", _KERNEL_BEAMS * _BEAM_DEG)
        return GridProblem(samples, targets, kernel), truth, drifts

    def _path(self, rng: np.random.Generator) -> _Path:
        """Lines over a larger square, of which the telescope scans only what is near the map."""
        reach = self.size_beams / 2 + _OVERSHOOT_BEAMS
        far = math.sqrt(2) * reach + self.feeds * self.spacing_beams
        along = np.arange(-far, far, 1 / self.samples_per_beam)
        aside = 1j * self.spacing_beams * np.arange(self.feeds)[:, None]
        parts: list[tuple[Array, ...]] = []
        tick = 0
        for angle_deg in dict.fromkeys([0.0, self.angle_deg]):
            across = np.arange(-far, far, self.feeds * self.spacing_beams)
            for number, place in enumerate(across + rng.uniform(0, self.spacing_beams)):
                track = (-1) ** number * along + rng.uniform(0, 1 / self.samples_per_beam)
                places = (track + 1j * place + aside) * np.exp(1j * np.radians(angle_deg))
                feed, step = np.nonzero(
                    np.maximum(np.abs(places.real), np.abs(places.imag)) < reach
                )
                if len(step):
                    line = len(parts) * self.feeds + feed
                    parts.append((places[feed, step], line, feed, tick + step - step.min()))
                    tick += int(np.ptp(step)) + round(_TURN_BEAMS * self.samples_per_beam)
        return _Path(*map(np.concatenate, zip(*parts, strict=True)))

    def _drifts(self, path: _Path, rng: np.random.Generator) -> Array:
        """Each feed's is one series in time. Over many lines its power grows no further."""
        length = 2 ** math.ceil(math.log2(path.tick.max() + 1))
        per_beam = np.fft.rfftfreq(length) * self.samples_per_beam
        powers = (self.knee / np.hypot(per_beam, 0.05 / self.size_beams)) ** self.slope
        white = np.fft.rfft(rng.standard_normal((self.feeds, length)))
        series = self.noise * np.fft.irfft(white * np.sqrt(powers))
        series += self.levels * rng.standard_normal((self.feeds, 1))
        drifts = series[path.feed, path.tick]
        return drifts - drifts.mean()
