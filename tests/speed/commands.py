"""Whole commands, from Enter to result, and the files that they are timed on."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from astropy.io import fits
from astropy.table import Table

from . import cases

PIXEL_DEG = 0.01


def command(*arguments, python=sys.executable, folder=None, env=None):
    words = [python, "-m", "bench", *map(str, arguments)]
    subprocess.run(words, check=True, capture_output=True, cwd=folder, env=env)


def write_scan(path, samples=68_096):
    problem, _ = cases.scan(samples)
    lon, lat, values = problem.samples.lon, problem.samples.lat, problem.samples.values
    Table({"ra": lon, "dec": lat, "flux": values}).write(path, overwrite=True)
    return ["grid", path, "--fwhm", f"{problem.kernel.fwhm}deg", "--out", "map.fits"]


def write_sdfits(folder, side, channels, files=4):
    """A spectrum for every second pixel of a map of this side; and the command that grids them."""
    rng = np.random.default_rng(0)
    paths = [Path(folder, f"scan{number}.fits") for number in range(files)]
    for path in paths:
        rows = side**2 // 2 // files
        east, north = (side - 8) * PIXEL_DEG * (rng.random((2, rows)) - 0.5)
        table = Table({"CRVAL2": 150 + east, "CRVAL3": north})
        table["DATA"] = rng.random((rows, channels), np.float32)
        hdu = fits.BinTableHDU(table, name="SINGLE DISH")
        hdu.header.update(CTYPE1="FREQ-LSR", CRVAL1=1.42e9, CDELT1=1e3, CRPIX1=1.0)
        hdu.header.update(CTYPE2="RA", CTYPE3="DEC")
        hdu.writeto(path, overwrite=True)
    return ["grid", *paths, "--fwhm", f"{3 * PIXEL_DEG}deg", "--out", Path(folder, "cube.fits")]


def write_galaxies(folder, count):
    """Shape noise, at 2000 galaxies a square degree; and the command that maps it in tiles."""
    rng = np.random.default_rng(0)
    side = np.radians(np.sqrt(count / 2000))
    east, north = side * (rng.random((2, count)) - 0.5)
    e1, e2 = 0.26 * rng.standard_normal((2, count), np.float32)
    ra, dec = np.degrees(east) % 360, np.degrees(np.arcsin(north))
    path = Path(folder, "galaxies.fits")
    Table({"ra": ra, "dec": dec, "e1": e1, "e2": e2}).write(path, overwrite=True)
    return ["massmap", path, "--nside", 1024, "--out", Path(folder, "mass.fits")]


class _InFolder(cases.Benchmark):
    repeat = (2, 4, 10.0)
    timeout = 300

    def setup(self, *size):
        self.folder = Path(tempfile.mkdtemp())
        self.arguments = self.prepare(*size)
        self.time_command()

    def teardown(self, *size):
        shutil.rmtree(self.folder)

    def time_command(self, *size):
        command(*self.arguments, folder=self.folder)


class GridCommand(_InFolder):
    def prepare(self):
        return write_scan(self.folder / "scan.fits")


class RunWithNothingToDo(_InFolder):
    def prepare(self):
        return ["run", "--fields", "2", "-m", "idw", "-m", "zero-fill", "-m", "bin"]


class RunAndReport(RunWithNothingToDo):
    def time_command(self):
        shutil.rmtree(self.folder / "runs", ignore_errors=True)
        command(*self.arguments, folder=self.folder)


class CubeInSlabs(_InFolder):
    params = cases.sizes(128, 1024)
    param_names = ("channels",)

    def prepare(self, channels):
        return write_sdfits(self.folder, 128, channels)

    def time_command(self, *size):
        env = os.environ | {"BENCH_MAX_SLAB_VALUES": str(32 * 128**2)}
        command(*self.arguments, folder=self.folder, env=env)
