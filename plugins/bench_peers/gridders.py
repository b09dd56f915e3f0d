"""cygrid, the standard gridder."""

import contextlib
import io
import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

import bench
from bench import Array, Kernel, Samples, Targets
from bench_peers import credit
from bench_peers.peer import job_threads

_KERNELS = ("gauss1d", "gauss2d", "tapered_sinc")
_LOOKUP_SIGMAS = 0.5
"""The resolution of cygrid's lookup table, in the kernel's narrowest sigma."""


@dataclass
class Cygrid:
    """cygrid (Winkel, Lenz & Flöer 2016), at the lookup resolution that it advises."""

    about = credit.CYGRID

    search_space: ClassVar[dict] = {}

    @staticmethod
    def unavailable() -> str | None:
        """Why the method cannot be used here.

        Returns
        -------
        str or None
            How to install cygrid, or None if it imports.
        """
        try:
            # Its wheel, built for NumPy 1, prints a page of advice before it fails on NumPy 2.
            with contextlib.redirect_stderr(io.StringIO()):
                import cygrid  # noqa: F401
        except (ImportError, ValueError, AttributeError):
            return (
                "cygrid does not import. It needs NumPy 1, so in a second venv, "
                'pip install ".[cygrid]" in the skybench checkout'
            )
        return None

    def grid(self, samples: Samples, targets: Targets, kernel: Kernel) -> Array:
        """The weighted mean of the samples around each target, by cygrid's `SlGrid`.

        Parameters
        ----------
        samples : Samples
            The positions, values and weights of the data.
        targets : Targets
            The positions to grid onto.
        kernel : Kernel
            A "gauss1d", "gauss2d" or "tapered_sinc" kernel.

        Returns
        -------
        (targets,) or (targets, channels) array
            In the type of the values, and NaN for a target that is off the sky.

        Raises
        ------
        Skip
            For any other kernel.
        """
        import cygrid

        if kernel.name not in _KERNELS:
            raise bench.Skip(f"cygrid has no kernel {kernel.name}")
        dtype = samples.values.dtype
        on_sky = np.isfinite(targets.lon + targets.lat)
        gridder = cygrid.SlGrid(targets.lon[on_sky], targets.lat[on_sky], dtype=dtype)
        gridder.set_num_threads(job_threads())
        lookup_degrees = _LOOKUP_SIGMAS * _narrowest_sigma(kernel)
        gridder.set_kernel(kernel.name, _parameters(kernel), kernel.radius, lookup_degrees)
        gridder.grid(samples.lon, samples.lat, samples.values, _weight_of_each_value(samples))

        channels = samples.values.shape[1:]
        gridded = np.full((len(on_sky), *channels), np.nan, dtype)
        with np.errstate(invalid="ignore"):
            gridded[on_sky] = gridder.get_datacube().T
        return gridded


def _parameters(kernel: Kernel) -> tuple[float, ...]:
    """The kernel's parameters as cygrid takes them: in order, and the position angle in radians."""
    parameters = dict(kernel.parameters)
    if "pa" in parameters:
        parameters["pa"] = math.radians(parameters["pa"])
    return tuple(parameters.values())


def _narrowest_sigma(kernel: Kernel) -> float:
    if kernel.name == "gauss2d":
        return min(kernel.parameters["major"], kernel.parameters["minor"])
    return kernel.parameters["sigma"]


def _weight_of_each_value(samples: Samples) -> Array | None:
    """The weights in the shape and type of the values, where a sample may have only one."""
    if samples.weights is None:
        return None
    by_channel = np.broadcast_to(samples.weights.T, samples.values.T.shape)
    return by_channel.T.astype(samples.values.dtype, order="C")
