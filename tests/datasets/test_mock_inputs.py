"""The shear mocks refuse, or read rightly, the inputs that could mislead a reconstructor."""

import numpy as np
import pytest
from astropy.io import fits

import bench
from bench_datasets.kappa_map import KappaMap
from bench_datasets.shear_mocks import ShearMock


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ({"sky": "gausian"}, "gaussian"),
        ({"halofit": "mead"}, "takahashi"),
        ({"shape_noise": np.nan}, "positive"),
        ({"galaxies_per_arcmin2": np.nan}, "positive"),
        ({"pixel_arcmin": np.nan}, "positive"),
    ],
)
def test_an_impossible_setting_is_refused(setting, words):
    with pytest.raises(bench.InputError, match=words):
        ShearMock(**setting)


@pytest.mark.parametrize("blank", [0, np.nan, -1, -999])
def test_a_blank_in_the_noise_image_is_not_observed(tmp_path, blank):
    rms = np.full((32, 32), 0.05)
    rms[0] = blank
    fits.writeto(tmp_path / "rms.fits", rms)
    mock = ShearMock(sky="gaussian", pixels=32, mask_percent=0, noise=tmp_path / "rms.fits")
    field, _ = mock.make(0, 0)
    np.testing.assert_array_equal(field.mask, rms > 0)


@pytest.mark.parametrize(("angle", "pixel_arcmin"), [(-1.0, None), ("wide", None), (1.0, -1)])
def test_an_impossible_size_of_pixel_is_named(tmp_path, angle, pixel_arcmin):
    kappa = np.random.default_rng(0).normal(size=(32, 32))
    fits.writeto(tmp_path / "kappa.fits", kappa, fits.Header({"ANGLE": angle}))
    with pytest.raises(bench.InputError, match="pixel_arcmin"):
        KappaMap(path=tmp_path / "kappa.fits", pixel_arcmin=pixel_arcmin)
