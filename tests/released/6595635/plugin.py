"""A plugin as its author would write it for this release: every hook, and a method a track."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.spatial import KDTree

import bench


@bench.inlined
def square(x):
    return x * x


@bench.compiled
def scatter_of(values, level, out):
    for column in range(values.shape[1]):
        for row in range(len(values)):
            out[column] += square(values[row, column] - level[column]) / len(values)


@dataclass
class Median:
    """The stars' median, everywhere."""

    fewest: int = 3
    search_space = {"fewest": [3, 5]}  # noqa: RUF012

    def fit(self, positions, values, errors=None):
        if len(values) < self.fewest:
            raise bench.Skip("too few stars")
        self.level = np.median(values, axis=0)
        self.variance = np.zeros(len(self.level))
        scatter_of(bench.as_floats(values, "values"), self.level, self.variance)

    def predict(self, positions):
        return np.tile(self.level, (len(positions), 1))

    def predict_std(self, positions):
        return np.tile(np.sqrt(self.variance) + 1e-3, (len(positions), 1))


@dataclass
class Blur:
    """The data, smoothed."""

    sigma_arcmin: float = 1.0

    def reconstruct(self, field):
        shear = gaussian_filter(field.shear, self.sigma_arcmin / field.pixel_arcmin)
        return bench.Reconstruction(shear, bench.kaiser_squires(shear).real)


class Neighbours:
    """The mean of the nearest samples."""

    def grid(self, samples, targets, kernel):
        tree = KDTree(bench.unit_vectors(samples.lon, samples.lat))
        _, near = tree.query(bench.unit_vectors(targets.lon, targets.lat), 3)
        return samples.values[near].mean(axis=1)


@dataclass
class Ripples:
    """Waves in e1."""

    track = "psf"
    wavelength: float = 600.0

    def make(self, index, seed):
        positions = bench.random_stream(seed, index, self.wavelength).uniform(0, 1000, (130, 2))
        wave = np.sin(2 * np.pi * positions[:, :1] / self.wavelength)
        values = [0.0, 0.0, 3.0] + wave * [0.05, 0.0, 0.01]
        problem = bench.StarField(positions[:100], values[:100], asked=positions[100:])
        return problem, bench.PsfTruth(values[100:])

    def best_answer(self, index, seed):
        _, truth = self.make(index, seed)
        return {"values": truth.values + 1e-4}


@bench.hookimpl
def bench_interpolators():
    return {"median": Median}


@bench.hookimpl
def bench_reconstructors():
    return {"blur": Blur}


@bench.hookimpl
def bench_gridders():
    return {"neighbours": Neighbours}


@bench.hookimpl
def bench_datasets():
    return {"ripples": Ripples}


@bench.hookimpl
def bench_suites():
    return {"stored": Path(__file__).with_name("suite.toml")}
