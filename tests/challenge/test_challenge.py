"""A whole challenge on all three tracks."""

import gzip
import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits

import bench

METHODS = ["kriging", "wiener", "convolve"]
pytestmark = [
    pytest.mark.filterwarnings("ignore::bench.DataWarning"),
    pytest.mark.usefixtures("undrawn"),
]


@pytest.fixture(scope="module")
def home(created, tmp_path_factory):
    home = shutil.copytree(created, tmp_path_factory.mktemp("entered") / "challenge")
    assert (
        bench.submit_to_challenge(home / "public", METHODS, home / "ours.fits", name="ours") == []
    )
    return home


def secret_seed(home):
    return int(json.loads((home / "private" / "challenge.json").read_text())["seed"])


@pytest.mark.slow
def test_a_submission_scores_exactly_as_in_a_run(home, outsider, cli):
    outsider.writeto("outsider.fits")
    assert (
        cli(
            "challenge",
            "score",
            home / "private",
            home / "ours.fits",
            "outsider.fits",
            "--out",
            "s",
        ).status
        == 0
    )
    public, final = (bench.load_run(f"s/{split}").jobs for split in ("public", "final"))
    assert (set(public["field"]), set(final["field"])) == ({0}, {1, 2})
    scored = (
        pd.concat([public, final])
        .query("method == 'ours'")
        .set_index(["dataset", "field"])
        .sort_index()
    )
    raced = (
        bench.run_suite(home / "suite.toml", seed=secret_seed(home), workers=1, report=False)
        .jobs.set_index(["dataset", "field"])
        .sort_index()
    )
    metrics = list(scored.iloc[:, 6:].dropna(axis=1, how="all"))
    assert {"sigma2_sys", "map_rmse", "peak_ap", "rmse"} <= set(metrics)
    pd.testing.assert_frame_equal(scored[metrics], raced[metrics], check_exact=True)
    summary = pd.read_csv("s/final/summary.csv").query("group == 'all' and method == 'ours'")
    assert list(summary[summary["metric"].isin(["sigma2_sys", "map_rmse", "rmse"])]["rank"]) == [
        1,
        1,
        1,
    ]
    assert "Truth, prediction" not in Path("s/public/report.html").read_text()
    assert "&lt;b&gt;outsider" in Path("s/final/report.html").read_text()
    assert str(secret_seed(home)).encode() not in b"".join(
        p.read_bytes() for p in Path("s").rglob("*.*")
    )


def test_bad_submissions_are_named_and_rank_last(home, outsider, cli):
    whole = (home / "ours.fits").read_bytes()
    files = {
        "cut": whole[:-9000],
        "pickled": pickle.dumps([1]),
        "packed": gzip.compress(whole),
        "huge": whole * 9,
        "empty": b"",
    }
    for name, content in files.items():
        Path(f"{name}.fits").write_bytes(content)
    changes = {
        "foreign": lambda hdus: hdus[0].header.set("CHALLENG", "0" * 32),
        "incomplete": lambda hdus: [hdus.pop(i) for i in (6, 5)],
        "blank": lambda hdus: hdus[5].data.fill(np.nan),
        "misshapen": lambda hdus: setattr(hdus[5], "data", np.zeros(4)),
        "tabular": lambda hdus: hdus.append(fits.BinTableHDU(name="VALUES")),
    }
    for name, change in changes.items():
        with fits.open(home / "ours.fits", memmap=False) as hdus:
            hdus[0].header["ENTRANT"] = name
            change(hdus)
            hdus.writeto(f"{name}.fits")
    outsider.writeto("poor.fits")
    bad = [f"{name}.fits" for name in [*files, *changes]]
    done = cli(
        "challenge",
        "score",
        home,
        *bad,
        "poor.fits",
        "--split",
        "final",
        "--out",
        "s",
        "--no-report",
    )
    assert done.status == 1
    for name in (
        "cut",
        "pickled",
        "packed",
        "huge",
        "empty",
        "foreign",
        "tabular",
        "incomplete",
        "misshapen",
    ):
        assert f"{name}.fits is refused" in done.err
    ranks = pd.read_csv("s/final/summary.csv").query("group == 'all' and metric == 'sigma2_sys'")
    # The outsider gives the null's answer, so the one field that `blank` solved may outweigh that.
    ranks = ranks.set_index("method")["rank"].drop("blank")
    assert (len(ranks), list(ranks.index[ranks == ranks.min()])) == (10, ["<b>outsider"])


