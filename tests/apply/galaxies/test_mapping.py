"""`bench massmap`."""

from pathlib import Path

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS

import bench

pytestmark = [
    pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning", "ignore::bench.DataWarning"),
    pytest.mark.usefixtures("undrawn"),
]
IMAGES = ["KAPPA_E", "KAPPA_B", "G1", "G2", "MAP_E", "MAP_B", "SNR", "MASK"]


def cluster(centre=(150, 2), count=30_000):
    """Galaxies behind an isothermal sphere, from spherical trigonometry alone."""
    rng, frame = np.random.default_rng(0), SkyCoord(*centre, unit="deg").skyoffset_frame()
    x, y = rng.uniform(-15, 15, (2, count))
    x, y = np.array([x, y])[:, np.hypot(x + 8, y - 8) > 4]
    sky, lens = (SkyCoord(a, b, unit="arcmin", frame=frame).icrs for a, b in ((x, y), (3, -2)))
    # Position angles run from north through east; the shear's from west through north.
    towards = sky.position_angle(lens).rad + np.pi / 2
    e = -0.3 / np.hypot(sky.separation(lens).arcmin, 1) * np.exp(2j * towards)
    e += rng.normal(0, 0.2, (len(e), 2)) @ [1, 1j]
    return Table({"ra": sky.ra.deg, "dec": sky.dec.deg, "e1": e.real, "e2": e.imag}), lens


def top_peak(peaks):
    return SkyCoord(peaks["ra"][0], peaks["dec"][0], unit="deg")


@pytest.mark.parametrize("centre", [(0, -30), (200, 80), (0, 90)])
def test_the_peak_is_on_the_lens_anywhere_on_the_sky(cli, centre):
    table, lens = cluster(centre)
    table.write("g.fits")
    done = cli("massmap", "g.fits", "--out", "m.fits")
    assert (done.status, "warning" in done.err) == (0, False)
    with fits.open("m.fits") as hdus:
        assert [hdu.name for hdu in hdus[1:]] == [*IMAGES, "PEAKS", "KAPPA_ERR", "NOISE", "SNR_B"]
        assert top_peak(hdus["PEAKS"].data).separation(lens).arcmin < 1
        assert max(hdus["SNR"].shape) < 70
        x, y = (round(float(a)) for a in WCS(hdus["SNR"].header).world_to_pixel(lens))
        assert hdus["MAP_E"].data[y, x] > 8 * abs(hdus["MAP_B"].data[y, x])
        snr, mask = hdus["SNR"].data, hdus["MASK"].data
        assert np.isfinite(snr[mask == 1]).all()
        assert np.isnan(snr[mask == 0]).mean() > 0.8
    assert Path("m.png").exists()


@pytest.mark.parametrize("kind", ["rotated", "mirrored", "latitude first", "galactic"])
def test_the_shear_follows_the_headers_axes(kind):
    table, lens = cluster()
    table.write("g.fits")
    wcs = WCS(naxis=2).wcs
    wcs.ctype, wcs.crval, wcs.crpix, wcs.cdelt = (
        ["RA---TAN", "DEC--TAN"],
        [150, 2],
        [25, 25],
        [-0.012, 0.012],
    )
    if kind == "rotated":
        wcs.pc = [[0.8, -0.6], [0.6, 0.8]]
    elif kind == "mirrored":
        wcs.cdelt = [0.012, 0.012]
    elif kind == "galactic":
        wcs.ctype, wcs.crval = ["GLON-TAN", "GLAT-TAN"], [lens.galactic.l.deg, lens.galactic.b.deg]
    else:
        wcs.ctype, wcs.crval, wcs.cdelt = ["DEC--TAN", "RA---TAN"], [2, 150], [-0.012, 0.012]
    fits.writeto("h.fits", np.zeros((50, 50)), fits.Header.fromstring(wcs.to_header()))
    result = bench.mass_map("g.fits", header="h.fits")
    assert top_peak(result.peaks).separation(lens).arcmin < 1
    assert np.abs(result.images["MAP_B"]).max() < 0.3 * result.images["MAP_E"].max()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("negated", "advice"),
    [
        (["e2"], "Add --flip-g2."),
        (["e1"], "Add --flip-g1."),
        (["e1", "e2"], "Add --flip-g1 --flip-g2."),
    ],
)
def test_a_wrong_sign_is_refused_and_the_flag_cures_it(cli, negated, advice):
    table = cluster()[0]
    for name in negated:
        table[name] *= -1
    table.write("g.fits")
    assert advice in cli("massmap", "g.fits", "--out", "m.fits").err
    flags = [f"--flip-g{name[1]}" for name in negated]
    assert "warning" not in cli("massmap", "g.fits", "--out", "m.fits", *flags).err


