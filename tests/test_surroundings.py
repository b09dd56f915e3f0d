"""Other systems, read-only installations, forks, and caps on memory."""

import multiprocessing
import os
import resource
import subprocess
import sys

import numpy as np
import pytest
from astropy.table import Table

import bench
from bench_gridders import Convolution

WITHOUT_LINUX = """
    import os, pathlib

    for name in ("sched_getaffinity", "memfd_create", "pidfd_open", "posix_fadvise", "pipe2"):
        vars(os).pop(name, None)
    _open = pathlib.Path.open

    def open_unless_proc(self, *arguments, **options):
        if self.parts[1:2] == ("proc",):
            raise FileNotFoundError(self)
        return _open(self, *arguments, **options)

    pathlib.Path.open = open_unless_proc

    import bench.core.cores
    bench.core.cores.can_fork = lambda: False
"""


@pytest.mark.slow
def test_it_runs_without_linux_only_calls_or_dask(write, tiny_suite, spawn, tmp_path, monkeypatch):
    write("site/sitecustomize.py", WITHOUT_LINUX)
    write("site/distributed.py", "raise ImportError")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"))
    process = spawn("run", tiny_suite, "--fields", 1)
    assert "Report:" in process.communicate(timeout=200)[0]
    assert bench.load_run("runs/tiny").jobs["memory_mb"].min() > 10
    assert "[dask]" in spawn("run", tiny_suite, "--scheduler", "tcp://127.0.0.1:1").communicate()[1]


@pytest.mark.slow
def test_it_runs_where_no_cache_can_be_written(write):
    code = """if True:
        from numba.core import caching
        def refuse(self): raise PermissionError
        for locator in caching.CacheImpl._locator_classes: locator.ensure_cache_path = refuse
        import bench, bench_interpolators
        print(bench_interpolators.Idw().fit([[0, 0], [2, 0]], [1, 3]).predict([[1, 0]]))
        print(len(bench.tile_modes(bench.Spectrum([1, 1e4], [1, 1e-4]), 4, 1.0).variances))
    """
    environment = os.environ | {"BENCH_CACHE": str(write("a-file", "") / "cache")}
    assert (
        subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
        == "[2.]\n16\n"
    )


def threaded_mean():
    convolution = Convolution(bench.Targets([0], [0]), bench.Kernel.gauss1d(1), threads=2)
    convolution.add(bench.Samples(*np.zeros((2, 300_000)), np.full(300_000, 2.0)))
    assert convolution.result() == pytest.approx([2])


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_the_gridders_threads_survive_a_fork():
    threaded_mean()
    child = multiprocessing.get_context("fork").Process(target=threaded_mean)
    child.start()
    child.join(60)
    child.kill()
    assert child.exitcode == 0


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="macOS does not enforce a cap on memory")
@pytest.mark.parametrize(
    ("arguments", "limit"),
    [
        ("grid s.fits --values e1 --fwhm 1deg --pixel 0.01arcsec --out o.fits", "PIXELS"),
        ("grid s.fits --values e1 --fwhm 1deg --header huge --out o.fits", "PIXELS"),
        ("grid s.fits --values spectrum --fwhm 1deg --pixel 2arcsec --out o.fits", "VOXELS"),
        ("massmap s.fits --pixel 1arcsec --out o.fits", "MASS_MAP_PIXELS"),
        ("interpolate big.csv --at s.fits --out o.fits", "FILE_BYTES"),
        ("run many.toml", "JOBS"),
    ],
)
def test_a_request_past_a_limit_is_refused_within_a_cap_on_memory(write, arguments, limit):
    ra, dec, e1, e2 = np.random.default_rng(0).random((4, 100))
    Table({"ra": ra, "dec": dec, "e1": e1, "e2": e2, "spectrum": np.ones((100, 99))}).write(
        "s.fits"
    )
    write(
        "huge",
        "NAXIS = 2\nNAXIS1 = 400000\nNAXIS2 = 400000\n"
        "CTYPE1 = 'RA---TAN'\nCTYPE2 = 'DEC--TAN'\nCDELT1 = 1E-5",
    )
    write("many.toml", 'fields = 1000000000\nmethods = "idw"\ndatasets = "great10"')
    os.truncate(write("big.csv", "x,y\n"), 3 * 10**9)
    done = subprocess.run(
        [sys.executable, "-m", "bench", *arguments.split()],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (10**9, 10**9)),
        env=os.environ | {"OMP_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, f"BENCH_MAX_{limit} " in done.stderr) == (2, True), done.stderr
