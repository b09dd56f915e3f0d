"""Who ranks where, and what is said of it, on made-up results."""

from dataclasses import replace

import numpy as np
import pytest

import bench
from bench.report import verdicts
from bench.results.estimates import plain_means
from bench.results.merging import merge_runs

LOSSES = np.linspace(0.1, 0.2, 8)
BOTH = {"E_e": 1.0, "sigma2_sys": 1.0}


def standings(folder):
    (results,) = bench.load_run(folder).tracks
    group = results.group("all")
    ranks = dict(zip(group.methods, group.ranks("score"), strict=True))
    return group, ranks, verdicts.verdict(results, group)


def test_a_killed_run_is_ranked_on_the_fields_that_all_its_methods_were_given(made_up):
    losses = {"slow": np.full(689, 0.1), "fast": np.full(690, 0.2), "late": np.empty(0)}
    group, ranks, verdict = standings(made_up(losses, counts=[1000, 1000]))
    assert (group.fields, ranks) == (689, {"slow": 1, "fast": 2})
    assert verdict.startswith("Over the 689 of 2000 fields that have run, slow wins: its")


def test_a_dataset_that_has_not_begun_has_no_standings(made_up):
    run = bench.load_run(made_up({"m": LOSSES}, counts=[8, 8]))
    assert set(run.summary["group"]) == {"d0", "all"}
    assert [group.name for group in run.tracks[0].headline_groups()] == ["all", "d0"]


@pytest.mark.parametrize(
    ("sigma2_sys", "counts", "fails"),
    [
        (np.full(8, 1.0), None, False),
        (np.full(8, 1.01), None, True),
        (np.tile([0.8, 1.5], 4), None, False),
        ([15, *[0.1] * 7], None, False),
        ([16, *[0.1] * 7], None, True),
        ([0.5, 1.6], None, True),
        ([0.5, 1.4], None, False),
        ([*[3] * 6, *[1e-4] * 6], [6, 6], True),
    ],
)
def test_a_method_fails_the_gate_clearly_or_grossly(made_up, sigma2_sys, counts, fails):
    fields = len(sigma2_sys)
    methods = {
        "doubtful": {"E_e": np.full(fields, 0.1), "sigma2_sys": sigma2_sys},
        "fair": {"E_e": np.full(fields, 0.2), "sigma2_sys": 0.5},
    }
    group, ranks, verdict = standings(made_up(methods, BOTH, rank_by="E_e", counts=counts))
    assert list(group.gate_faults) == ["doubtful"] * fails
    assert ranks == {"doubtful": 1 + fails, "fair": 2 - fails}
    assert ("fair wins: no other method passes the gate" in verdict) == fails
    assert group.on_front.tolist() == [not fails, True]


def test_the_order_is_by_fields_solved_then_by_failures_and_the_ruined_come_after(made_up):
    def method(loss, sigma2_sys=0.5):
        return {"sigma2_sys": np.ones(8) * sigma2_sys, "E_e": loss * LOSSES}

    def gaps(count):
        return np.where(np.arange(8) < count, np.nan, 1)

    methods = {
        "empty": method(1, gaps(8)),
        "ruined": method(0.1, 3),
        "failing often": method(0.2, gaps(7)),
        "declining often": method(0.3 * gaps(7)),
        "failing": method(0.5, gaps(1)),
        "declining": method(gaps(1)),
        "whole": method(2),
    }
    group, ranks, _ = standings(made_up(methods, BOTH, rank_by="E_e"))
    assert group.ranked_methods() == list(methods)[::-1]
    assert list(ranks.values()) == [7, 6, 5, 4, 3, 2, 1]


@pytest.mark.parametrize(("loss", "fails"), [(3.9, False), (4.1, True)])
def test_where_its_own_loss_ranks_the_gate_stops_only_ruin(made_up, loss, fails):
    group, _, _ = standings(made_up({"m": np.full(8, loss)}))
    assert (bool(group.gate_faults), group.no_better_than_null.tolist()) == (fails, [True])