def test_pure_noise_has_unit_signal_to_noise_and_no_sign_warning(cli):
    table, rng = cluster(count=60_000)[0], np.random.default_rng(3)
    table["weight"] = rng.uniform(0.2, 3, len(table))
    table["e1"], table["e2"] = rng.normal(0, 0.2, (2, len(table))) / np.sqrt(table["weight"].value)
    table.write("g.fits")
    done = cli("massmap", "g.fits", "-m", "zero-fill", "--aperture", "2arcmin", "--out", "m.fits")
    assert "flip" not in done.err
    assert np.nanstd(fits.getdata("m.fits", "SNR")) == pytest.approx(1, abs=0.08)


def test_the_priors_amplitude_is_recovered():
    from bench.science.shear.eb import measure_excess
    from bench_datasets.shear_mocks import ShearMock

    field = ShearMock(sky="gaussian", pixels=256, galaxies_per_arcmin2=60).make(0, 0)[0]
    field = bench.ShearField(
        field.shear,
        field.mask,
        field.noise_variance,
        field.pixel_arcmin,
        field.spectrum.scaled(0.5),
    )
    assert measure_excess(field).amplitude == pytest.approx(2, rel=0.2)


def test_bad_rows_are_dropped_and_ordinary_ones_kept(cli):
    table = cluster()[0]
    table["weight"] = 1.0
    table["e1"][:5], table["e2"][:5], table["weight"][5] = [np.nan, -999, 167, 1.1, 0], 0, np.nan
    table.write("g.fits")
    err = cli("massmap", "g.fits", "--out", "m.fits").err
    assert "dropped 3 of" in err
    assert "dropped 1 of" in err
    assert fits.getval("m.fits", "NGAL", "SNR") == len(table) - 4
    table["weight"][9] = -1
    table.write("g.fits", overwrite=True)
    assert "negative weights" in cli("massmap", "g.fits", "--out", "m.fits").err
    too_fine = ("--weight", "none", "--pixel", "0.01arcsec")
    assert "BENCH_MAX" in cli("massmap", "g.fits", *too_fine, "--out", "m.fits").err


@pytest.mark.slow
def test_cosmos_has_e_but_no_b_on_its_xray_groups(public_data, cli):
    source = public_data / "shear" / "cosmos_galaxies.fits"
    result = bench.mass_map(source)
    groups = Table.read(public_data / "shear" / "cosmos_xray_groups.csv")
    pixels = result.sky_map.pixel_indices(groups["ra"], groups["dec"])
    e, b = (result.images[name].ravel()[pixels[pixels >= 0]] for name in ("MAP_E", "MAP_B"))
    error = result.images["MAP_B"][result.images["MASK"] == 1].std() / np.sqrt(len(e))
    assert e.mean() > 5 * error
    assert abs(b.mean()) < 3 * error
    assert "Add --no-flip-g2" in cli("massmap", source, "--flip-g2", "--out", "m.fits").err


def test_abell_2744_is_the_highest_peak(public_data):
    result = bench.mass_map(public_data / "shear" / "abell2744_galaxies.fits")
    assert top_peak(result.peaks).separation(SkyCoord(3.5875, -30.3972, unit="deg")).arcmin < 1.5
