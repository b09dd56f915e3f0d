"""The shear mocks have the statistics that they state."""

import numpy as np
import pytest

import bench
from bench import Aperture, Cosmology
from bench_datasets.kappa_map import KappaMap, measured_spectrum
from bench_datasets.shear_mocks import ShearMock

PIXEL = 60 / 64


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sky", "least", "most"), [("gaussian", -0.1, 0.1), ("lognormal", 1, 3), ("haloes", 1.5, 4)]
)
def test_mocks_have_their_spectrum_and_no_b_mode(sky, least, most):
    boxes = np.array([ShearMock(sky=sky).box(index, 0) for index in range(40)])
    ell = [300, 1000, 3000, 8000]
    measured = np.mean([measured_spectrum(box, PIXEL)(ell) for box in boxes], axis=0)
    np.testing.assert_allclose(measured, Cosmology().spectrum()(ell), rtol=0.08)
    assert least < np.mean(boxes**3) / boxes.std() ** 3 < most
    mass = Aperture(PIXEL).mass(ShearMock(sky=sky).make(0, 0)[1].shear)[8:-8, 8:-8]
    # On square pixels the aperture is not quite round, which leaks a few percent.
    assert mass.imag.std() < 0.04 * mass.real.std()
    assert bench.kaiser_squires(bench.shear_of(boxes[0]), padding=0).imag.std() < 1e-12


@pytest.mark.parametrize("percent", [0, 20, 50])
def test_masks_and_noise_are_as_stated(percent):
    field, truth = ShearMock(sky="gaussian", mask_percent=percent).make(0, 0)
    assert 1 - field.mask.mean() == pytest.approx(percent / 100, abs=0.005)
    noise = (field.shear - truth.shear)[field.mask]
    assert np.mean(abs(noise) ** 2 / field.noise_variance[field.mask]) == pytest.approx(1, abs=0.03)
    assert np.mean(0.09 / field.noise_variance[field.mask]) == pytest.approx(
        20 * PIXEL**2, rel=0.01
    )


def test_a_users_convergence_map_is_a_dataset(tmp_path):
    from astropy.io import fits

    box = ShearMock(sky="gaussian").box(0, 0)
    fits.writeto("k.fits", box, fits.Header({"ANGLE": 4.0}))
    fits.writeto("m.fits", np.triu(np.ones((200, 200), "u1")))
    field, truth = KappaMap(path=tmp_path / "k.fits", mask=tmp_path / "m.fits", crop=28).make(0, 0)
    np.testing.assert_allclose(truth.kappa, box[28:-28, 28:-28], atol=1e-12)
    assert field.pixel_arcmin == PIXEL
    assert not np.tril(field.mask, -1).any()
    assert field.spectrum(2000) == pytest.approx(Cosmology().spectrum()(2000), rel=0.1)
    with pytest.raises(bench.InputError, match="shape"):
        KappaMap(path=tmp_path / "k.fits", mask=tmp_path / "m.fits")
