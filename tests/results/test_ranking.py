import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bench.results import ranking, scores
from bench.results.estimates import estimates_of
from bench.results.halves import Design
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


@pytest.mark.parametrize("fields", [6, 9])
def test_two_methods_get_scipys_sign_flip_test_and_an_interval_that_agrees(fields):
    rng = np.random.default_rng(0)
    told = []
    for _ in range(60):
        values = rng.normal([10, 10 + 2.5 / fields**0.5], 0.7, (fields, 2))
        differences = (np.diff(values)[:, 0],)
        options = {"permutation_type": "samples", "alternative": "greater"}
        chance = stats.permutation_test(differences, np.mean, **options).pvalue
        told.append(ranks(one(values)) == [1, 2])
        # The test's chances come in steps, and the interval's end lies between two.
        assert told[-1] == (chance <= 0.025) or 0 < chance - 0.025 < 2**-fields
        assert told[-1] == (one(values).ratio(1, 0)[1] > 1) == (one(values).ratio(0, 1)[2] < 1)
    assert 15 < sum(told) < 45


@pytest.mark.parametrize("factor", [1e-25, 0.5, 3, 1e25, -2])
def test_a_steady_ratio_of_any_size_is_its_own_interval(factor):
    values = np.linspace(1, 2, 8)[:, None] * [factor, 1]
    assert one(values).ratio(0, 1) == pytest.approx([factor] * 3)


@pytest.mark.parametrize(("folds", "overlap"), [(10, 1 / 9), (50, 1 / 49), (6, 1 / 5), (10, 1)])
def test_overlapping_folds_widen_an_interval_about_as_nadeau_and_bengio_have_it(folds, overlap):
    values = np.random.default_rng(0).normal(0, 1, (folds, 200))
    plain, wide = (np.subtract(*one(values, overlap=x).interval).mean() for x in (0, overlap))
    assert 0.8 < wide / plain / np.sqrt(1 + folds * overlap) < 1.1


def test_an_interval_stays_within_what_a_metric_can_be():
    values = np.array([[0.0, 1.0]] * 5 + [[0.9, 0.1]])
    design = Design(np.array([6]), np.ones(1))
    share = Metric("m", "", 1.0, most=1.0)
    low, high = estimates_of({"m": values}, design, lambda _: share)["m"].interval
    assert (low.min(), high.max()) == (0, 1)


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


@pytest.mark.parametrize(("share", "expected"), [(0.99, [1, 1]), (1.01, [1, 2])])
@pytest.mark.parametrize(
    ("fields", "overlap", "ratio"),
    [(6, 0, 10), (24, 0, 10**0.5), (600, 0, 1.5), (72, 1 / 36, 10**0.5)],
)
def test_a_large_ratio_tells_even_if_one_field_causes_it(fields, overlap, ratio, share, expected):
    values = np.ones((fields, 2))
    values[0, 1] += fields * (share * ratio - 1)
    assert ranks(one(values, overlap=overlap)) == expected
    assert ranks(one(values, best=0.0)) == [1, 1]


def test_a_rank_is_one_more_than_the_number_that_clearly_beat_it():
    zigzag = np.tile([1.0, -1.0], 4)[:, None]
    values = [10, 10.01, 12, 20] + zigzag * [0, 0.1, 0, 0]
    assert ranks(one(values)) == [1, 1, 3, 4]
    # The second is too erratic to be told from the first or from the third.
    values = [10, 11.9, 12, 20] + zigzag * [0, 2.5, 0, 0]
    assert ranks(one(values)) == [1, 1, 2, 4]


def test_a_lead_must_clear_the_luck_of_those_that_may_be_as_good():
    zigzag = np.tile([1.0, -1.0], 4)[:, None]
    values = [10, 10.1, 10.01, 10.02] + zigzag * [0, 0, 1, 1]
    assert ranks(one(values[:, :2])) == [1, 2]
    assert ranks(one(values)) == [1, 1, 1, 1]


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
def test_a_far_better_mean_never_ranks_lower(seed, methods):
    rng = np.random.default_rng(seed)
    estimate = one(rng.lognormal(rng.normal(0, 0.3, methods), rng.random(methods), (8, methods)))
    found = np.array(ranks(estimate))
    assert (found[:, None] <= found)[3 * estimate.value[:, None] < estimate.value].all()


@given(st.integers(0, 999), st.lists(st.integers(0, 2), min_size=2, max_size=6))
def test_a_method_with_more_failures_never_ranks_as_high(seed, failures):
    failures = np.array(failures)
    values = np.random.default_rng(seed).normal(size=(8, len(failures))) - 5 * failures
    found = np.array(ranks(one(values), failures))
    assert (found[:, None] < found)[failures[:, None] < failures].all()


def test_a_method_without_a_value_comes_last():
    values = np.linspace(1, 2, 8)[:, None] * [np.nan, 1, 2]
    assert ranks(one(values)) == [3, 1, 2]


def test_means_that_differ_in_one_field_are_no_pair():
    estimate = one(np.linspace(1, 2, 8)[:, None] * [1, 1.01])
    solved = np.ones((8, 2), bool)
    assert ranking.ranks(estimate, np.zeros(2), solved).tolist() == [1, 2]
    solved[0, 1] = False
    assert ranking.ranks(estimate, np.zeros(2), solved).tolist() == [1, 1]


def test_luck_is_bonferronis_bound_among_each_methods_own_rivals():
    least = np.zeros((4, 4))
    least[0, 1], least[0, 2] = -0.1, -0.3
    pairs = np.array([6, 3, 3, 1])
    widening = stats.norm.isf(0.025 / pairs) / stats.norm.isf(0.025)
    margin, tail = ranking._luck(least)
    np.testing.assert_allclose(margin, (widening - 0.5) * [0.3, 0.1, 0.3, 0])
    np.testing.assert_allclose(tail, 0.0125 / pairs)


def test_the_null_parts_two_methods_only_if_one_clearly_beats_it():
    def ranks_beside(level):
        values = np.column_stack([level + np.linspace(-0.1, 0.1, 8), np.tile([0.5, 2.2], 4)])
        score = scores.METRICS[scores.SCORE]
        design = Design(np.array([8]), np.zeros(1))
        return ranks(estimates_of({"m": values}, design, lambda _: score)["m"])

    assert (ranks_beside(0.9), ranks_beside(0.99)) == ([1, 2], [1, 1])
