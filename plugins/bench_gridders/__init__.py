"""The built-in gridders, and `WcsGrid` and `SlGrid`, which take cygrid's calls."""

import bench
from bench import ShapeError
from bench_gridders.convolve import Convolution, Convolve
from bench_gridders.cygrid_api import SlGrid, WcsGrid
from bench_gridders.fast_gauss import FastGauss
from bench_gridders.local_poly import LocalPoly
from bench_gridders.rivals import Bin, Cubic, Linear, Nearest
from bench_gridders.stripes.destripe import Destripe
from bench_gridders.stripes.weave import Weave

__all__ = [
    "Bin",
    "Convolution",
    "Convolve",
    "Cubic",
    "Destripe",
    "FastGauss",
    "Linear",
    "LocalPoly",
    "Nearest",
    "ShapeError",
    "SlGrid",
    "WcsGrid",
    "Weave",
]


@bench.hookimpl
def bench_gridders() -> dict[str, type]:
    """The built-in gridders, by name."""
    return {
        "convolve": Convolve,
        "fast-gauss": FastGauss,
        "local-poly": LocalPoly,
        "destripe": Destripe,
        "weave": Weave,
        "nearest": Nearest,
        "linear": Linear,
        "cubic": Cubic,
        "bin": Bin,
    }