def test_a_fault_costs_its_own_track_and_no_entrant_has_a_controls_name(home, cli):
    with fits.open(home / "ours.fits", memmap=False) as hdus:
        hdus[0].header["ENTRANT"] = "Floor"
        fits.HDUList([hdu for hdu in hdus if hdu.header.get("PROBLEM") != 4]).writeto("gap.fits")
    done = cli("challenge", "score", home, "gap.fits", "--out", "s", "--no-report")
    assert "gap.fits is refused on the shear track: there is no answer for problem 4" in done.err
    assert ("public leaderboard" in done.out, "Over all 2 fields" in done.out) == (True, False)
    jobs = bench.load_run("s/final").jobs
    assert set(jobs["method"]) == {"Floor (gap.fits)"}
    assert list(jobs["status"]) == ["ok", "ok", "invalid", "invalid", "ok", "ok"]
    again = cli("challenge", "score", home, home / "ours.fits", "--out", "s", "--no-report")
    assert "no longer have Floor (gap.fits)" in again.err


def test_the_ledger_scores_all_three_tracks_as_score_does(home):
    copy = shutil.copytree(home, "copy")
    receipt = bench.enter_challenge(copy, home / "ours.fits")
    runs = bench.score_challenge(home, [home / "ours.fits"], "s", report=False)
    bench.publish_challenge(copy, "site", final=True)
    final = dict(pd.read_csv("site/standings.csv")[["track", "score"]].to_numpy())
    for split, found in {"public": receipt.scores, "final": final}.items():
        rows = runs[split].summary.query("group == 'all' and metric == 'score'")
        assert found == pytest.approx(dict(zip(rows["track"], rows["value"], strict=True)))


def test_misuse_is_refused(home, cli, stars):
    stars.write("s.csv")
    Path("cv.toml").write_text('methods = "idw"\n[[datasets]]\nname = "stars"\npath = "s.csv"')
    for arguments, words in [
        (["create", home / "suite.toml", "--out", home], "already holds"),
        (["create", "cv.toml", "--out", "c"], "give away"),
        (["submit", home / "private", "-m", "idw", "--out", "e.fits"], "private folder"),
        (["submit", home / "public", "-m", "idw", "-m", "rbf", "--out", "e.fits"], "one method"),
        (["score", home / "public", home / "ours.fits"], "public folder"),
    ]:
        done = cli("challenge", *arguments)
        assert (done.status, words in done.err) == (2, True)


def test_an_entry_may_give_the_convergence_alone(home):
    hdus = fits.open(home / "ours.fits", memmap=False)
    hdus[0].header["ENTRANT"] = "kappa"
    fits.HDUList([hdu for hdu in hdus if hdu.name not in ("G1", "G2")]).writeto("kappa.fits")
    entries = [home / "ours.fits", "kappa.fits"]
    run = bench.score_challenge(home, entries, "s", split="final", report=False)["final"]
    errors = run.jobs.query("track == 'shear'").pivot_table("map_rmse", "field", "method")
    np.testing.assert_array_equal(errors["kappa"], errors["ours"])


@pytest.mark.slow
def test_the_public_standings_show_neither_seed_nor_truth_beside_a_run_at_that_seed(home):
    bench.score_challenge(home, [home / "ours.fits"], "s", split="public", report=False)
    seed = secret_seed(home)
    options = {"seed": seed, "fields": 1, "workers": 1, "report": False}
    bench.run_suite(home / "suite.toml", methods=["idw"], out="own", **options)
    alone = bench.write_report("own").read_text()
    assert ("Truth and residuals" in alone, str(seed) in alone) == (True, False)
    for runs in (["s/public"], ["own", "s/public"], ["s/public", "own"]):
        page = bench.write_report(*runs, out="merged").read_text()
        assert ("Truth and residuals" in page, str(seed) in page) == (False, False)
    assert not [path for path in Path("merged").iterdir() if str(seed) in path.read_text()]
    assert bench.debug_job("own", "idw")["E_e"] == bench.load_run("own").jobs["E_e"][0]
