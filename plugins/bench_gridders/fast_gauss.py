"""`fast-gauss`: a wide Gaussian, at a cost that does not grow with its width."""

import functools
import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

import bench
from bench import Array, Kernel, Samples, ShapeError, Targets
from bench_gridders.convolve import Convolution
from bench_gridders.credit import OURS
from bench_gridders.lattice_sums import LatticeSums
from bench_gridders.noise import WeightedMean

_TOLERANCE_RANGE = (1e-7, 1e-3)
_WIDEST_FWHM_DEG = 30
_MOST_NODES = 1e7
"""Over all channels. Each takes about 100 bytes while the sums are made."""
_LEAST_WEIGHT_DOUBTS = 10
"""A sum of weights is trusted from so many times its own uncertainty."""
_WELL_SAMPLED_WEIGHTS = 10
"""A target with so many of the lightest sample's weight is not at a map's rim."""
# Rough costs, of which only the ratios matter: of a sample at a target, and more for each channel;
# of a value that is spread onto the lattice; and of a node.
_PAIR_NS = 2.5
_PAIR_CHANNEL_NS = 0.15
_SPREAD_NS = 70
_NODE_NS = 300


@dataclass
class FastGauss(WeightedMean):
    """The mean under a round Gaussian, to a tolerance, in a time that does not grow with its width.

    The samples are spread onto a lattice in longitude and latitude, convolved there by true angular
    distance, and interpolated to the targets. Where the kernel is so narrow that the direct sum is
    faster, that is used. Either way the Gaussian is not cut off at its support radius.

    Parameters
    ----------
    tolerance : float
        The largest error in a sample's weight at a target, as a share of the Gaussian's peak, from
        1e-7 to 1e-3.

    Examples
    --------
    >>> samples = Samples(lon=[359.9, 0.1], lat=[0, 0], values=[1.0, 3.0])
    >>> FastGauss().grid(samples, Targets([0, 9], [0, 0]), Kernel.gauss1d(1)).round(5).tolist()
    [2.0, nan]
    """

    about = OURS

    tolerance: float = 1e-6

    search_space: ClassVar = {"tolerance": [1e-4, 1e-6]}

    def __post_init__(self) -> None:
        least, most = _TOLERANCE_RANGE
        if not least <= self.tolerance <= most:
            raise bench.InputError(f"tolerance must be from {least:g} to {most:g}")

    def grid(self, samples: Samples, targets: Targets, kernel: Kernel) -> Array:
        """Grid all samples at once.

        Parameters
        ----------
        samples : Samples
            The measurements. A NaN or masked entry drops its sample from that channel alone, with
            a warning.
        targets : Targets
            The positions at which values are wanted.
        kernel : Kernel
            A `gauss1d` with a FWHM of up to 30 degrees.

        Returns
        -------
        Array
            (targets,) or (targets, channels), in the values' precision. It is NaN where the weights
            sum to less than the lightest sample has at the support radius, or to less than ten
            times their own uncertainty.

        Raises
        ------
        Skip
            For another kernel.
        """
        sums = self.stream(targets, kernel)
        sums.add(samples)
        sums.warn_of_missing()
        return sums.result()

    def stream(self, targets: Targets, kernel: Kernel) -> "_Sums":
        """Start a sum to which samples can be added chunk by chunk.

        Parameters
        ----------
        targets : Targets
            The positions at which values are wanted.
        kernel : Kernel
            A `gauss1d`.

        Returns
        -------
        object
            With `add(samples)`, `result()` and `weights()`.
        """
        if kernel.name != "gauss1d" or kernel.fwhm > _WIDEST_FWHM_DEG:
            raise bench.Skip(f"it takes gauss1d, of up to {_WIDEST_FWHM_DEG} degrees; use convolve")
        return _Sums(targets, kernel, self.tolerance)


class _Sums:
    """Samples are summed directly, until the lattice would have saved what it costs to set up."""

    def __init__(self, targets: Targets, kernel: Kernel, tolerance: float) -> None:
        sigma = kernel.parameters["sigma"]
        whole = Kernel.gauss1d(sigma, support=math.sqrt(-2 * math.log(tolerance)))
        self._start_direct = functools.partial(Convolution, targets, whole, np.float64)
        self._direct: Convolution | None = None
        self._lattice = LatticeSums(targets, sigma, tolerance)
        self._size = len(targets.lon)
        pixel_area = targets.pixel_deg**2 if targets.pixel_deg else self._lattice.area / self._size
        self._pairs = min(math.pi * whole.radius**2 / pixel_area, self._size)
        self._at_radius = max(float(kernel.profile(np.array(kernel.radius))), tolerance)
        self._lightest = math.inf
        self._forgone_ns = 0.0
        # The first samples decide its shape and precision.
        self._sample: Array | None = None
        self._totals: tuple[Array, Array] | None = None

    def add(self, samples: Samples) -> None:
        shape = samples.values.shape[1:]
        if self._sample is None:
            self._sample = np.empty(shape, samples.values.dtype)
        if shape != self._sample.shape:
            raise ShapeError(f"a sample has shape {shape}, but before it was {self._sample.shape}")
        self._totals = None
        given = np.ones(1) if samples.weights is None else samples.weights
        self._lightest = min(self._lightest, given.min(where=given > 0, initial=np.inf))
        if self._lattice_pays(len(samples.lon), self._sample.size):
            self._lattice.add(samples)
        else:
            self._direct = self._direct or self._start_direct()
            self._direct.add(samples)

    def result(self) -> Array:
        products, weights = self._summed()
        return self._shaped(products / np.where(weights > 0, weights, np.nan))

    def weights(self) -> Array:
        return self._shaped(self._summed()[1])

    def warn_of_missing(self) -> None:
        if self._direct:
            self._direct.warn_of_missing()
        if self._lattice.missing:
            bench.warn(f"{self._lattice.missing} values are NaN or masked, and were left out")

    def _lattice_pays(self, samples: int, channels: int) -> bool:
        nodes = self._lattice.nodes * channels
        direct_ns = self._pairs * (_PAIR_NS + _PAIR_CHANNEL_NS * channels)
        self._forgone_ns += samples * (direct_ns - _SPREAD_NS * channels)
        return nodes <= _MOST_NODES and self._forgone_ns > _NODE_NS * nodes

    def _summed(self) -> tuple[Array, Array]:
        """(targets, channels) each, with no weight where it is too small to be trusted."""
        if self._totals is None:
            products, weights, doubt = self._lattice.totals()
            if self._direct:
                products = products + self._direct.products().reshape(self._size, -1)
                weights = weights + self._direct.weights().reshape(self._size, -1)
            least = np.maximum(_LEAST_WEIGHT_DOUBTS * doubt, self._lightest * self._at_radius)
            untrusted = weights < least
            well_sampled = weights > _WELL_SAMPLED_WEIGHTS * self._lightest
            if lost := np.count_nonzero(untrusted & well_sampled):
                bench.warn(
                    f"{lost} values are blank, as they lie beside samples so much denser that the "
                    "tolerance swamps their own; lower the tolerance, or use convolve"
                )
            self._totals = products, np.where(untrusted, 0, weights)
        return self._totals

    def _shaped(self, by_target: Array) -> Array:
        sample = np.empty(()) if self._sample is None else self._sample
        return by_target.reshape(-1, *sample.shape).astype(sample.dtype)
