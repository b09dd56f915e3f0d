import json
import os
import subprocess
import sys
from types import SimpleNamespace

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


@pytest.mark.slow
@pytest.mark.parametrize(
    "flags",
    [
        ["--kind", "track"],
        *(["--kind", k, "--track", t] for k in ("metric", "dataset") for t in RIVALS),
    ],
    ids=" ".join,
)
def test_each_other_kind_starts_with_a_test_that_passes(cli, tmp_path, flags):
    assert cli("new", "my-idea", *flags).status == 0
    install = [
        "pip",
        "install",
        "--no-deps",
        "--no-build-isolation",
        "--target",
        "site",
        "./my-idea",
    ]
    for command in (install, ["pytest", "my-idea"]):
        environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
        done = subprocess.run(
            [sys.executable, "-m", *command], env=environment, capture_output=True
        )
        assert done.returncode == 0, done.stdout.decode()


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


@pytest.mark.parametrize(
    ("installed", "expected"),
    [
        (
            {
                "url": "https://me:key@example.org/s.git",
                "vcs_info": {"vcs": "git", "commit_id": "a"},
            },
            "git+https://example.org/s.git@a",
        ),
        ({"url": "file://CHECKOUT", "dir_info": {}}, "git+https://example.org/team/s.git"),
        ({"url": "file:///s.whl", "archive_info": {}}, "file:///s.whl"),
    ],
)
def test_the_workflow_needs_no_variable(cli, tmp_path, monkeypatch, installed, expected):
    subprocess.run(["git", "init", "-q", "checkout"], check=True)
    remote = ["remote", "add", "origin", "git@example.org:team/s.git"]
    subprocess.run(["git", "-C", "checkout", *remote], check=True)
    text = json.dumps(installed).replace("CHECKOUT", str(tmp_path / "checkout"))
    distribution = SimpleNamespace(read_text=lambda _: text)
    found = SimpleNamespace(distribution=lambda _: distribution)
    monkeypatch.setattr("bench.scaffold.origin.metadata", found)
    done = cli("new", "mine", "--track", "psf")
    workflow = (tmp_path / "mine/.github/workflows/ci.yml").read_text()
    assert "${{" not in workflow
    assert "-r .github/skybench.txt" in workflow
    assert (tmp_path / "mine/.github/skybench.txt").read_text() == f"skybench @ {expected}\n"
    assert ("cannot reach" in done.err) == expected.startswith("file")
