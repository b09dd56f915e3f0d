from dataclasses import replace

import galsim
import numpy as np
import pytest
from scipy import ndimage

import bench
from bench.tracks.shear import contract, metrics
from bench_datasets.shear_mocks import ShearMock
from bench_reconstructors import AdaptiveWiener, HaloWiener, LearnedWiener, Wiener
from bench_reconstructors.halo_counts import _profiles


def scores(method, field, truth):
    return metrics.accuracy(field, truth, contract.solve(method, field))


def test_the_profile_is_nfws():
    halo = galsim.NFWHalo(1e15, 5.5, 0.3)
    image = np.fft.irfft2(_profiles((512, 512), 0.1)[3])[0]
    in_scale_radii = np.array([4, 10, 20]) * 0.1 / 2
    kappa = halo.getConvergence((in_scale_radii * halo.rs_arcsec, np.zeros(3)), 1.0)
    # At the scale radius, the convergence is two thirds of kappa_s.
    expected = np.diff(kappa / kappa[-1] * 2 / 3)
    assert np.diff(image[[4, 10, 20]]) == pytest.approx(expected, rel=0.02)


def test_it_keeps_a_cluster_that_the_wiener_filter_shrinks():
    field, truth = ShearMock(pixels=96, mask_percent=0).make(0, 0)
    y, x = 60 * field.pixel_arcmin * (np.indices((96, 96)).reshape(2, -1) - 47.5)
    halo = galsim.NFWHalo(1e15, 4, 0.3)
    g1, g2 = np.reshape(halo.getShear((x, y), 1.0, reduced=False), (2, 96, 96))
    kappa = halo.getConvergence((x, y), 1.0).reshape(96, 96) + truth.kappa
    shear = field.shear + g1 + 1j * g2
    field = bench.ShearField(shear, field.mask, field.noise_variance, 60 / 64, field.spectrum)
    core = np.hypot(x, y).reshape(96, 96) < 120
    kept = [
        m.reconstruct(field).kappa[core].mean() / kappa[core].mean()
        for m in (Wiener(), HaloWiener())
    ]
    assert kept[0] < 0.4
    assert 0.75 < kept[1] < 1.15


@pytest.mark.parametrize("seed", range(4))
def test_it_invents_no_cluster_outside_the_data(seed):
    field, truth = ShearMock(pixels=160, pixel_arcmin=0.3, z0=0.9, mask_percent=0).make(seed, 0)
    mask = field.mask & (np.abs(np.indices((160, 160)) - 80) < 45).all(axis=0)
    field = bench.ShearField(field.shear, mask, field.noise_variance, 0.3, field.spectrum)
    assert np.abs(HaloWiener().reconstruct(field).kappa).max() < 1.5 * truth.kappa.max()


@pytest.mark.parametrize("method", [Wiener(), HaloWiener()], ids=type)
@pytest.mark.parametrize("mask_percent", [0, 35])
def test_stated_errors_are_honest_and_scored(method, mask_percent):
    field, truth = ShearMock(sky="gaussian", mask_percent=mask_percent).make(0, 0)
    answer = contract.solve(method, field)
    honest = metrics.accuracy(field, truth, answer)
    assert 0.925 < honest["coverage95"] < 0.97
    for factor in (0.7, 1.5):
        other = metrics.accuracy(field, truth, answer | {"kappa_err": factor * answer["kappa_err"]})
        assert other["crps"] > honest["crps"]


@pytest.mark.slow
def test_it_finds_more_true_peaks_than_the_wiener_filter():
    fields = [ShearMock(mask_percent=m).make(i, 0) for m in (0, 20, 35, 50) for i in range(20)]
    ours, theirs = (
        np.mean([scores(method, *each)["peak_ap"] for each in fields])
        for method in (HaloWiener(), Wiener())
    )
    assert ours > 1.05 * theirs


@pytest.mark.parametrize("method", [AdaptiveWiener(), HaloWiener(), LearnedWiener()], ids=type)
@pytest.mark.parametrize(
    ("left", "right", "blur"),
    [(5, 500, 0), (2, 2000, 0), (3000, 3000, 0), (1e5, 1e5, 3), (1e9, 1e9, 0)],
)
def test_no_depth_makes_it_much_worse_than_the_wiener_filter(method, left, right, blur):
    mock = ShearMock(pixels=64, z0=0.7)
    y, x = np.indices(mock.box(0, 0).shape)
    box = mock.box(0, 0) + 0.4 / (1 + np.hypot(x - 27, y - 30) ** 2 / 4)
    box = ndimage.gaussian_filter(box, blur, mode="wrap")
    variance = 0.09 / np.where(x[:64, :64] < 32, left, right)
    empty = bench.ShearField(
        0 * variance, variance > 0, variance, 60 / 64, mock.make(0, 0)[0].spectrum
    )
    shear = bench.shear_of(box)[:64, :64] + empty.noise(np.random.default_rng(0)).shear
    field = bench.ShearField(shear, empty.mask, variance, 60 / 64, empty.spectrum)
    ours, plain = (
        np.std(each.reconstruct(field).kappa - box[:64, :64]) for each in (method, Wiener())
    )
    assert ours < 1.15 * plain


@pytest.mark.parametrize(
    "method", [Wiener(), AdaptiveWiener(), HaloWiener(), LearnedWiener()], ids=type
)
@pytest.mark.parametrize(("side", "depth"), [(1, 1e5), (1, 1e6), (1, 1e10), (3, 1e14), (8, 1e3)])
def test_a_very_deep_spot_does_not_empty_the_rest_of_the_map(method, side, depth):
    even, truth = ShearMock(pixels=64, mask_percent=0).make(0, 0)
    variance = even.noise_variance.copy()
    variance[20 : 20 + side, 20 : 20 + side] /= depth
    noise = (even.shear - truth.shear) * np.sqrt(variance / even.noise_variance)
    spotted = replace(even, shear=truth.shear + noise, noise_variance=variance)
    plain = Wiener().reconstruct(even).kappa
    kappa = method.reconstruct(spotted).kappa
    assert kappa.std() > 0.7 * plain.std()
    assert np.std(kappa - truth.kappa) < 1.1 * np.std(plain - truth.kappa)
