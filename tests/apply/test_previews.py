"""The pictures that are written beside a map."""

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import Table
from PIL import Image

SLOW = pytest.mark.slow


@pytest.mark.parametrize(
    "command",
    [
        "grid s.fits --values e1 --fwhm 3arcmin --out m.fits",
        "grid s.fits --values e1 --fwhm 3arcmin --at s.fits --out m.csv",
        "massmap s.fits -m zero-fill --out m.fits",
    ],
)
@pytest.mark.parametrize(
    "centre", [(0, 20), pytest.param((123, 80), marks=SLOW), pytest.param((0, 90), marks=SLOW)]
)
def test_a_preview_is_a_png_that_shows_something(cli, command, centre):
    x, y, e1, e2 = np.random.default_rng(0).uniform(-0.15, 0.15, (4, 2000))
    sky = SkyCoord(x, y, unit="deg", frame=SkyCoord(*centre, unit="deg").skyoffset_frame()).icrs
    Table({"ra": sky.ra.deg, "dec": sky.dec.deg, "e1": e1, "e2": e2}).write("s.fits")
    assert cli(*command.split()).status == 0
    with Image.open("m.png") as image:
        assert image.format == "PNG"
        assert len(image.getcolors()) > 100
