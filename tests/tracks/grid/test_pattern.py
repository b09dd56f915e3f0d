"""`pattern_rmse`, which only information can lower."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.isotonic import IsotonicRegression

from bench.tracks.grid import metrics
from bench_datasets.sky_scans import SkyScan

PROBLEM, WITH_SOURCES = SkyScan(size_beams=7, samples_per_beam=10).make(0, 0)
TRUTH = replace(WITH_SOURCES, sources=None)
MAP = 0.8 * TRUTH.sky + np.random.default_rng(0).normal(0, 0.1, TRUTH.sky.shape)


def loss(values):
    with np.errstate(all="ignore"):
        return metrics.accuracy(PROBLEM, TRUTH, {"values": values})["pattern_rmse"]


def test_it_equals_scikit_learns_isotonic_fit_and_a_blank_counts_as_the_mean():
    values = np.where(np.arange(len(MAP)) % 9, MAP.round(1), np.nan)
    given, sky = values[TRUTH.scored], TRUTH.sky[TRUTH.scored]
    present = np.isfinite(given)
    fitted = np.full(len(sky), PROBLEM.samples.values.mean())
    fitted[present] = IsotonicRegression().fit_transform(given[present], sky[present])
    assert loss(values) == pytest.approx(np.sqrt(np.mean((fitted - sky) ** 2)))
    assert loss(np.full(len(MAP), 7.0)) == pytest.approx(sky.std())


@given(st.lists(st.floats(-5, 5), min_size=2, max_size=8))
def test_no_rising_function_of_a_map_has_less_error(heights):
    knots = np.linspace(-0.3, 1.5, len(heights))
    assert loss(np.interp(MAP, knots, np.sort(heights))) >= loss(MAP) * (1 - 1e-12)


@given(st.floats(-0.4, 1.5), st.floats(0.05, 0.5))
def test_blanking_a_range_of_values_does_not_pay(low, width):
    assert loss(np.where((low < MAP) & (low + width > MAP), np.nan, MAP)) >= loss(MAP) * 0.999


def test_the_rim_beyond_the_sources_is_not_judged():
    problem, truth = SkyScan(size_beams=10, samples_per_beam=10).make(0, 0)
    noisy = truth.sky + np.random.default_rng(0).normal(0, 0.1, truth.sky.shape)
    image = noisy.reshape(problem.targets.shape)
    rimless = np.pad(image[9:-9, 9:-9], 9).ravel()
    plain, trimmed = (metrics.accuracy(problem, truth, {"values": v}) for v in (noisy, rimless))
    assert trimmed["rmse"] < plain["rmse"]
    assert trimmed["pattern_rmse"] == plain["pattern_rmse"]


@pytest.mark.parametrize("where", [{}, {"pattern": "all-sky", "beam_deg": 15, "nside": 8}])
def test_the_glow_has_its_rms_and_both_signs(where):
    settings = {"size_beams": 8, "samples_per_beam": 5, "sources_per_beam": 1e-9} | where
    _, truth = SkyScan(diffuse=30, **settings).make(0, 0)
    sky = truth.sky[truth.scored]
    assert (sky.std(), sky.mean()) == (pytest.approx(30, rel=0.01), pytest.approx(0, abs=0.1))
