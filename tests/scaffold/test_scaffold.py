import os
import subprocess
import sys

import pandas as pd
import pytest

import bench

RIVALS = {"psf": "idw", "shear": "zero-fill", "grid": "bin"}


@pytest.mark.slow
@pytest.mark.parametrize("track", RIVALS)
def test_from_nothing_to_a_leaderboard(cli, tmp_path, track):
    def run(*arguments):
        environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
        done = subprocess.run(
            [sys.executable, "-m", *arguments], env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    assert cli("new", "my-idea", "--track", track).status == 0
    run("pip", "install", "--no-deps", "--no-build-isolation", "--target", "site", "./my-idea")
    assert "failed" not in run("bench", "check", "my-idea")
    assert "passed" in run("pytest", "my-idea")
    run("bench", "run", "-m", "my-idea", "-m", RIVALS[track], "--fields", "1", "--no-report")
    summary = pd.read_csv("runs/quick/summary.csv").query("group == 'all' and method == 'my-idea'")
    assert (set(summary["track"]), set(summary["failed"])) == ({track}, {0})


@pytest.mark.parametrize(
    ("name", "words"), [("idw", "taken"), ("../up", "cannot name"), ("here", "exists")]
)
def test_a_bad_name_is_refused(cli, tmp_path, name, words):
    (tmp_path / "here").mkdir()
    done = cli("new", name, "--track", "psf")
    assert (done.status, words in done.err) == (2, True)


@pytest.mark.parametrize("track", RIVALS)
def test_the_new_method_conforms_before_it_is_installed(cli, track):
    assert cli("new", "my-idea", "--track", track).status == 0
    for check in bench.testing.checks("my-idea", plugins=["my-idea/skybench_my_idea/__init__.py"]):
        check()
