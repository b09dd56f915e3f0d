"""`bench grid`."""

import tracemalloc
from pathlib import Path

import astropy_healpix
import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS

import bench

pytestmark = [
    pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning"),
    pytest.mark.usefixtures("undrawn"),
]
CARDS = {
    "NAXIS": 2,
    "NAXIS1": 40,
    "NAXIS2": 30,
    "CTYPE1": "RA---TAN",
    "CTYPE2": "DEC--TAN",
    "CRVAL1": 0.0,
}
CARDS |= {"CRVAL2": 20.0, "CRPIX1": 20.0, "CRPIX2": 15.0, "CDELT1": -0.03, "CDELT2": 0.03}


def observe(centre=(0, 20), count=8000):
    """Samples of one source, 0.2 degrees from the centre."""
    frame = SkyCoord(*centre, unit="deg").skyoffset_frame()
    sky = SkyCoord(
        *np.random.default_rng(0).uniform(-0.5, 0.5, (2, count)), unit="deg", frame=frame
    ).icrs
    source = SkyCoord(0.16, -0.12, unit="deg", frame=frame).icrs
    flux = np.exp(-0.5 * (sky.separation(source).deg / 0.08) ** 2) * u.Jy
    return Table({"ra": sky.ra.wrap_at("180d").deg, "dec": sky.dec.deg, "flux": flux}), source


def brightest(path):
    data, header = fits.getdata(path, header=True)
    image = np.nan_to_num(data).reshape(-1, *data.shape[-2:]).sum(axis=0)
    y, x = np.unravel_index(image.argmax(), image.shape)
    return WCS(header).sub([1, 2]).pixel_to_world(x, y).icrs


@pytest.mark.parametrize("centre", [(0, 20), (123, 80), (0, 90)])
@pytest.mark.parametrize("kernel", ["gauss1d", "gauss2d", "tapered_sinc", "gjinc"])
def test_the_chosen_map_is_compact_and_right(cli, centre, kernel):
    table, source = observe(centre)
    table[:3000].write("a.fits")
    table[3000:].write("b.ecsv")
    flags = ("--fwhm", "6arcmin", "--kernel", kernel, "--out", "m.fits")
    assert cli("grid", "a.fits", "b.ecsv", *flags).status == 0
    with fits.open("m.fits") as hdus:
        assert max(hdus[0].shape) < 65
        assert hdus["WEIGHTS"].shape == hdus[0].shape
        assert (hdus[0].header["BUNIT"], hdus[0].header["KERNEL"]) == ("Jy", kernel)
        assert hdus[0].header["KFWHM"] == pytest.approx(0.1, rel=1e-4)
        inside = WCS(hdus[0].header).footprint_contains(
            SkyCoord(table["ra"], table["dec"], unit="deg")
        )
        assert inside.all()
    if kernel != "tapered_sinc":
        assert brightest("m.fits").separation(source).deg < 0.03
    assert Path("m.png").exists()


def swapped(cards):
    return {
        key[:-1] + {"1": "2", "2": "1"}[key[-1]] if key[-1] in "12" else key: v
        for key, v in cards.items()
    }


GALACTIC = SkyCoord(0, 20, unit="deg").galactic
HEADERS = {
    "plain": CARDS,
    "arcseconds": CARDS
    | {
        "CUNIT1": "arcsec",
        "CUNIT2": "arcsec",
        "CDELT1": -108.0,
        "CDELT2": 108.0,
        "CRVAL2": 72000.0,
    },
    "latitude first": swapped(CARDS),
    "four axes": CARDS
    | {"NAXIS": 4, "NAXIS3": 5, "NAXIS4": 1, "CTYPE3": "FREQ", "CTYPE4": "STOKES"},
    "galactic": CARDS
    | {
        "CTYPE1": "GLON-TAN",
        "CTYPE2": "GLAT-TAN",
        "CRVAL1": GALACTIC.l.deg,
        "CRVAL2": GALACTIC.b.deg,
    },
    "B1950": CARDS | {"RADESYS": "FK4", "EQUINOX": 1950.0, "CRVAL1": 359.36, "CRVAL2": 19.72},
}


