"""What a challenge publishes, and what it keeps."""

import contextlib
import json
import shutil
import sqlite3
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

import bench
from bench.challenge import records
from bench.results.merging import merge_runs
from bench.suites import seeds
from bench.tracks import fingerprints
from bench.tracks.protocol import Field


def test_neither_truth_nor_seed_is_public(created):
    published = b"".join(
        path.read_bytes() for path in (created / "public").rglob("*") if path.is_file()
    )
    seed = int(json.loads((created / "private" / "challenge.json").read_text())["seed"])
    assert seed.bit_length() > 100
    secrets = [str(seed).encode(), f"{seed:x}".encode(), str(created).encode()]
    for path in (created / "private" / "truth").rglob("*.npz"):
        problem, truth = records.read(path)
        arrays = [getattr(truth, name, None) for name in ("values", "observed", "kappa", "sky")]
        if isinstance(truth, bench.ShearTruth):
            arrays += [truth.shear.real, truth.unmasked.shear.real[~problem.mask]]
        for array in (a.ravel() for a in arrays if a is not None):
            secrets += [
                np.array(array[np.abs(array).argmax()], order).tobytes() for order in ("<f8", ">f8")
            ]
    assert len(secrets) > 30
    assert not [secret for secret in secrets if secret in published]
    stars = records.read(created / "private/truth/survey/0000.npz")[0].values
    assert np.array(stars[0, 0], ">f8").tobytes() in published, "the search can find what is there"


def test_the_public_folder_holds_these_files_and_no_others(created):
    problems = ("survey", "shear-mock", "sky-scan")
    expected = {f"problems/{name}/{index:04d}.fits" for name in problems for index in range(3)}
    public = created / "public"
    found = {str(path.relative_to(public)) for path in public.rglob("*") if path.is_file()}
    stems = [f"practice/{dataset}/{index:04d}" for dataset in problems for index in range(3)]
    practice = [f"{stem}{suffix}.fits" for stem in stems for suffix in ("", "-truth")]
    kit = ["ENTRY.toml", "by_hand.py", "practice.py", "practice.toml", "my-entry/pyproject.toml"]
    kit += [
        f"my-entry/my_entry/{name}.py" for name in ("__init__", "my_psf", "my_shear", "my_grid")
    ]
    guides = ["README.md", "RULES.md", "FORMAT.md", "challenge.json"]
    assert found == {*guides, *(f"kit/{name}" for name in kit), *expected, *practice}
    manifest = json.loads((public / "challenge.json").read_text())
    assert set(manifest) == {
        "format",
        "id",
        "title",
        "side",
        "problems",
        "practice",
        "rules",
        "scoring",
    }
    assert manifest["side"] == "public"
    assert {problem["file"] for problem in manifest["problems"]} == expected


def test_only_its_owner_can_open_the_private_folder(created):
    assert (created / "private").stat().st_mode & 0o777 == 0o700


def test_no_problem_shares_its_random_numbers_with_another(write):
    text = 'fields = 2\nmethods = "ks"\n[[datasets]]\nname = "shear-mock"\nsky = "gaussian"'
    suite = write("s.toml", f"{text}\npixels = 32\ngalaxies_per_arcmin2 = [1e4, 2e4]")

    def likeness(folder):
        first, second = (fits.getdata(path, "G1") for path in Path(folder).rglob("0000.fits"))
        return np.corrcoef(first.ravel(), second.ravel())[0, 1]

    bench.simulate(suite, "paired")
    bench.create_challenge(suite, "c")
    assert likeness("paired") > 0.9
    assert likeness("c/public/problems") < 0.6


def test_a_metric_that_rests_on_the_null_problems_cannot_rank_a_challenge(write):
    suite = write("s.toml", 'rank_by = "purity_fixed"\nmethods = "ks"\ndatasets = "shear-mock"')
    with pytest.raises(bench.InputError, match="purity_fixed cannot rank a challenge"):
        bench.create_challenge(suite, "c")


def test_each_challenge_has_fields_and_an_identity_of_its_own(write):
    suite = write("s.toml", 'methods = "idw"\ndatasets = "survey:stars=100"')
    found = []
    for out in "ab":
        public, _ = bench.create_challenge(suite, out, fields=2)
        found.append(json.loads((public / "challenge.json").read_text())["id"])
        found += [fits.getdata(path, "STARS")["x"][0] for path in public.rglob("????.fits")]
    assert len(set(found)) == 10


def test_a_secret_seed_is_long_and_gives_each_dataset_another_as_long():
    drawn = [seeds.secret_seed() for _ in range(40)]
    assert np.ptp([float(seed) for seed in drawn]) > 2**126
    own = {seeds.dataset_seed(seed, label) for seed in [*drawn, 2**128] for label in "ab"}
    assert (len(own), max(own).bit_length()) == (82, 128)
    # The seeds of earlier challenges give the fields that they did, and are secret too.
    assert seeds.dataset_seed(2**128 - 1, "a") == 2**128 - 1
    assert [seeds.is_secret(seed) for seed in (0, 2**64 - 1, 2**64, None)] == [0, 0, 1, 1]


