"""The metrics that plugins add, and the answers that are kept for them."""

from pathlib import Path

import numpy as np
import pytest

import bench

METRICS = """
    import os, time
    import numpy as np
    import bench

    def metric(function):
        return type("Metric", (), {{"track": "levels", "loss": staticmethod(function)}})

    def largest(problem, truth, answer):
        return np.abs(answer["Levels"] - truth["Levels"]).max()

    def vandal(problem, truth, answer):
        truth["Levels"][:] = answer["Levels"][:] = 0
        return 1

    bench_metrics = bench.hookimpl(lambda: {{name: metric(f) for name, f in {offer}.items()}})
"""
COUNTED = """
    import bench
    class Counted:
        def estimate(self, problem):
            with open("calls.log", "a") as log:
                log.write("x")
            return problem.mean()
    bench_levels_methods = bench.hookimpl(lambda: {"counted": Counted})
"""


@pytest.fixture
def metrics(write):
    return lambda offer: write("metrics.py", METRICS.format(offer=offer))


def test_a_faulty_metric_costs_only_its_own_column(race, metrics):
    faults = {
        "raises": ("1 / 0", "ZeroDivisionError"),
        "blank": ("np.nan", "its loss is nan"),
        "negative": ("-1", "its loss is negative"),
        "dies": ("os._exit(3)", "the process exited"),
    }
    lambdas = ", ".join(f"{name}=lambda *_: {code}" for name, (code, _) in faults.items())
    plugin = metrics(f"dict(vandal=vandal, {lambdas}, largest=largest)")
    with pytest.warns(bench.DataWarning, match="on the null's answer the metric"):
        run = race(plugin, methods=["mean"], fields=1, rank_by="largest", keep_answers=True)
    (job,) = run.jobs.to_dict("records")
    assert (job["status"], faults.keys() & job.keys()) == ("ok", set())
    for name, (_, words) in faults.items():
        assert f"the metric {name} failed: {words}" in job["message"]
    null = run.controls.set_index("control").loc["null"]
    assert job["score"] == job["largest"] / null["largest"]
    assert job["largest"] ** 2 > job["loss"] > 0
    assert run.answers("mean", "noisy", 0)["Levels"].any()


@pytest.mark.slow
def test_kept_answers_are_scored_by_a_new_or_edited_metric_without_racing(race, metrics, write):
    counted = write("counted.py", COUNTED)
    options = {"methods": ["counted"], "fields": 2}
    first = race(counted, keep_answers=True, **options).jobs
    calls = Path("calls.log").read_text()
    Path("factor.txt").write_text("1")
    offer = "dict(largest=lambda *given: {} * np.loadtxt('factor.txt') * largest(*given))"
    once = race(counted, metrics(offer.format(1)), **options).jobs
    twice = race(counted, metrics(offer.format(2)), **options).jobs
    Path("factor.txt").write_text("3.0")
    # It is no longer asked for, and stays from the earlier run.
    kept = race(counted, Path("metrics.py"), methods=["mean"], fields=2, keep=True).jobs
    np.testing.assert_allclose(twice["largest"], 2 * once["largest"])
    np.testing.assert_allclose(kept.query("method == 'counted'")["largest"], 6 * once["largest"])
    assert list(twice["seconds"]) == list(first["seconds"])
    with pytest.warns(bench.DataWarning, match="left out"):
        assert "largest" not in race(counted, **options).jobs
    assert Path("calls.log").read_text() == calls


@pytest.mark.slow
def test_without_kept_answers_an_edited_metric_races_again(race, metrics):
    options = {"methods": ["mean"], "fields": 1}
    run = race(metrics("dict(one=lambda *_: 1)"), **options)
    with pytest.raises(bench.InputError, match="`keep_answers`"):
        run.answers("mean", "noisy", 0)
    run = race(metrics("dict(one=lambda *_: 22)"), **options)
    assert (run.manifest["jobs"]["reused"], run.jobs["one"][0]) == (0, 22)
    run = race(keep_answers=True, **options)
    assert list(run.answers("mean", "noisy", 0)) == ["Levels", "total"]
    with pytest.raises(bench.InputError, match="unknown field '1'"):
        run.answers("mean", "noisy", 1)


@pytest.mark.parametrize("name", ["loss", "score", "status"])
def test_a_metric_cannot_take_the_name_of_a_column(levels, metrics, name):
    with pytest.warns(bench.DataWarning, match="such a column already"):
        assert bench.list_plugins([metrics(f"dict({name}=largest)"), levels])["metrics"] == []


def test_it_ranks_a_challenge_whose_judge_must_have_it(levels, metrics, write):
    suite = write("s.toml", 'fields = 2\nmethods = "mean"\ndatasets = "noisy"\nrank_by = "largest"')
    plugins = [levels, metrics("dict(largest=largest)")]
    bench.create_challenge(suite, "c", plugins=plugins, practice=0)
    bench.submit_to_challenge("c", ["mean"], "entry.fits", plugins=[levels])
    with pytest.raises(bench.InputError, match=r"ranked by largest; install metrics\.py"):
        bench.score_challenge("c", ["entry.fits"], "s", plugins=[levels])
    runs = bench.score_challenge("c", ["entry.fits"], "s", plugins=plugins, report=False)
    assert runs["final"].tracks[0].losses == {"noisy": "largest"}
    assert 0 < runs["final"].jobs["score"][0] < 1
