import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from scipy import ndimage

import bench
from bench_datasets.shear_mocks import ShearMock

pytestmark = pytest.mark.filterwarnings("ignore:no E-mode power")


def mapped(field, **options):
    images = {"G1": field.shear.real, "G2": field.shear.imag, "MASK": 1.0 * field.mask}
    images["VARIANCE"] = field.noise_variance
    return bench.mass_map(images, pixel_deg=field.pixel_arcmin / 60, **options)


@pytest.mark.parametrize("method", ["ks", pytest.param("halo-wiener", marks=pytest.mark.slow)])
def test_the_counts_of_pure_noise_have_their_stated_mean_and_scatter(method):
    field, _ = ShearMock(pixels=64, mask_percent=20).make(0, 0)
    pulls = []
    for seed in range(12):
        counts = mapped(field.noise(np.random.default_rng(seed)), method=method, draws=30).counts
        full = counts[counts["noise_mean"] > 3]
        pulls += list((full["count"] - full["noise_mean"]) / full["noise_std"])
    assert len(pulls) > 150
    assert abs(np.mean(pulls)) < 0.2
    assert 0.85 < np.std(pulls) < 1.25


def test_the_written_counts_are_those_of_the_written_map(undrawn):
    field, _ = ShearMock(pixels=64, mask_percent=0, z0=0.9).make(0, 0)
    mapped(field, method="wiener", draws=10, out="map.fits")
    counts = Table.read("map.fits", hdu="COUNTS")
    kappa = fits.getdata("map.fits", "KAPPA_E").astype(float)
    for row in counts:
        sigma = row["scale"] / field.pixel_arcmin
        band = ndimage.gaussian_filter(kappa, sigma / 2) - ndimage.gaussian_filter(kappa, sigma)
        heights = band[1:-1, 1:-1][(band == ndimage.maximum_filter(band, 3))[1:-1, 1:-1]]
        in_bin = (heights / row["noise_rms"] > row["low"]) & (
            heights / row["noise_rms"] <= row["high"]
        )
        assert row["count"] == in_bin.sum()
    high = counts[counts["low"] >= 4]
    assert high["count"].sum() > 5 + 3 * high["noise_mean"].sum()
    assert counts.meta["DRAWS"] == 10


@pytest.mark.parametrize("draws", [0, 9, 10**6, 20.5])
def test_a_useless_number_of_draws_is_refused(draws):
    with pytest.raises(bench.InputError, match="from 10 to 10000"):
        bench.mass_map("absent.fits", draws=draws)


def test_draws_are_refused_for_tiles():
    rng = np.random.default_rng(0)
    table = Table(rng.uniform(0, 0.3, (500, 4)), names=["ra", "dec", "e1", "e2"])
    with pytest.raises(bench.InputError, match="draws"):
        bench.mass_map(table, nside=64, draws=20)
