"""The verdicts of `bench compare`, on made-up results."""

import numpy as np
import pytest

import bench
from bench.results import journal

OLD = np.linspace(0.01, 0.02, 8)
ZIGZAG = np.tile([1.2, 0.9], 4)
FIRST_FAILS = np.array([np.nan, *np.ones(7)])
ONLY_FIRST = np.eye(8)[0]


@pytest.mark.parametrize(
    ("old", "new", "verdict"),
    [
        (OLD, OLD * (1 + 1e-9), "no significant change"),
        (OLD, OLD * 1.001, "worse"),
        (OLD, OLD * 0.999, "better"),
        (OLD, OLD * ZIGZAG, "no significant change"),
        (OLD * ZIGZAG, OLD, "no significant change"),
        # However few the fields that differ.
        (OLD, OLD * (1 + 5 * ONLY_FIRST), "no significant change"),
        (OLD, OLD * (1 + 7 * ONLY_FIRST), "worse"),
        (OLD, OLD * (0.7 + 14 * ONLY_FIRST), "no significant change"),
        (OLD, OLD * (0.7 + 17 * ONLY_FIRST), "worse"),
        (OLD * (1 + 7 * ONLY_FIRST), OLD, "better"),
        (OLD[:3], OLD[:3] * 1.4, "too few fields"),
        (OLD[:3], OLD[:3] * 1.6, "worse"),
        ([0.8], [0.89], "too few fields"),
        ([0.8], [0.91], "worse"),
        ([0.91], [0.8], "better"),
        ([0.92], [0.99], "too few fields"),
        # Solving another field excuses nothing.
        (OLD * FIRST_FAILS, OLD, "better"),
        (OLD * FIRST_FAILS, OLD / ZIGZAG, "better"),
        (OLD * FIRST_FAILS, OLD * ZIGZAG, "no significant change"),
        (OLD * FIRST_FAILS, OLD * 1.75, "worse"),
        (OLD * FIRST_FAILS, OLD * 1.01, "worse"),
        ((OLD * FIRST_FAILS)[:6], OLD[:6] * 1.75, "worse"),
        ((OLD * FIRST_FAILS)[:6], OLD[:6] * 1.2, "too few fields"),
        (OLD * np.nan, OLD, "better"),
        # An answer that is worse than the null's is no gain.
        (OLD * FIRST_FAILS, OLD + ONLY_FIRST, "no significant change"),
        (OLD * np.nan, OLD + 1, "no significant change"),
        # Nor does a smaller loss excuse failing on one.
        (OLD, OLD * FIRST_FAILS / 3, "worse"),
        (OLD * FIRST_FAILS, OLD * FIRST_FAILS[::-1], "worse"),
        (OLD, OLD * np.nan, "worse"),
        (OLD * FIRST_FAILS, OLD * FIRST_FAILS, "no significant change"),
    ],
)
def test_verdicts(made_up, old, new, verdict):
    (change,) = bench.compare_runs(made_up({"m": old}), made_up({"m": new}))
    assert change.verdict == verdict


def test_the_figures_are_of_the_fields_that_both_solved(made_up, cli):
    old, new = made_up({"m": OLD * FIRST_FAILS}), made_up({"m": OLD * 1.75})
    (change,) = bench.compare_runs(old, new)
    assert (change.old, change.new) == pytest.approx([OLD[1:].mean(), 1.75 * OLD[1:].mean()])
    assert change.percent == pytest.approx([75, 75, 75])
    assert cli("compare", old, new).status == 1
    assert "m on all: it no longer solves 1 of the fields" in cli("compare", new, old).out


@pytest.mark.parametrize(("tolerance", "verdict"), [(0.09, "worse"), (0.11, "within tolerance")])
def test_a_tolerance(made_up, tolerance, verdict):
    runs = made_up({"m": OLD}), made_up({"m": 1.1 * OLD})
    assert bench.compare_runs(*runs, tolerance=tolerance)[0].verdict == verdict


def test_each_method_meets_its_own_new_self(made_up):
    old = made_up({"a": OLD, "b": 3 * OLD, "gone": OLD})
    new = made_up({"b": 2 * OLD, "a": 1.1 * OLD, "new": OLD})
    verdicts = {change.method: change.verdict for change in bench.compare_runs(old, new)}
    assert verdicts == {"a": "worse", "b": "better", "gone": "vanished"}
    (renamed,) = bench.compare_runs(made_up({"a": OLD}), made_up({"b": 1.1 * OLD}))
    assert (renamed.method, renamed.verdict) == ("b", "worse")


def test_a_method_that_now_fails_the_gate_is_worse_whatever_ranks(made_up):
    def run(sigma2_sys):
        metrics = {"E_e": OLD, "sigma2_sys": sigma2_sys}
        return made_up({"m": metrics}, {"E_e": 1.0, "sigma2_sys": 1.0}, rank_by="E_e")

    (change,) = bench.compare_runs(run(0.9), run(1.1))
    assert (change.verdict, "fails the gate" in change.reason) == ("worse", True)
    assert bench.compare_runs(run(1.1), run(1.1))[0].verdict == "no significant change"


