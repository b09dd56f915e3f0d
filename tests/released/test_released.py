"""What was stored with a release, or written for it, still works.

Each folder beside this file was recorded by tools/record_release.py with the release that it is
named after, and is never edited.
"""

import json
import runpy
import shutil
import sqlite3
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits

import bench
from public_surface import broken, promises

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/surface.txt"))
CHANGELOG = (Path(__file__).parents[2] / "CHANGELOG.md").read_text("utf-8")
COSTS = ["seconds", "memory_mb"]
with_products = pytest.mark.parametrize(
    "stored",
    [r for r in RELEASES if (r / "products").exists()],
    indirect=True,
    ids=lambda r: r.name,
)


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name, autouse=True)
def stored(request, tmp_path):
    shutil.copytree(request.param, tmp_path, dirs_exist_ok=True)
    return request.param


def assert_holds(table, recorded_csv, ignoring=(), rows="field >= 0"):
    """Later releases may add columns, and keep those that were there."""
    recorded = pd.read_csv(recorded_csv, dtype={"message": object}).fillna({"message": ""})
    recorded = recorded.drop(columns=list(ignoring), errors="ignore").query(rows)
    table = table.query(rows)
    pd.testing.assert_frame_equal(table[recorded.columns], recorded, check_dtype=False, rtol=1e-5)


def test_its_public_names_are_kept_unless_the_changelog_gives_the_upgrade_step():
    recorded = Path("surface.txt").read_text().splitlines()
    assert len(recorded) > 500
    assert broken(recorded, promises(), CHANGELOG) == []


@with_products
def test_its_psf_model_draws_the_stamps_that_it_did():
    stamps, places = (fits.getdata("products/model.fits", hdu) for hdu in (0, "POSITIONS"))
    model = bench.load_psf_model("products/model.fits")
    drawn = model.draw(np.column_stack([places["x"], places["y"]]), size=15)
    np.testing.assert_allclose(drawn, stamps, atol=1e-3 * stamps.max())


@with_products
@pytest.mark.parametrize(
    ("kind", "method", "metric"),
    [("galaxies", "zero-fill", "map_rmse"), ("samples", "bin", "rmse")],
)
def test_its_extracts_give_the_fields_that_they_did(kind, method, metric):
    dataset = {"name": f"own-{kind}", "path": f"products/{kind}.fits"}
    suite = {"fields": 1, "workers": 1, "methods": [method], "datasets": dataset}
    jobs = bench.run_suite(suite, report=False).jobs
    np.testing.assert_allclose(jobs[metric], pd.read_csv(f"products/{kind}.csv")[metric], rtol=1e-5)


def test_its_run_folder_opens_whole():
    run = bench.load_run("run")
    assert_holds(run.jobs, "run/results.csv")
    assert run.manifest == json.loads(Path("run/run.json").read_text())
    keys = ["track", "group", "method", "metric"]
    recorded = pd.read_csv("run/summary.csv").set_index(keys)
    today = run.summary.set_index(keys).loc[recorded.index]
    for column in ("value", "fields", "failed"):
        np.testing.assert_allclose(today[column], recorded[column], rtol=1e-9)


@pytest.mark.usefixtures("undrawn")
def test_its_run_folder_is_reported_with_the_figures_of_every_track(cli):
    assert cli("report", "run", "--format", "md").status == 0
    page = Path("run/report.md").read_text()
    for figure in ("psf-field", "psf-calibration", "shear-maps", "shear-peaks", "grid-maps"):
        assert f"![{figure}" in page
    assert "Inverse distance weights beat the median" in page


@pytest.mark.slow
def test_its_run_resumes_with_its_plugin_to_the_same_numbers_and_compares_equal(cli, stored):
    def journal_rows():
        return set(sqlite3.connect("run/journal.sqlite").execute("SELECT * FROM jobs"))

    shutil.copytree("run", "old")
    before = journal_rows()
    flags = ["--plugin", "plugin.py", "--out", "run", "--workers", 1, "--no-report"]
    assert cli("run", "stored", *flags).status == 0
    jobs, recorded = bench.load_run("run").jobs, stored / "run" / "results.csv"
    # The fields of kappa-map have changed. The stored challenge holds the shear track to its own.
    assert_holds(jobs, recorded, ignoring=COSTS, rows="track != 'shear'")
    assert set(jobs.query("track == 'shear'")["status"]) == {"ok"}
    assert before <= journal_rows()
    others = [f"-m{method}" for method in jobs.query("track != 'shear'")["method"].unique()]
    assert cli("run", "stored", *flags, *others, "--only").status == 0
    changes = [change for change in bench.compare_runs("old", "run") if change.track != "shear"]
    assert {change.track for change in changes} == {"psf", "grid"}
    assert {change.verdict for change in changes} == {"no significant change"}
    assert max(abs(change.percent[0]) for change in changes) < 0.5


@pytest.mark.slow
def test_its_submission_scores_as_it_did_and_its_challenge_takes_new_ones():
    methods = ["idw", "zero-fill", "convolve"]
    assert bench.submit_to_challenge("challenge", methods, "today.fits", name="today") == []
    entries = ["entry.fits", "today.fits"]
    runs = bench.score_challenge("challenge", entries, "out", split="final", report=False)
    for entrant in ("entry", "today"):
        jobs = runs["final"].jobs.query(f"method == {entrant!r}").reset_index(drop=True)
        assert_holds(jobs, "scores.csv", ignoring=["method", *COSTS])


def test_its_challenge_can_be_entered_into_and_published():
    assert bench.validate_entry("challenge", "entry.fits") == []
    assert bench.enter_challenge("challenge", "entry.fits").notes == []
    bench.publish_challenge("challenge", "site", final=True)
    final = bench.score_challenge("challenge", ["entry.fits"], "out", report=False)["final"]
    np.testing.assert_allclose(pd.read_csv("site/standings.csv")["score"], final.jobs["score"])
    with fits.open("entry.fits") as hdus:
        hdus[-1].data[0] = np.nan
        hdus.writeto("blank.fits")
    assert bench.validate_entry("challenge", "blank.fits") == [], "a map may have blanks"


@pytest.mark.usefixtures("undrawn")
def test_a_script_written_for_it_prints_the_same_numbers(capsys):
    runpy.run_path("script.py")
    today = json.loads(capsys.readouterr().out)
    recorded = json.loads(Path("script.json").read_text())
    assert today.keys() == recorded.keys()
    for name, numbers in recorded.items():
        np.testing.assert_allclose(today[name], numbers, rtol=1e-4, err_msg=name)
