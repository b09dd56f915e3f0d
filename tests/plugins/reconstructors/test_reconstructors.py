"""Each reconstructor against a dense evaluation of its formula, or against the truth."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft, special

import bench
from bench import Aperture, Cosmology, ShearField
from bench.tracks.shear.metrics import kappa_metrics
from bench_datasets.shear_mocks import ShearMock
from bench_reconstructors import AdaptiveWiener, Inpaint, KaiserSquires, KarhunenLoeve, Wiener, kl
from bench_reconstructors.conjugate import conjugate_gradients
from bench_reconstructors.tiles import cover


def small_field(shape=(12, 12), varying=True):
    rng = np.random.default_rng(0)
    variance = 0.002 * (rng.uniform(0.5, 2, shape) if varying else np.ones(shape))
    return ShearField(
        np.zeros(shape), rng.random(shape) > 0.3, variance, 1.0, Cosmology().spectrum()
    ).noise(rng)


@pytest.mark.parametrize(
    ("whitening", "varying"), [("mean", False), ("pixel", False), ("pixel", True)]
)
@pytest.mark.parametrize("alpha", [0.0, 0.15, 1.0])
def test_kl_equals_equations_13_to_17(whitening, varying, alpha):
    field, n = small_field(varying=varying), 28
    y, x = np.indices((12, 12)).reshape(2, -1)
    noise, w = np.diag(field.noise_variance.ravel()), np.diag(field.mask.ravel() * 1.0)
    xi = field.spectrum.pixel_covariance(12, 1.0)[abs(y[:, None] - y), abs(x[:, None] - x)] + noise
    whiten = np.diag(np.diag(noise) ** -0.5)
    values, vectors = np.linalg.eigh(whiten @ xi @ whiten)
    assert values[-n] - values[-n - 1] > 1e-6, "the cut must not split a degenerate pair"
    psi = vectors[:, -n:]
    m = psi.T @ w @ psi + alpha * np.diag(1 / values[-n:])
    expected = np.sqrt(noise) @ psi @ np.linalg.solve(m, psi.T @ w @ whiten @ field.shear.ravel())
    ours = KarhunenLoeve(n, alpha, 12, whitening).reconstruct(field).shear
    np.testing.assert_allclose(ours.ravel(), expected, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("whitening", ["mean", "pixel"])
def test_kl_noise_formulas_match_monte_carlo(whitening):
    field, aperture = small_field((16, 16)), Aperture(1.0)
    method, rng = KarhunenLoeve(60, tile=16, whitening=whitening), np.random.default_rng(1)
    units = np.eye(256).reshape(-1, 16, 16)
    response = np.array([method.reconstruct(replace(field, shear=unit)).shear for unit in units])
    masses = np.array([aperture.mass(image) for image in response])
    draws = np.array([field.noise(rng).shear.ravel() for _ in range(30_000)])
    shear_variance = np.mean(abs(draws @ response.reshape(256, -1)) ** 2, axis=0)
    np.testing.assert_allclose(np.diag(method.noise_covariance(field)), shear_variance, rtol=0.03)
    mass_variance = (draws @ masses.reshape(256, -1)).real.var(axis=0)
    np.testing.assert_allclose(
        method.aperture_variance(field, aperture).ravel(), mass_variance, rtol=0.03
    )


@given(st.integers(1, 90), st.integers(1, 90), st.sampled_from([2, 6, 16, 64]))
def test_tiles_keep_each_pixel_once_and_away_from_their_inner_edges(rows, columns, size):
    times = np.zeros((rows, columns), int)
    for tile in cover(times.shape, size):
        times[tile.kept] += 1
        for kept, covered, length in zip(tile.kept, tile.covered, times.shape, strict=True):
            assert kept.start == 0 or kept.start - covered.start >= size // 4
            assert kept.stop == length or covered.stop - kept.stop >= size // 4
    assert (times == 1).all()


def test_a_tiled_field_is_its_tiles_side_by_side():
    field, method = small_field((9, 31), varying=False), KarhunenLoeve(28, tile=12)
    piece = replace(
        field, shear=field.shear[:, 6:18], mask=field.mask[:, 6:18], noise_variance=0.002
    )
    np.testing.assert_allclose(
        method.reconstruct(field).shear[:, 9:15], method.reconstruct(piece).shear[:, 3:9], atol=1e-9
    )


def test_tuned_alpha_makes_masked_and_unmasked_noise_peaks_agree():
    field, truth = ShearMock(sky="gaussian", pixels=256).make(0, 0)
    rng, aperture = np.random.default_rng(5), Aperture(field.pixel_arcmin)
    draws = [truth.unmasked.noise(rng) for _ in range(3)]

    def count(alpha, mask):
        method = KarhunenLoeve(225, alpha, 32)
        masses = [
            aperture.mass(method.reconstruct(replace(d, mask=mask)).shear).real for d in draws
        ]
        return sum((m[bench.find_peaks(m)] > 0.01).sum() for m in masses)

    unmasked = count(0.15, truth.unmasked.mask)
    assert count("auto", field.mask) / unmasked == pytest.approx(1, abs=0.12)
    assert count(0.15, field.mask) / unmasked > 1.2


def test_wiener_equals_the_dense_filter():
    field, shape = small_field((10, 14)), (15, 24)
    fy, fx = np.meshgrid(*map(np.fft.fftfreq, shape), indexing="ij")
    side = np.radians(1 / 60)
    power = (
        field.spectrum(2 * np.pi * np.hypot(fx, fy) / side)
        * (np.sinc(fx) * np.sinc(fy) / side) ** 2
    )
    power[0, 0] = 0
    units = np.eye(360).reshape(-1, *shape)
    prior = np.fft.ifft2(np.fft.fft2(units) * power).real.reshape(360, 360)
    lensed = np.array([bench.shear_of(unit)[:10, :14][field.mask] for unit in units]).T
    a, data = np.vstack([lensed.real, lensed.imag]), field.shear[field.mask]
    noise = np.diag(np.tile(field.noise_variance[field.mask] / 2, 2))
    kappa = (
        prior @ a.T @ np.linalg.solve(a @ prior @ a.T + noise, np.r_[data.real, data.imag])
    ).reshape(shape)
    ours = Wiener(padding=0.5, tolerance=1e-10).reconstruct(field)
    np.testing.assert_allclose(ours.kappa, kappa[:10, :14], atol=1e-10)
    np.testing.assert_allclose(ours.shear, bench.shear_of(kappa)[:10, :14], atol=1e-10)


def test_inpainting_recovers_noiseless_shear_in_the_gaps():
    field, truth = ShearMock(galaxies_per_arcmin2=1e6, pixels=64).make(0, 0)
    filled = Inpaint().reconstruct(field).shear
    np.testing.assert_array_equal(filled[field.mask], field.shear[field.mask])
    assert np.std((filled - truth.shear)[~field.mask]) < 0.85 * np.std(truth.shear[~field.mask])


@pytest.mark.parametrize("shape", [(9, 14), (50, 37)])
def test_strips_give_what_whole_transforms_do(shape, monkeypatch):
    monkeypatch.setattr("bench_reconstructors.strips._STRIP_BYTES", 1)
    field, inside = small_field(shape), np.s_[: shape[0], : shape[1]]
    margins = np.subtract(bench.padded_shape(shape, 0.25), shape)
    data, mask = (np.pad(a, [(0, n) for n in margins]) for a in (field.shear, field.mask))
    fy, fx = np.meshgrid(*map(fft.fftfreq, data.shape), indexing="ij")

    modes = fft.fft2(bench.kaiser_squires(data, padding=0).real)
    kappa = fft.ifft2(modes * np.exp(-2 * np.pi**2 * (fx**2 + fy**2))).real
    ours = KaiserSquires(smoothing_arcmin=1).reconstruct(field)
    np.testing.assert_allclose(ours.kappa, kappa[inside], atol=1e-12)
    np.testing.assert_allclose(ours.shear, bench.shear_of(kappa)[inside], atol=1e-12)

    shear, phase, largest = data, np.exp(2j * np.arctan2(fy, fx)), 0
    for step in (1, 2, 3):
        kappa = fft.ifft2(fft.fft2(shear) / phase)
        cosines = np.array([fft.dctn(part, norm="ortho") for part in (kappa.real, kappa.imag)])
        largest = largest or np.abs(cosines).max()
        cosines[np.abs(cosines) < special.erfc(2.8 * step / 3) * largest] = 0
        e_mode, b_mode = (fft.idctn(part, norm="ortho") for part in cosines)
        shear = np.where(mask, data, fft.ifft2(fft.fft2(e_mode + 1j * b_mode) * phase))
    np.testing.assert_allclose(Inpaint(3).reconstruct(field).shear, shear[inside], atol=1e-6)


def rmse(method, dataset, draws):
    fields = [dataset.make(index, 0) for index in range(draws)]
    return np.mean(
        [
            kappa_metrics(method.reconstruct(f).kappa, t.kappa, f.mask)["kappa_rmse"]
            for f, t in fields
        ]
    )


@pytest.mark.parametrize(("sky", "most"), [("haloes", 0.95), ("gaussian", 1.005)])
def test_adaptive_wiener_gains_on_haloes_and_does_no_harm_without(sky, most):
    dataset = ShearMock(sky=sky, pixel_arcmin=0.5, galaxies_per_arcmin2=100, pixels=160)
    assert rmse(AdaptiveWiener(), dataset, 4) < most * rmse(Wiener(), dataset, 4)


def test_zero_shear_is_data_and_nan_is_masked():
    field = small_field()
    shear = np.where(field.mask, 0, 7.0 + 0j)
    shear[tuple(np.argwhere(field.mask)[0])] = np.nan
    with pytest.warns(bench.DataWarning, match="masked 1 more"):
        cleaned = replace(field, shear=shear)
    assert cleaned.mask.sum() == field.mask.sum() - 1
    assert not cleaned.shear.any()


def test_a_tuned_alpha_is_reused_only_for_the_same_mask_noise_and_prior(monkeypatch):
    field = small_field((12, 18))
    ell, cl = field.spectrum.ell, field.spectrum.cl
    maps = (field.shear, field.mask, field.noise_variance)
    others = [
        replace(field, spectrum=bench.Spectrum(2 * ell, cl)),
        replace(field, spectrum=bench.Spectrum(ell, 2 * cl)),
        replace(field, pixel_arcmin=2.0),
        replace(field, noise_variance=2 * field.noise_variance),
        replace(field, mask=~field.mask),
        ShearField(*(each.reshape(18, 12) for each in maps), 1.0, field.spectrum),
    ]
    new_alphas = iter(range(100))
    monkeypatch.setattr(kl, "tune_alpha", lambda *_: next(new_alphas))
    monkeypatch.setattr(kl, "_last_tuned", {})
    method = KarhunenLoeve()
    for other in others:
        alpha = method.tuned_alpha(field)
        assert method.tuned_alpha(replace(field, shear=2 * field.shear)) == alpha
        assert method.tuned_alpha(other) != alpha


def test_an_unknown_whitening_is_refused():
    with pytest.raises(bench.InputError, match="pixel"):
        KarhunenLoeve(whitening="pixle")


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(("factor", "right"), [(1, 1e30), (1, np.nan), (np.inf, 1)])
def test_an_overflow_is_not_taken_for_convergence(factor, right):
    with pytest.warns(bench.DataWarning, match="overflowed"):
        conjugate_gradients(lambda x: factor * x, np.full((3, 1), right, np.float32), 1e-3)
