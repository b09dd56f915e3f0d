"""What the gridders share that take drifts off the samples, and then convolve them."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

import bench
from bench import Array, Kernel, Samples, Targets
from bench_gridders.convolve import Convolve
from bench_gridders.noise import Products
from bench_gridders.stripes.scan import Scan

_PROBES = 5000
"""The places at which a map's errors are measured."""


class DriftRemover(ABC):
    """Its map is that of `convolve`, from the samples less their drifts."""

    widen: float

    def grid(self, samples: Samples, targets: Targets, kernel: Kernel) -> Array:
        """Remove the drifts, and grid what is left.

        Parameters
        ----------
        samples : Samples
            The measurements. Without a `line` they have no drifts to remove.
        targets : Targets
            The positions at which values are wanted.
        kernel : Kernel
            The weight as a function of a sample's offset from a target. Its FWHM should be about
            half a beam, as it also sets how fine a sky is told from drifts.

        Returns
        -------
        Array
            (targets,) or (targets, channels); NaN where no sample is in reach.

        Raises
        ------
        Skip
            If the scan reaches over 60 degrees from its middle, or does not suit the method.
        """
        cleaned = replace(samples, values=samples.values - self.drifts(samples, kernel))
        return Convolve(self.widen).grid(cleaned, targets, kernel)

    def drifts(self, samples: Samples, kernel: Kernel) -> Array:
        """The drift of each sample.

        Parameters
        ----------
        samples : Samples
            The measurements.
        kernel : Kernel
            As for `grid`.

        Returns
        -------
        Array
            Like the values. Their mean is 0, as a level that all share cannot be told from sky.
        """
        scan = Scan.of(samples)
        if scan is None:
            return np.zeros_like(samples.values)
        return in_place_of(samples, scan, self._drifts(scan, kernel))

    def with_noise(self, chunks: Iterable[Samples], targets: Targets, kernel: Kernel) -> Products:
        """Grid samples, and say how noisy the result is, with what is left of the drifts.

        Parameters
        ----------
        chunks : iterable of Samples
            One chunk, which holds all the measurements.
        targets : Targets
            The positions at which values are wanted.
        kernel : Kernel
            As for `grid`.

        Returns
        -------
        dict
            `values`, `weights` and `noise`, as for `convolve`, and the `drift_rms` removed.

        Raises
        ------
        Skip
            If the samples lie on no scan lines.
        """
        (samples,) = chunks
        if (scan := Scan.of(samples)) is None:
            raise bench.Skip("no scan lines were found; name their columns with `line` and `time`")
        drifts, excess = self._drifts_and_excess(scan, kernel)
        cleaned = replace(samples, values=samples.values - in_place_of(samples, scan, drifts))
        found = Convolve(self.widen).with_noise([cleaned], targets, kernel)
        if found["noise"] is not None:
            found["noise"] = np.sqrt(found["noise"] ** 2 + excess.astype(found["noise"].dtype))
        return found | {"drift_rms": float(np.sqrt(np.mean(np.square(drifts, dtype=float))))}

    @abstractmethod
    def _drifts(self, scan: Scan, kernel: Kernel) -> Array:
        """(n, channels), with a mean of 0."""

    @abstractmethod
    def _drifts_and_excess(self, scan: Scan, kernel: Kernel) -> tuple[Array, Array]:
        """Also, for each channel, the variance by which the map is worse than its white noise."""

    def _excess(self, scan: Scan, kernel: Kernel, noise: Array, errors: Array) -> float:
        """That of (n, draws) errors of cleaned samples, over that of the white noise in them."""
        probes = slice(None, None, len(scan.line) // _PROBES + 1)
        targets = Targets(scan.lon[probes], scan.lat[probes])
        samples = Samples(scan.lon, scan.lat, np.hstack([errors, noise]), scan.weights)
        maps = Convolve(self.widen).grid(samples, targets, kernel)
        of_errors, of_noise = np.split(maps.var(axis=0, dtype=float), 2)
        return max(float(np.mean(of_errors - of_noise)), 0)


def in_place_of(samples: Samples, scan: Scan, found: Array) -> Array:
    """A scan's (n, channels) numbers like the samples' values, and 0 for those that it lacks."""
    whole = np.zeros_like(samples.values)
    whole[scan.rows] = found.reshape(-1, *whole.shape[1:])
    return whole
