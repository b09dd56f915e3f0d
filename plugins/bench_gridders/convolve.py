"""`convolve`: exact convolution gridding on the sphere."""

import copy
from dataclasses import dataclass
from typing import ClassVar

import numba
import numpy as np
from numpy.typing import DTypeLike

import bench
from bench import Array, Kernel, Samples, ShapeError, Targets
from bench_gridders.credit import OURS
from bench_gridders.engine.blocks import index_targets
from bench_gridders.engine.forms import form_of
from bench_gridders.engine.sums import CubeSums, MapSums, Totals, by_channel, checked_precision
from bench_gridders.noise import WeightedMean


@dataclass
class Convolve(WeightedMean):
    """The kernel-weighted mean of the samples, by true angular distance.

    A target's value is sum(v w K) / sum(w K) over the samples within the kernel's support radius,
    where v is a sample's value, w its weight, and K the kernel at its offset from the target.

    Parameters
    ----------
    widen : float
        The factor by which the given kernel is widened, so that a run can compare widths.

    References
    ----------
    Winkel, Lenz & Flöer (2016), A&A 591, A12.

    Examples
    --------
    >>> samples = Samples(lon=[359.9, 0.1], lat=[0, 0], values=[1.0, 3.0])
    >>> Convolve().grid(samples, Targets([0, 9], [0, 0]), Kernel.gauss1d(0.1)).round(6).tolist()
    [2.0, nan]
    """

    about = OURS | {"paper": "Winkel, Lenz & Flöer (2016), A&A 591, A12"}

    widen: float = 1.0

    search_space: ClassVar = {"widen": [0.5, 0.7, 1, 1.4, 2]}

    def __post_init__(self) -> None:
        if not self.widen > 0:
            raise bench.InputError("widen must be positive")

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
            The weight as a function of a sample's offset from a target.

        Returns
        -------
        Array
            (targets,) or (targets, channels), in the values' precision; NaN where the weights sum
            to zero.

        Raises
        ------
        InputError
            If no target is on the sky, or the kernel cannot be tabulated.
        """
        convolution = self.stream(targets, kernel)
        convolution.add(samples)
        convolution.warn_of_missing()
        return convolution.result()

    def stream(self, targets: Targets, kernel: Kernel) -> "Convolution":
        """Start a sum to which samples can be added chunk by chunk.

        Parameters
        ----------
        targets : Targets
            The positions at which values are wanted.
        kernel : Kernel
            The weight as a function of a sample's offset from a target.

        Returns
        -------
        Convolution
            The sums, as yet without samples.
        """
        return Convolution(targets, kernel.widened(self.widen))

    def _beside(self, sums: "Convolution", targets: Targets, kernel: Kernel) -> "Convolution":
        # Sorting the targets costs as much as gridding, so it is done once.
        other = copy.copy(sums)
        other._form = form_of(kernel.widened(self.widen), sums._blocks)
        other._sums = None
        return other


class Convolution:
    """The running sums of a convolution. Its memory does not grow with the number of samples.

    At each target it keeps sum(v w K) and sum(w K), where v is a sample's value, w its weight, and
    K the kernel at its offset from the target. They can be read at any time, and added to after.

    Parameters
    ----------
    targets : Targets
        The positions at which values are wanted.
    kernel : Kernel
        The weight as a function of a sample's offset from a target.
    dtype : dtype or None
        float32 or float64, for the results; by default that of the first samples. Cubes are summed
        in it, and maps always in float64.
    threads : int
        The number of threads, on which results do not depend. 0 takes `NUMBA_NUM_THREADS`, which
        defaults to all cores.

    Attributes
    ----------
    threads : int
        The number of threads, which may be changed between calls.

    Raises
    ------
    InputError
        If no target is on the sky, if the kernel is not finite within its radius, if an
        elliptical one reaches beyond 170 degrees, or if `dtype` or `threads` is not as above.

    Examples
    --------
    >>> convolution = Convolution(Targets([0], [0]), Kernel.gauss1d(0.1))
    >>> convolution.add(Samples(lon=[359.9], lat=[0], values=[1.0]))
    >>> convolution.add(Samples(lon=[0.1], lat=[0], values=[3.0]))
    >>> convolution.result().round(6).tolist()
    [2.0]
    """

    def __init__(
        self, targets: Targets, kernel: Kernel, dtype: DTypeLike | None = None, threads: int = 0
    ) -> None:
        if threads < 0:
            raise bench.InputError(f"threads must not be negative, but is {threads}")
        self.threads = threads or numba.config.NUMBA_NUM_THREADS
        self._size = len(targets.lon)
        self._dtype = None if dtype is None else checked_precision(dtype)
        self._blocks = index_targets(targets.lon, targets.lat, kernel.radius)
        self._form = form_of(kernel, self._blocks)
        # The first samples decide these two.
        self._sample_shape: tuple[int, ...] = ()
        self._sums: MapSums | CubeSums | None = None
        self._missing = 0

    def add(self, samples: Samples) -> None:
        """Add a chunk of samples to the sums.

        Parameters
        ----------
        samples : Samples
            The measurements. The first chunk decides between a map and a cube, and the number of
            channels. A NaN or masked entry drops its sample from that channel alone, and is
            counted for `warn_of_missing`.

        Raises
        ------
        ShapeError
            If the samples have other channels than the first ones.
        """
        sample_shape = samples.values.shape[1:]
        if self._sums is None:
            self._sample_shape = sample_shape
            self._sums = self._empty_sums(samples.values)
        if sample_shape != self._sample_shape:
            raise ShapeError(
                f"a sample has shape {sample_shape}, but before it was {self._sample_shape}"
            )
        self._missing += self._sums.add(samples, self.threads)

    def result(self) -> Array:
        """The weighted mean of the samples so far: `products` over `weights`.

        Returns
        -------
        Array
            (targets,) or (targets, channels); NaN where the weights sum to zero. Each channel is
            one block of memory, so the transpose of a cube is contiguous.
        """
        products, weights = self._totals()
        return by_channel(products, np.where(weights != 0, weights, np.nan))

    def products(self) -> Array:
        """The sum of value times weight times kernel.

        Returns
        -------
        Array
            A copy, of the result's shape; 0 where no sample is in reach.
        """
        products, _ = self._totals()
        return by_channel(products, np.ones(1, products.dtype))

    def weights(self) -> Array:
        """The sum of weight times kernel.

        Returns
        -------
        Array
            A read-only array of the result's shape; 0 where no sample is in reach.
        """
        products, weights = self._totals()
        return np.broadcast_to(weights, products.shape)

    def warn_of_missing(self) -> None:
        """Say how many samples near the targets lacked a value or weight since the last call.

        Warns
        -----
        DataWarning
            If there were any.
        """
        if self._missing:
            bench.warn(f"{self._missing} samples have NaN or masked entries, which were left out")
        self._missing = 0

    def _empty_sums(self, values: Array) -> MapSums | CubeSums:
        dtype = values.dtype if self._dtype is None else self._dtype
        if values.ndim == 1:
            return MapSums(self._blocks, self._form, self._size, dtype)
        _, channels = values.shape
        return CubeSums(self._blocks, self._form, (self._size, channels), dtype)

    def _totals(self) -> Totals:
        if self._sums is None:
            zeros = np.zeros(self._size, self._dtype)
            return Totals(products=zeros, weights=zeros)
        return self._sums.totals(self.threads)
