"""The problems that are timed, by size, and what all benchmarks share."""

import os
from dataclasses import replace

import numpy as np

import bench
from bench_datasets.noise_samples import NoiseSamples
from bench_datasets.shear_mocks import ShearMock
from bench_datasets.sky_scans import SkyScan
from bench_datasets.survey import Survey


def sizes(*numbers):
    """With BENCH_SPEED_SMALLEST set, only the first, to see that a benchmark still runs."""
    return list(numbers[:1] if os.environ.get("BENCH_SPEED_SMALLEST") else numbers)


class Benchmark:
    """A few samples of one call each. The verdict takes the fastest, which noise affects least."""

    number = 1
    rounds = 1
    repeat = (2, 15, 1.0)
    warmup_time = 0


def star_field(stars):
    """As many asked positions as stars, and the truth at the first thousand or fewer."""
    problem, truth = Survey(stars).make(0, 0)
    extra = problem.positions[: max(stars - len(problem.asked), 0)] + 50
    asked = np.vstack([problem.asked[:stars], extra])
    return bench.StarField(problem.positions, problem.values, asked, problem.errors), truth.values[
        :stars
    ]


def interpolate(method, problem):
    method.fit(problem.positions, problem.values, problem.errors)
    return method.predict(problem.asked)


def shear_field(pixels, sky="lognormal"):
    return ShearMock(sky=sky, pixels=round(pixels**0.5)).make(0, 0)


def scan(samples):
    return SkyScan(samples_per_beam=samples / 17**2).make(0, 0)


def noise(samples, channels=1, size_deg=5.0):
    """The benchmark of Winkel et al. (2016)."""
    return NoiseSamples(samples, size_deg=size_deg, channels=channels).make(0, 0)[0]


def wide(fwhm_pixels):
    problem = noise(10**6)
    fwhm = fwhm_pixels * problem.targets.pixel_deg
    return replace(problem, kernel=bench.Kernel.of_width("gauss1d", fwhm))


def grid(method, problem):
    return method.grid(problem.samples, problem.targets, problem.kernel)


def stamps(count, beta=3.0, fwhm=3.0):
    rng = np.random.default_rng(0)
    images = bench.star_stamps(0.05, -0.03, fwhm, beta, offsets=rng.uniform(-0.5, 0.5, (count, 2)))
    return 1e3 * fwhm * images + rng.standard_normal(images.shape, np.float32)


def rms(errors):
    return float(np.sqrt(np.mean(np.abs(errors) ** 2)))
