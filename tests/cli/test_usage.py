import subprocess
import sys

import pytest

from bench.cli import display


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "grate10"], "Did you mean 'great10'"),
        (["run", "absent.toml"], "No such file"),
        (["run", "-m", "idv"], "Did you mean 'idw'"),
        (["run", "--workers", "0"], "positive"),
        (["run", "--memory", "lots"], "4GB"),
        (["run", "--plugin", "absent.py"], "not a file"),
        (["report", "."], "not a run folder"),
        (["cv", "absent.fits"], "No such file"),
    ],
)
def test_bad_usage_exits_2_with_one_message(cli, tmp_path, arguments, words):
    done = cli(*arguments)
    assert (done.status, done.out, done.err.count("\n")) == (2, "", 1)
    assert words in done.err
    assert not list(tmp_path.iterdir())


def test_help_imports_nothing_heavy():
    code = (
        "import sys, bench.cli; print({'numpy', 'pandas', 'astropy', 'numba'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.slow
def test_a_terminal_that_has_only_ascii_gets_its_leaderboard(
    tiny_suite, tiny_run, spawn, monkeypatch
):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    process = spawn("run", tiny_suite, "--fields", 1, "--no-report")
    assert "polyfit" in process.communicate(timeout=200)[0]
    assert process.returncode == 0


def test_no_time_is_estimated_from_the_first_few_jobs(capsys, monkeypatch):
    monkeypatch.setattr(display, "_PLAIN_INTERVAL_SECONDS", 0)
    with display.progress_bar("jobs") as progress:
        for done in (0, 1, 50):
            progress(done, 100)
    _, early, later = capsys.readouterr().err.splitlines()
    assert early == "1/100 jobs"
    assert later.endswith("s left")
