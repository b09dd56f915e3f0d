"""PSF models from pixels, against GalSim's images."""

from pathlib import Path

import galsim
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import bench
from bench_datasets.optics import Optics
from bench_peers.psf_models import Piff, Psfex

pytestmark = [
    pytest.mark.filterwarnings("ignore::bench.DataWarning"),
    pytest.mark.usefixtures("undrawn"),
]
SIDE = 1000
FAST = "polyfit:degree=2"


def profile(kind, x, y):
    u, v = 2 * x / SIDE - 1, 2 * y / SIDE - 1
    air = galsim.Kolmogorov(fwhm=3.4 * (1 + 0.03 * u - 0.02 * v**2))
    if kind == "optics":
        lens = galsim.OpticalPSF(
            lam_over_diam=1.2,
            obscuration=0.4,
            oversampling=1,
            pad_factor=1,
            defocus=0.1 * u,
            astig1=0.08,
            coma1=0.08 * v,
        )
        air = galsim.Convolve(air.dilate(0.75), lens)
    return air.shear(g1=0.03 * u * v + 0.01, g2=0.03 * v)


def drawn(kind, x, y, size=33, offset=(0, 0)):
    options = {"nx": size, "ny": size, "scale": 1, "offset": offset, "method": "fft"}
    return profile(kind, x, y).drawImage(**options).array.astype(float)


def moments(stamps):
    found = [galsim.Image(np.array(stamp, float), scale=1).FindAdaptiveMom() for stamp in stamps]
    return np.array([[m.observed_shape.g1, m.observed_shape.g2, m.moments_sigma**2] for m in found])


def star_table(kind="air", count=40, name="s.fits", sky=0.0, **columns):
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, SIDE, (2, count))
    stamps = np.array(
        [drawn(kind, a, b, offset=(a - round(a), b - round(b))) for a, b in zip(x, y, strict=True)]
    )
    snr = 200 / rng.uniform(0.1, 1, (count, 1, 1))
    stamps *= snr / np.sqrt(np.sum(stamps**2, axis=(1, 2), keepdims=True))
    stamps += sky + rng.normal(size=stamps.shape)
    table = Table({"x": x, "y": y, "VIGNET": stamps.astype("f4"), **columns})
    table.write(name)
    return table


def asked(count=6, **columns):
    x, y = np.random.default_rng(1).uniform(0.1 * SIDE, 0.9 * SIDE, (2, count))
    Table({"x": x, "y": y, "id": np.arange(count), **columns}).write("at.csv", overwrite=True)
    return x, y


def misses(stamps, kind, x, y):
    found, true = moments(stamps), moments([drawn(kind, *each) for each in zip(x, y, strict=True)])
    return found[:, :2] - true[:, :2], found[:, 2] / true[:, 2] - 1


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["air", "optics"])
def test_size_and_shape_are_those_of_galsims_psf(kind):
    star_table(kind, 150, sky=30.0)
    x, y = asked(30)
    shapes, sizes = misses(bench.model_psf("s.fits", "at.csv").stamps, kind, x, y)
    assert np.sqrt(np.mean(sizes**2)) < 2e-3
    assert np.sqrt(np.mean(shapes**2)) < 1e-3


@pytest.mark.slow
def test_masks_neighbours_and_a_galaxy_do_little_harm():
    table = star_table()
    stamps = table["VIGNET"]
    stamps[::3, :, 15] = -1e30
    stamps[1::4] += 0.3 * np.roll(stamps[1::4].clip(0), 11, axis=2)
    stamps[2::5, 20, 12] += 500
    stamps[7] = 5e3 * galsim.Exponential(half_light_radius=3).drawImage(nx=33, ny=33, scale=1).array
    table.write("s.fits", overwrite=True)
    x, y = asked()
    shapes, sizes = misses(bench.model_psf("s.fits", "at.csv").stamps, "air", x, y)
    assert np.abs(sizes).max() < 0.015
    assert np.abs(shapes).max() < 0.008


