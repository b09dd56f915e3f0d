"""A command does no more than it needs to."""

import subprocess
import sys

import pytest

import bench
from bench.report import body

HEAVY = {"numba", "matplotlib", "astropy", "pandas", "scipy.linalg", "scipy.spatial"}


def imported_by(code):
    listing = "import sys; print('modules:', *sys.modules)"
    script = f"import contextlib\nwith contextlib.suppress(SystemExit):\n    {code}\n{listing}"
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    return set(done.stdout.rpartition("modules:")[2].split())


def test_listing_imports_no_heavy_library_once_the_plugins_are_known():
    bench.list_plugins()
    modules = imported_by("from bench.cli import main; main(['list'])")
    assert not modules & {*HEAVY, "bench_datasets"}


def test_one_method_imports_only_its_own_plugin():
    bench.list_plugins()
    modules = imported_by("import bench; bench.create_method('convolve', 'grid')")
    assert "bench_gridders" in modules
    assert not modules & {"bench_interpolators", "bench_reconstructors", "bench_datasets"}


def test_a_report_is_drawn_again_only_if_its_results_changed(tiny_run, monkeypatch, undrawn):
    monkeypatch.setenv("BENCH_CACHE", "cache")
    run = bench.load_run(tiny_run)
    first = body.report_blocks(run)
    monkeypatch.setattr("bench.report.content.track_blocks", lambda *_, **__: 1 / 0)
    assert body.report_blocks(bench.load_run(tiny_run)) == first
    run.tracks[0].jobs.loc[:, "seconds"] += 1
    with pytest.raises(ZeroDivisionError):
        body.report_blocks(run)


def test_the_leaderboard_is_shown_before_the_drawing_starts(cli, tiny_suite, monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    monkeypatch.setenv("BENCH_CACHE", "cache")
    monkeypatch.setattr("bench.report.drawing.pictures_of", stop)
    assert "Rank" in cli("run", tiny_suite, "-m", "idw").out


@pytest.mark.slow
def test_compiling_is_announced_once(write):
    write("kernel.py", "import bench\n@bench.compiled\ndef twice(x):\n    return 2 * x")
    script = "import logging, kernel; logging.basicConfig(level='INFO'); kernel.twice(1)"
    runs = [subprocess.run([sys.executable, "-c", script], capture_output=True) for _ in range(2)]
    assert [b"compiling" in run.stderr for run in runs] == [True, False]