@pytest.mark.parametrize(("share", "public"), [(0.01, 1), (0.4, 2), (0.99, 4)])
def test_each_field_is_on_one_leaderboard_and_each_leaderboard_has_one(write, share, public):
    suite = write("s.toml", 'fields = 5\nmethods = "idw"\ndatasets = "survey:stars=100"')
    bench.create_challenge(suite, "c", public_share=share)
    with pytest.warns(bench.DataWarning, match="refused"):
        runs = bench.score_challenge("c", [suite], "s", report=False)
    assert list(runs["public"].jobs["field"]) == list(range(public))
    assert list(runs["final"].jobs["field"]) == list(range(public, 5))


def test_the_public_standings_hold_nothing_of_the_truth_or_of_the_final_fields(created, outsider):
    outsider.writeto("entry.fits")
    (public,) = bench.score_challenge(
        created, ["entry.fits"], "s", split="public", report=False
    ).values()
    assert [path.name for path in Path("s").iterdir()] == ["public"]
    assert public.manifest["seed"] is None
    assert [dataset["parameters"] for dataset in public.manifest["suite"]["datasets"]] == [{}] * 3
    with contextlib.closing(sqlite3.connect("s/public/journal.sqlite")) as journal:
        assert set(journal.execute("SELECT field, status, arrays FROM jobs")) == {(0, "ok", None)}
    final = bench.score_challenge(created, ["entry.fits"], "s", report=False)["final"]
    kept = final.tracks[1].arrays("shear-mock", "<b>outsider")
    assert ["map_true" in arrays for arrays in kept.values()] == [True, False]
    beside = replace(final, manifest=final.manifest | {"seed": 1})
    assert merge_runs([beside, final]).tracks[1].arrays("shear-mock", "<b>outsider") == {}


def test_an_entry_is_scored_against_its_own_fields_truth_and_the_controls(created, outsider):
    outsider.writeto("entry.fits")
    outsider[0].header["ENTRANT"] = "stars only"
    outsider[:4].writeto("stars.fits")
    outsider[2].data[0, 0] = np.nan
    outsider[:4].writeto("blank.fits")
    entries = ["entry.fits", "stars.fits", "blank.fits"]
    run = bench.score_challenge(created, entries, "s", split="final", report=False)["final"]
    statuses = run.jobs.groupby("method", sort=False)["status"].agg(list).to_dict()
    assert statuses == {
        "<b>outsider": ["ok"] * 6,
        "stars only": ["ok", "ok", *["skipped"] * 4],
        "stars only (blank.fits)": ["invalid", "ok", *["skipped"] * 4],
    }
    # It answers with the stars' mean, as the null does.
    np.testing.assert_allclose(run.jobs.query("track == 'psf'")["score"].dropna(), 1)
    assert set(run.controls["control"]) == {"null", "gate"}


@pytest.mark.parametrize("side", ["public", "private"])
def test_half_of_a_challenge_is_not_written_over(created, side):
    shutil.copytree(created / side, Path("c", side))
    with pytest.raises(bench.InputError, match="already holds a challenge"):
        bench.create_challenge(created / "suite.toml", "c")


def test_the_standings_have_the_floor_the_stated_times_and_the_fields_of_a_run(write):
    claim = '[[claims]]\ntext = "A hint"\ngroup = "all"\nmethod = "a"\nmetric = "P"\nabove = 1'
    text = (
        f'fields = 2\nmethods = "idw"\ndatasets = "great10:set=5"\nreference.all.a.P = 7\n{claim}'
    )
    public, private = bench.create_challenge(write("s.toml", text), "c")
    truth = Field(*records.read(private / "truth/great10_set=5/0001.npz"))
    hdus = [fits.PrimaryHDU()]
    hdus[0].header.update(
        FORMAT=1, CHALLENG=json.loads((public / "challenge.json").read_text())["id"]
    )
    for number in range(2):
        header = fits.Header({"PROBLEM": number, "SECONDS": 2.0 + number})
        hdus.append(fits.ImageHDU(truth.truth.values + 1e-6, header, "VALUES"))
    fits.HDUList(hdus).writeto("entry.fits")
    run = bench.score_challenge("c", ["entry.fits"], "s", split="final", report=False)["final"]
    assert (run.jobs["seconds"][0], run.jobs["over_floor"][0] < 0.01) == (3, True)
    floor = run.controls.set_index("control")["sigma2_sys"]
    assert 0 < floor["floor"] < floor["null"] / 10
    assert run.fingerprints["great10:set=5"] == pytest.approx([fingerprints.of_field(truth)])
    assert (run.manifest["suite"]["claims"], run.manifest["suite"]["reference"]) == ([], {})
    assert not run.tracks[0].times_are_ours
