"""`make performance`: commands and methods beside those of a release, and large files, as Markdown.

The arguments are the Pythons of two plain installations: the release's, and this tree's.
"""

import itertools
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from . import commands
from .ratios import duration, head, row

# Commands may use all cores.
ENVIRONMENT = {key: value for key, value in os.environ.items() if "_NUM_THREADS" not in key}
_CACHES = ("BENCH_CACHE", "NUMBA_CACHE_DIR")
_APPLYING = [
    ["interpolate", "stars.fits", "--at", "galaxies.fits", "-m", "gp", "--out", "psf.fits"],
    ["massmap", "galaxies.fits", "--out", "mass.fits"],
    ["grid", "scan.fits", "--fwhm", "1.5arcmin", "--out", "map.fits"],
]


def seconds_of(python, folder, *arguments):
    caches = {name: str(folder / name) for name in _CACHES}
    start = time.perf_counter()
    commands.command(*arguments, python=python, folder=folder, env=ENVIRONMENT | caches)
    return time.perf_counter() - start


def compare(pythons, root):
    folders = [root / "release", root / "tree"]
    for folder in folders:
        commands.command("examples", "--out", folder, python=pythons[0], folder=root)
    scan = commands.write_scan(root / "scan.fits")
    head("command", "the release", "now", "ratio")
    for job, lines, turns, removed in [
        ("the very first `bench run`, which compiles", [["run"]], 2, ["runs", *_CACHES]),
        ("`bench run`", [["run"]], 2, ["runs"]),
        ("`bench run`, with nothing to do", [["run"]], 3, []),
        ("the README's three commands, on first use", _APPLYING, 3, _CACHES),
        ("the README's three commands", _APPLYING, 4, []),
        ("`bench grid` on 68,000 samples", [scan], 4, []),
        ("`bench list`", [["list"]], 4, []),
    ]:
        times = []
        for _ in range(turns):
            for folder, name in itertools.product(folders, removed):
                shutil.rmtree(folder / name, ignore_errors=True)
            sides = zip(pythons, folders, strict=True)
            times.append([[seconds_of(*side, *line) for line in lines] for side in sides])
        old, new = np.min(times, axis=0).sum(axis=1)
        row(job, duration(old), duration(new), f"{old / new:.3g}")


def methods(pythons):
    head("job, on one thread", "the release", "now", "ratio")
    script = Path(__file__).with_name("any_release.py")
    turns = [
        [json.loads(subprocess.check_output([python, "-P", script])) for python in pythons]
        for _ in range(2)
    ]
    for job in turns[0][0]:
        old, new = np.min([[side[job] for side in turn] for turn in turns], axis=0)
        row(job, duration(old), duration(new), f"{old / new:.3g}")


def large_files(python, root):
    head("job", "time", "memory of the largest process")
    jobs = {
        f"`bench grid`, {side}² × {channels}, {4e-9 * side**2 * channels:.1f} GB": (
            f"write_sdfits({str(root)!r}, {side}, {channels})"
        )
        for side, channels in ((512, 1024), (512, 4096), (1024, 1024))
    }
    for count in (10**6, 10**7):
        job = f"`bench massmap --nside 1024`, {count:,} galaxies on {count // 2000} deg²"
        jobs[job] = f"write_galaxies({str(root)!r}, {count})"
    for job, call in jobs.items():
        # Written by another process, as a child starts with its parent's peak.
        code = f"from tests.speed import commands; print(*commands.{call})"
        arguments = subprocess.check_output([sys.executable, "-c", code], text=True).split()
        start = time.perf_counter()
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        child = subprocess.Popen(
            [python, "-m", "bench", *arguments], env=ENVIRONMENT, cwd=root, **quiet
        )
        _, status, usage = os.wait4(child.pid, 0)
        assert status == 0
        row(job, duration(time.perf_counter() - start), f"{usage.ru_maxrss / 1e3:.0f} MB")


if __name__ == "__main__":
    both = [str(Path(python).absolute()) for python in sys.argv[1:]]
    with tempfile.TemporaryDirectory() as scratch:
        compare(both, Path(scratch))
        methods(both)
        large_files(both[1], Path(scratch))
