"""The built-in interpolators."""

import bench
from bench_interpolators.bspline import BSpline
from bench_interpolators.gp.method import GaussianProcess
from bench_interpolators.idw import Idw
from bench_interpolators.kriging import Kriging
from bench_interpolators.outliers import gross_outliers
from bench_interpolators.polyfit import Polyfit
from bench_interpolators.rbf import Rbf

__all__ = ["BSpline", "GaussianProcess", "Idw", "Kriging", "Polyfit", "Rbf", "gross_outliers"]


@bench.hookimpl
def bench_interpolators() -> dict[str, type]:
    """The interpolators, by the names that users give."""
    return {
        "polyfit": Polyfit,
        "bspline": BSpline,
        "idw": Idw,
        "rbf": Rbf,
        "kriging": Kriging,
        "gp": GaussianProcess,
    }
