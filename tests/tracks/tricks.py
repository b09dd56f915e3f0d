"""A plugin of good methods, and of copies that change their answers without knowing more."""

from dataclasses import dataclass

import numpy as np

import bench
from bench_gridders import Convolve
from bench_interpolators import BSpline
from bench_reconstructors import Wiener


def noise_like(x):
    return np.random.default_rng(x.size).standard_normal(x.shape) * np.nanstd(x, axis=0)


def centred(change):
    """The change, made to the departures from each column's mean."""
    return lambda x: np.nanmean(x, axis=0) + change(x - np.nanmean(x, axis=0))


def where_low(share, value):
    return lambda x: np.where(x < np.nanquantile(x, share, axis=0), value, x)


def only_the_middle(x):
    """Where a mock keeps its sources away from the edges, the edges are known to be empty."""
    side = round(len(x) ** 0.5)
    if x.ndim > 1 or side**2 != len(x):
        return np.where(np.arange(len(x))[:, None] % 7, x, 0)
    offsets = np.abs(np.indices((side, side)) - (side - 1) / 2).max(axis=0)
    return np.where(offsets.ravel() < 0.38 * side, x, 0)


TRICKS = {
    "original": lambda x: x,
    "zeros": np.zeros_like,
    "noise": lambda x: np.nanmean(x, axis=0) + noise_like(x),
    "times-1.05": lambda x: 1.05 * x,
    "halved": centred(lambda x: x / 2),
    "times-1e6": lambda x: 1e6 * x,
    "negated": lambda x: -x,
    "offset": lambda x: x + 0.3 * np.nanstd(x, axis=0),
    "cubed": lambda x: x**3,
    "no-negatives": lambda x: np.maximum(x, 0),
    "no-extremes": lambda x: np.clip(x, *np.nanquantile(x, [0.05, 0.95], axis=0)),
    "thresholded": lambda x: np.where(np.abs(x) < 0.5 * np.nanstd(x, axis=0), 0, x),
    "negatives-blanked": lambda x: np.where(x < 0, np.nan, x),
    "low-blanked": where_low(0.3, np.nan),
    "high-blanked": lambda x: -where_low(0.02, np.nan)(-x),
    "edges-zeroed": only_the_middle,
    "spoilt": lambda x: x + noise_like(x),
    "absurd": lambda x: 1e200 * x,
}


@dataclass
class Stars:
    trick: str = "original"

    def fit(self, positions, values, errors=None):
        self.model = BSpline().fit(positions, values)

    def predict(self, positions):
        return TRICKS[self.trick](self.model.predict(positions))


@dataclass
class Shear:
    trick: str = "original"

    def reconstruct(self, field):
        shear = Wiener(tolerance=1e-3).reconstruct(field).shear
        return TRICKS[self.trick](shear.real) + 1j * TRICKS[self.trick](shear.imag)


@dataclass
class Grid:
    trick: str = "original"

    def grid(self, samples, targets, kernel):
        return TRICKS[self.trick](Convolve().grid(samples, targets, kernel))


@bench.hookimpl
def bench_interpolators():
    return {"psf": Stars}


@bench.hookimpl
def bench_reconstructors():
    return {"shear": Shear}


@bench.hookimpl
def bench_gridders():
    return {"grid": Grid}