def test_junk_is_no_better_than_a_failure_and_no_mean_over_datasets_hides_it(made_up):
    good = np.full(18, 1e-3)
    methods = {
        "failing": np.append(np.nan, good[1:]),
        "junk": np.append(1e8, good[1:]),
        "ruined on one": np.append(np.full(6, 70), good[6:] / 1e4),
    }
    folder = made_up(methods, counts=[6, 6, 6])
    group, ranks, _ = standings(folder)
    assert (ranks["failing"], list(group.gate_faults)) == (1, ["junk", "ruined on one"])


@pytest.mark.parametrize(("loss", "first"), [(0.9, "whole"), (1.0, "partial"), (2.5, "partial")])
def test_answers_no_better_than_the_nulls_do_not_outweigh_unsolved_fields(made_up, loss, first):
    methods = {"whole": np.full(8, loss), "partial": [np.nan, *np.full(7, 0.01)]}
    group = bench.load_run(made_up(methods)).tracks[0].group("all")
    assert group.ranked_methods()[0] == first


def test_a_perfect_score_is_called_so(made_up):
    folder = made_up({"m": {"peak_ap": np.ones(8)}}, {"peak_ap": 0.0}, track="shear")
    assert "and is perfect" in standings(folder)[2]


def test_a_tracks_own_limit_is_used_and_is_shown_as_no_control(made_up):
    methods = {
        name: {"pattern_rmse": LOSSES, "rmse": e} for name, e in {"a": 1.4, "b": 1.6}.items()
    }
    null = {"pattern_rmse": 1.0, "rmse": 1.0}
    folder = made_up(methods, null, track="grid", controls={"gate": {"rmse": 1.5}}, counts=[8])
    group, _, _ = standings(folder)
    assert (list(group.gate_faults), list(group.controls)) == (["b"], ["null"])
    assert standings(made_up(methods, null, track="grid"))[0].gate_faults == {}


def test_nobody_wins_if_nobody_passes(made_up):
    folder = made_up({"m": {"E_e": LOSSES, "sigma2_sys": 4}}, BOTH, rank_by="E_e")
    assert "no method passes the gate: m comes first, but its σ²_sys" in standings(folder)[2]


def test_merged_runs_are_ranked_together_and_changed_fields_are_refused(made_up):
    runs = [bench.load_run(made_up({name: f * LOSSES})) for name, f in {"a": 2, "b": 1}.items()]
    group = merge_runs(runs).tracks[0].group("all")
    assert (group.ranked_methods(), group.mean("a", "score")) == (["b", "a"], pytest.approx(0.3))
    runs[1].fingerprints["d0"][7] += 1e-4
    with pytest.raises(bench.InputError, match="another seed"):
        merge_runs(runs)
    for counts, words in {(7,): "7 in the other", (8, 1): "only one of them has d1"}.items():
        with pytest.raises(bench.InputError, match=words):
            merge_runs([runs[0], bench.load_run(made_up({"b": LOSSES[:7]}, counts=counts))])


@pytest.mark.parametrize("seeds", [(5, None), (None, 5), (5, 5), (None, None)])
def test_a_run_that_joins_a_challenges_standings_gives_up_its_seed_and_pictures(made_up, seeds):
    runs = [bench.load_run(made_up({str(n): LOSSES}, seed=seed)) for n, seed in enumerate(seeds)]
    merged = merge_runs(runs)
    assert merged.manifest["seed"] == (None if None in seeds else 5)
    assert merged.tracks[0].is_secret == (len(set(seeds)) == 2)


@pytest.mark.parametrize(
    ("edit", "labels"),
    [({}, 1), ({"key": "edited"}, 2), ({"files": {"w": "new"}}, 2), ({"files": {"v": "new"}}, 1)],
)
def test_a_method_whose_code_or_files_changed_is_merged_as_another(made_up, edit, labels):
    first, second = (bench.load_run(made_up({"m": f * LOSSES}, null=f)) for f in (1, 2))
    for run in (first, second):
        run.manifest["suite"]["methods"][0]["files"] = {"w": "old"}
    second.manifest["suite"]["methods"][0] |= edit
    merged = merge_runs([first, second])
    names = ["m", f"m ({second.folder.name})"][:labels]
    assert (list(merged.tracks[0].methods), len(merged.jobs)) == (names, 8 * labels)
    # Of a job or a control that both have, the second run's stays.
    assert merged.tracks[0].group("all").mean(names[-1], "score") == pytest.approx(0.15)
    assert list(merged.controls["sigma2_sys"]) == [2] * 8


