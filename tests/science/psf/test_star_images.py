"""Drawing, fitting and measuring star images, against GalSim and direct sums."""

import galsim
import numpy as np
import pytest

import bench

pytestmark = pytest.mark.filterwarnings("ignore::bench.DataWarning")


def noisy(count, fwhm, beta, snr=200, seed=0):
    rng = np.random.default_rng(seed)
    offsets = rng.uniform(-0.5, 0.5, (count, 2))
    stamps = bench.star_stamps(0.08, -0.05, fwhm, beta, offsets=offsets)
    stamps *= snr / np.sqrt((stamps**2).sum(axis=(1, 2), keepdims=True))
    return stamps + 40 + rng.standard_normal(stamps.shape), offsets


@pytest.mark.parametrize("fwhm", [1.5, 3, 6])
@pytest.mark.parametrize(("e1", "e2", "beta"), [(0, 0, 3), (0.25, -0.15, 2.5), (-0.1, 0.2, 4.5)])
def test_moffat_stamps_match_galsim(fwhm, e1, e2, beta):
    star = galsim.Moffat(beta, fwhm=fwhm).shear(g1=e1, g2=e2).shift(0.3, -0.2)
    theirs = star.drawImage(nx=48, ny=48, scale=1, method="real_space").array
    ours = bench.star_stamps(e1, e2, fwhm, beta, offsets=(0.3, -0.2))[0]
    np.testing.assert_allclose(ours, theirs / theirs.sum(), atol=1e-4 * ours.max())


@pytest.mark.parametrize("fwhm", [1.5, 3, 6])
def test_airy_stamps_match_a_fine_sum(fwhm):
    along = (np.arange(48 * 40) + 0.5) / 40 - 24
    x = 1.203 * np.hypot(along - 0.3, along[:, None]) / (fwhm / 2)
    summed = (np.sin(x) ** 2 / x ** np.where(x < 1, 2, 3)).reshape(48, 40, 48, 40).sum(axis=(1, 3))
    ours = bench.star_stamps(0, 0, fwhm, offsets=(0.3, 0))[0]
    np.testing.assert_allclose(ours, summed / summed.sum(), atol=1.5e-3 * ours.max())


@pytest.mark.slow
@pytest.mark.parametrize("fwhm", [1.5, 3, 6])
@pytest.mark.parametrize("beta", [3.0, None])
def test_fits_choose_the_profile_and_are_unbiased_within_honest_errors(fwhm, beta):
    stamps, offsets = noisy(500, fwhm, beta)
    fitted = bench.fit_stamps(stamps)
    assert fitted.profile == ("moffat" if beta else "airy")
    assert not fitted.columns["flag"].any()
    true = {
        "x": offsets[:, 0],
        "y": offsets[:, 1],
        "e1": 0.08,
        "e2": -0.05,
        "fwhm": fwhm,
        "sky": 40,
    }
    for name, value in (true | ({"beta": beta} if beta else {})).items():
        pulls = (fitted.columns[name] - value) / fitted.columns[f"{name}_err"]
        assert abs(pulls.mean()) < 0.2, name
        assert 0.85 < pulls.std() < 1.15, name


def test_masked_pixels_are_ignored_and_hopeless_stamps_flagged():
    stamps = noisy(40, 3, 3.0, snr=1000)[0]
    stamps[:, :, 25] = np.nan
    stamps[0], stamps[1], stamps[2] = np.nan, np.random.default_rng(0).normal(size=(48, 48)), 7
    columns = bench.fit_stamps(stamps).columns
    assert list(np.flatnonzero(columns["flag"])) == [0, 1, 2]
    assert np.isnan(columns["e1"][:3]).all()
    np.testing.assert_allclose(columns["e1"][3:], 0.08, atol=0.01)


def test_a_gaussian_star_fits_with_beta_at_its_limit():
    image = galsim.Gaussian(fwhm=3).shear(g1=0.1).drawImage(nx=32, ny=32, scale=1).array
    columns = bench.fit_stamps(image[None], "moffat").columns
    assert (columns["flag"][0], columns["beta"][0]) == (8, 50)
    assert columns["e1"][0] == pytest.approx(0.1, abs=1e-3)


def test_moments_match_galsims():
    stamps = np.vstack(
        [bench.star_stamps([0.1, -0.3], [0.2, 0], [2, 6], beta) for beta in (3, None)]
    )
    for stamp, (e1, e2, size) in zip(stamps, bench.adaptive_moments(stamps), strict=True):
        found = galsim.Image(stamp, scale=1).FindAdaptiveMom()
        shape = found.observed_shape
        assert (e1, e2) == pytest.approx((shape.g1, shape.g2), abs=1e-4)
        assert size == pytest.approx(2 * found.moments_sigma**2 / np.sqrt(1 - shape.e**2), rel=1e-3)
