"""Time, memory and accuracy of every method in the registry, a third party's too."""

import warnings

import numpy as np

import bench
from bench.discovery.registry import discover

from . import cases

REGISTRY = discover()


def names(track):
    """The peers are left out, as their speed is not this project's to keep."""
    own = (e for e in REGISTRY.methods.values() if e.plugin.location != "bench_peers")
    return [entry.name for entry in own if entry.track == track and not entry.unavailable()]


class _Method(cases.Benchmark):
    def setup(self, name, size):
        warnings.simplefilter("ignore", bench.DataWarning)
        self.name, (self.problem, self.truth) = name, self.make(size)
        try:
            self.solve(self.make(self.params[1][0])[0])
        except bench.Skip as reason:
            raise NotImplementedError(reason) from None

    def time_solve(self, name, size):
        self.solve(self.problem)

    def peakmem_solve(self, name, size):
        self.solve(self.problem)

    def track_error(self, name, size):
        return cases.rms(self.errors(self.solve(self.problem)))

    track_error.unit = "RMS error"


class Interpolators(_Method):
    params = (names("psf"), cases.sizes(100, 1000, 10_000))
    param_names = ("method", "stars")
    make = staticmethod(cases.star_field)

    def solve(self, problem):
        return cases.interpolate(REGISTRY.create(self.name, "psf"), problem)

    def errors(self, values):
        return (values[: len(self.truth)] - self.truth) / self.truth.std(axis=0)


class Reconstructors(_Method):
    params = (names("shear"), cases.sizes(1024, 10_000, 102_400))
    param_names = ("method", "pixels")
    make = staticmethod(cases.shear_field)

    def solve(self, problem):
        return REGISTRY.create(self.name, "shear").reconstruct(problem)

    def errors(self, result):
        result = (
            result if isinstance(result, bench.Reconstruction) else bench.Reconstruction(result)
        )
        aperture = bench.Aperture(self.problem.pixel_arcmin)
        return (aperture.mass(result.shear, result.weights) - aperture.mass(self.truth.shear)).real


class Gridders(_Method):
    params = (names("grid"), cases.sizes(1000, 10_000, 100_000))
    param_names = ("method", "samples")
    make = staticmethod(cases.scan)

    def solve(self, problem):
        return cases.grid(REGISTRY.create(self.name, "grid"), problem)

    def errors(self, values):
        return (np.nan_to_num(values) - self.truth.sky)[self.truth.scored]
