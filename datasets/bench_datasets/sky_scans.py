"""Point sources seen by a single-dish telescope, after Appendix A of Winkel et al. (2016)."""

import math
from dataclasses import astuple, dataclass
from typing import ClassVar, Literal, NamedTuple

import numpy as np

import bench
from bench import Array, GridProblem, GridTruth, Kernel, PointSources, Samples, Targets

# Sources keep this far inside the map's edge, so that all their flux is on it.
_MARGIN_BEAMS = 2.0
# Scored pixels keep this far inside the edge, and the scan reaches this far beyond it.
_UNSCORED_BEAMS = 0.5
_OVERSHOOT_BEAMS = 1
# The standard deviation of the logarithm of the sources' peaks.
_PEAK_LOG_SCATTER = 0.4
_GLOW_SOURCES_PER_BEAM = 1.5
_SAMPLES_PER_BEAM_ALONG_A_LINE = 20
# A daisy swings this often through the centre and back, while its direction makes these turns.
_DAISY_SWINGS = 83
_DAISY_TURNS = 2


class _Positions(NamedTuple):
    """In degrees."""

    lon: Array
    lat: Array


class _Layout(NamedTuple):
    """Where everything in a field lies, and which of the targets are scored."""

    samples: _Positions
    sources: _Positions
    targets: Targets
    scored: Array


