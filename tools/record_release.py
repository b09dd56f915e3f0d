"""Record what a release stores and promises: `python tools/record_release.py tests/released/NAME`.

Run it with the Python in which that release is installed. The folder already holds what a user
would write: suite.toml, contest.toml, plugin.py and script.py. The rest is added here.
"""

import contextlib
import shutil
import sqlite3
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
RECORDED_FOLDERS = ("run", "challenge", "products")
NOT_RECORDED = shutil.ignore_patterns("*.html", "*.png", ".lock")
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


def write_products(folder: Path) -> None:
    """A PSF model, and the extracts of `bench rank` with the fields that they give."""
    folder.mkdir()
    bench.write_examples("examples")
    Table({"x": [40.0, 150.0], "y": [60.0, 90.0]}).write("places.csv")
    bench.model_psf("examples/image.fits", "places.csv", size=15, out=folder / "model.fits")

    rng = np.random.default_rng(1)
    ra, dec, e1, e2 = rng.uniform(-0.15, 0.15, (4, 1500))
    flux = np.sin(60 * ra) * np.cos(70 * dec) + e1
    Table({"ra": 150 + ra, "dec": dec, "e1": e1, "e2": e2, "flux": flux}).write("own.fits")
    bench.rank_galaxies("own.fits", methods=["zero-fill"], fields=1, out="galaxies")
    bench.rank_samples("own.fits", 0.04, values="flux", methods=["bin"], fields=1, out="samples")
    for kind in ("galaxies", "samples"):
        shutil.copy(f"{kind}/extract-0.fits", folder / f"{kind}.fits")
        shutil.copy(f"{kind}/results.csv", folder / f"{kind}.csv")


def leave_out_this_machine(journal: Path) -> None:
    """The records of what jobs read name the folders of Python and of numba's cache."""
    with contextlib.closing(sqlite3.connect(journal, isolation_level=None)) as connection:
        for folder, name in {sys.base_prefix: "/python", str(Path.home()): "/home"}.items():
            connection.execute("UPDATE records SET json = replace(json, ?, ?)", (folder, name))
        connection.execute("VACUUM")


def record() -> None:
    """Make every recorded file in the current folder."""
    write_inputs()
    Path("surface.txt").write_text("\n".join(promises()) + "\n")
    Path("script.json").write_bytes(subprocess.check_output([sys.executable, "script.py"]))
    bench.run_suite("suite.toml", plugins=PLUGINS, out="run")
    leave_out_this_machine(Path("run/journal.sqlite"))
    public, private = bench.create_challenge("contest.toml", "challenge", plugins=PLUGINS)
    bench.submit_to_challenge(public, ["idw", "zero-fill", "convolve"], "entry.fits", name="entry")
    bench.score_challenge(private, ["entry.fits"], "scored", split="final")
    shutil.copy("scored/final/results.csv", "scores.csv")
    write_products(Path("products"))


def main(home: Path) -> None:
    """Record in a scratch folder, and copy the results home."""
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        shutil.copytree(home, ".", dirs_exist_ok=True)
        record()
        for name in RECORDED:
            shutil.copy(name, home)
        for name in RECORDED_FOLDERS:
            shutil.copytree(name, home / name, ignore=NOT_RECORDED)


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
