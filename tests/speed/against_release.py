"""`make performance`: whole commands beside those of a release, and cubes on disk, as Markdown.

The arguments are the Pythons of two plain installations: the release's, and this tree's.
"""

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
_FIND_SUITE = "import bench_datasets as d; print(d.bench_suites()['quick'])"


def seconds_of(python, folder, *arguments):
    caches = {name: str(folder / name) for name in ("BENCH_CACHE", "NUMBA_CACHE_DIR")}
    start = time.perf_counter()
    commands.command(*arguments, python=python, folder=folder, env=ENVIRONMENT | caches)
    return time.perf_counter() - start


def compare(pythons, root):
    folders = [root / "release", root / "tree"]
    for folder in folders:
        folder.mkdir()
    older = subprocess.check_output([pythons[0], "-P", "-c", _FIND_SUITE], text=True).strip()
    grid = commands.write_scan(root / "scan.fits")
    head("command", "release 1", "now", "ratio")
    for job, arguments, turns, is_fresh in [
        ("the very first `bench run`, which compiles", ["run"], 1, True),
        ("`bench run`", ["run"], 1, True),
        ("`bench run`, with nothing to do", ["run"], 2, False),
        ("`bench run` on the smaller quick suite of release 1", ["run", older], 1, True),
        ("`bench grid` on 68,000 samples", grid, 4, False),
        ("`bench list`", ["list"], 4, False),
    ]:
        times = []
        for _ in range(turns):
            for folder in folders if is_fresh else ():
                shutil.rmtree(folder / "runs", ignore_errors=True)
            times.append(
                [seconds_of(*each, *arguments) for each in zip(pythons, folders, strict=True)]
            )
        old, new = map(min, zip(*times, strict=True))
        row(job, duration(old), duration(new), f"{old / new:.2g}")


def cubes(python, root):
    head("cube", "size", "time", "peak memory")
    for side, channels in ((512, 1024), (512, 4096), (1024, 1024)):
        # Written by another process, as a child starts with its parent's peak.
        call = f"write_sdfits({str(root)!r}, {side}, {channels})"
        code = f"from tests.speed.commands import write_sdfits; print(*{call})"
        arguments = subprocess.check_output([sys.executable, "-c", code], text=True).split()
        start = time.perf_counter()
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        child = subprocess.Popen(
            [python, "-m", "bench", *arguments], env=ENVIRONMENT, cwd=root, **quiet
        )
        _, status, usage = os.wait4(child.pid, 0)
        assert status == 0
        elapsed = duration(time.perf_counter() - start)
        size = f"{4e-9 * side**2 * channels:.1f} GB"
        row(
            f"{side}² pixels, {channels} channels", size, elapsed, f"{usage.ru_maxrss / 1e3:.0f} MB"
        )


if __name__ == "__main__":
    both = [str(Path(python).absolute()) for python in sys.argv[1:]]
    with tempfile.TemporaryDirectory() as scratch:
        compare(both, Path(scratch))
        cubes(both[1], Path(scratch))
