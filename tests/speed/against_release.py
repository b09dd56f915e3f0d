"""`make performance`: whole commands beside those of a release, and large files, as Markdown.

The arguments are the Pythons of two plain installations: the release's, and this tree's.
"""

import itertools
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from . import commands
from .ratios import duration, head, row

# Commands may use all cores.
ENVIRONMENT = {key: value for key, value in os.environ.items() if "_NUM_THREADS" not in key}
_CACHES = ("BENCH_CACHE", "NUMBA_CACHE_DIR")


def seconds_of(python, folder, *arguments):
    caches = {name: str(folder / name) for name in _CACHES}
    start = time.perf_counter()
    commands.command(*arguments, python=python, folder=folder, env=ENVIRONMENT | caches)
    return time.perf_counter() - start


def compare(pythons, root):
    folders = [root / "release", root / "tree"]
    for folder in folders:
        folder.mkdir()
    grid = commands.write_scan(root / "scan.fits")
    head("command", "release 1", "now", "ratio")
    for job, arguments, turns, removed in [
        ("the very first `bench run`, which compiles", ["run"], 3, ["runs", *_CACHES]),
        ("`bench run`", ["run"], 3, ["runs"]),
        ("`bench run`, with nothing to do", ["run"], 3, []),
        ("`bench grid` on 68,000 samples", grid, 4, []),
        ("`bench list`", ["list"], 4, []),
    ]:
        times = []
        for _ in range(turns):
            for folder, name in itertools.product(folders, removed):
                shutil.rmtree(folder / name, ignore_errors=True)
            times.append(
                [seconds_of(*each, *arguments) for each in zip(pythons, folders, strict=True)]
            )
        old, new = map(min, zip(*times, strict=True))
        row(job, duration(old), duration(new), f"{old / new:.2g}")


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
        large_files(both[1], Path(scratch))
