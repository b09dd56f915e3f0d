import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bench.results import ranking
from bench.results.estimates import Design, estimates_of
from bench.tracks.protocol import Metric


def one(values, counts=None, best=-np.inf, overlap=0.0):
    values = np.asarray(values, float)
    counts = np.array(counts or [len(values)])
    design = Design(counts, np.full(len(counts), overlap))
    return estimates_of({"m": values}, design, lambda _: Metric("m", "", best))["m"]


def ranks(estimate, handicaps=None):
    handicaps = np.zeros(len(estimate.value)) if handicaps is None else handicaps
    return ranking.ranks(estimate, handicaps).tolist()


@pytest.mark.parametrize("fields", [6, 40])
@pytest.mark.parametrize("mean", [0, 10])
def test_intervals_cover_the_true_mean_95_times_in_100(fields, mean):
    low, high = one(np.random.default_rng(0).normal(mean, 1, (fields, 1500))).interval
    assert 0.92 < np.mean((low < mean) & (high > mean)) < 0.975


def test_the_interval_of_very_many_fields_is_the_standard_error():
    values = np.random.default_rng(0).exponential(1, (50_000, 2))
    low, high = one(values).interval
    np.testing.assert_allclose(high - low, 3.92 * values.std(axis=0) / 50_000**0.5, rtol=0.08)


def test_two_methods_get_scipys_paired_t_test_and_interval():
    values = np.random.default_rng(0).normal([0, 0.5], 1, (9, 2))
    estimate = one(values)
    expected = stats.ttest_rel(*values.T).pvalue
    assert ranking.chances(estimate, np.arange(2))[0, 1] == pytest.approx(expected)
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    np.testing.assert_allclose(estimate.interval, expected)


def test_overlapping_folds_widen_an_interval_as_nadeau_and_bengio_have_it():
    values = np.random.default_rng(0).normal(0, 1, (10, 1))
    plain, folds = (np.subtract(*one(values, overlap=x).interval) for x in (0, 1 / 9))
    assert folds / plain == pytest.approx(np.sqrt((1 / 10 + 1 / 9) / (1 / 10)))


def test_pairing_resolves_a_small_steady_lead_and_noise_ties():
    rng = np.random.default_rng(3)
    hardness, jitter = rng.normal(10, 3, (30, 1)), rng.normal(0, 0.01, (30, 3))
    result = one(hardness + jitter - jitter.mean(axis=0) + [0, 0.001, 0.05])
    assert result.interval[0][2] < result.interval[1][0]
    assert ranks(result) == [1, 1, 3]


def test_differences_between_datasets_are_not_noise():
    values = np.repeat([0, 100], 20)[:, None] + np.random.default_rng(0).normal(0, 1, (40, 1))
    low, high = one(values, [20, 20]).interval
    assert high[0] - low[0] < 1


@pytest.mark.parametrize("fields", [1, 2, 5])
def test_too_few_fields_give_no_interval(fields):
    result = one([[1, 2], [1, 3], [2, 1], [1, 3], [1, 4]][:fields])
    assert np.isnan(result.interval).all()
    assert ranks(result) == [1, 2]


def test_directions():
    values = np.tile([0.5, 1.1, 3.0], (6, 1))
    assert ranks(one(values, best=np.inf)) == [3, 2, 1]
    assert ranks(one(values, best=1.0)) == [2, 1, 3]


def test_one_wild_answer_buys_no_tie_and_hides_no_other_lead():
    values = np.random.default_rng(0).normal([1, 1.2, 1], 0.01, (8, 3))
    values[0, 2] = 1e20
    assert ranks(one(values)) == [1, 2, 3]


@pytest.mark.parametrize("wild", [5, 20, 60])
def test_an_erratic_entrant_hides_no_other_lead(wild):
    values = np.random.default_rng(0).normal([1, 1.2, 1.2], 0.01, (8, 3))
    values[0, 2] = wild
    assert ranks(one(values))[:2] == [1, 2]


@given(st.integers(0, 999), st.integers(2, 12))
def test_a_better_mean_never_ranks_lower(seed, methods):
    rng = np.random.default_rng(seed)
    estimate = one(rng.lognormal(rng.normal(0, 0.3, methods), rng.random(methods), (8, methods)))
    assert (np.diff(np.array(ranks(estimate))[np.argsort(estimate.value)]) >= 0).all()


@given(st.integers(0, 999), st.lists(st.integers(0, 2), min_size=2, max_size=6))
def test_a_method_with_more_failures_never_ranks_as_high(seed, failures):
    failures = np.array(failures)
    values = np.random.default_rng(seed).normal(size=(8, len(failures))) - 5 * failures
    found = np.array(ranks(one(values), failures))
    assert (found[:, None] < found)[failures[:, None] < failures].all()