def test_a_saved_model_draws_the_same_at_any_size(cli):
    star_table()
    x, y = asked()
    flags = ("--at", "at.csv", "-m", FAST, "--components", 2)
    assert cli("model", "s.fits", *flags, "--out", "m.fits").status == 0
    stamps = fits.getdata("m.fits")
    assert stamps.sum(axis=(1, 2)) == pytest.approx(1, abs=1e-5)
    assert list(fits.getdata("m.fits", "POSITIONS")["id"]) == list(range(6))
    model = bench.load_psf_model("m.fits")
    assert model.components == 2
    assert np.array_equal(model.draw(np.column_stack([x, y])), stamps)
    cli("model", "m.fits", "--at", "at.csv", "--size", 20, "--out", "even.fits")
    even = galsim.Image(fits.getdata("even.fits")[0].astype(float), scale=1).FindAdaptiveMom()
    assert (even.moments_centroid.x, even.moments_centroid.y) == pytest.approx(
        (10.5, 10.5), abs=0.02
    )


@pytest.mark.slow
def test_an_image_with_a_wcs_is_modelled_at_sky_positions():
    rng = np.random.default_rng(0)
    image = 100 + rng.normal(size=(400, 400))
    for row, column in np.ndindex(6, 6):
        x, y = 30 + 60 * column, 30 + 60 * row
        image[y : y + 33, x : x + 33] += 3e3 * drawn(
            "air", x + 17, y + 17, offset=rng.random(2) - 0.5
        )
    sky_map = bench.plain_map((10, 20), (400, 400), 1e-4)
    fits.writeto("i.fits", image, sky_map.header())
    ra, dec = sky_map.to_world(np.array([99.0, 299, np.nan]), np.array([199.0, 99, 5]))
    Table({"ra": ra, "dec": dec}).write("at.fits")
    bench.model_psf("i.fits", method=FAST, out="m.fits")
    result = bench.model_psf("m.fits", "at.fits", size=33)
    assert list(result.positions["x"][:2]) == pytest.approx([100, 300])
    assert np.isnan(result.stamps[2]).all()
    assert np.abs(misses(result.stamps[:2], "air", [100, 300], [200, 100])[1]).max() < 0.01


def test_each_exposure_gets_its_own_model():
    star_table(expnum=np.arange(40) % 2)
    asked(expnum=[0, 1, 1, 1, 0, 1])
    results = bench.model_psf("s.fits", "at.csv", method="idw", components=0, out="m.fits")
    assert {label: len(each.stamps) for label, each in results.items()} == {
        "expnum=0": 2,
        "expnum=1": 4,
    }
    assert Path("m_expnum=1.fits").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"size": 40}, "at most 33"),
        ({"where": "x < 0.03 * y"}, "it takes 3"),
        ({"covariates": "colour"}, "lacks the covariate"),
        ({"components": 99}, "from 0 to 12"),
    ],
)
def test_what_cannot_be_done_is_refused(options, message):
    star_table(count=12, colour=np.arange(12.0))
    asked()
    with pytest.raises(bench.InputError, match=message):
        bench.model_psf("s.fits", "at.csv", method="idw", **options)


def test_a_cube_needs_its_stars_positions():
    table = star_table(count=12)
    fits.writeto("cube.fits", np.array(table["VIGNET"]))
    with pytest.raises(bench.InputError, match="`stars`"):
        bench.model_psf("cube.fits")
    table["x", "y"].write("stars.csv")
    assert len(bench.model_psf("cube.fits", stars="stars.csv", method="idw").stamps) == 12


@pytest.mark.slow
def test_stamps_are_ranked_by_star_minus_model(cli):
    star_table(count=48)
    done = cli("rank", "stars", "s.fits", "-m", FAST, "-m", "polyfit:degree=0", "--folds", 6)
    assert f"bench model s.fits -m {FAST}" in done.out
    jobs = bench.load_run("runs/cv-s").jobs.groupby("method")
    assert abs(jobs["T_bias"].mean()[FAST]) < 0.003
    assert jobs["T_rms"].mean()[FAST] < 0.3 * jobs["T_rms"].mean()["polyfit:degree=0"]
    assert "Star minus model" in Path("runs/cv-s/report.html").read_text()


def test_the_simulated_optics_are_galsims():
    waves = np.array([0.1, -0.05, 0.08, 0.06, -0.03, 0.04, 0.02, 0.05])
    ours = Optics().images(waves[None], np.zeros((1, 3)), np.array([[0.3, -0.2]]))[0]
    lens = galsim.OpticalPSF(lam_over_diam=0.8, obscuration=0.35, aberrations=[0, 0, 0, 0, *waves])
    whole = galsim.Convolve(lens, galsim.Kolmogorov(fwhm=2.8))
    theirs = whole.drawImage(nx=31, ny=31, scale=1, offset=(0.3, -0.2)).array
    assert np.abs(ours - theirs).max() < 0.02 * theirs.max()


