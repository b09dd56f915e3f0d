"""Running again reuses exactly the results that are still true."""

import contextlib
import contextvars
import os
import shutil
import sqlite3
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bench
from bench.results import journal
from bench.run.processes.parcel import Parcel, unpack

PLUGIN = """
    import os, time
    import numpy as np
    import bench

    class Shrunk:
        def fit(self, positions, values, errors=None):
            from helper import FACTOR
            self.mean = FACTOR * values.mean(axis=0) + 1e-3 * np.random.rand()
            if len(positions) >= 500:
                with open("calls", "a") as calls:
                    calls.write("x")
                    count = calls.tell()
                if count == 103:
                    time.sleep(600)
                assert not os.path.exists("fail")
        def predict(self, positions):
            return np.tile(self.mean, (len(positions), 1))

    @bench.hookimpl
    def bench_interpolators():
        return {"shrunk": Shrunk}
"""


@pytest.fixture
def race(write, tiny_suite):
    write("plugin/helper.py", "FACTOR = 0.5\n")
    plugin = write("plugin/shrunk.py", PLUGIN)

    def race(methods=("shrunk",), **options):
        Path("calls").write_text("")
        run = bench.run_suite(
            tiny_suite, methods=methods, plugins=[plugin], report=False, **options
        )
        return run.jobs, len(Path("calls").read_text())

    return race


def accuracy(jobs):
    return jobs.drop(columns=["seconds", "memory_mb"])


def committed_jobs(folder):
    with contextlib.closing(sqlite3.connect(Path(folder, journal.FILE_NAME), timeout=60)) as store:
        return store.execute("SELECT count(*) FROM jobs").fetchone()[0]


@pytest.mark.slow
def test_only_new_and_failed_jobs_run(race):
    Path("fail").touch()
    assert set(race(fields=2)[0]["status"]) == {"error"}
    Path("fail").unlink()
    assert race(fields=2)[1] == 2
    assert race()[1] == 4
    jobs, calls = race(methods=["shrunk", "idw"])
    assert (len(jobs), calls) == (12, 0)
    assert race(seed=1, fields=1)[1] == 1
    assert race()[1] == 0


def test_an_edited_helper_is_never_served_stale(race):
    before, _ = race(fields=1)
    helper = Path("plugin/helper.py")
    stamp = helper.stat()
    helper.write_text("FACTOR = 0.9\n")
    # The same size and time, which is all that Python's own cache looks at.
    os.utime(helper, ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    after, calls = race(fields=1)
    assert calls == 1
    assert after["E_R2"][0] < 0.5 * before["E_R2"][0]


@pytest.mark.slow
def test_a_run_resumes_after_kill_9_to_the_same_numbers(race, tiny_suite, spawn, wait_until):
    whole, _ = race(out="whole", workers=2)
    # The plugin hangs on the third call after these.
    Path("calls").write_text(100 * "-")
    process = spawn(
        "run", tiny_suite, "--plugin", "plugin/shrunk.py", "-m", "shrunk", "--workers", 1
    )
    wait_until(lambda: Path("calls").read_text().endswith("xxx"))
    # A worker starts its next job while the last one is still being committed.
    wait_until(lambda: committed_jobs("runs/tiny") == 2)
    assert process.poll() is None
    process.kill()
    process.wait()
    resumed, calls = race(workers=1)
    assert calls == 4
    pd.testing.assert_frame_equal(accuracy(resumed), accuracy(whole))


@pytest.mark.slow
def test_an_edit_to_the_scoring_makes_a_run_start_afresh(tiny_suite, tiny_run, spawn, monkeypatch):
    before = bench.load_run(tiny_run).jobs
    shutil.copytree(Path(bench.__file__).parent, "edited/bench")
    metrics = Path("edited/bench/tracks/psf/metrics.py")
    metrics.write_text(metrics.read_text().replace("_P_SCALE = 1e-3", "_P_SCALE = 2e-3"))
    monkeypatch.setenv("PYTHONPATH", str(Path("edited").resolve()))
    assert "0/6 jobs" in spawn("run", tiny_suite, "-m", "idw", "--no-report").communicate()[1]
    after = bench.load_run(tiny_run).jobs
    np.testing.assert_allclose(after["P"], 2 * before.query("method == 'idw'")["P"])


@pytest.mark.slow
def test_a_file_counts_by_its_content(stars):
    stars.write("stars.csv")
    first = bench.cross_validate(
        "stars.csv", methods=["idw"], folds=2, workers=1, report=False
    ).jobs
    stars["e1"] *= 2
    stars.write("stars.csv", overwrite=True)
    second = bench.cross_validate(
        "stars.csv", methods=["idw"], folds=2, workers=1, report=False
    ).jobs
    np.testing.assert_allclose(second["MSE_e1"], 4 * first["MSE_e1"])


def test_two_runs_cannot_share_a_folder(tiny_suite):
    with journal.writing(Path("busy")), pytest.raises(bench.InputError, match="another command"):
        contextvars.Context().run(bench.run_suite, tiny_suite, out="busy")


def test_a_journal_from_a_later_release_is_refused_and_left_alone(tiny_suite):
    Path("later").mkdir()
    sqlite3.connect("later/journal.sqlite").execute("PRAGMA user_version = 99")
    with pytest.raises(bench.InputError, match="format 99"):
        bench.run_suite(tiny_suite, out="later")


def test_large_arrays_are_mapped_and_each_receiver_writes_to_its_own():
    parcel = Parcel({"big": np.arange(1e6), "small": np.arange(3)})
    assert len(parcel.pickled) < 1000
    first, second = (
        unpack(parcel.pickled, parcel.spans, os.dup(parcel._file.fileno())) for _ in "ab"
    )
    first["big"][:] = 0
    np.testing.assert_array_equal(second["big"], np.arange(1e6))
    parcel.close()