@pytest.mark.parametrize("ranked_by", [("E_e", None), (None, "E_e"), ("sigma2_sys", "E_e")])
def test_merged_runs_are_ranked_by_the_last_metric_that_was_asked_for(made_up, ranked_by):
    method = {"E_e": LOSSES, "sigma2_sys": LOSSES}
    runs = [bench.load_run(made_up({"m": method}, BOTH, rank_by=name)) for name in ranked_by]
    with pytest.warns(bench.DataWarning, match="E_e in place of sigma2_sys"):
        assert merge_runs(runs).tracks[0].group("all").losses == ["E_e"]


def test_runs_of_one_suites_tracks_are_merged_and_those_of_strangers_are_not(made_up):
    stars = bench.load_run(made_up({"a": LOSSES}))
    maps = bench.load_run(made_up({"b": {"rmse": LOSSES}}, {"rmse": 1}, track="grid", prefix="g"))
    assert [list(results.datasets) for results in merge_runs([stars, maps]).tracks] == [
        ["d0"],
        ["g0"],
    ]
    maps.manifest["suite"]["name"] = "other"
    with pytest.raises(bench.InputError, match="share no track"):
        merge_runs([stars, maps])
    renamed = bench.load_run(made_up({"c": LOSSES}))
    renamed.manifest["suite"]["name"] = "other"
    assert len(merge_runs([stars, renamed]).jobs) == 16


def test_the_front_has_the_useful_methods_that_none_beats_in_both_time_and_error(made_up):
    def method(error, seconds, fair=0.5):
        return {"sigma2_sys": np.ones(8) * fair, "E_e": error * LOSSES, "seconds": seconds}

    methods = {
        "best": method(1, 9),
        "quick": method(2, 2),
        "as good but slower": method(2 - 1e-9, 3),
        "beaten": method(3, 4),
        "useless": method(10, 1),
        "ruined": method(0.5, 1, fair=3),
        "failing": method(0.5, 1, fair=[np.nan, *[0.5] * 7]),
    }
    group, _, _ = standings(made_up(methods, BOTH, rank_by="E_e"))
    assert list(np.compress(group.on_front, group.methods)) == ["best", "quick"]
    group, _, _ = standings(made_up({"ruined": methods["ruined"]}, BOTH, rank_by="E_e"))
    assert not group.on_front.any()
    methods = {"quick": method(1.01, 1), "a little better": method(1, 2)}
    group, _, _ = standings(made_up(methods, BOTH, rank_by="E_e"))
    assert group.on_front.all()


@pytest.mark.parametrize(
    ("precision", "by_chance", "is_marked"),
    [
        (np.full(8, 0.3), 0.1, False),
        (np.full(8, 0.3), 0.3, True),
        (np.full(3, 0.3), 0.1, False),
        (np.full(3, 0.3), 0.3, True),
        (np.repeat([0.0, 0.6], 4), 0.0, True),
    ],
)
def test_a_map_must_clearly_beat_the_null_and_its_mirror(made_up, precision, by_chance, is_marked):
    method = {"peak_ap": precision, "peak_ap_chance": by_chance}
    group, _, _ = standings(made_up({"m": method}, {"peak_ap": 0.0}, track="shear"))
    assert group.no_better_than_null.tolist() == [is_marked]


def test_beating_its_mirror_does_not_excuse_a_map_that_loses_to_the_null(made_up):
    method = {"peak_ap": np.full(8, 0.3), "peak_ap_chance": 0.1}
    group, _, _ = standings(made_up({"m": method}, {"peak_ap": 0.4}, track="shear"))
    assert group.no_better_than_null.all()


def test_one_perfect_map_does_not_lift_a_method_above_chance(made_up):
    method = {"peak_ap": [1.0, *[0.1] * 2], "peak_ap_chance": [0.0, *[0.5] * 2]}
    folder = made_up({"m": method}, {"peak_ap": 0.0}, track="shear", counts=[1, 1, 1])
    assert standings(folder)[0].no_better_than_null.all()