@pytest.mark.slow
@pytest.mark.parametrize("peer", [Piff(order=0), Psfex(order=0)], ids=type)
def test_the_peers_are_set_up_well_enough_to_get_a_constant_psf_right(peer):
    if peer.unavailable():
        pytest.skip(peer.unavailable())
    problem, truth = Optics(stars=40, aberration=0, seeing_variation=0).make(0, 0)
    found, true = moments(peer.draw_psfs(problem)[:1])[0], moments(truth.stars.images[:1])[0]
    assert found == pytest.approx(true, rel=0.01, abs=2e-3)


def test_blends_do_not_reach_the_interpolator():
    table = star_table()
    table["VIGNET"][::10] += 0.5 * np.roll(table["VIGNET"][::10], 3, axis=2)
    table.write("s.fits", overwrite=True)
    x, y = asked()
    with pytest.warns(bench.DataWarning, match="unlike the others"):
        stamps = bench.model_psf("s.fits", "at.csv", method=FAST, components=0).stamps
    assert np.abs(misses(stamps, "air", x, y)[1]).max() < 0.015


def test_a_chips_model_is_not_drawn_for_another_chip():
    star_table(count=20, ccdnum=np.arange(20) % 2)
    asked(ccdnum=[0, 1, 1, 2, 0, 1])
    options = {"method": "idw", "components": 0}
    with pytest.warns(bench.DataWarning, match="3 rows are not of ccdnum=1"):
        bench.model_psf("s.fits", "at.csv", where="ccdnum == 1", out="m.fits", **options)
    again = bench.model_psf("m.fits", "at.csv").stamps
    assert np.isnan(again[:, 0, 0]).tolist() == [True, False, False, True, True, False]
    with pytest.warns(bench.DataWarning, match="no stars of ccdnum=2"):
        bench.model_psf("s.fits", "at.csv", **options)


@pytest.mark.parametrize("by", ["none", "None", ["none"]])
def test_pooled_stars_serve_every_chip_however_that_is_asked_for(by):
    star_table(count=12, ccdnum=np.zeros(12, int))
    asked(ccdnum=[0, 1, 1, 2, 0, 1])
    drawn_psfs = bench.model_psf("s.fits", "at.csv", by=by, method="idw", components=0)
    assert np.isfinite(drawn_psfs.stamps).all()


def stamps_of(shape, size, count=30):
    rng = np.random.default_rng(0)
    options = {"nx": size, "ny": size, "scale": 1}
    stamps = [
        shape.drawImage(**options, offset=each).array for each in rng.random((count, 2)) - 0.5
    ]
    x, y = rng.uniform(0, SIDE, (2, count))
    Table({"x": x, "y": y, "VIGNET": np.array(stamps)}).write("s.fits")
    return shape.drawImage(**options).array


def test_stars_without_noise_give_their_own_image():
    true = stamps_of(galsim.Gaussian(fwhm=3), 25)
    found = bench.model_psf("s.fits", method="idw").stamps[0]
    assert np.abs(found - true).max() < 0.01 * true.max()


def defocused_stamps(waves):
    lens = galsim.OpticalPSF(lam_over_diam=0.8, defocus=waves, obscuration=0.4)
    stamps_of(galsim.Convolve(lens, galsim.Gaussian(fwhm=2)), 40, count=12)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*hardly tell the sky")
def test_a_model_that_does_not_fit_the_stars_is_refused():
    table = star_table(count=30)
    for stamp, shift in zip(
        table["VIGNET"], np.random.default_rng(0).integers(-3, 4, (30, 2, 2)), strict=True
    ):
        stamp += sum(0.6 * np.roll(stamp, each, axis=(0, 1)) for each in shift)
    with pytest.raises(bench.InputError, match="misses a typical star"):
        bench.model_psf(table, method="idw", components=0, accept="locus")


@pytest.mark.filterwarnings("ignore:.*hardly tell the sky")
def test_rings_are_refused():
    defocused_stamps(0.55)
    with pytest.raises(bench.InputError, match="out of focus"):
        bench.model_psf("s.fits", method="idw", components=0)