@pytest.mark.parametrize(
    ("gain", "tolerance", "is_worse"), [(1.9, 0, False), (2.1, 0, True), (2.1, 1.2, False)]
)
def test_a_doubled_error_of_scale_is_worse(made_up, gain, tolerance, is_worse):
    def run(rmse):
        metrics = {"pattern_rmse": OLD, "rmse": rmse}
        return made_up({"m": metrics}, {"pattern_rmse": 1.0, "rmse": 1.0}, track="grid")

    changes = bench.compare_runs(run(OLD), run(gain * OLD), tolerance=tolerance)
    worse = [(c.metric, c.percent[0]) for c in changes if c.verdict == "worse"]
    assert worse == [("RMSE", pytest.approx(110))] * is_worse


def test_an_unfinished_run_is_refused(made_up):
    whole, killed = made_up({"m": OLD}), made_up({"m": OLD[:7]}, counts=[8])
    for pair in ((whole, killed), (killed, whole)):
        with pytest.raises(bench.InputError, match="1 of its jobs have not run"):
            bench.compare_runs(*pair)


def test_the_new_run_cannot_choose_a_metric_that_hides_its_loss(made_up):
    null = {"E_e": 1.0, "sigma2_sys": 1.0}
    old = made_up({"m": {"E_e": OLD, "sigma2_sys": OLD}}, null)
    new = made_up({"m": {"E_e": OLD, "sigma2_sys": 1.3 * OLD}}, null, rank_by="E_e")
    assert bench.compare_runs(old, new)[0].verdict == "worse"
    assert bench.compare_runs(new, old)[0].verdict == "no significant change"


def test_a_change_says_how_the_new_method_stands_beside_the_controls(made_up):
    floor = {"floor": 0.005}
    old = made_up({"m": OLD, "gone": OLD, "useless": OLD}, controls=floor)
    new = made_up({"m": 2 * OLD, "useless": 100 * OLD}, controls=floor)
    changed, gone, useless = bench.compare_runs(old, new)
    assert (changed.over_floor, changed.floor) == pytest.approx([6, 0.005])
    assert (changed.beats_null, useless.beats_null) == (True, False)
    assert (gone.track, gone.group, gone.old) == ("psf", "all", pytest.approx(0.015))
    with pytest.raises(bench.InputError, match=r"no method in common.*m, useless vanished"):
        bench.compare_runs(new, made_up({"a": OLD, "b": OLD}))


def test_methods_that_solved_different_fields_are_not_compared_on_none(made_up):
    halves = np.repeat([[1, np.nan], [np.nan, 1]], 4, axis=1)
    (change,) = bench.compare_runs(*(made_up({"m": OLD * half}) for half in halves))
    assert (change.verdict, change.old) == ("worse", pytest.approx(OLD[:4].mean()))


@pytest.mark.parametrize(("fall", "verdict"), [(0.79, "worse"), (0.78, "no significant change")])
def test_negligible_gains_on_some_fields_hide_no_great_loss_on_others(made_up, fall, verdict):
    old = np.full(8, 0.1)
    (change,) = bench.compare_runs(
        made_up({"m": old}), made_up({"m": old * ([2.3] * 5 + [fall] * 3)})
    )
    assert change.verdict == verdict


@pytest.mark.parametrize(
    ("seconds", "flags", "status"),
    [(190, [], 0), (190, ["--time", 1.5], 1), (1.4, ["--time", 1.5], 0), (190, ["--memory", 2], 0)],
)
def test_time_is_always_shown_and_fails_beyond_its_limit(made_up, cli, seconds, flags, status):
    old, new = (made_up({"m": {"sigma2_sys": [0.1] * 6, "seconds": s}}) for s in (1, seconds))
    done = cli("compare", old, new, *flags)
    assert (done.status, f"×{seconds}" in done.out) == (status, True)


def test_memory_fails_beyond_its_limit(made_up, cli):
    old, new = (made_up({"m": {"sigma2_sys": [0.1] * 6, "memory_mb": m}}) for m in (100, 1600))
    done = cli("compare", old, new, "--memory", 1.25)
    assert (done.status, "its memory is 16 times what it was" in done.out) == (1, True)
    assert cli("compare", new, old, "--memory", 1.25).status == 0
    (change,) = bench.compare_runs(old, new)
    assert (change.memory_mb, change.reason) == ((100, 1600), "")
    assert cli("compare", old, new, "--memory", 0.25).status == 2


def test_a_gross_error_is_found_whatever_else_has_happened(made_up):
    def run(pattern, rmse):
        other = {"pattern_rmse": OLD * np.nan, "rmse": OLD}
        methods = {"m": {"pattern_rmse": pattern, "rmse": rmse}, "failing": other}
        return made_up(methods, {"pattern_rmse": 1.0, "rmse": 1.0}, track="grid")

    changes = bench.compare_runs(run(OLD, OLD), run(1.8 * OLD, 2.2 * OLD), tolerance=0.5)
    found = [(c.track, c.group, c.method, c.metric, c.verdict) for c in changes]
    assert found == [("grid", "all", "m", name, "worse") for name in ("Score", "RMSE")]


@pytest.mark.parametrize("cost", ["time", "memory"])
def test_costs_that_were_not_measured_are_not_passed(made_up, cost):
    folder = made_up({"m": OLD})
    with journal.writing(folder) as store:
        store.set_manifest(store.manifest() | {"workers": 0})
    with pytest.raises(bench.InputError, match="not measured"):
        bench.compare_runs(folder, folder, **{cost: 1.5})
