"""`bench speed`, and the verdict that it shares with `make speed`."""

import subprocess
from pathlib import Path

import pytest

import bench
from bench.speed import verdict

ALLOWED = {"time": 1.8, "peakmem": 1.25, "track": 1.01}


def test_each_kind_has_its_own_threshold():
    old = {
        "m.A.time_a": 1,
        "m.A.time_b": 1,
        "m.A.time_tiny": 1e-5,
        "m.A.track_a": 1,
        "m.A.peakmem_a": 1,
    }
    new = {
        "m.A.time_a": 1.5,
        "m.A.time_b": 3,
        "m.A.time_tiny": 1e-4,
        "m.A.track_a": 1.05,
        "m.A.peakmem_a": 1.05,
    }
    new |= {"m.A.time_new": 9, "m.A.time_broken": None}
    assert set(verdict.regressions(old, new, ALLOWED)) == {
        "m.A.time_b",
        "m.A.track_a",
        "m.A.time_broken",
    }


def test_the_fastest_sample_counts_and_skipped_cases_do_not():
    row = [[2.0, float("nan"), None], [["'a'", "'b'", "'c'"]], [[3.0, 1.5, 2.0], None, None]]
    document = {"result_columns": ["result", "params", "samples"], "results": {"m.time_x": row}}
    assert verdict.least_values(document) == {"m.time_x('a')": 1.5, "m.time_x('c')": None}


@pytest.mark.parametrize(("again", "is_worse"), [([3, 3, 1.1], False), ([3] * 4, True)])
def test_a_slowdown_counts_only_if_it_survives_being_measured_again(again, is_worse):
    times = iter(again)

    def measure(commit, pattern):
        return {"m.time_a()": next(times) if commit == "new" else 1}

    old, new = ("old", {"m.time_a()": 1}), ("new", {"m.time_a()": 3})
    assert bool(verdict.confirmed(measure, old, new, ALLOWED)) == is_worse


def git(*arguments):
    identity = ["-c", "user.name=tests", "-c", "user.email=tests@example.org"]
    return subprocess.check_output(["git", *identity, *arguments], text=True)


@pytest.fixture
def plugin(cli, monkeypatch):
    """The source of a new plugin's method, in whose folder the test runs."""
    assert cli("new", "my-idea", "--track", "psf").status == 0
    monkeypatch.chdir("my-idea")
    # pip reads this variable the wrong way round.
    monkeypatch.setenv("PIP_NO_BUILD_ISOLATION", "0")
    monkeypatch.setenv("GIT_CEILING_DIRECTORIES", str(Path.cwd().parent))
    return Path("skybench_my_idea/__init__.py")


def commit(message):
    git("add", ".")
    git("commit", "-qm", message)


def test_what_is_no_plugin_under_git_is_refused(plugin, cli):
    assert "git init" in cli("speed").err
    git("init", "-q")
    commit("first")
    assert "no commit nowhere" in cli("speed", "--base", "nowhere").err
    with pytest.raises(bench.InputError, match="no pyproject"):
        bench.compare_speed("tests")


@pytest.mark.slow
def test_planted_regressions_are_named_with_the_commit_that_brought_them(plugin, cli):
    assert "bench speed" in Path(".github/workflows/ci.yml").read_text()
    git("init", "-q")
    commit("first")
    line = "        count = min("
    planted = "        import time; time.sleep(0.2); np.ones(50_000_000)\n"
    plugin.write_text(plugin.read_text().replace(line, planted + line))
    commit("the culprit")
    plugin.write_text(plugin.read_text().replace("int = 8", "int = 500"))
    done = cli("speed", "--history", 2)
    assert done.status == 1, done
    lines = dict(line.split(": ", 1) for line in done.out.splitlines() if "regressed" in line)
    assert "the culprit" in lines["my-idea has regressed in time"]
    assert "the culprit" in lines["my-idea has regressed in memory"]
    assert "the working tree" in lines["my-idea has regressed in score"]
    assert Path(".asv/skybench/html/index.html").exists()
    assert git("status", "--short") == f" M {plugin}\n"
    plugin.write_text(plugin.read_text().replace("import time;", "raise bench.Skip('no');"))
    done = cli("speed", "--base", "HEAD~1")
    assert (done.status, "it fails, or is gone" in done.out) == (1, True)
