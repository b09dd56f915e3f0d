"""Images as surveys write them: with masks, weights, saturation and much that is no star."""

import galsim
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS

import bench

pytestmark = pytest.mark.filterwarnings("ignore::bench.DataWarning")
SIDE = 320
PLACES = 30.3 + 52 * np.indices((6, 6)).reshape(2, -1).T
STAR = galsim.Moffat(beta=3, fwhm=4).shear(g1=0.03)


def draw(image, profile, x, y):
    """x and y count from 1."""
    stamp = profile.drawImage(nx=48, ny=48, scale=1, center=galsim.PositionD(x, y))
    bounds = stamp.bounds & image.bounds
    image[bounds] += stamp[bounds]


@pytest.fixture(scope="module")
def clean():
    image = galsim.Image(SIDE, SIDE, scale=1)
    for x, y in PLACES:
        draw(image, STAR * 6e4, x, y)
    return image.array


def noisy(pixels, seed=0):
    return (pixels + np.random.default_rng(seed).normal(100, 5, pixels.shape)).astype("f4")


def assert_right(table, count=36):
    good = table[table["flag"] == 0]
    assert (len(good), table.meta["PROFILE"]) == (count, "moffat")
    np.testing.assert_allclose(good["fwhm"], 4, atol=0.08)
    np.testing.assert_allclose(good["e1"], 0.03, atol=0.012)


@pytest.mark.parametrize(
    ("key", "name", "good", "bad"),
    [
        ("EXTNAME", "MSK", 0, 1),
        ("EXTNAME", "WGT", 0.04, 0),
        ("EXTNAME", "ERR", 5.0, 1e6),
        ("EXTTYPE", "VARIANCE", 25.0, np.inf),
    ],
)
def test_a_plane_that_marks_bad_pixels_is_honoured(clean, key, name, good, bad):
    pixels, plane = noisy(clean), np.full(clean.shape, good)
    columns = np.unique(PLACES[:, 0]).astype(int) + 1
    pixels[:, columns], plane[:, columns] = 0, bad
    hdus = [fits.CompImageHDU(pixels), fits.ImageHDU(plane)]
    hdus[0].header[key], hdus[1].header[key] = "IMAGE", name
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto("i.fits.fz")
    Table(PLACES, names=["x", "y"]).write("at.csv")
    assert_right(bench.fit_stars("i.fits.fz", at="at.csv"))


def test_each_chip_has_its_own_mask_and_detected_pixels_are_not_bad(clean):
    mask = fits.Header({"MP_BAD": 0, "MP_DETECTED": 5})
    hdus = [fits.PrimaryHDU()]
    for version, flags in enumerate([np.full(clean.shape, 33), 32 * (clean > 20)], start=1):
        hdus.append(fits.ImageHDU(noisy(clean), name="SCI", ver=version))
        hdus.append(fits.ImageHDU(flags.astype("i2"), mask, name="MASK", ver=version))
    fits.HDUList(hdus).writeto("i.fits")
    assert_right(bench.fit_stars("i.fits[3]"))
    with pytest.raises(bench.InputError, match="no stars"):
        bench.fit_stars("i.fits[1]")


@pytest.mark.parametrize("cards", [{"SATURATE": 60000.0}, {}])
def test_saturated_stars_are_flagged_and_do_not_choose_the_profile(clean, cards):
    pixels = clean.copy()
    pixels[:, :212] *= 300
    fits.writeto("i.fits", np.minimum(noisy(pixels), 60000), fits.Header(cards))
    Table(PLACES, names=["x", "y"]).write("at.csv")
    table = bench.fit_stars("i.fits", at="at.csv")
    assert list(table["flag"]) == [16] * 24 + [0] * 12
    assert_right(table[30:], count=6)
    assert set(bench.fit_stars("i.fits")["x"].round()) <= {238, 290}


def test_only_stars_are_found_among_galaxies_hot_pixels_and_trails(clean, cli):
    rng = np.random.default_rng(1)
    image = galsim.Image(clean.copy(), scale=1)
    between = 56.0 + 52 * np.indices((5, 5)).reshape(2, -1).T
    for x, y in between[:18]:
        galaxy = galsim.Exponential(half_light_radius=rng.uniform(1.5, 3), flux=3e4)
        draw(image, galsim.Convolve(galaxy.shear(g1=rng.uniform(-0.3, 0.3)), STAR), x, y)
    pixels = noisy(image.array)
    for x, y in between[18:23].astype(int):
        pixels[y, x] += 4000
    for x, y in between[23:].astype(int):
        pixels[y - 9 : y + 9, x : x + 2] += 3000
    fits.writeto("i.fits", pixels)
    done = cli("fit", "i.fits", "--out", "o.fits")
    assert "5 hot pixels" in done.err
    assert_right(Table.read("o.fits"))


def test_a_clean_image_is_quiet(clean, cli):
    fits.writeto("i.fits", noisy(clean))
    assert cli("fit", "i.fits", "--out", "o.csv").err == ""


