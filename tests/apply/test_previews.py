"""The pictures that are written beside a map."""

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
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


@pytest.fixture
def words_drawn(monkeypatch):
    """The titles of the figures that are drawn, which are not painted."""
    titles = []

    def note(figure):
        titles.extend([figure.get_suptitle(), *(axis.get_title() for axis in figure.axes)])
        return b""

    monkeypatch.setattr("bench.report.canvas.png", note)
    return titles


def write_lens(turn=1, conjugate=False):
    """Galaxies behind an isothermal sphere, whose shear may be spoilt."""
    rng = np.random.default_rng(0)
    west, north = rng.uniform(-15, 15, (2, 20_000))
    offset = west + 1j * north
    e = -0.4 / np.hypot(np.abs(offset), 1) * np.exp(2j * np.angle(offset))
    e = turn * (e.conj() if conjugate else e) + rng.normal(0, 0.2, (len(e), 2)) @ [1, 1j]
    Table({"ra": 150 - west / 60, "dec": north / 60, "e1": e.real, "e2": e.imag}).write("g.fits")


@pytest.mark.parametrize("flags", [[], pytest.param(["--nside", 2048], marks=SLOW)])
@pytest.mark.parametrize(
    ("spoilt", "alarm"),
    [({}, None), ({"turn": 1j}, "the null test fails"), ({"conjugate": True}, "sign looks wrong")],
)
def test_the_picture_of_a_bad_mass_map_says_so(cli, words_drawn, spoilt, alarm, flags):
    write_lens(**spoilt)
    if alarm:
        assert alarm in cli("massmap", "g.fits", "--out", "m.fits", *flags).err
    cli("massmap", "g.fits", "--out", "m.fits", "--accept", "signs,null-test", *flags)
    title = words_drawn[0]
    assert ("Do not trust" in title) == bool(alarm)
    assert (alarm or "") in title
    assert fits.getval("m.fits", "BADSIGN", ext=1) is ("conjugate" in spoilt)


@pytest.mark.parametrize("flags", [[], pytest.param(["--nside", 2048], marks=SLOW)])
def test_a_mass_maps_file_says_what_each_map_holds(cli, undrawn, flags):
    write_lens()
    assert cli("massmap", "g.fits", "--out", "m.fits", *flags).status == 0
    with fits.open("m.fits") as hdus:
        for hdu in hdus[1:]:
            if hdu.name != "PEAKS":
                names = [hdu.name] if hdu.is_image else hdu.columns.names
                assert [line.split(":")[0] for line in hdu.header["COMMENT"]] == names


@pytest.mark.parametrize(("width", "height"), [(1, 1), (6, 0.1), (0.1, 6)])
def test_a_stretched_picture_says_so(cli, words_drawn, width, height):
    x, y, flux = np.random.default_rng(0).random((3, 2000))
    Table({"ra": width * x, "dec": height * y, "flux": flux}).write("s.fits")
    assert cli("grid", "s.fits", "--fwhm", "3arcmin", "--out", "m.fits").status == 0
    assert any("stretched" in title for title in words_drawn) == (width != height)
