import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bench.results.ranking import estimate
from bench.tracks.protocol import Metric


def one(values, strata=None, best=-np.inf):
    values = np.asarray(values, float)
    strata = np.zeros(len(values), int) if strata is None else strata
    return estimate({"m": values}, strata, lambda _: Metric("m", "", best))["m"]


@pytest.mark.parametrize("fields", [6, 40])
def test_intervals_cover_the_true_mean_95_times_in_100(fields):
    low, high = one(np.random.default_rng(0).normal(3, 1, (fields, 1500))).interval
    assert 0.92 < np.mean((low < 3) & (high > 3)) < 0.975


def test_the_interval_of_very_many_fields_is_the_standard_error():
    values = np.random.default_rng(0).exponential(1, (50_000, 2))
    low, high = one(values).interval
    np.testing.assert_allclose(high - low, 3.92 * values.std(axis=0) / 50_000**0.5, rtol=0.08)


def test_pairing_resolves_a_small_steady_lead_and_noise_ties():
    rng = np.random.default_rng(3)
    hardness, jitter = rng.normal(10, 3, (30, 1)), rng.normal(0, 0.01, (30, 3))
    result = one(hardness + jitter - jitter.mean(axis=0) + [0, 0.001, 0.05])
    assert result.interval[0][2] < result.interval[1][0]
    assert list(result.ranks(np.zeros(3))) == [1, 1, 3]


def test_differences_between_datasets_are_not_noise():
    strata = np.repeat([0, 1], 20)
    values = 100 * strata[:, None] + np.random.default_rng(0).normal(0, 1, (40, 1))
    low, high = one(values, strata).interval
    assert high[0] - low[0] < 1


def test_too_few_fields_give_no_interval():
    result = one([[1, 2], [1, 3]])
    assert np.isnan(result.interval).all()
    assert list(result.ranks(np.zeros(2))) == [1, 2]


def test_directions():
    values = np.tile([0.5, 1.1, 3.0], (6, 1))
    assert list(one(values, best=np.inf).ranks(np.zeros(3))) == [3, 2, 1]
    assert list(one(values, best=1.0).ranks(np.zeros(3))) == [2, 1, 3]


@given(st.integers(0, 999), st.lists(st.integers(0, 2), min_size=2, max_size=6))
def test_a_method_with_more_failures_never_ranks_as_high(seed, failures):
    failures = np.array(failures)
    values = np.random.default_rng(seed).normal(size=(8, len(failures))) - 5 * failures
    ranks = one(values).ranks(failures)
    assert (ranks[:, None] < ranks)[failures[:, None] < failures].all()
