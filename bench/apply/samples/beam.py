"""The beam that a gridder leaves, which for any but a plain convolution has to be measured."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from bench.core.errors import InputError, Skip, warn
from bench.discovery import labels
from bench.io.sky.sky_maps import plain_map
from bench.science.grid.beams import Beam, gridded_beam
from bench.science.grid.kernels import Kernel
from bench.science.grid.point_sources import PointSources
from bench.tracks.grid import TRACK
from bench.tracks.grid.contract import GridProblem, Samples, Targets
from bench.tracks.protocol import answer_of

_CONVOLUTIONS = ("convolve", "cygrid", "destripe", "weave")
_SAMPLES_A_SIDE = 301
_REACH_BEAMS = 2.0
_CENTRE = (180.0, 0.0)


def beam_after(
    method: str, create: Callable[[], Any], beam_deg: float, kernel: Kernel, pixel_deg: float | None
) -> Beam | None:
    """The Gaussian that has the peak and the flux of a densely sampled source after gridding."""
    name, given = labels.split_label(method)
    if name in _CONVOLUTIONS:
        return gridded_beam(beam_deg, kernel.widened(float(given.get("widen", 1))))
    reach_deg = min(_REACH_BEAMS * beam_deg + kernel.radius, 30)
    steps = np.linspace(-reach_deg, reach_deg, _SAMPLES_A_SIDE)
    east, lat = (each.ravel() for each in np.meshgrid(steps, steps))
    lon = _CENTRE[0] + east / np.cos(np.radians(lat))
    source = PointSources(np.array(_CENTRE[:1]), np.array(_CENTRE[1:]), np.ones(1), beam_deg)
    targets = Targets.from_header(plain_map(_CENTRE, (3, 3), pixel_deg or beam_deg / 4))
    problem = GridProblem(Samples(lon, lat, source.seen(lon, lat)), targets, kernel)
    try:
        peak = float(answer_of(TRACK, create(), problem)["values"].reshape(3, 3)[1, 1])
    except (InputError, Skip):
        peak = math.nan
    if not peak > 0:
        warn(f"the beam that {method} leaves cannot be measured, so none is written")
        return None
    return Beam(beam_deg / math.sqrt(peak), beam_deg / math.sqrt(peak), 0.0)
