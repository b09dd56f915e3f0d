"""The example files are read without a warning, and agree with the truth beside them."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import bench

pytestmark = pytest.mark.filterwarnings("error::bench.DataWarning")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return bench.write_examples(tmp_path_factory.mktemp("examples"))[0].parent


def correlation(a, b):
    both = np.isfinite(a + b)
    return np.corrcoef(a[both], b[both])[0, 1]


def test_the_stars_predict_the_true_psf(folder):
    psf = bench.interpolate(folder / "stars.fits", at=folder / "true_psf.fits")
    assert min(correlation(psf[name], psf[f"{name}_in"]) for name in ("e1", "e2", "T")) > 0.75


def test_the_sources_are_where_the_image_has_stars(folder):
    listed = Table.read(folder / "sources.csv")
    fitted = bench.fit_stars(folder / "image.fits", at=folder / "sources.csv")
    assert np.hypot(fitted["x"] - listed["x"], fitted["y"] - listed["y"]).max() < 0.05


def test_the_galaxies_are_lensed_by_the_true_convergence(folder):
    truth = folder / "true_kappa.fits"
    mass = bench.mass_map(folder / "galaxies.fits", header=truth)
    assert correlation(mass.images["KAPPA_E"], fits.getdata(truth)) > 0.5


def test_the_scan_saw_the_true_sky(folder):
    truth = folder / "true_sky.fits"
    kernel = bench.Kernel.of_width("gauss1d", 1.5 / 60)
    gridded = bench.grid_files(folder / "scan.fits", kernel, header=truth)
    assert correlation(gridded.values, fits.getdata(truth)) > 0.95


def test_they_are_written_again_but_never_over_another_file(folder, cli):
    shutil.copytree(folder, "examples")
    assert "examples/spectra.fits" in cli("examples").out
    Path("examples/stars.fits").write_text("mine")
    Path("examples/scan.fits").unlink()
    done = cli("examples")
    assert (done.status, "stars.fits is in the way" in done.err) == (2, True)
    assert Path("examples/stars.fits").read_text() == "mine"
    assert not Path("examples/scan.fits").exists()


def test_the_plugin_is_that_of_the_readme(folder):
    readme = Path(__file__).parents[1] / "README.md"
    assert (folder / "mean.py").read_text() in readme.read_text("utf-8")
