"""A plugin's track gets all that skybench's own have."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bench
from manual_examples import examples_of

TUTORIAL = Path(__file__).parents[3] / "docs" / "tutorials" / "track.md"


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.usefixtures("undrawn")
def test_it_is_raced_ranked_and_reported_and_its_run_opens_without_it(race, levels, cli):
    run = race(keep_answers=True)
    losses = run.jobs.groupby("method")["loss"].mean()
    np.testing.assert_allclose(losses[["mean", "first"]], [0.25, 1], rtol=0.25)
    assert race().manifest["jobs"]["reused"] == 12
    answer = run.answers("first", "noisy", 5)
    assert (answer["Levels"].shape, answer["total"]) == ((50,), answer["Levels"].sum())
    levels.unlink()
    summary = bench.load_run("run").summary.query("group == 'all' and metric == 'score'")
    assert dict(zip(summary["method"], summary["rank"], strict=True)) == {"mean": 1, "first": 2}
    page = bench.write_report("run").read_text()
    assert "Levels from &lt;b&gt;readings" in page
    assert "A. &lt;One&gt;, B. Two" in page
    assert cli("compare", "run", "run").status == 0


def test_an_edit_of_the_track_makes_its_results_stale_and_unfit_to_compare(race, levels, write):
    source = """
        import bench
        class Zero:
            def estimate(self, problem):
                return 0 * problem.mean()
        bench_levels_methods = bench.hookimpl(lambda: {"zero": Zero})
    """
    options = {"methods": ["zero"], "fields": 1}
    zero = write("zero.py", source)
    before = race(zero, **options).jobs["loss"][0]
    Path("run").rename("old")
    race(zero, **options)
    edit(levels, "return np.mean((", "return 2 * np.mean((")
    assert race(zero, **options).jobs["loss"][0] == 2 * before
    with pytest.raises(bench.InputError, match="different versions of loss"):
        bench.compare_runs("old", "run")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("return np.mean((", "return -np.mean((", "the loss of the track levels is negative"),
        ("return np.mean((", "return ((", "must be one number"),
        ('{"Levels": levels, "total": levels.sum()}', "levels", "not a dict"),
        ("return problem.mean()", "return problem.mean()[1:]", "shape (49,), expected (50,)"),
        ("rng.random()}", "{1}}", "the truth.drawn is a set"),
    ],
)
def test_a_fault_of_the_track_is_named(race, levels, old, new, words):
    edit(levels, old, new)
    assert words in race(methods=["mean"], fields=1).jobs["message"][0]


@pytest.mark.slow
def test_a_program_and_a_notebook_class_race_on_it(race, write):
    script = """
        import sys
        from astropy.io import fits
        levels = fits.getdata(sys.argv[1], "VALUES").mean(axis=1)
        hdus = [fits.ImageHDU(levels, name="LEVELS"), fits.ImageHDU([0.0], name="TOTAL")]
        fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(sys.argv[2])
    """

    class InANotebook:
        def estimate(self, problem):
            return problem.mean()

    program = f"command:run={sys.executable} {write('mean.py', script)}"
    jobs = race(methods=["mean", program, InANotebook], fields=1).jobs
    assert (len(jobs), jobs["loss"].nunique(dropna=False)) == (3, 1), list(jobs["message"])


def test_its_challenge_scores_as_a_run_at_that_seed_does(race, levels, write):
    suite = write("s.toml", 'fields = 3\nmethods = "mean"\ndatasets = "noisy"')
    plugins = [
        levels,
        write("plugins/other.py", "import bench\nbench_suites = bench.hookimpl(lambda: {})"),
    ]
    _, private = bench.create_challenge(suite, "c", plugins=plugins)
    assert "Levels from" in Path("c/public/FORMAT.md").read_text()
    assert bench.submit_to_challenge("c", ["mean"], "entry.fits", plugins=plugins) == []
    with pytest.raises(bench.InputError, match=r"unknown track 'levels'.*`plugins`"):
        bench.score_challenge("c", ["entry.fits"], "s")
    final = bench.score_challenge("c", ["entry.fits"], "s", plugins=plugins, report=False)["final"]
    assert final.manifest["suite"]["methods"][0]["about"]["licence"] == "MIT"
    seed = int(pd.read_json(private / "challenge.json", typ="series", dtype=False)["seed"])
    run = race(methods=["mean"], fields=3, seed=seed)
    np.testing.assert_array_equal(final.jobs["loss"], run.jobs["loss"][1:])
    np.testing.assert_array_equal(final.fingerprints["noisy"], run.fingerprints["noisy"][1:])


@pytest.mark.slow
def test_the_tutorials_wheel_runs_on_two_workers_and_its_run_opens_without_it(
    write, request, monkeypatch, cli
):
    for example in examples_of(TUTORIAL):
        if example.file_name:
            write(example.file_name, example.code)
    pip = [sys.executable, "-m", "pip", "--quiet"]
    subprocess.run([*pip, "wheel", "--no-deps", "--no-build-isolation", "./photoz"], check=True)
    subprocess.run([*pip, "install", "--target", "site", *Path().glob("*.whl")], check=True)
    site = str(Path("site").resolve())

    def installed(*arguments):
        command = [sys.executable, "-P", "-m", "bench", "run", "photoz", *arguments]
        done = subprocess.run(
            command, env=os.environ | {"PYTHONPATH": site}, capture_output=True, text=True
        )
        assert done.returncode == 0, done
        return done.stderr

    with monkeypatch.context() as patch:
        patch.syspath_prepend(site)
        address = request.getfixturevalue("client").scheduler.address
    on_dask = ["--out", "dask", "--scheduler", address, "--no-report"]
    assert "training" in installed(*on_dask, "--fields", "6", "--keep-answers")
    resumed = installed(*on_dask, "--plugin", "distant.py")
    assert ("36 kept answers are scored" in resumed, "training" in resumed) == (True, False)
    installed("--out", "local", "--plugin", "distant.py", "--no-report")
    assert "photoz" not in [track["name"] for track in bench.list_plugins()["tracks"]]
    dask, local = (bench.load_run(folder) for folder in ("dask", "local"))
    columns = ["method", "field", "status", "loss", "outliers", "distant"]
    pd.testing.assert_frame_equal(dask.jobs[columns], local.jobs[columns])
    assert len({machine["worker"] for machine in dask.manifest["machines"]}) == 2
    assert cli("report", "dask").status == 0
    assert "learned wins" in Path("dask/report.html").read_text()
