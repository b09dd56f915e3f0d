"""Kernels from the names and parameters that cygrid's users give."""

import math
from dataclasses import replace

import numpy as np

import bench
from bench import Array, InputError, Kernel

# How many parameters each kernel may be given.
_PARAMETER_COUNTS = {
    "gauss1d": (1,),
    "gauss2d": (3,),
    "tapered_sinc": (1, 3),
    "gjinc": (1,),
    "gaussbessel": (3,),
}
# In sigmas. It is replaced at once, and is small so that even a wide kernel stays on the sphere.
_PLACEHOLDER_SUPPORT = 1e-3


def named_kernel(name: str, numbers: list[float], radius_deg: float) -> Kernel:
    """The kernel of a call to `set_kernel`."""
    if name not in _PARAMETER_COUNTS:
        raise bench.unknown("kernel", name, _PARAMETER_COUNTS)
    counts = _PARAMETER_COUNTS[name]
    if len(numbers) not in counts:
        raise InputError(f"{name} takes {max(counts)} parameter(s), not {len(numbers)}")
    if name == "gaussbessel":
        return _gaussbessel(*numbers, radius_deg=radius_deg)
    if name == "gjinc":
        kernel = Kernel.gjinc(*numbers)
        return replace(kernel, radius=min(radius_deg, kernel.radius))
    if name == "gauss2d":
        major_deg, minor_deg, pa_rad = numbers
        numbers = [major_deg, minor_deg, math.degrees(pa_rad)]
    make_kernel = getattr(Kernel, name)
    kernel = make_kernel(*numbers, support=_PLACEHOLDER_SUPPORT)
    return replace(kernel, radius=radius_deg)


def _gaussbessel(size_deg: float, a: float, b: float, *, radius_deg: float) -> Kernel:
    def profile(distance_deg: Array) -> Array:
        from scipy.special import j0, jv

        u = np.pi * distance_deg / (b * size_deg)
        # This is J1(u) / u, also at u = 0.
        jinc = (j0(u) + jv(2, u)) / 2
        return jinc * np.exp(-0.5 * (distance_deg / (a * size_deg)) ** 2)

    return Kernel("radial", {"s": size_deg, "a": a, "b": b}, radius_deg, profile)
