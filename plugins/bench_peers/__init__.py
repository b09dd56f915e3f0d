"""Other people's methods as plugins. Each is listed as unavailable until its package imports."""

import bench
from bench_peers.ducc_nufft import DuccNufft
from bench_peers.epsf import Epsf
from bench_peers.gpboost_vecchia import GpBoost
from bench_peers.gridders import Cygrid
from bench_peers.interpolators import PyKrige, ScipyRbf, SklearnGp, TreeGp
from bench_peers.psf_models import Piff, Psfex
from bench_peers.reconstructors import Lenspack


@bench.hookimpl
def bench_gridders() -> dict[str, type]:
    """The peers of the grid track, by name."""
    return {"cygrid": Cygrid, "ducc0": DuccNufft}


@bench.hookimpl
def bench_interpolators() -> dict[str, type]:
    """The peers of the PSF track, by name."""
    return {
        "scipy-rbf": ScipyRbf,
        "pykrige": PyKrige,
        "treegp": TreeGp,
        "sklearn-gp": SklearnGp,
        "gpboost": GpBoost,
        "piff": Piff,
        "psfex": Psfex,
        "photutils": Epsf,
    }


@bench.hookimpl
def bench_reconstructors() -> dict[str, type]:
    """The peers of the shear track, by name."""
    return {"lenspack": Lenspack}
