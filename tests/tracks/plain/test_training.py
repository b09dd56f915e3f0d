"""`train`: when it runs, what it is given, and what becomes of its faults."""

import sqlite3
from pathlib import Path

import numpy as np
import pytest

import bench

LEARNER = """
    import time
    from dataclasses import dataclass
    import numpy as np
    import bench

    @dataclass
    class Shrunk:
        fault: str = "None"
        training_fields: int = 5
        uses = 0
        def train(self, fields):
            with open("trainings.log", "a") as log:
                print(len(fields), fields[0].truth["Levels"][0], file=log)
            self.extra = eval(self.fault)
            means = np.concatenate([problem.mean() for problem, _ in fields])
            self.slope = means @ np.concatenate([t["Levels"] for _, t in fields]) / (means @ means)
        def estimate(self, problem):
            self.uses += 1
            assert self.uses == 1
            return self.slope * problem.mean()

    class Module:
        def train(self, mode=True):
            raise RuntimeError
        def estimate(self, problem):
            return problem.mean()

    bench_levels_methods = bench.hookimpl(lambda: {"shrunk": Shrunk, "module": Module})
"""


@pytest.fixture
def learner(write):
    return write("learner.py", LEARNER)


def trainings():
    return [line.split() for line in Path("trainings.log").read_text().splitlines()]


def test_it_runs_once_for_each_dataset_and_setting_and_is_kept(race, learner, levels, write):
    methods = ["shrunk", "shrunk:training_fields=7", "module"]
    jobs = race(learner, methods=methods, fields=3, workers=2).jobs
    assert sorted(count for count, _ in trainings()) == ["5", "7"]
    assert set(jobs["status"]) == {"ok"}
    assert list(jobs.groupby("method")["training_seconds"].count()[methods]) == [3, 3, 0]
    jobs = race(learner, methods=methods).jobs
    assert len(trainings()) == 2
    losses = jobs.groupby("method")["loss"].mean()
    assert losses["shrunk"] < 0.95 * losses["module"]
    suite = write("s.toml", 'methods = "mean"\ndatasets = "noisy"')
    bench.simulate(suite, "spare", plugins=[levels], fields=12, training=True)
    fields = bench.read_fields("spare", plugins=[levels])
    assert (len(fields), str(fields[0].truth["Levels"][0])) == (12, trainings()[0][1])
    with pytest.raises(bench.InputError, match="holds fields for training"):
        bench.simulate(suite, "spare", plugins=[levels], fields=1)


@pytest.mark.slow
def test_a_file_that_it_read_makes_it_stale_and_a_strangers_pickle_is_not_opened(race, learner):
    options = {"methods": [{"name": "shrunk", "fault": "open('w' + '.txt').read()"}]}
    for text in ("first", "second"):
        Path("w.txt").write_text(text)
        assert race(learner, fields=1, **options).manifest["jobs"]["reused"] == 0
    with sqlite3.connect("run/journal.sqlite") as journal:
        journal.execute("UPDATE kept SET content = ?", [bytes(32) + b"no pickle"])
    assert race(learner, fields=2, **options).failed == 0
    assert len(trainings()) == 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "status", "words"),
    [
        ("1 / 0", "error", "in training: ZeroDivisionError"),
        ("time.sleep(60)", "timeout", "(`training_timeout`)"),
        ("int('(--lr)')", "error", "'(--lr)'"),
        ("(i for i in ())", "error", "cannot be pickled"),
    ],
)
def test_a_fault_in_it_is_that_of_its_jobs_alone(race, learner, fault, status, words):
    methods = [{"name": "shrunk", "fault": fault}, "mean"]
    jobs = race(learner, methods=methods, fields=2, training_timeout=2).jobs
    assert list(jobs["status"]) == [status, "ok"] * 2
    assert words in jobs["message"][0]
    assert len(trainings()) == 1


@pytest.mark.parametrize(
    ("dataset", "words"),
    [("noisy:fixed=true", "does not change with the seed"), ("noisy:pool=2", "this very truth")],
)
def test_a_dataset_that_would_give_the_race_away_is_skipped(race, learner, dataset, words):
    jobs = race(learner, methods=["shrunk:training_fields=20"], dataset=dataset, fields=2).jobs
    assert list(jobs["status"]) == ["skipped"] * 2
    assert words in jobs["message"][0]


@pytest.mark.slow
def test_it_is_trained_for_a_check_for_debugging_and_for_a_challenge(race, learner, levels, write):
    plugins = [levels, learner]
    for check in bench.testing.checks("shrunk", plugins=plugins):
        check()
    run = race(learner, methods=["shrunk"], fields=1)
    assert bench.debug_job("run", "shrunk")["loss"] == run.jobs["loss"][0]
    suite = write("s.toml", 'fields = 2\nmethods = "shrunk"\ndatasets = "noisy"')
    bench.create_challenge(suite, "c", plugins=plugins)
    assert bench.submit_to_challenge("c", ["shrunk"], "entry.fits", plugins=plugins) == []
    practice = bench.read_fields("c/public/practice", plugins=plugins)
    assert trainings()[-1] == ["5", str(practice[0].truth["Levels"][0])]
    bench.create_challenge(suite, "bare", plugins=plugins, practice=0)
    failures = bench.submit_to_challenge("bare", ["shrunk"], "entry.fits", plugins=plugins)
    assert np.all(["no practice fields" in failure for failure in failures]) and len(failures) == 2


def test_its_warning_reaches_each_of_its_jobs(race, learner):
    method = {"name": "shrunk", "fault": "bench.warn('not converged')"}
    assert list(race(learner, methods=[method], fields=1).jobs["message"]) == ["not converged"]


def test_a_challenge_whose_fields_share_a_truth_is_refused(levels, write):
    suite = write("s.toml", 'fields = 3\nmethods = "mean"\ndatasets = "noisy:pool=2"')
    with pytest.raises(bench.InputError, match="the same truth"):
        bench.create_challenge(suite, "c", plugins=[levels])
