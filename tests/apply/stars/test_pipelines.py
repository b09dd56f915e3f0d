"""Images as telescopes' pipelines write them."""

import numpy as np
import pytest
from astropy import wcs
from astropy.io import fits
from astropy.table import Table

import bench

pytestmark = [
    pytest.mark.filterwarnings("ignore::bench.DataWarning"),
    pytest.mark.usefixtures("undrawn"),
]
PLACES = 20.5 + 40 * np.indices((5, 5)).reshape(2, -1).T
TRUE_FWHM = 3 + PLACES[:, 0] / 500


def image(seed=0, peak_noise=0.0):
    stamps = 3e4 * bench.star_stamps(0, 0, TRUE_FWHM, 3.0, size=40)
    light = stamps.reshape(5, 5, 40, 40).transpose(1, 2, 0, 3).reshape(200, 200)
    sigmas = np.sqrt(9 + peak_noise * light)
    return 100 + light + sigmas * np.random.default_rng(seed).normal(size=light.shape), sigmas


@pytest.mark.parametrize(
    "cards",
    [
        {"LTV1": -4000, "LTV2": -120},
        {"CTYPE1A": "LINEAR", "CRVAL1A": 4000, "CRVAL2A": 120, "CRPIX1A": 1, "CRPIX2A": 1},
    ],
)
def test_lssts_centroids_count_from_the_patchs_parent(cards):
    fits.writeto("i.fits", image()[0], fits.Header(cards))
    names = ["base_SdssCentroid_x", "base_SdssCentroid_y"]
    Table(PLACES - 1 + [4000, 120], names=names).write("src.fits")
    Table(PLACES, names=["x", "y"]).write("own.csv")
    for at in ("src.fits", "own.csv", None):
        fitted = bench.fit_stars("i.fits", at=at, out="f.csv")
        assert np.sort(fitted["x"]) == pytest.approx(PLACES[:, 0], abs=0.05)
        if at != "own.csv":
            found = bench.interpolate("f.csv", "src.fits", method="polyfit:degree=1")
            assert found["fwhm"].value == pytest.approx(TRUE_FWHM, abs=0.03)
    bench.model_psf("i.fits", method="idw", components=0, out="m.fits")
    assert bench.model_psf("m.fits", "src.fits").positions["x"].value == pytest.approx(PLACES[:, 0])


@pytest.mark.parametrize(
    ("kind", "power"),
    [("StdDevUncertainty", 1), ("VarianceUncertainty", 2), ("InverseVariance", -2)],
)
def test_errors_are_honest_for_each_kind_of_uncertainty(kind, power):
    misses = []
    for seed in range(4):
        pixels, sigmas = image(seed, peak_noise=1.0)
        plane = fits.ImageHDU(sigmas**power, fits.Header({"UTYPE": kind}), name="UNCERT")
        found = bench.fit_stars(
            fits.HDUList([fits.PrimaryHDU(pixels), plane]), at=Table(PLACES, names=["x", "y"])
        )
        misses.append((found["fwhm"] - TRUE_FWHM) / found["fwhm_err"])
    assert np.std(misses) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(
    ("telescope", "harmless", "bad"),
    [("JWST", 2 + 4 + 2048, 1), ("JWST", 4, 512), ("HST", 64, 4096)],
)
def test_only_the_bad_bits_of_a_dq_plane_mask(telescope, harmless, bad):
    pixels, _ = image()
    flags = harmless * (pixels > 150).astype("u4")
    columns = np.unique(PLACES[:, 0]).astype(int) + 1
    pixels[:, columns], flags[:, columns] = 0, bad
    hdus = [fits.PrimaryHDU(header=fits.Header({"TELESCOP": telescope}))]
    planes = {"SCI": pixels, "DQ": flags, "CON": np.ones_like(flags), "VAR_POISSON": 0 * pixels}
    hdus += [fits.ImageHDU(plane, name=name) for name, plane in planes.items()]
    found = bench.fit_stars(fits.HDUList(hdus), at=Table(PLACES, names=["x", "y"]))
    assert found["fwhm"].value == pytest.approx(TRUE_FWHM, abs=0.05)
    assert found.notes == []


