"""The speed benchmark of Winkel et al. (2016): noise at random positions."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

import bench
from bench import GridProblem, GridTruth, Kernel, Samples, Targets

# A little over 1e8, so that a field of about that many values is still one pass.
_MOST_VALUES_AT_ONCE = 1.05e8
_CENTRE_LON_DEG = 180
_ARCSEC_PER_DEG = 3600


@dataclass(frozen=True)
class NoiseSamples:
    """Unit noise at random positions in a square field, for measuring speed.

    The field is a plate carree map around longitude 180 on the equator. Beyond 1e8 values, the
    same samples are streamed several times over.

    Parameters
    ----------
    samples : int
        The number of samples, over all passes.
    density : float or None
        Samples per square degree. If given, it decides their number in place of `samples`.
    size_deg : float
        The side of the field, at most 180.
    channels : int
        The values in each sample: 1 gives a map, and more a cube.
    pixel_arcsec : float
        The side of the map's pixels.
    kernel_arcsec : float
        The FWHM of the Gaussian kernel, whose support is 3 sigma.

    Raises
    ------
    InputError
        If a size is not positive, or the field is too large.

    References
    ----------
    Winkel, Lenz & Flöer (2016), A&A 591, A12.
    """

    track: ClassVar[str] = "grid"
    speed_only: ClassVar[bool] = True

    samples: int = 1_000_000
    density: float | None = None
    size_deg: float = 5.0
    channels: int = 1
    pixel_arcsec: float = 200.0
    kernel_arcsec: float = 300.0

    def __post_init__(self) -> None:
        sizes = [self.samples, self.channels, self.pixel_arcsec, self.kernel_arcsec]
        if self.density:
            sizes.append(self.density)
        if min(sizes) <= 0 or not 0 < self.size_deg <= 180:
            raise bench.InputError("all sizes must be positive, and size_deg at most 180")

    def make(self, index: int, seed: int) -> tuple[GridProblem, GridTruth]:
        """Draw one field.

        Parameters
        ----------
        index : int
            The field's number, from 0.
        seed : int
            The run's seed. The same seed and index give the same field.

        Returns
        -------
        problem : GridProblem
            The float32 samples of one pass, the map's pixels, the kernel and the number of passes.
        truth : GridTruth
            An empty sky, all of which is scored.
        """
        total = self._total_samples()
        passes = math.ceil(total * self.channels / _MOST_VALUES_AT_ONCE)
        rng = bench.random_stream(seed, "noise-samples", index)
        samples = self._draw(total // passes, rng)
        targets = self._targets()
        kernel = Kernel.of_width("gauss1d", self.kernel_arcsec / _ARCSEC_PER_DEG)

        pixels = len(targets.lon)
        empty_sky = np.zeros(self._shape_of_values(pixels), np.float32)
        truth = GridTruth(empty_sky, scored=np.ones(pixels, bool))
        return GridProblem(samples, targets, kernel, passes), truth

    def _total_samples(self) -> int:
        if self.density:
            return max(1, round(self.density * self.size_deg**2))
        return self.samples

    def _shape_of_values(self, rows: int) -> tuple[int, ...]:
        return (rows, self.channels) if self.channels > 1 else (rows,)

    def _draw(self, count: int, rng: np.random.Generator) -> Samples:
        half_deg = self.size_deg / 2
        lon = rng.uniform(_CENTRE_LON_DEG - half_deg, _CENTRE_LON_DEG + half_deg, count)
        lat = rng.uniform(-half_deg, half_deg, count)
        values = rng.standard_normal(self._shape_of_values(count), np.float32)
        return Samples(lon, lat, values)

    def _targets(self) -> Targets:
        pixel_deg = self.pixel_arcsec / _ARCSEC_PER_DEG
        side = max(1, round(self.size_deg / pixel_deg))
        sky_map = bench.plain_map((_CENTRE_LON_DEG, 0), (side, side), pixel_deg, projection="CAR")
        return Targets.from_header(sky_map)
