"""Intervals and ranks beside their definitions, written out one subset at a time."""

import itertools

import numpy as np
import pytest
from scipy import stats

from bench.results import halves, ranking, scores
from bench.results.estimates import estimates_of, gap
from bench.results.halves import Design
from bench.tracks.protocol import Metric


def design_of(*counts, overlap=0.0):
    return Design(np.array(counts), np.full(len(counts), overlap))


def on_subsets(statistic, count):
    chosen = [np.array(bits, bool) for bits in itertools.product([0, 1], repeat=count) if any(bits)]
    return np.array([statistic(rows) for rows in chosen])


def quantile(values, share):
    return np.nanquantile(values, share, method="weibull")


def estimate(values, design):
    return estimates_of({"m": values}, design, lambda _: Metric("m", ""))["m"]


@pytest.mark.parametrize("count", [6, 12])
def test_a_mean_and_a_ratio_of_means(count):
    a, b = np.random.default_rng(0).lognormal(size=(2, count))
    metrics = {"r": Metric("r", "", from_means=lambda means: means["a"] / means["b"])}
    tables = {"a": a[:, None], "b": b[:, None], "r": (a / b)[:, None]}
    found = estimates_of(tables, design_of(count), lambda name: metrics.get(name, Metric("", "")))
    direct = {"a": lambda rows: a[rows].mean(), "r": lambda rows: a[rows].sum() / b[rows].sum()}
    for name, statistic in direct.items():
        ends = quantile(on_subsets(statistic, count), [0.025, 0.975])
        np.testing.assert_allclose(np.ravel(found[name].interval), ends)


def test_a_missing_value_is_left_out_of_a_mean():
    values = np.array([[1.0], [np.nan], [2.0]])
    assert estimate(values, design_of(3)).value == [1.5]


@pytest.mark.parametrize("geometric", [True, False])
def test_a_score_over_small_datasets_with_a_failure_and_a_field_without_a_null(geometric):
    losses, null = np.random.default_rng(0).lognormal(size=(2, 10)) * np.repeat(
        [1, 1e6, 1], [2, 3, 5]
    )
    losses[0] = null[9] = np.nan
    dataset = np.repeat([0, 1, 2], [2, 3, 5])
    known = np.isfinite(losses + null)

    def score(rows):
        parts = [(rows & known & (dataset == d), known & (dataset == d)) for d in range(3)]
        ratios = [losses[own].sum() / null[own].sum() for own, _ in parts if own.any()]
        weights = [own.sum() / whole.sum() for own, whole in parts if own.any()]
        mean = stats.gmean if geometric else np.average
        return mean(ratios, weights=weights) if ratios else np.nan

    tables = losses[:, None], null[:, None]
    found = scores.over_control(Metric("", ""), *tables, design_of(2, 3, 5), geometric=geometric)
    assert found.value == pytest.approx([score(known)])
    ends = quantile(on_subsets(score, 10), [0.025, 0.975])
    np.testing.assert_allclose(np.ravel(found.interval), ends)


def test_a_dataset_whose_null_is_perfect_is_left_out():
    null = np.repeat([[0.0], [2.0]], 6, axis=0)
    found = scores.over_control(Metric("", ""), np.ones((12, 1)), null, design_of(6, 6))
    np.testing.assert_allclose([found.value, *found.interval], 0.5)


def test_large_datasets_keep_their_weights_in_every_half_and_the_halves_never_change():
    steady = estimate(np.repeat([[1.0], [4.0]], [6, 300], axis=0), design_of(6, 300))
    np.testing.assert_allclose(steady.halves, (6 + 4 * 300) / 306)
    values = np.random.default_rng(0).random((30, 1))
    first = estimate(values, design_of(30)).interval
    halves._halves.cache_clear()
    assert estimate(values, design_of(30)).interval == first


@pytest.mark.parametrize("folds", [7, 8, 10])
def test_folds_end_further_out_or_are_stretched_where_no_subset_lies_so_far(folds):
    values = np.random.default_rng(0).normal(10, 1, folds)
    means = on_subsets(lambda rows: values[rows].mean(), folds)
    widening = np.sqrt(1 + folds / (folds - 1))
    student = stats.t(folds - 1)
    expected = quantile(means, student.cdf(widening * student.ppf(0.025)))
    if folds < 8:
        pivot = quantile(means, 0.5 - 0.5 / folds**0.5)
        expected = pivot - widening * (pivot - quantile(means, 0.025))
    low, _ = estimate(values[:, None], design_of(folds, overlap=1 / (folds - 1))).interval
    assert low == pytest.approx([expected])


def test_a_gap_is_the_difference_over_the_sum():
    assert gap(np.array([3.0, 0.0, 0.0]), np.array([1.0, 2.0, 0.0])).tolist() == [0.5, -1, 0]


@pytest.mark.parametrize("rivals", [1, 5])
@pytest.mark.parametrize("rivals_lead", [False, True])
def test_the_margin_grows_with_the_rivals_as_bonferronis_bound_does(rivals, rivals_lead):
    leader = np.full(6, 10.0)
    rival = leader + np.tile([1, -1], 3) + (-1e-3 if rivals_lead else 1e-3)
    ahead, behind = (rival, leader) if rivals_lead else (leader, rival)
    gaps = on_subsets(lambda rows: gap(behind[rows].mean(), ahead[rows].mean()), 6)
    pairs = (rivals + 2) * (rivals + 1) / 2
    margin = -quantile(gaps, 0.025) * (stats.norm.ppf(0.025 / pairs) / stats.norm.ppf(0.025) - 0.5)
    for share, is_beaten in {0.99: False, 1.01: True}.items():
        last = leader * (1 + share * margin) / (1 - share * margin)
        methods = [rival] * rivals
        methods.insert(rivals if rivals_lead else 0, leader)
        found = estimate(np.column_stack([*methods, last]), design_of(6))
        wins = ranking.wins(found, np.arange(rivals + 2))
        assert wins[rivals if rivals_lead else 0, -1] == is_beaten


def test_a_method_without_a_value_ranks_last():
    values = np.column_stack([np.full(6, np.nan), np.ones(6)])
    assert ranking.ranks(estimate(values, design_of(6)), np.zeros(2)).tolist() == [2, 1]
