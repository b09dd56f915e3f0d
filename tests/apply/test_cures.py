"""A message names a flag. With that flag, the command works and the message is gone."""

import shlex

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import bench

pytestmark = pytest.mark.usefixtures("undrawn")
MASSMAP = "massmap in.fits --out o.fits -m wiener"
GRID = "grid in.fits --out o.fits --fwhm 4arcmin"
FIT = "fit in.fits --out o.csv"
MODEL = "model in.fits --out o.fits"


def galaxies(scale=1.0, strength=0.1, noise=0.1, **columns):
    rng = np.random.default_rng(0)
    x, y = rng.uniform(-6, 6, (2, 3000))
    root = np.hypot(np.hypot(x, y), 1)
    shear = -strength * (x + 1j * y) ** 2 / (root * (root + 1) ** 2)
    shapes = shear + rng.normal(0, noise, (3000, 2)) @ [1, 1j]
    sky = {"ra": (150 - x / 60) * scale, "dec": y / 60 * scale}
    Table(sky | {"g1": shapes.real, "g2": shapes.imag} | columns).write("in.fits")


def squeezed_map():
    galaxies()
    header = bench.plain_map((150, 0), (12, 12), 1 / 60).header()
    header.update(NAXIS1=12, NAXIS2=8, CDELT2=1.5 * header["CDELT2"])
    header.totextfile("map.hdr")


def masked_map():
    g1, g2 = np.random.default_rng(0).normal(0, 0.05, (2, 32, 32))
    planes = {"G1": g1, "G2": g2, "MASK": 0 * g1, "SEEN": 1 + 0 * g1}
    hdus = [fits.ImageHDU(plane, name=name) for name, plane in planes.items()]
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto("in.fits")


def samples(channels=None):
    rng = np.random.default_rng(0)
    lon, lat = rng.uniform(-0.3, 0.3, (2, 2000))
    values = rng.normal(size=(2000, channels) if channels else 2000)
    Table({"ra": 150 + lon, "dec": lat, "data": values}).write("in.fits")


def offset_feed():
    samples()
    rows = Table.read("in.fits")
    rows.rename_column("data", "Ch2")
    tables = {
        "DATA TABLE": rows,
        "RF INPUTS": Table({"section": [0, 2], "feed": [0, 1]}),
        "FEED TABLE": Table({"id": [0, 1], "xOffset": [0, 6e-4], "yOffset": [0.0, 0]}),
    }
    hdus = [fits.BinTableHDU(table, name=name) for name, table in tables.items()]
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto("in.fits", overwrite=True)


def exposure(sigmas=(1.5,), ring=0, flagged=False):
    rng = np.random.default_rng(0)
    y, x = np.mgrid[1:281, 1:281]
    places = [(20 + 40 * (n % 7), 20 + 40 * (n // 7)) for n in range(49)]
    pixels = rng.normal(100, 1, x.shape)
    for n, (left, up) in enumerate(places):
        radii = np.hypot(x - left, y - up) - ring * rng.uniform()
        pixels += 500 * np.exp(-0.5 * (radii / sigmas[n % len(sigmas)]) ** 2)
    mask = fits.ImageHDU(np.full(x.shape, 4 * flagged, np.int16), name="MASK")
    fits.HDUList([fits.PrimaryHDU(pixels), mask]).writeto("in.fits")
    stars = Table(rows=places, names=["x", "y"], dtype=[float, float])
    stars.write("at.csv")
    stars["expnum"] = np.arange(49) % 2
    stars.write("two.csv")


def star_table():
    x, y = np.random.default_rng(0).uniform(0, 100, (2, 30))
    Table({"x": x, "y": y, "e1": 0 * x, "e2": 0 * x, "fwhm": 3 + 0 * x}).write("in.fits")


CASES = {
    "radians": (lambda: galaxies(np.pi / 180), MASSMAP, "unlike any lensing", "--unit rad"),
    "oblong pixels": (squeezed_map, f"{MASSMAP} --header map.hdr", "squares", "--accept geometry"),
    "strong lens": (
        lambda: galaxies(strength=2.5, noise=0.02),
        f"{MASSMAP} --reduced",
        "lensing is strong",
        "--accept misfit",
    ),
    "empty mask": (masked_map, f"{MASSMAP} --pixel 1arcmin", "must be positive", "--mask SEEN"),
    "odd redshifts": (
        lambda: galaxies(z=np.full(3000, 21.0)),
        "rank galaxies in.fits --fields 2 -m wiener --out run",
        "not taken for the redshift",
        "--redshift 0.8",
    ),
    "spare channels": (lambda: samples(9), f"{GRID} --average 2", "are left out", "--average 3"),
    "offset feed": (
        offset_feed,
        f"{GRID} --values Ch2",
        "FEED TABLE",
        "--lon 'ra + 0.034' --lat dec",
    ),
    "no sky": (
        samples,
        "rank samples in.fits --beam 4arcmin --fields 2 -m convolve --out run",
        "a faint one is assumed",
        "--sky-rms 0.5",
    ),
    "two exposures": (exposure, f"{FIT} --at two.csv", "lists several", "--where 'expnum == 0'"),
    "sizes": (
        lambda: exposure(np.linspace(1.2, 2.6, 7)),
        FIT,
        "left out 42 larger than the stars",
        "--at at.csv",
    ),
    "rings": (
        lambda: exposure(ring=5),
        f"{MODEL} --stars at.csv",
        "misses a typical star",
        "--accept misfit",
    ),
    "all masked": (
        lambda: exposure(flagged=True),
        f"{FIT} --at at.csv",
        "masked in the middle",
        "--mask-bits 1",
    ),
    "no beta": (star_table, "render in.fits --out o.fits", "no column beta", "--profile airy"),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_flag_that_a_message_names_settles_it(cli, name):
    make, command, cause, cure = CASES[name]
    make()
    said = " ".join(cli(*shlex.split(command)).err.split())
    assert cause in said
    assert all(word in said for word in cure.split() if word.startswith("--"))
    cured = cli(*shlex.split(f"{command} {cure}"))
    assert (cured.status, cause in " ".join(cured.err.split())) == (0, False), cured.err