@dataclass(frozen=True)
class SkyScan:
    """Point sources under a Gaussian beam, plus noise, sampled in one of four patterns.

    A length in beams is in units of the beam's FWHM. The targets are the pixels of a square map in
    the ZEA projection or, for the pattern "all-sky", of a HEALPix map.

    Parameters
    ----------
    pattern : {"random", "lines", "daisy", "all-sky"}
        Where the samples lie: at random over the map, on parallel scan lines, on petals through
        the map's centre, or at random over the sphere.
    lon, lat : float
        The centre of the square map, in degrees.
    beam_deg : float
        The beam's FWHM.
    size_beams : float
        The side of the square map, which must exceed 4.
    pixels_per_beam : float
        The square map's pixels across one beam.
    samples_per_beam : float
        The mean number of samples in a square beam. On scan lines, `spacing_beams` decides instead.
    spacing_beams : float
        The distance between scan lines.
    kernel_beams : float
        The Gaussian kernel's FWHM; if it is elliptical, the minor one.
    support : float
        The kernel's support radius, in sigmas of its major axis.
    axis_ratio : float
        The kernel's major axis over its minor one; 1 is a circular kernel.
    pa_deg : float
        The position angle of an elliptical kernel's major axis, east of north.
    sources_per_beam : float
        The number of sources in a square beam.
    noise : float
        The RMS noise of one sample. A typical source has a peak of 1.
    nside : int
        The resolution of the HEALPix map.
    diffuse : float
        The RMS of a glow of both signs that fills the sky, as in a map whose baseline was removed.
        With it no pixel is known to be empty, or to be positive.

    Raises
    ------
    InputError
        If a size or density is not positive, the noise is negative, `lat` is beyond 90 degrees, or
        the map is too small.

    References
    ----------
    Winkel, Lenz & Flöer (2016), A&A 591, A12, Appendix A.
    """

    track: ClassVar[str] = "grid"

    pattern: Literal["random", "lines", "daisy", "all-sky"] = "random"
    lon: float = 150.0
    lat: float = 30.0
    beam_deg: float = 0.1
    size_beams: float = 15.0
    pixels_per_beam: float = 5.0
    samples_per_beam: float = 100.0
    spacing_beams: float = 0.3
    kernel_beams: float = 0.5
    support: float = 3.0
    axis_ratio: float = 1.0
    pa_deg: float = 0.0
    sources_per_beam: float = 0.3
    noise: float = 0.4
    nside: int = 64
    diffuse: float = 0.0

    def __post_init__(self) -> None:
        sizes = (self.beam_deg, self.pixels_per_beam, self.samples_per_beam, self.spacing_beams)
        if min(*sizes, self.sources_per_beam) <= 0 or self.noise < 0 or abs(self.lat) > 90:
            raise bench.InputError("sizes and densities must be positive, and lat within 90")
        if self.diffuse < 0:
            raise bench.InputError("diffuse must not be negative")
        if self.size_beams <= 2 * _MARGIN_BEAMS:
            raise bench.InputError(f"size_beams must exceed {2 * _MARGIN_BEAMS:g}")
        # A kernel checks its parameters as it is made.
        self._kernel()

    def make(self, index: int, seed: int) -> tuple[GridProblem, GridTruth]:
        """Simulate one field.

        Parameters
        ----------
        index : int
            The field's number, from 0.
        seed : int
            The run's seed. The same seed, index and parameters give the same field.

        Returns
        -------
        problem : GridProblem
            The noisy samples, the targets and the kernel.
        truth : GridTruth
            The sky under the beam at the targets, the sources, and each sample's noise.
        """
        # Intervals over several datasets take their fields to be independent, so each has its own.
        *without_diffuse, _ = astuple(self)
        key = (*(astuple(self) if self.diffuse else without_diffuse), index)
        sky_rng = bench.random_stream(seed, "sky", *key)
        scan_rng = bench.random_stream(seed, "scan", *key)
        noise_rng = bench.random_stream(seed, "noise", *key)

        if self.pattern == "all-sky":
            layout = self._all_sky_layout(scan_rng, sky_rng)
        else:
            layout = self._map_layout(scan_rng, sky_rng)
        peaks = sky_rng.lognormal(0, _PEAK_LOG_SCATTER, len(layout.sources.lon))
        sources = PointSources(layout.sources.lon, layout.sources.lat, peaks, self.beam_deg)

        if self.diffuse:
            sources = self._with_glow(sources, layout, sky_rng)
        lon, lat = layout.samples
        noise = self.noise * noise_rng.standard_normal(len(lon))
        samples = Samples(lon, lat, sources.seen(lon, lat) + noise)
        truth = GridTruth(
            sky=sources.seen(layout.targets.lon, layout.targets.lat),
            scored=layout.scored,
            sources=sources,
            noise=noise,
            line_spacing=self.spacing_beams * self.beam_deg if self.pattern == "lines" else None,
        )
        return GridProblem(samples, layout.targets, self._kernel()), truth

    def _with_glow(
        self, sources: PointSources, layout: _Layout, rng: np.random.Generator
    ) -> PointSources:
        """The glow is a crowd of faint sources of both signs, so the sky keeps its closed form."""
        sky_map = layout.targets.sky_map
        if sky_map is None:
            square_beams = 4 * np.pi * np.degrees(1 / self.beam_deg) ** 2
            lon, lat = _anywhere(math.ceil(_GLOW_SOURCES_PER_BEAM * square_beams), rng)
        else:
            reach = self.size_beams / 2 + _OVERSHOOT_BEAMS + _MARGIN_BEAMS
            count = math.ceil(_GLOW_SOURCES_PER_BEAM * 4 * reach**2)
            offsets = rng.uniform(-reach, reach, (2, count)) * self.pixels_per_beam
            lon, lat = sky_map.to_world(*(offsets + (sky_map.shape[0] - 1) / 2))
        peaks = rng.standard_normal(len(lon))

        def scored_sky(heights: Array) -> Array:
            glow = PointSources(lon, lat, heights, self.beam_deg)
            return glow.seen(layout.targets.lon[layout.scored], layout.targets.lat[layout.scored])

        # It adds no flux to the scored pixels, which would blur `flux_ratio`.
        peaks -= scored_sky(peaks).sum() / scored_sky(np.ones(len(lon))).sum()
        peaks *= self.diffuse / scored_sky(peaks).std()
        return PointSources(
            lon=np.append(sources.lon, lon),
            lat=np.append(sources.lat, lat),
            peaks=np.append(sources.peaks, peaks),
            beam_fwhm=self.beam_deg,
        )

    def _kernel(self) -> Kernel:
        fwhm_deg = self.kernel_beams * self.beam_deg
        if self.axis_ratio == 1:
            return Kernel.of_width("gauss1d", fwhm_deg, self.support)
        major_fwhm_deg = fwhm_deg * self.axis_ratio
        return Kernel.of_width("gauss2d", major_fwhm_deg, self.support, fwhm_deg, self.pa_deg)

    def _all_sky_layout(
        self, scan_rng: np.random.Generator, sky_rng: np.random.Generator
    ) -> _Layout:
        square_beams = 4 * np.pi * np.degrees(1 / self.beam_deg) ** 2
        targets = Targets.healpix(self.nside)
        samples = _anywhere(round(self.samples_per_beam * square_beams), scan_rng)
        sources = _anywhere(math.ceil(self.sources_per_beam * square_beams), sky_rng)
        return _Layout(samples, sources, targets, scored=np.ones(len(targets.lon), bool))

    def _map_layout(self, scan_rng: np.random.Generator, sky_rng: np.random.Generator) -> _Layout:
        side = round(self.size_beams * self.pixels_per_beam)
        pixel_deg = self.beam_deg / self.pixels_per_beam
        sky_map = bench.plain_map((self.lon, self.lat), (side, side), pixel_deg, projection="ZEA")
        targets = Targets.from_header(sky_map)

        def on_sky(offsets_beams: Array) -> _Positions:
            x, y = offsets_beams * self.pixels_per_beam + (side - 1) / 2
            return _Positions(*sky_map.to_world(x, y))

        samples = on_sky(self._scan_offsets(scan_rng))
        sources = on_sky(self._source_offsets(sky_rng))
        return _Layout(samples, sources, targets, self._scored_pixels(side))

    def _scan_offsets(self, rng: np.random.Generator) -> Array:
        """(2, n): the samples' offsets from the centre, in beams."""
        reach = self.size_beams / 2 + _OVERSHOOT_BEAMS
        if self.pattern == "random":
            count = round(self.samples_per_beam * 4 * reach**2)
            return rng.uniform(-reach, reach, (2, count))
        if self.pattern == "lines":
            x = np.arange(-reach, reach, 1 / _SAMPLES_PER_BEAM_ALONG_A_LINE)
            y = np.arange(-reach, reach, self.spacing_beams) + rng.uniform(0, self.spacing_beams)
            return np.reshape(np.meshgrid(x, y), (2, -1))
        count = round(self.samples_per_beam * np.pi * reach**2)
        time = np.linspace(0, 1, count, endpoint=False)
        radius = reach * np.sin(2 * np.pi * _DAISY_SWINGS * time)
        angle = 2 * np.pi * (_DAISY_TURNS * time + rng.random())
        return radius * np.array([np.cos(angle), np.sin(angle)])

    def _source_offsets(self, rng: np.random.Generator) -> Array:
        """(2, n): the sources' offsets from the centre, in beams."""
        reach = self.size_beams / 2 - _MARGIN_BEAMS
        count = math.ceil(self.sources_per_beam * 4 * reach**2)
        offsets = rng.uniform(-reach, reach, (2, count))
        if self.pattern == "daisy":
            # A daisy covers a disc, and the square shrinks to fit inside it.
            offsets *= np.sqrt(0.5)
        return offsets

    def _scored_pixels(self, side: int) -> Array:
        """True well inside the scanned area, which is a disc for a daisy and else a square."""
        offsets_pixels = np.indices((side, side)).reshape(2, -1) - (side - 1) / 2
        offsets_beams = offsets_pixels / self.pixels_per_beam
        if self.pattern == "daisy":
            distances_beams = np.linalg.norm(offsets_beams, axis=0)
        else:
            distances_beams = np.abs(offsets_beams).max(axis=0)
        return distances_beams < self.size_beams / 2 - _UNSCORED_BEAMS


def _anywhere(count: int, rng: np.random.Generator) -> _Positions:
    """Uniform on the sphere."""
    lon = rng.uniform(0, 360, count)
    sin_lat = rng.uniform(-1, 1, count)
    return _Positions(lon, np.degrees(np.arcsin(sin_lat)))
