"""Small files of each kind."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import bench


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    home = tmp_path_factory.mktemp("inputs")
    rng = np.random.default_rng(0)
    x, y = (each.ravel() + rng.uniform(-3, 3, 36) for each in np.mgrid[30:330:50, 30:330:50])
    shapes = {"e1": x / 6000, "e2": y / 6000, "fwhm": 3 + x / 1000, "beta": np.full(36, 3.5)}
    stamps = 1e5 * bench.star_stamps(*shapes.values(), size=31) + rng.normal(0, 1, (36, 31, 31))
    image = rng.normal(100, 1, (330, 330))
    for column, row, stamp in zip(x.astype(int), y.astype(int), stamps, strict=True):
        image[row - 15 : row + 16, column - 15 : column + 16] += stamp
    east, north = rng.uniform(-0.2, 0.2, (2, 3000))
    root = np.hypot(np.hypot(east, north), 0.03)
    shear = -0.004 * (north * 1j - east) ** 2 / (root * (root + 0.03) ** 2)
    shear += rng.normal(0, 0.1, (3000, 2)) @ [1, 1j]
    sky = {"ra": 150 + east, "dec": north}
    tables = {
        "stars": {"x": x, "y": y, **shapes},
        "places": {"x": x.astype(int) + 1.0, "y": y.astype(int) + 1.0, "id": np.arange(36)},
        "stamps": {"x": x, "y": y, "vignet": stamps},
        "galaxies": {**sky, "g1": shear.real, "g2": shear.imag, "zbin": np.arange(3000) % 2},
        "samples": {**sky, "value": np.sin(20 * east) + rng.normal(0, 0.2, 3000)},
        "spectra": {**sky, "data": rng.normal(0, 1, (3000, 5))},
        "lines": {"ra": 150 + east[:9], "dec": north[:9]},
        "spectrum": {"ell": np.geomspace(10, 1e5, 30), "cl": np.geomspace(1e-8, 1e-12, 30)},
    }
    for name, columns in tables.items():
        Table(columns).write(home / f"{name}.fits")
    fits.writeto(home / "image.fits", image)
    fits.writeto(home / "cube.fits", stamps)
    fits.writeto(home / "shear.fits", rng.normal(0, 0.02, (2, 32, 32)))
    fits.writeto(
        home / "map.fits", np.zeros((12, 14)), bench.plain_map((150, 0), (12, 14), 0.03).header()
    )
    return home
