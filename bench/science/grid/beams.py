"""The beam of a gridded map: the telescope's, convolved with the kernel."""

import math
from typing import NamedTuple

import numpy as np

from bench.science.grid.kernels import FWHM_PER_SIGMA, Kernel

_KERNEL_STEPS = 201
_PROFILE_STEPS = 2001


class Beam(NamedTuple):
    """Full widths at half maximum, and the major axis's angle east of north, all in degrees."""

    major: float
    minor: float
    pa: float


def gridded_beam(beam_fwhm: float, kernel: Kernel) -> Beam:
    """For a round Gaussian beam. Gaussians add in quadrature; other kernels are summed."""
    if kernel.name == "gauss2d":
        widths = [FWHM_PER_SIGMA * kernel.parameters[axis] for axis in ("major", "minor")]
        along, across = (math.hypot(beam_fwhm, width) for width in widths)
        pa = kernel.parameters["pa"]
        return Beam(along, across, pa) if along >= across else Beam(across, along, pa + 90)
    if kernel.name == "gauss1d":
        fwhm = math.hypot(beam_fwhm, kernel.fwhm)
        return Beam(fwhm, fwhm, 0.0)
    sigma = beam_fwhm / FWHM_PER_SIGMA
    steps = np.linspace(-kernel.radius, kernel.radius, _KERNEL_STEPS)
    # The beam is separable, so the kernel is first summed across the line of the profile.
    along_line = kernel(np.hypot(steps[:, None], steps)) @ np.exp(-0.5 * (steps / sigma) ** 2)
    offsets = np.linspace(0, beam_fwhm + kernel.radius, _PROFILE_STEPS)
    profile = np.exp(-0.5 * ((offsets[:, None] - steps) / sigma) ** 2) @ along_line
    falling = np.minimum.accumulate(profile)
    fwhm = 2 * float(np.interp(-falling[0] / 2, -falling, offsets))
    return Beam(fwhm, fwhm, 0.0)
