"""The spectrum, the modes and the aperture mass, against pyccl and analytic cases."""

import numpy as np
import pyccl
import pytest
from scipy import integrate

import bench
from bench import Aperture, Cosmology, Spectrum
from bench.science.shear import modes
from bench_datasets.shear_mocks import ShearMock
from bench_reconstructors import KarhunenLoeve, Reweight, ZeroFill

PIXEL = 60 / 64


def test_spectrum_and_correlation_match_pyccl():
    cosmology = pyccl.Cosmology(Omega_c=0.225, Omega_b=0.045, h=0.71, n_s=0.96, sigma8=0.81)
    z = np.linspace(0, 4.5, 600)
    tracer = pyccl.WeakLensingTracer(cosmology, dndz=(z, z**2 * np.exp(-((z / 0.5) ** 1.5))))
    ell, theta = np.geomspace(2, 2e5, 400), np.array([1.0, 3, 10, 30])
    cl = pyccl.angular_cl(cosmology, tracer, tracer, ell)
    ours, compared = Cosmology().spectrum(), (ell > 50) & (ell <= 1e4)
    np.testing.assert_allclose(ours(ell[compared]), cl[compared], rtol=0.01)
    xi = pyccl.correlation(cosmology, ell=ell, C_ell=cl, theta=theta / 60, type="GG+")
    np.testing.assert_allclose(ours.xi_plus(theta), xi, rtol=0.02)


def test_a_gaussian_spectrum_has_a_gaussian_correlation_also_between_pixels():
    ell, width = np.geomspace(1, 3e4, 3000), 1.5
    radians = np.radians(width / 60)
    spectrum = Spectrum(ell, 2 * np.pi * radians**2 * np.exp(-0.5 * (ell * radians) ** 2))

    def along(lag):
        return integrate.quad(
            lambda u: (1 - abs(u)) * np.exp(-0.5 * ((lag + u) / width) ** 2), -1, 1
        )[0]

    expected = np.array([along(lag) for lag in range(4)])
    np.testing.assert_allclose(
        spectrum.pixel_covariance(4, 1.0), np.outer(expected, expected), atol=1e-4
    )


def test_modes_equal_a_plain_eigendecomposition_and_are_cached(monkeypatch, tmp_path):
    monkeypatch.setenv("BENCH_CACHE", str(tmp_path))
    spectrum = Cosmology().spectrum()
    y, x = np.indices((10, 10)).reshape(2, -1)
    dense = spectrum.pixel_covariance(10, 0.7)[abs(y[:, None] - y), abs(x[:, None] - x)]
    found = bench.tile_modes(spectrum, 10, 0.7)
    np.testing.assert_allclose(
        (found.matrix() * found.variances) @ found.matrix().T, dense, atol=1e-12
    )
    np.testing.assert_allclose(found.matrix().T @ found.matrix(), np.eye(100), atol=1e-12)
    modes._modes.cache_clear()
    monkeypatch.setattr(modes, "diagonalise", None)
    np.testing.assert_allclose(
        bench.tile_modes(spectrum.scaled(2), 10, 0.7).variances, 2 * found.variances
    )


def test_a_gaussian_lens_gives_its_analytic_shear_and_aperture_mass():
    pixel, width = 0.2, 1.5
    offsets = (np.arange(-200, 201) + 1j * np.arange(-200, 201)[:, None]) * pixel
    radius = np.maximum(abs(offsets), 1e-9)

    def tangential(r):
        u = 0.5 * (r / width) ** 2
        return -np.expm1(-u) / u - np.exp(-u)

    def q(r):
        x = r / 5.6
        return np.tanh(x / 0.15) / (x / 0.15) / (1 + np.exp(6 - 150 * x) + np.exp(-47 + 50 * x))

    shear, kappa = (
        -tangential(radius) * (offsets / radius) ** 2,
        np.exp(-0.5 * (radius / width) ** 2),
    )
    middle = np.s_[170:230, 170:230]
    np.testing.assert_allclose(bench.shear_of(kappa)[middle], shear[middle], atol=1e-3)
    np.testing.assert_allclose(bench.kaiser_squires(shear)[middle], kappa[middle], atol=0.01)
    top, bottom = (
        integrate.quad(f, 1e-9, 8, limit=200)[0]
        for f in (lambda r: r * q(r) * tangential(r), lambda r: r * q(r))
    )
    assert Aperture(pixel).mass(shear)[200, 200] == pytest.approx(top / bottom, rel=2e-3)
    assert Aperture(pixel).mass(1j * shear)[200, 200].imag == pytest.approx(top / bottom, rel=2e-3)
    half = np.ones(shear.shape) * (offsets.real > 0)
    assert Aperture(pixel).mass(shear, half)[200, 200].real == pytest.approx(top / bottom, rel=0.01)


def test_a_peak_exceeds_all_eight_neighbours():
    image = np.zeros((5, 9))
    image[2, 1], image[2, 4:6], image[0, 8], image[1, 1] = 2, 3, 9, np.nan
    assert np.argwhere(bench.find_peaks(image)).tolist() == [[2, 1]]


@pytest.mark.parametrize(
    "method", [ZeroFill(), Reweight(), KarhunenLoeve(modes=225, tile=32)], ids=repr
)
def test_the_fitted_noise_matches_the_exact_one(method):
    field, aperture = (
        ShearMock(sky="gaussian", pixels=96, mask_percent=35).make(0, 0)[0],
        Aperture(PIXEL),
    )
    rng, inside = np.random.default_rng(0), aperture.interior(field.mask.shape)
    results = [method.reconstruct(field.noise(rng)) for _ in range(4)]
    masses = [aperture.mass(r.shear, r.weights).real for r in results]
    exact = aperture.variance(field.noise_variance * field.mask)
    if isinstance(method, Reweight):
        exact /= aperture.coverage(field.mask) ** 2
    if isinstance(method, KarhunenLoeve):
        exact = method.aperture_variance(field, aperture)
    ratio = (aperture.fitted_noise(masses, field.mask, field.noise_variance) / np.sqrt(exact))[
        inside
    ]
    assert abs(ratio.mean() - 1) < 0.04
    assert ratio.std() < 0.06


@pytest.mark.parametrize("blank", [np.nan, np.inf, complex(0, np.nan)])
def test_a_blank_pixel_is_refused_and_does_not_spread(blank):
    shear = np.zeros((8, 8), complex)
    shear[2, 3] = blank
    with pytest.raises(bench.InputError, match="in 1 pixels"):
        bench.kaiser_squires(shear)


def test_masked_pixels_count_as_zero_whatever_they_hide():
    shear = np.ma.masked_greater(np.diag([1.0, 1e3, 2.0, 3.0]), 10)
    expected = bench.kaiser_squires(np.diag([1.0, 0.0, 2.0, 3.0]))
    np.testing.assert_array_equal(bench.kaiser_squires(shear), expected)


def test_the_shipped_tables_are_those_that_camb_computes():
    from bench.science.shear import cosmology

    computed = cosmology.computed_tables(cosmology.Cosmology())
    with np.load(cosmology.DEFAULT_TABLES) as shipped:
        assert set(shipped) == set(computed)
        for name, table in computed.items():
            np.testing.assert_allclose(shipped[name], table, rtol=5e-3, err_msg=name)