@pytest.mark.parametrize("name", HEADERS)
@pytest.mark.parametrize("form", ["text", "windows text", "cards", "fits"])
def test_headers(cli, name, form):
    table, source = observe()
    table.write("s.fits")
    header = fits.Header(HEADERS[name])
    if form == "fits":
        shape = [header[f"NAXIS{n}"] for n in range(header["NAXIS"], 0, -1)]
        fits.HDUList([fits.PrimaryHDU(), fits.ImageHDU(np.zeros(shape), header)]).writeto("h")
    elif form == "windows text":
        Path("h").write_bytes(
            "\r\n".join(f"{k.lower()}={v!r}" for k, v in header.items())
            .replace("np.float64(", "")
            .replace(")", "")
            .encode("utf-16")
        )
    else:
        Path("h").write_text(header.tostring("\n" if form == "text" else ""))
    done = cli("grid", "s.fits", "--fwhm", "0.1deg", "--header", "h", "--out", "m.fits")
    assert (done.status, "warning" in done.err) == (0, False)
    assert brightest("m.fits").separation(source).deg < 0.03


def test_pixels_off_the_sky_are_nan():
    header = CARDS | {
        "CTYPE1": "RA---AIT",
        "CTYPE2": "DEC--AIT",
        "CRVAL2": 0.0,
        "CDELT1": -9.0,
        "CDELT2": 6.0,
    }
    lon = bench.Targets.from_header(header).lon.reshape(30, 40)
    assert np.isnan(lon[[0, -1], [0, -1]]).all()
    assert np.isfinite(lon).sum() * 54 == pytest.approx(41253, rel=0.03)


def test_sight_lines_and_healpix(cli):
    table, source = observe()
    table.write("s.fits")
    Table({"glon": [source.galactic.l.deg, 9], "glat": [source.galactic.b.deg, 9]}).write("at.csv")
    assert (
        cli("grid", "s.fits", "--fwhm", "2arcmin", "--at", "at.csv", "--out", "o.csv").status == 0
    )
    np.testing.assert_allclose(
        np.ma.filled(Table.read("o.csv")["flux"], np.nan), [0.97, np.nan], atol=0.03
    )
    done = cli("grid", "s.fits", "--fwhm", "0.3deg", "--nside", 256, "--out", "h.fits")
    assert "undersample" in done.err
    peak = astropy_healpix.healpix_to_lonlat(np.nanargmax(fits.getdata("h.fits")), 256)
    assert SkyCoord(*peak).separation(source).deg < 0.2


def sdfits(path, table, shift=0.0, channels=8):
    columns = {
        "CTYPE1": "FREQ-LSR",
        "CRVAL1": 1.4e9,
        "CDELT1": -1e4,
        "CRPIX1": 3.0,
        "CTYPE2": "RA",
        "TUNIT8": "K",
    }
    rows = Table({key: [value] * len(table) for key, value in columns.items()})
    rows["CRVAL1"][1:] += shift
    rows["CRVAL2"] = table["ra"]
    rows["DATA"] = (table["flux"].value[:, None, None, None, None] * np.arange(channels)).astype(
        "f4"
    )
    rows["CRVAL3"] = table["dec"]
    halves = [fits.BinTableHDU(part, name="SINGLE DISH") for part in (rows[::2], rows[1::2])]
    for half in halves:
        half.header["RESTFREQ"] = 1.42e9
    fits.HDUList([fits.PrimaryHDU(), *halves]).writeto(path, overwrite=True)


