"""Models of diffraction-limited stars keep their wings and spikes."""

import functools

import galsim
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from scipy import optimize

import bench
from bench.science.psf.warping import Views
from bench.science.psf.wings import share_within
from bench.tracks.psf import files, image_metrics
from bench_datasets.space_telescope import SpaceTelescope
from bench_peers.epsf import Epsf
from bench_peers.psf_models import Piff, Psfex

pytestmark = [
    pytest.mark.filterwarnings("ignore::bench.DataWarning"),
    pytest.mark.usefixtures("undrawn"),
]
SIZE = 35
STEPS = np.arange(SIZE) - SIZE // 2
RINGS = np.hypot(STEPS, STEPS[:, None]).round().astype(int)
OPTICS = {
    "airy": {"lam_over_diam": 2.5},
    "spiked": {"lam_over_diam": 1.9, "obscuration": 0.33, "nstruts": 4, "astig1": 0.03},
    "undersampled": {"lam_over_diam": 1.1, "obscuration": 0.3, "nstruts": 3, "defocus": 0.03},
}


@functools.cache
def optics(name):
    return galsim.OpticalPSF(**OPTICS[name])


def drawn(profile, offset=(0, 0), size=SIZE):
    return profile.drawImage(nx=size, ny=size, scale=1, offset=offset).array.astype(float)


def stars(profile, count=30, sky=50.0, fluxes=(2e5, 4e6)):
    rng = np.random.default_rng(0)
    positions = rng.uniform(0, 1000, (count, 2))
    stamps = np.array([drawn(profile, place - place.round()) for place in positions])
    stamps *= np.geomspace(*fluxes, count)[:, None, None]
    stamps += sky + rng.normal(size=stamps.shape) * np.sqrt(9 + stamps.clip(0))
    return {"x": positions[:, 0], "y": positions[:, 1], "VIGNET": stamps}


def modelled(source, **options):
    return bench.model_psf(
        source, {"x": [500.0], "y": [500.0]}, method="polyfit:degree=0", **options
    )


def ring_errors(stamp, true):
    found, wanted = (
        np.bincount(RINGS.ravel(), each.ravel()) for each in (stamp, true / true.sum())
    )
    return np.abs(found / wanted - 1)[: SIZE // 2 + 1]


@pytest.mark.parametrize(
    "name",
    [
        pytest.param("airy", marks=pytest.mark.slow),
        "spiked",
        pytest.param("undersampled", marks=pytest.mark.slow),
    ],
)
def test_every_ring_holds_its_flux(name):
    true = drawn(optics(name))
    result = modelled(stars(optics(name)))
    (stamp,) = result.stamps
    assert ring_errors(stamp, true).max() < 0.05
    assert np.abs(stamp - true / true.sum()).max() < 0.01 * true.max()
    assert result.flux_share == pytest.approx(true.sum(), abs=0.02)
    assert result.model.flux_share(11) == pytest.approx(
        drawn(optics(name), size=11).sum(), abs=0.02
    )
    if name != "undersampled":
        size = galsim.Image(true, scale=1).FindAdaptiveMom().moments_sigma ** 2
        assert result.positions["T"][0] == pytest.approx(2 * size, rel=0.005)


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind", [{"count": 5}, {"sky": 0.0, "fluxes": (1e6, 1e6)}], ids=["few", "equal"]
)
def test_few_stars_or_stars_of_one_flux_keep_their_wings(kind):
    result = modelled(stars(optics("spiked"), **kind))
    assert len(result.model.star_positions) == kind.get("count", 30)
    assert ring_errors(result.stamps[0], drawn(optics("spiked"))).max() < 0.06


@pytest.mark.slow
def test_faint_neighbours_are_masked_and_spikes_are_not():
    table = stars(optics("spiked"))
    clean = table["VIGNET"] - 50
    for number, shift in enumerate([(9, 12), (-13, 6), (4, -14), (-10, -10)]):
        table["VIGNET"][number::6] += 0.01 * np.roll(clean[number::6], shift, axis=(1, 2))
    (read,) = bench.read_star_images(table).values()
    assert (read.cutouts.weights[4::6] > 0).all()
    assert ring_errors(modelled(read).stamps[0], drawn(optics("spiked"))).max() < 0.08


@pytest.mark.slow
def test_an_image_of_equal_spiked_stars_on_a_sloping_sky():
    rng = np.random.default_rng(0)
    image = 200 + 0.01 * np.arange(600) + rng.normal(0, 3, (600, 600))
    for y, x in 150 * np.indices((4, 4)).reshape(2, -1).T:
        image[y : y + 149, x : x + 149] += 1e6 * drawn(optics("spiked"), rng.random(2) - 0.5, 149)
    result = modelled(image, size=SIZE)
    assert len(result.model.star_positions) > 12
    assert ring_errors(result.stamps[0], drawn(optics("spiked"))).max() < 0.05