def test_photutils_counts_from_zero(clean):
    fits.writeto("i.fits", noisy(clean))
    Table(PLACES - 1, names=["xcentroid", "ycentroid"]).write("at.ecsv")
    table = bench.fit_stars("i.fits", at="at.ecsv", where="xcentroid > 100", out="f.fits")
    assert_right(table, count=24)
    np.testing.assert_allclose(table["x"], table["xcentroid"] + 1, atol=0.03)
    assert np.isfinite(bench.interpolate("f.fits", "at.ecsv", method="idw")["fwhm"]).all()


def test_what_fit_writes_interpolate_reads_and_each_row_keeps_its_id(clean):
    header = bench.plain_map((30.0, -20.0), clean.shape, 7e-5).header()
    fits.writeto("i.fits", noisy(clean), header)
    ra, dec = WCS(header).all_pix2world(*PLACES.T, 1)
    Table({"id": 5000 + np.arange(36), "ra": ra, "dec": dec}).write("at.csv")
    bench.fit_stars("i.fits", at="at.csv", out="f.csv")
    out = bench.interpolate("f.csv", "at.csv", method="polyfit:degree=1", out="o.csv")
    np.testing.assert_allclose(out["fwhm"], 4, atol=0.02)
    _, moments = bench.render_psfs("o.csv")
    assert list(moments["id"]) == list(out["id"]) == list(range(5000, 5036))


def test_errors_include_the_stars_own_photons():
    rng = np.random.default_rng(0)
    star = 2e5 * bench.star_stamps(0.03, 0, 4, 3.0, size=31)[0].astype(float)
    stamps = rng.poisson(2 * (star + 20), (600, 31, 31)) / 2
    fitted = {gain: bench.fit_stamps(stamps, "moffat", gain=gain).columns for gain in (None, 2)}
    for name in ("x", "e1", "fwhm", "peak"):
        assert fitted[2][name].std() == pytest.approx(fitted[2][f"{name}_err"].mean(), rel=0.12)
        assert fitted[None][name].std() > 1.4 * fitted[None][f"{name}_err"].mean()
    fits.writeto("c.fits", stamps[:5], fits.Header({"GAIN": 2.0}))
    np.testing.assert_allclose(
        bench.fit_stars("c.fits")["e1_err"], fitted[2]["e1_err"][:5], rtol=1e-4
    )


@pytest.mark.parametrize(("size", "warned"), [(9, True), (48, False)])
def test_a_stamp_that_cuts_off_light_is_warned_of(write, cli, size, warned):
    write("p.csv", "e1,e2,fwhm,beta\n0.05,0,6,2.5\n")
    assert (
        "38% of a PSF's light" in cli("render", "p.csv", "--size", size, "--out", "c.fits").err
    ) == warned


def test_render_writes_a_file_for_each_group(write):
    write("p.csv", "e1,e2,fwhm,beta,ccd\n0,0,3,3,1\n0.1,0,4,3,2\n0,0.1,5,3,1\n")
    cube, _ = bench.render_psfs("p.csv", by="ccd", out="c.fits")
    np.testing.assert_array_equal(fits.getdata("c_ccd=1.fits"), cube[[0, 2]])


@pytest.mark.parametrize("stars", [5, 9])
def test_a_few_stars_are_found_among_many_faint_galaxies(stars):
    rng = np.random.default_rng(stars)
    image = galsim.Image(SIDE, SIDE, scale=1)
    for number, (x, y) in enumerate(rng.permutation(PLACES)):
        galaxy = STAR.dilate(rng.uniform(1.2, 1.5)) * 1.2e4
        draw(image, STAR * 6e4 if number < stars else galaxy, x, y)
    fits.writeto("i.fits", noisy(image.array))
    assert_right(bench.fit_stars("i.fits"), stars)


@pytest.mark.parametrize("order", [("SCI", "BKG", "BADPIX"), ("MASK", "SCI", "SKY")])
def test_a_mask_is_found_wherever_it_stands(clean, order):
    mask = np.zeros(clean.shape, "i2")
    mask[:, PLACES[:, 0].astype(int)] = 1
    planes = {"SCI": noisy(clean) * (mask == 0), "MASK": mask, "BADPIX": mask}
    hdus = [fits.ImageHDU(planes.get(name, 0 * clean), name=name) for name in order]
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto("i.fits")
    Table(PLACES, names=["x", "y"]).write("at.csv")
    assert_right(bench.fit_stars("i.fits", at="at.csv"))


def test_planes_that_would_blank_every_star_have_a_cure(clean):
    planes = {"SCI": noisy(clean), "ERR": 0 * clean, "MSK": 32 * (clean > 30).astype("i2")}
    hdus = [fits.ImageHDU(pixels, name=name) for name, pixels in planes.items()]
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto("i.fits")
    Table(PLACES, names=["x", "y"]).write("at.csv")
    with pytest.raises(bench.InputError, match="`mask_bits`"):
        bench.fit_stars("i.fits", at="at.csv")
    assert_right(bench.fit_stars("i.fits", at="at.csv", mask_bits=31))
