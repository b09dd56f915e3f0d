"""`clip` sets gross outliers aside, and nothing else."""

import numpy as np
import pytest

import bench
from bench_interpolators import gross_outliers

RNG = np.random.default_rng(0)
POSITIONS = RNG.uniform(0, 1000, (300, 2))
CLEAN = np.sin(POSITIONS / 500) + RNG.normal(0, 0.02, (300, 2))
IS_WILD = np.arange(300) % 30 == 0
DIRTY = CLEAN + 5 * np.outer(IS_WILD, [1, 0])


def test_just_the_planted_outliers_are_found():
    np.testing.assert_array_equal(gross_outliers(POSITIONS, DIRTY, 5), IS_WILD)
    assert not gross_outliers(POSITIONS, DIRTY, 0).any()


@pytest.mark.parametrize("name", ["polyfit", "bspline", "idw", "rbf", "kriging", "gp"])
def test_a_clipped_fit_equals_a_fit_to_the_other_stars(name):
    clipped = bench.create_method(f"{name}:clip=5", "psf").fit(POSITIONS, DIRTY)
    plain = bench.create_method(name, "psf").fit(POSITIONS[~IS_WILD], CLEAN[~IS_WILD])
    asked = POSITIONS[IS_WILD]
    np.testing.assert_allclose(clipped.predict(asked), plain.predict(asked), atol=1e-3)