def test_a_plain_mean_passes_over_what_is_missing():
    assert plain_means(np.array([[1.0, np.nan], [3.0, 5.0]])).tolist() == [2, 5]


def test_a_third_run_is_held_to_the_fields_of_the_merged_two(made_up):
    first, second, third = (bench.load_run(made_up({name: LOSSES})) for name in "abc")
    third = replace(third, fingerprints={"d0": third.fingerprints["d0"] + 1})
    with pytest.raises(bench.InputError, match="another seed"):
        merge_runs([first, second, third])


def test_a_second_goal_has_its_own_winner(made_up):
    methods = {n: {"peak_ap": 0.5 + f * LOSSES, "map_rmse": f} for n, f in {"a": 2, "b": 1}.items()}
    null = {"peak_ap": 0.0, "map_rmse": 4.0}
    (results,) = bench.load_run(made_up(methods, null, track="shear")).tracks
    first = results.group("all")
    second = results.second_standings(first)
    assert (first.ranked_methods(), second.ranked_methods()) == (["a", "b"], ["b", "a"])
    assert results.second_standings(second) is None


def test_the_summary_has_each_mean_and_rank_and_the_controls_their_own_rows(made_up):
    methods = {"a": LOSSES, "b": 2 * LOSSES, "failed": LOSSES * np.nan}
    partial = np.append(np.nan, LOSSES[1:])
    controls = {"floor": 0.05, "theirs": 0.5, "partial": partial}
    run = bench.load_run(made_up(methods, 2.0, controls=controls))
    rows = run.summary.query("group == 'all' and metric == 'score'")
    expected = [[0.075, 1, 8], [0.15, 2, 8], [np.nan, 3, 0]]
    np.testing.assert_allclose(rows[["value", "rank", "fields"]].astype(float), expected)
    found = run.tracks[0].group("all").controls
    pairs = {name: [own["sigma2_sys"], own["score"]] for name, own in found.items()}
    np.testing.assert_allclose(list(pairs.values()), [[2, 1], [0.05, 0.025], [0.5, 0.25]])


def test_without_a_null_on_every_field_the_bare_loss_ranks(made_up):
    folder = made_up({"a": 2 * LOSSES, "b": LOSSES}, np.append(np.nan, np.ones(7)))
    group = bench.load_run(folder).tracks[0].group("all")
    assert (group.ranked_by, group.ranked_methods()) == ("sigma2_sys", ["b", "a"])
    assert (group.no_better_than_null.tolist(), group.controls) == ([False, False], {})


def test_a_loss_that_some_jobs_lack_does_not_rank(made_up):
    methods = {"a": {"MSE": LOSSES}, "b": {"MSE": 2 * LOSSES, "sigma2_sys": LOSSES}}
    group, ranks, _ = standings(made_up(methods, {"MSE": 1.0}))
    assert (group.losses, ranks) == (["MSE"], {"a": 1, "b": 2})


@pytest.mark.parametrize(
    ("shared", "further", "first"),
    [(0.3, 1.0, "careful"), (0.3, 2.0, "careful"), (0.3, 0.8, "whole"), (0.012, 1.0, "whole")],
)
def test_fields_that_are_padded_with_the_null_put_no_worse_method_ahead(
    made_up, shared, further, first
):
    methods = {"careful": np.repeat([0.01, np.nan], 8), "whole": np.repeat([shared, further], 8)}
    _, ranks, _ = standings(made_up(methods))
    assert ranks[first] == 1
    assert sorted(ranks.values()) == [1, 2]


@pytest.mark.parametrize(("inverted", "fails"), [(2, False), (6, True), (12, True)])
def test_a_map_that_is_upside_down_on_some_fields_cannot_hide_in_its_interval(
    made_up, inverted, fails
):
    correlations = np.where(np.arange(12) < inverted, -0.4, 0.4)
    method = {"peak_ap": np.full(12, 0.5), "map_r": correlations}
    limits = {"gate": {"map_r": 0.15}}
    run = made_up({"m": method}, {"peak_ap": 0.0}, track="shear", controls=limits)
    group, _, _ = standings(run)
    assert ("m" in group.gate_faults) == fails