def left_over(star, draw):
    """The least RMS that a model leaves at any centre, flux and sky, over the star's."""

    def misses(offset):
        terms = np.column_stack([draw(offset).ravel(), np.ones(star.size)])
        return star.ravel() - terms @ np.linalg.lstsq(terms, star.ravel())[0]

    return np.linalg.norm(
        optimize.least_squares(misses, [0.1, 0.1], diff_step=0.01).fun
    ) / np.linalg.norm(star)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_a_jwst_star_that_was_left_out_is_predicted_as_well_as_by_photutils(public_data):
    psf = pytest.importorskip("photutils.psf")
    from photutils.centroids import centroid_com

    cube = fits.getdata(public_data / "psf" / "jwst_five_stars.fits").astype(float)
    places = Table.read(public_data / "psf" / "jwst_five_positions.csv")
    x, y = np.meshgrid(*2 * [np.arange(61.0) - 30])
    ours, theirs = [], []
    for out in range(5):
        star, others = cube[out, 15:76, 15:76], np.arange(5) != out
        model = bench.model_psf(cube[others], stars=places[others], method="idw").model
        there = [list(places[out])]
        ours.append(left_over(star, lambda o, m=model, at=there: m.draw(at, 61, offsets=o)[0]))
        listed = [
            psf.EPSFStar(s, cutout_center=43 + centroid_com(s[43:48, 43:48])) for s in cube[others]
        ]
        built, _ = psf.EPSFBuilder(oversampling=2, progress_bar=False)(psf.EPSFStars(listed))
        theirs.append(left_over(star, lambda o, m=built: m.evaluate(x, y, 1, *o)))
        (stamp,) = model.draw(there, 15)
        assert stamp.min() > 0
    assert np.mean(ours) < np.mean(theirs)


def test_a_warp_that_fades_leaves_the_wings_alone_and_its_matrix_draws_the_same():
    grid = np.random.default_rng(0).random((61, 61))
    offsets, warps = np.array([[0.2, -0.3]]), np.array([[0.05, 0.02, -0.03]])
    faded, plain = Views(offsets, warps, 21, 1.0), Views(offsets, 0 * warps, 21)
    change = np.abs(faded.draw(grid, 2) - plain.draw(grid, 2))[0]
    assert change[0].max() < 0.02 * change[9:12, 9:12].max()
    assert faded.matrix(61, 2) @ grid.ravel() == pytest.approx(faded.draw(grid, 2).ravel())


def test_the_simulated_telescope_is_galsims():
    waves = np.array([0.05, -0.03, 0.04, 0, 0, 0.03, 0.02, 0.02])
    ours = SpaceTelescope().images(waves[None], np.array([2.0]), np.array([[0.3, -0.2]]))[0]
    lens = galsim.OpticalPSF(
        lam_over_diam=1.5 * 1.06,
        obscuration=0.33,
        nstruts=3,
        strut_thick=0.03,
        aberrations=[0, 0, 0, 0, *waves / 1.06],
    )
    whole = galsim.Convolve(lens, galsim.Gaussian(sigma=0.45))
    assert left_over(ours, lambda offset: drawn(whole, offset, 31)) < 0.02
    assert ours.sum() == pytest.approx(drawn(whole, size=31).sum(), abs=0.01)


def test_colours_travel_in_a_problems_file():
    problem, _ = SpaceTelescope(stars=10).make(0, 0)
    fits.HDUList([fits.PrimaryHDU(), *files.problem_hdus(problem)]).writeto("p.fits")
    read = files.read_problem("p.fits")
    assert np.array_equal(read.covariates, problem.covariates)
    assert np.array_equal(read.asked_covariates, problem.asked_covariates)


@pytest.mark.slow
def test_much_is_left_to_win_between_gp_and_the_floor():
    dataset = SpaceTelescope()
    problem, truth = dataset.make(0, 0)
    answers = [
        dataset.best_answer(0, 0),
        image_metrics.solve(bench.create_method("gp", "psf"), problem),
        image_metrics.null_answer(problem),
    ]
    floor, gp, null = (image_metrics.accuracy(truth, answer)["MSE"] for answer in answers)
    assert 0 < 3 * floor < gp < 0.1 * null


@pytest.mark.slow
@pytest.mark.parametrize(
    "peer", [Piff(order=0), Psfex(order=1, scale=0.7), Epsf(cells=1)], ids=type
)
def test_the_peers_are_set_up_well_enough_to_follow_a_colour(peer):
    if peer.unavailable():
        pytest.skip(peer.unavailable())
    effect = 0 if isinstance(peer, Epsf) else 0.06
    problem, truth = SpaceTelescope(
        stars=60, aberration=0, colour_effect=effect, diffusion=0.6
    ).make(0, 0)
    found, true = (
        bench.adaptive_moments(each)[:, 2] for each in (peer.draw_psfs(problem), truth.stars.images)
    )
    assert np.std(found / true) < 0.015
    assert np.mean(found / true) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(
    "profile",
    [
        galsim.Moffat(3, fwhm=12),
        galsim.Moffat(2, fwhm=4),
        galsim.Kolmogorov(fwhm=8),
        galsim.Gaussian(fwhm=9),
    ],
)
def test_the_flux_beyond_a_stamp_is_told_from_its_wings(profile):
    stamp = drawn(profile, size=48)
    assert share_within(stamp) == pytest.approx(stamp.sum(), abs=0.015)
