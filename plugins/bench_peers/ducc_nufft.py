"""ducc0's non-uniform FFT, as a Gaussian gridder."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy

import bench
from bench import Array, Kernel, Samples, SkyMap, Targets
from bench_peers import credit
from bench_peers.peer import Peer, job_threads

_MOST_DISTORTION = 0.02
_BITS_PER_UNIT_STEP = 10


@dataclass
class DuccNufft(Peer):
    """A Gaussian-weighted mean through ducc0's non-uniform FFT (Reinecke), on a flat map.

    The samples are transformed, multiplied by the Gaussian's transform, and transformed back. So
    the Gaussian has no cut, and the cost does not grow with its width.

    Parameters
    ----------
    epsilon : float
        The relative accuracy that ducc0 is asked for. It chooses its own kernel and oversampling.
    """

    about = credit.DUCC

    package = "ducc0"
    epsilon: float = 1e-6

    search_space: ClassVar = {"epsilon": [1e-4, 1e-6]}

    def __post_init__(self) -> None:
        if not 0 < self.epsilon < 1:
            raise bench.InputError("epsilon must be between 0 and 1")

    def grid(self, samples: Samples, targets: Targets, kernel: Kernel) -> Array:
        """Grid samples onto a map.

        Parameters
        ----------
        samples : Samples
            The measurements.
        targets : Targets
            The pixels of a map.
        kernel : Kernel
            A round Gaussian.

        Returns
        -------
        Array
            (targets,) or (targets, channels); NaN where the weights sum to less than one sample's
            at the kernel's radius.

        Raises
        ------
        Skip
            For another kernel, or for targets that are not a nearly flat map.
        """
        sky_map = targets.sky_map
        if kernel.name != "gauss1d" or sky_map is None or not _is_flat(targets):
            raise bench.Skip("it takes a round Gaussian and a nearly flat map")
        sigma = kernel.parameters["sigma"] / sky_map.pixel_deg
        smoothing = _Smoothing(samples, sky_map, sigma, self.epsilon)
        shape = (len(targets.lon), *samples.values.shape[1:])
        if not smoothing.near.any():
            return np.full(shape, np.nan)
        values = samples.values.reshape(len(samples.lon), -1)
        given = np.ones((len(values), 1)) if samples.weights is None else samples.weights
        weights = np.where(np.isfinite(values), np.nan_to_num(given.reshape(len(values), -1)), 0)
        least = weights[weights > 0].min(initial=np.inf) * kernel.profile(np.array(kernel.radius))
        planes = []
        for channel, weight in zip(np.where(weights > 0, values, 0).T, weights.T, strict=True):
            # One complex transform carries both sums. Each leaks a little into the other, so they
            # must be of like size.
            unit = _unit_of(channel[smoothing.near & (weight > 0)])
            sums = smoothing(weight * (channel / unit + 1j))
            planes.append(unit * sums.real / np.where(sums.imag > least, sums.imag, np.nan))
        gridded = np.column_stack(planes)
        gridded[np.isnan(targets.lon + targets.lat)] = np.nan
        return gridded.reshape(shape)


class _Smoothing:
    """Sums over the samples under the Gaussian, at each pixel. `near` marks those in reach."""

    def __init__(self, samples: Samples, sky_map: SkyMap, sigma: float, epsilon: float) -> None:
        self._shape = sky_map.shape
        self._epsilon = epsilon
        sigmas = math.sqrt(-2 * math.log(epsilon))
        margin = math.ceil(sigmas * sigma)
        # The box is periodic, and fine enough to hold the Gaussian's whole transform.
        box = np.array([scipy.fft.next_fast_len(side + 2 * margin) for side in sky_map.shape])
        self._fineness = math.ceil(sigmas / (math.pi * sigma))
        places = np.column_stack(sky_map.to_pixels(samples.lon, samples.lat)[::-1])
        self.near = np.all((places > -margin) & (places < np.add(sky_map.shape, margin)), axis=1)
        self._phases = 2 * np.pi * places[self.near] / box
        waves = [
            2 * np.pi * scipy.fft.fftfreq(self._fineness * side, 1 / self._fineness) for side in box
        ]
        along_y, along_x = (np.exp(-0.5 * (sigma * k) ** 2) for k in waves)
        self._transform = np.outer(along_y, along_x) * 2 * np.pi * sigma**2 / box.prod()

    def __call__(self, strengths: Array) -> Array:
        import ducc0

        threads = job_threads()
        modes = ducc0.nufft.nu2u(
            points=strengths[self.near].astype(complex),
            coord=self._phases,
            forward=True,
            epsilon=self._epsilon,
            nthreads=threads,
            out=np.empty(self._transform.shape, complex),
            fft_order=True,
        )
        fine = ducc0.fft.c2c(modes * self._transform, forward=False, nthreads=threads)
        rows, columns = self._shape
        return fine[:: self._fineness, :: self._fineness][:rows, :columns].ravel()


def _unit_of(values: Array) -> float:
    """The power of 1024 nearest to the values' typical size. Dividing by it rounds nothing."""
    if not values.any():
        return 1.0
    typical = np.abs(values).mean(dtype=float)
    steps = round(math.log2(typical) / _BITS_PER_UNIT_STEP)
    return 2.0 ** (_BITS_PER_UNIT_STEP * steps)


def _is_flat(targets: Targets) -> bool:
    """Whether the pixels at the corners are squares of the nominal size."""
    assert targets.sky_map is not None
    rows, columns = targets.shape
    x, y = np.meshgrid([0.0, columns - 1], [0.0, rows - 1])
    here = bench.unit_vectors(*targets.sky_map.to_world(x, y))
    for step_x, step_y in ((1, 0), (0, 1), (0.6, 0.8)):
        there = bench.unit_vectors(*targets.sky_map.to_world(x + step_x, y + step_y))
        steps = np.degrees(np.linalg.norm(there - here, axis=-1)) / targets.sky_map.pixel_deg
        if not np.all(np.abs(steps - 1) < _MOST_DISTORTION):
            return False
    return True
