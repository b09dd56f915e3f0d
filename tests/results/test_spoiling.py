"""A worse answer never improves a rank, a mark or a verdict, and luck on one field wins nothing."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bench
from bench.results import ranking, scores
from bench.results.halves import Design

VERDICTS = {"worse": 0, "within tolerance": 1, "too few fields": 2, "no significant change": 2}
VERDICTS["better"] = 3
SEEDS = st.integers(0, 10**6)
DESIGNS = st.sampled_from(
    [
        {"counts": [3]},
        {"counts": [6]},
        {"counts": [8]},
        {"counts": [20]},
        {"counts": [1] * 8},
        {"counts": [6, 7]},
        {"counts": [2, 5, 3]},
        {"counts": [10], "overlap": 1 / 9},
    ]
)


def close_race(rng, fields, methods):
    """Losses of methods that are about as far apart as the fields can tell."""
    hardness = rng.lognormal(-1, 0.5, (fields, 1))
    scatter = rng.choice([0.01, 0.2]) * rng.uniform(0.3, 1, methods)
    skill = rng.normal(0, 2 * scatter.mean() / fields**0.5, methods)
    return hardness * rng.lognormal(skill, scatter, (fields, methods)), 1.1 * hardness[:, 0]


def spoilt(losses, rng):
    """Worse on a field or a few: a little, wildly, or by failing."""
    worse = losses.copy()
    fields = rng.choice(len(losses), rng.integers(1, 4), replace=False)
    worse[fields] *= rng.choice([1.01, 1.1, 1.5, 3, 20, 1e6, np.nan], len(fields))
    return worse


def standings(folder):
    return bench.load_run(folder).tracks[0].group("all")


def ranks(folder):
    group = standings(folder)
    return dict(zip(group.methods, group.ranks("score"), strict=True))


@settings(max_examples=200)
@given(SEEDS, DESIGNS, st.integers(2, 7), st.booleans())
def test_spoiling_answers_never_improves_a_rank(seed, layout, count, geometric):
    rng = np.random.default_rng(seed)
    counts = np.array(layout["counts"])
    design = Design(counts, np.full(len(counts), layout.get("overlap", 0)))
    losses, null = close_race(rng, counts.sum(), count)

    def rank(own):
        table = np.column_stack([own, losses[:, 1:]])
        metric = scores.METRICS["score"]
        score = scores.over_control(metric, table, null[:, None], design, geometric=geometric)
        return ranking.ranks(score, np.isnan(table).sum(axis=0))[0]

    assert rank(spoilt(losses[:, 0], rng)) >= rank(losses[:, 0])


@given(SEEDS, DESIGNS, st.integers(2, 6))
def test_nor_in_a_run_folder_where_it_lifts_no_mark_either(made_up, seed, design, count):
    rng = np.random.default_rng(seed)
    losses, null = close_race(rng, sum(design["counts"]), count)
    honest = dict(zip("abcdef", losses.T, strict=False))
    before = standings(made_up(honest, null, **design))
    after = standings(made_up(honest | {"a": spoilt(honest["a"], rng)}, null, **design))
    assert after.ranks("score")[0] >= before.ranks("score")[0]
    if not after.failed[0]:
        assert after.no_better_than_null[0] >= before.no_better_than_null[0]
        assert not after.lookup("a", "score")[2] < before.lookup("a", "score")[2]


@pytest.mark.slow
@settings(max_examples=200)
@given(SEEDS, DESIGNS, st.sampled_from([0, 0.05]), st.booleans())
def test_spoiling_answers_never_improves_a_verdict(made_up, seed, design, tolerance, old_failed):
    rng = np.random.default_rng(seed)
    losses, null = close_race(rng, sum(design["counts"]), 2)
    old, new = losses.T
    old[0] = np.nan if old_failed else old[0]
    first = made_up({"a": old}, null, **design)

    def verdict(own):
        second = made_up({"a": own}, null, **design)
        return VERDICTS[bench.compare_runs(first, second, tolerance=tolerance)[0].verdict]

    assert verdict(spoilt(new, rng)) <= verdict(new)


@pytest.fixture
def podium():
    """Three methods, each a steady step behind the last."""
    rng = np.random.default_rng(0)
    losses = rng.lognormal(-3, 0.3, (8, 1)) * rng.normal([1, 1.05, 1.3], 0.01, (8, 3))
    return dict(zip(("first", "second", "third"), losses.T, strict=True))


def wild(losses, field, factor):
    return np.where(np.arange(len(losses)) == field, factor, 1) * losses


@pytest.mark.parametrize("factor", [3, 10, 40])
def test_one_wild_field_buys_no_tie(made_up, podium, factor):
    found = ranks(made_up(podium | {"third": wild(podium["third"], 0, factor)}))
    assert found == {"first": 1, "second": 2, "third": 3}


@pytest.mark.parametrize("copied", ["first", "second", "third"])
def test_spoilt_copies_of_any_method_undo_no_win(made_up, podium, copied):
    copies = {f"copy{field}": wild(podium[copied], field, 30) for field in range(8)}
    found = ranks(made_up(podium | copies))
    assert [method for method, rank in found.items() if rank == 1] == ["first"]
    assert found["second"] == 2


def test_nor_does_an_entry_that_is_best_on_most_fields_but_beaten_beyond_doubt(made_up, podium):
    found = ranks(made_up(podium | {"third": wild(podium["first"] / 2, 0, 200)}))
    assert found == {"first": 1, "second": 2, "third": 3}


@pytest.mark.parametrize(("leader", "ruined"), [(0.85, 1.5), (0.85, 2.5), (0.85, 12), (0.2, 1.5)])
def test_nor_does_one_that_is_best_on_half_the_fields_and_far_worse_on_the_whole(
    made_up, leader, ruined
):
    null = np.linspace(0.9, 1.1, 6)
    steady = leader * null * np.linspace(0.98, 1.02, 6)
    erratic = np.tile([0.7 * leader, ruined], 3) * null
    found = ranks(made_up({"steady": steady, "next": 1.15 * steady, "erratic": erratic}, null))
    assert [method for method, rank in found.items() if rank == 1] == ["steady"]


@pytest.mark.parametrize(("mean", "rank"), [(1.24, 1), (1.26, 2)])
def test_a_method_that_beats_the_null_beats_one_that_is_a_quarter_worse_than_it(
    made_up, mean, rank
):
    erratic = np.tile([0.5, 2 * mean - 0.5], 3)
    found = ranks(made_up({"steady": np.full(6, 0.9), "erratic": erratic}, np.ones(6)))
    assert found == {"steady": 1, "erratic": rank}


@pytest.mark.parametrize(("fields", "decoys"), [(8, 1), (10, 3), (12, 8), (30, 8)])
def test_with_enough_fields_no_erratic_rival_undoes_a_win_on_every_one(made_up, fields, decoys):
    first = np.random.default_rng(0).lognormal(-3, 0.1, fields)
    rivals = {f"decoy{n}": wild(first / 2, n, 1.4 * fields) for n in range(decoys)}
    found = ranks(made_up({"first": first, "second": 1.05 * first} | rivals))
    assert (found["first"], found["second"]) == (1, 2)


@pytest.mark.parametrize("factors", [(0.9, 1.16), (0.6, 2.4)])
@pytest.mark.parametrize("fields", [6, 12])
def test_spoilt_copies_of_a_lucky_entry_do_not_make_its_tie_a_win(made_up, fields, factors):
    lucky = np.random.default_rng(0).lognormal(-3, 0.1, fields)
    rival = lucky * np.tile(factors, fields // 2)
    copies = {f"copy{n}": lucky * (1 + 0.003 * n) for n in (1, 2, 3)}
    group = standings(made_up({"lucky": lucky, "rival": rival} | copies))
    assert group.ranks("score")[:2].tolist() == [1, 1]
    assert fields < 12 or group.ranked_methods()[:3] == ["lucky", "rival", "copy1"]


@pytest.mark.parametrize("spoil", [1.001, 1.02])
def test_a_spoilt_copy_takes_no_luck_off_the_leader_of_many_equal_methods(spoil):
    design = Design(np.array([20]), np.zeros(1))

    def are_told_apart(losses):
        estimate = scores.over_control(scores.METRICS["score"], losses, np.ones((20, 1)), design)
        return (ranking.ranks(estimate, np.zeros(losses.shape[1]))[:8] > 1).any()

    races = np.random.default_rng(0).lognormal(-3, 0.2, (60, 20, 8))
    with_copy = [np.column_stack([r, spoil * r[:, r.mean(axis=0).argmin()]]) for r in races]
    assert np.mean(list(map(are_told_apart, with_copy))) <= 0.1


def test_no_number_of_erratic_rivals_undoes_a_win_on_every_one_of_many_fields(made_up):
    rng = np.random.default_rng(0)
    best = rng.lognormal(-4, 0.2, 52)
    rivals = {f"copy{n}": best * np.tile([0.7, 1.4], 26) for n in range(12)}
    found = ranks(made_up({"best": best, "mine": best * rng.uniform(1.03, 1.06, 52)} | rivals))
    assert (found["best"], found["mine"], found["copy0"]) == (1, 2, 1)


def test_answering_with_next_to_nothing_is_no_better_than_skipping(made_up):
    rng = np.random.default_rng(0)
    skips = np.repeat([0.5, np.nan], 6)
    assert ranks(made_up({"skips": skips, "dice": rng.normal(0.995, 0.02, 12)}))["skips"] == 1
    assert ranks(made_up({"skips": skips, "weak": rng.normal(0.9, 0.02, 12)}))["skips"] == 2
    for filled, verdict in [(0.98, "no significant change"), (0.8, "better")]:
        new = np.nan_to_num(skips, nan=filled)
        (change,) = bench.compare_runs(made_up({"m": skips}), made_up({"m": new}))
        assert (change.verdict, "more fields" in change.reason) == (verdict, verdict == "better")


def test_ruin_on_five_fields_of_a_hundred_is_no_tie(made_up):
    good = np.random.default_rng(0).lognormal(-6, 0.1, 100)
    assert ranks(made_up({"good": good, "copy": good * np.tile([25] + [1] * 19, 5)}))["copy"] == 2


def test_skipping_the_hard_fields_beats_no_one_who_skips_others(made_up):
    methods = {
        "picky": np.repeat([0.02, 0.02, np.nan], 6),
        "honest": np.repeat([0.01, np.nan, 0.3], 6),
    }
    assert ranks(made_up(methods, counts=[6, 6, 6])) == {"picky": 1, "honest": 1}


def test_a_dataset_with_a_trivial_answer_decides_no_score(write):
    source = """
        import bench, numpy as np
        class Zero:
            def grid(self, samples, targets, kernel):
                return np.zeros(len(targets.lon))
        bench_gridders = bench.hookimpl(lambda: {"zero": Zero})
    """
    datasets = ["sky-scan:size_beams=6,samples_per_beam=20", "noise-samples:samples=2000"]
    suite = {"methods": ["zero", "bin"], "datasets": datasets, "fields": 1, "workers": 1}
    run = bench.run_suite(suite, plugins=[write("zero.py", source)], report=False)
    assert ranks(run.folder) == {"bin": 1, "zero": 2}


def test_an_erratic_entry_that_is_beaten_through_a_better_one_is_no_rival(made_up):
    first = np.random.default_rng(0).lognormal(-3, 0.1, 12)
    second = first * np.array([0.97, 0.98] + [1.1] * 10)
    erratic = first * np.tile([0.6, 0.6, 0.6, 6], 3)
    methods = {"first": first, "second": second, "third": 1.5 * first, "erratic": erratic}
    assert ranks(made_up(methods))["second"] == 2


def test_good_datasets_hide_no_ruined_one_from_compare(made_up):
    old, new = (made_up({"m": [loss] * 2 + [0.1] * 28}, counts=[2] * 15) for loss in (0.002, 0.5))
    assert [change.verdict for change in bench.compare_runs(old, new)][-1] == "worse"


def test_erratic_junk_is_not_ahead_of_a_good_method_that_misses_a_field(made_up):
    methods = {"junk": [1.0] * 5 + [11.0] * 3, "good": [0.01] * 7 + [np.nan]}
    assert ranks(made_up(methods, np.ones(8))) == {"good": 1, "junk": 2}


@pytest.mark.parametrize(("fields", "shrinkage"), [(6, 6), (1, 11)])
def test_good_datasets_do_not_hide_a_ruined_one_from_the_gate(made_up, fields, shrinkage):
    losses = np.full(8 * fields, 0.1)
    ruined = np.where(np.arange(8 * fields) < fields, shrinkage, 1)
    methods = {"m": {"pattern_rmse": losses, "shrinkage": ruined}}
    controls = {"gate": {"shrinkage": 5}}
    null = {"pattern_rmse": 1}
    folder = made_up(methods, null, track="grid", counts=[fields] * 8, controls=controls)
    assert list(standings(folder).gate_faults) == ["m"]


@pytest.mark.parametrize("rank_by", [None, "rmse"])
def test_a_noisy_dataset_hides_no_error_of_scale_on_the_others(made_up, rank_by):
    def run(rmse):
        methods = {"m": {"pattern_rmse": np.full(5, 0.1), "rmse": rmse}}
        null = {"pattern_rmse": 1, "rmse": 1000}
        return made_up(methods, null, track="grid", counts=[1] * 5, rank_by=rank_by)

    _, change = bench.compare_runs(run([1, 1, 1, 1, 100]), run([1, 3, 1, 0.5, 100]))
    assert (change.verdict, change.old, change.new, "d1" in change.reason) == ("worse", 1, 3, True)


def test_one_wild_field_hides_no_regression(made_up, podium):
    old = made_up({"m": podium["first"]})
    (change,) = bench.compare_runs(old, made_up({"m": wild(podium["second"], 0, 5)}))
    assert (change.verdict, change.percent[1] > 0) == ("worse", True)


def test_one_perfect_map_does_not_outweigh_seven_poor_ones(made_up):
    precisions = {"lucky": [1.0, *np.linspace(0.1, 0.2, 7)], "steady": np.linspace(0.4, 0.5, 8)}
    methods = {name: {"peak_ap": own} for name, own in precisions.items()}
    group = standings(made_up(methods, {"peak_ap": 0.0}, track="shear", counts=[1] * 8))
    assert group.ranked_methods() == ["steady", "lucky"]
    score, low, high = group.lookup("lucky", "score")
    assert score == pytest.approx(1 - np.mean(precisions["lucky"]))
    assert 0.3 < low < score < high < 0.9


def test_nor_does_one_error_of_zero(made_up):
    losses = {"lucky": [0.0, *np.full(7, 9.0)], "steady": np.full(8, 3.0)}
    group = standings(made_up(losses, 10.0, counts=[1] * 8))
    assert group.ranked_methods() == ["steady", "lucky"]
    assert group.mean("lucky", "score") == pytest.approx(0.9 * 1e-3 ** (1 / 8))
