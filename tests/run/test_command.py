"""A program as a method."""

import sys
from pathlib import Path

import numpy as np
import pytest

import bench
from bench.discovery.registry import discover
from bench.run.inputs.naming import named_paths
from bench.run.plan import recipe_of
from bench.suites.method_tables import method_specs

PROGRAM = """\
    #!{python}
    import os, sys
    import numpy as np
    from astropy.io import fits

    problem = fits.open(sys.argv[1])
    track = problem[0].header["TRACK"]
    factor = float(open("factor.txt").read()) * float(os.getenv("GAIN", 1))
    print("solving", track, file=open("calls.log", "a"))
    if track == "psf":
        means = [problem["STARS"].data[name].mean() for name in ("e1", "e2", "fwhm")]
        images = {{"VALUES": np.tile(means, (len(problem["ASKED"].data), 1))}}
    elif track == "shear":
        images = {{name: problem[name].data for name in ("G1", "G2")}}
    else:
        mean = np.nanmean(problem["SAMPLES"].data["value"])
        images = {{"VALUES": np.full(len(problem["TARGETS"].data), mean)}}
    hdus = [fits.ImageHDU(factor * data, name=name) for name, data in images.items()]
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(sys.argv[2])
"""


@pytest.fixture
def program(write):
    write("prog", PROGRAM.format(python=sys.executable)).chmod(0o755)
    write("factor.txt", "1")
    return "command:run=./prog"


def test_a_program_that_gives_the_mean_scores_as_the_null(program, race_once):
    assert race_once(methods=[program]).jobs["score"][0] == pytest.approx(1)


@pytest.mark.slow
def test_a_programs_files_decide_whether_it_runs_again(program, race_once):
    race_once(methods=[program])
    assert race_once(methods=[program]).manifest["jobs"]["reused"] == 1
    Path("factor.txt").write_text("2")
    assert race_once(methods=[program]).jobs["score"][0] > 2
    Path("prog").write_text(Path("prog").read_text().replace("factor * data", "data"))
    assert race_once(methods=[program]).jobs["score"][0] == pytest.approx(1)


@pytest.mark.slow
def test_the_other_tracks(program):
    methods = [f"{program},track=shear", "zero-fill", f"{program},track=grid"]
    jobs = bench.run_suite(methods=methods, fields=1, report=False).jobs.set_index("method")
    assert set(jobs["status"]) == {"ok"}
    assert jobs["map_rmse"][methods[0]] == pytest.approx(jobs["map_rmse"]["zero-fill"])
    np.testing.assert_allclose(jobs["score"][methods[2]], 1, rtol=1e-3)


@pytest.mark.slow
def test_a_programs_faults_get_their_statuses(race_once, monkeypatch, tmp_path):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    expected = {
        "sh -c 'echo no good >&2; exit 3'": ("error", "status 3"),
        "sh -c 'exit 77'": ("skipped", "declined"),
        "sh -c true": ("invalid", "no answer"),
        "cp": ("invalid", "no values"),
        "sh -c 'echo x > $1'": ("invalid", "not a whole FITS"),
        "sh -c 'sleep 60'": ("timeout", "`timeout`"),
        "sh -c 'head -c 2G /dev/zero | tail'": ("memory", "`memory`"),
    }
    methods = [f"command:run={run}" for run in expected]
    run = race_once(methods=methods, timeout=3, memory="400MB")
    for job, (status, words) in zip(run.jobs.itertuples(), expected.values(), strict=True):
        assert (job.status, words in job.message) == (status, True), job
    assert "no good" in (run.folder / "jobs.log").read_text()
    assert not list(tmp_path.glob("bench-*"))


@pytest.mark.parametrize(
    ("label", "words"),
    [("command:run=cp", "track=psf"), ("command:run=./absent,track=psf", "not found")],
)
def test_bad_usage(cli, label, words):
    done = cli("run", "-m", label)
    assert (done.status, words in done.err) == (2, True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "file"),
    [("-m mine", "mine.py"), ("-c 0 models", "models/best"), ("-c 0 my.cfg", "w.dat")],
)
def test_what_a_programs_arguments_lead_to_is_an_input(write, arguments, file):
    write("my.cfg", "weights = w.dat")
    write(file, "")
    registry = discover()
    (spec,) = method_specs([f"command:run={sys.executable} {arguments},track=psf"], registry, "")
    assert Path(file) in named_paths(recipe_of(spec, registry))


@pytest.mark.slow
def test_a_program_can_be_checked(program, cli):
    assert cli("check", f"{program},track=psf", "--only", "dtypes", "--only", "shapes").status == 0


@pytest.mark.slow
def test_so_do_the_environment_variables_that_it_names(program, race_once, monkeypatch):
    race_once(methods=[program])
    monkeypatch.setenv("GAIN", "2")
    assert race_once(methods=[program]).jobs["score"][0] > 2
    assert race_once(methods=[program]).manifest["jobs"]["reused"] == 1