def test_hsts_lookup_tables_place_the_stars_and_stay_with_the_model():
    frame = wcs.WCS(bench.plain_map((30.0, -20.0), (200, 200), 1e-5).header())
    ramp = np.tile(np.linspace(0, 6, 9, dtype="f4"), (9, 1))
    frame.cpdis1 = wcs.DistortionLookupTable(ramp, (1, 1), (1, 1), (25, 25))
    frame.cpdis2 = wcs.DistortionLookupTable(-ramp.T.copy(), (1, 1), (1, 1), (25, 25))
    primary, *tables = frame.to_fits(relax=True)
    science = fits.ImageHDU(image()[0], primary.header, name="SCI")
    fits.HDUList([fits.PrimaryHDU(), science, *tables]).writeto("i.fits")
    Table(frame.all_pix2world(PLACES, 1), names=["ra", "dec"]).write("at.fits")
    assert bench.fit_stars("i.fits", at="at.fits")["x"].value == pytest.approx(
        PLACES[:, 0], abs=0.05
    )
    bench.model_psf("i.fits", method="idw", components=0, out="m.fits")
    again = bench.model_psf("m.fits", "at.fits").positions
    assert np.column_stack([again["x"], again["y"]]) == pytest.approx(PLACES, abs=1e-3)


@pytest.mark.parametrize("sky", [100, 0])
def test_a_border_of_zeros_is_no_sky(sky):
    pixels = np.pad(image()[0] - 100 + sky, ((150, 30), (7, 200)))
    found = bench.fit_stars(pixels)
    assert np.sort(found["fwhm"]) == pytest.approx(TRUE_FWHM, abs=0.05)


def test_the_zeros_of_few_counts_are_data():
    star = 4e3 * bench.star_stamps(0, 0, 3, 3.0, size=31)[0].astype(float)
    stamps = np.random.default_rng(0).poisson(star + 0.05, (40, 31, 31))
    x, y = np.random.default_rng(1).uniform(0, 100, (2, 40))
    (stars,) = bench.read_star_images({"x": x, "y": y, "VIGNET": stamps}, gain=1).values()
    assert (stars.cutouts.weights > 0).mean() > 0.9


def test_a_raw_colour_frame_is_refused():
    fits.writeto("i.fits", image()[0], fits.Header({"BAYERPAT": "RGGB"}))
    with pytest.raises(bench.InputError, match="BAYERPAT"):
        bench.fit_stars("i.fits")


def test_each_file_may_hold_one_cutout(cli):
    rng = np.random.default_rng(0)
    names = [f"star{number}.fits" for number in range(5)]
    for number, size in enumerate((41, 45, 44, 45, 39)):
        star = bench.star_stamps(0.05, 0, 3, 3.0, offsets=rng.uniform(-2, 2, 2), size=size)[0]
        fits.writeto(names[number], 3e4 * star + rng.normal(50, 2, star.shape))
    Table({"x": [10.0, 900], "y": [10.0, 500]}).write("at.csv")
    done = cli("model", *names, "--at", "at.csv", "--out", "m.fits")
    assert "the PSF does not vary" in done.err
    found = bench.fit_stamps(fits.getdata("m.fits")).columns
    assert found["fwhm"] == pytest.approx([3, 3], abs=0.02)
    assert found["e1"] == pytest.approx([0.05, 0.05], abs=0.003)
    assert bench.fit_stars(names)["fwhm"].value == pytest.approx(np.full(5, 3), abs=0.03)
    assert cli("model", *names, "--out", names[2]).status == 2
    fits.writeto("whole.fits", np.ones((600, 600)))
    assert "whole.fits has the shape" in cli("fit", *names, "whole.fits", "--out", "o.csv").err


def test_faint_undersampled_stars_are_fitted():
    rng = np.random.default_rng(0)
    stamps = bench.star_stamps(0, 0, np.full(100, 1.2), 4.0, offsets=rng.random((100, 2)) - 0.5)
    noisy = np.geomspace(30, 2000, 100)[:, None, None] * stamps + rng.normal(size=stamps.shape)
    found = bench.fit_stamps(noisy).columns["fwhm"]
    assert np.isfinite(found).sum() >= 95
    assert np.nanmedian(found[:50]) == pytest.approx(1.2, abs=0.08)


def test_noise_is_no_star():
    noise = np.random.default_rng(0).normal(size=(300, 21, 21))
    assert np.isfinite(bench.fit_stamps(noise, "moffat").columns["fwhm"]).sum() <= 1


def test_positions_that_all_miss_a_patch_are_told_its_origin():
    patch = fits.PrimaryHDU(image()[0], fits.Header({"LTV1": -4000, "LTV2": -120}))
    with pytest.raises(bench.InputError, match="start at x = 4000, y = 120"):
        bench.model_psf(patch, stars=Table(PLACES + 4000, names=["x", "y"]))