def test_sdfits_gives_a_cube_with_its_spectral_axis(cli):
    sdfits("s.fits", observe()[0])
    assert "warning" not in cli("grid", "s.fits", "--fwhm", "0.1deg", "--out", "c.fits").err
    cube, header = fits.getdata("c.fits", header=True)
    np.testing.assert_allclose(cube[6], 3 * cube[2], atol=1e-5)
    assert WCS(header).spectral.pixel_to_world(3).to_value("Hz") == pytest.approx(
        1.4e9 - 1e4, abs=1
    )
    assert [header[key] for key in ("SPECSYS", "RESTFRQ", "BUNIT", "NSAMPLES")] == [
        "LSRK",
        1.42e9,
        "K",
        8000,
    ]
    sdfits("s.fits", observe()[0], shift=3e4)
    assert "Resampled 1 spectra" in cli("grid", "s.fits", "--fwhm", "0.1deg", "--out", "c.fits").out
    assert fits.getval("c.fits", "CRVAL3") == 1.4e9 + 3e4


@pytest.mark.slow
def test_a_large_cube_is_streamed_in_single_precision(monkeypatch):
    sdfits("s.fits", observe(count=20_000)[0], channels=512)
    monkeypatch.setattr("bench.apply.samples.read.tables._CHUNK_VALUES", 100_000)
    monkeypatch.setattr("bench.io.tables.fits_tables._BATCH_BYTES", 1 << 20)
    kernel = bench.Kernel.gauss1d(0.2)
    bench.grid_files("s.fits", kernel)
    tracemalloc.start()
    gridded = bench.grid_files("s.fits", kernel)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert gridded.values.dtype == np.float32
    assert peak < Path("s.fits").stat().st_size / 4


@pytest.mark.parametrize("method", ["convolve", "linear", "bin"])
def test_missing_samples_are_dropped_and_counted(cli, method):
    table = observe()[0]
    table["weight"] = 1.0
    table["flux"][:2], table["weight"][2], table["ra"][3] = [np.nan, -1.6375e30], np.nan, np.nan
    table.write("s.fits")
    table[4:].write("clean.fits")
    fits.Header(CARDS).totextfile("h")
    flags = ("--fwhm", "0.1deg", "--header", "h", "-m", method, "--out")
    assert "dropped 4 of 8000 rows" in cli("grid", "s.fits", *flags, "s-m.fits").err
    cli("grid", "clean.fits", *flags, "clean-m.fits")
    np.testing.assert_allclose(fits.getdata("s-m.fits"), fits.getdata("clean-m.fits"), atol=1e-9)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--fwhm", "5"], "a unit"),
        (["--pixel", "0.01arcsec"], "BENCH_MAX_PIXELS"),
        (["--nside", "65536"], "BENCH_MAX_PIXELS"),
        (["--nside", "12"], "power of 2"),
        (["--nside", "4", "--pixel", "1deg"], "only one"),
        (["--kernel", "gaus1d"], "Did you mean 'gauss1d'"),
        (["--weight", "ra"], "negative"),
        (["--header", "s.fits"], "celestial"),
        (["--header", "far"], "no usable sample"),
        (["-m", "idw"], "psf track"),
    ],
)
def test_bad_requests_are_refused(cli, flags, words):
    observe()[0].write("s.fits")
    fits.Header(CARDS | {"CRVAL1": 90.0}).totextfile("far")
    done = cli("grid", "s.fits", "--fwhm", "0.1deg", "--out", "m.fits", *flags)
    assert (done.status, words in done.err, Path("m.fits").exists()) == (2, True, False)


def test_a_real_scan_in_radians_lands_beside_3c286(public_data, cli):
    path = public_data / "grid" / "medicina_subscan.fits"
    assert cli("grid", path, "--values", "Ch0", "--fwhm", "2arcmin", "--out", "m.fits").status == 0
    # The scan passes 0.24 degrees from the source.
    source = SkyCoord(202.7845, 30.5092, unit="deg")
    data, header = fits.getdata("m.fits", header=True)
    sky = SkyCoord.from_pixel(*np.nonzero(np.isfinite(data))[::-1], WCS(header))
    assert 0.15 < sky.separation(source).deg.min() < 0.26
