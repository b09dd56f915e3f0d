"""Record what a release stores and promises: `python tools/record_release.py tests/released/NAME`.

Run it with the Python in which that release is installed. The folder already holds what a user
would write: suite.toml, contest.toml, plugin.py and script.py. The rest is added here.
"""

import contextlib
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from astropy.io import fits
from astropy.table import Table
from scipy.ndimage import gaussian_filter

import bench
from public_surface import promises

RECORDED = ("stars.csv", "kappa.fits", "surface.txt", "script.json", "entry.fits", "scores.csv")
RECORDED_FOLDERS = ("run", "challenge")
PLUGINS = ["plugin.py"]


def write_inputs() -> None:
    """A small star table and a small convergence map."""
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, 1000, (2, 60))
    e1, e2, size = rng.normal(0, 0.003, (3, 60))
    stars = Table({"x": x, "y": y, "e1": e1 + x / 2e4, "e2": e2 - y / 3e4, "T": size + 1 + x / 1e4})
    stars.round(5)
    stars.write("stars.csv", overwrite=True)
    kappa = 0.03 * np.exp(5 * gaussian_filter(rng.normal(size=(32, 32)), 1.5, mode="wrap"))
    fits.writeto("kappa.fits", kappa.astype("f4"), fits.Header({"ANGLE": 0.5}), overwrite=True)


def record() -> None:
    """Make every recorded file in the current folder."""
    write_inputs()
    Path("surface.txt").write_text("\n".join(promises()) + "\n")
    Path("script.json").write_bytes(subprocess.check_output([sys.executable, "script.py"]))
    bench.run_suite("suite.toml", plugins=PLUGINS, out="run")
    public, private = bench.create_challenge("contest.toml", "challenge", plugins=PLUGINS)
    bench.submit_to_challenge(public, ["idw", "zero-fill", "convolve"], "entry.fits", name="entry")
    bench.score_challenge(private, ["entry.fits"], "scored", split="final")
    shutil.copy("scored/final/results.csv", "scores.csv")


def main(home: Path) -> None:
    """Record in a scratch folder, and copy the results home."""
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        shutil.copytree(home, ".", dirs_exist_ok=True)
        record()
        for name in RECORDED:
            shutil.copy(name, home)
        for name in RECORDED_FOLDERS:
            shutil.copytree(name, home / name, ignore=shutil.ignore_patterns("*.html", ".lock"))


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
