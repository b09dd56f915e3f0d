"""Prints the best times of some methods as JSON, using only what the last release has too."""

import functools
import json
import timeit

import numpy as np

import bench
from bench_datasets.noise_samples import NoiseSamples
from bench_datasets.shear_mocks import ShearMock
from bench_datasets.survey import Survey


def gridded(problem):
    method = bench.create_method("convolve", "grid")
    return np.ascontiguousarray(method.grid(problem.samples, problem.targets, problem.kernel).T)


def interpolated(problem):
    method = bench.create_method("gp", "psf")
    method.fit(problem.positions, problem.values, problem.errors)
    return method.predict(problem.positions + 50)


def mapped(field):
    return bench.create_method("halo-wiener", "shear").reconstruct(field)


if __name__ == "__main__":
    jobs = {
        "map, 1e6 samples": (gridded, NoiseSamples(10**6)),
        "contiguous cube, 1e5 spectra": (gridded, NoiseSamples(10**5, channels=1024)),
        "`gp`, 1000 stars": (interpolated, Survey(1000)),
        "`gp`, 10,000 stars": (interpolated, Survey(10_000)),
        "`halo-wiener`, 256² pixels": (mapped, ShearMock(pixels=256)),
        "`halo-wiener`, 512² pixels": (mapped, ShearMock(pixels=512)),
    }
    times = {}
    for job, (solve, dataset) in jobs.items():
        call = functools.partial(solve, dataset.make(0, 0)[0])
        times[job] = min(timeit.repeat(call, number=1, repeat=6))
    print(json.dumps(times))
