"""What `bench challenge enter` and `publish` cost once a competition has 2000 entries."""

import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
from astropy.io import fits

import bench

TEAMS = 100
ENTRIES = 2000
REPEATS = 5
START = datetime(2027, 1, 1, tzinfo=UTC)
SUITE = """
fields = 15
methods = "idw"
datasets = "survey:stars=300"
[challenge]
per_day = 3
baselines = ["polyfit"]
"""


def seconds_of(*arguments):
    start = time.perf_counter()
    command = [sys.executable, "-m", "bench", "challenge", *map(str, arguments)]
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - start


def fill(contest, honest):
    """Each team's entries have less noise from day to day."""
    rng = np.random.default_rng(0)
    for number in range(ENTRIES):
        day, team = divmod(number, TEAMS)
        with fits.open(honest, memmap=False) as hdus:
            for hdu in hdus[1:]:
                hdu.data += rng.normal(0, 0.01 * (1 + team / 20) / (1 + day), hdu.shape)
            hdus.writeto(contest / "next.fits", overwrite=True)
        time_of_entry = START + timedelta(days=day, minutes=14 * team)
        options = {"team": f"team {team}", "received": time_of_entry}
        assert bench.enter_challenge(contest, contest / "next.fits", **options).accepted


def main(home):
    (home / "suite.toml").write_text(SUITE)
    bench.create_challenge(home / "suite.toml", home / "empty")
    bench.submit_to_challenge(home / "empty", ["rbf"], home / "entry.fits")
    full = shutil.copytree(home / "empty", home / "full")
    fill(full, home / "entry.fits")
    firsts, lasts = [], []
    for repeat in range(REPEATS):
        empty = shutil.copytree(home / "empty", home / f"empty{repeat}")
        flags = ["--team", f"team {repeat}", "--received", "2027-02-01T00:00Z"]
        firsts.append(seconds_of("enter", empty, home / "entry.fits", *flags))
        lasts.append(seconds_of("enter", full, home / "entry.fits", *flags))
    first, last = map(statistics.median, (firsts, lasts))
    print(f"enter: {first:.2f} s at first, {last:.2f} s after {ENTRIES}; ratio {last / first:.2f}")
    shutil.rmtree(full / "private" / "truth")
    print(
        f"publish, without the truth: {seconds_of('publish', full, '--out', home / 'site'):.2f} s"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
