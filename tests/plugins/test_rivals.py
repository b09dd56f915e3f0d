"""`ks`, ducc0 and GPBoost, each against something known."""

import numpy as np
import pytest

import bench
from bench_datasets.sky_scans import SkyScan


def test_ks_recovers_a_gaussian_clump_at_the_smoothed_width():
    y, x = np.indices((65, 65)) - 32
    half_r2 = (x**2 + y**2 + 1e-9) / (2 * 2.0**2)
    mean_inside = -np.expm1(-half_r2) / half_r2
    shear = -(mean_inside - np.exp(-half_r2)) * np.exp(2j * np.arctan2(y, x))
    field = bench.ShearField(shear, np.ones(x.shape), 1.0, 1.0, bench.Cosmology().spectrum())
    kappa = bench.create_method("ks:smoothing_arcmin=2", "shear").reconstruct(field).kappa
    np.testing.assert_allclose(kappa, np.exp(-half_r2 / 2) / 2, atol=0.01)


def test_ducc0_is_the_gaussian_mean_without_a_cut():
    problem, _ = SkyScan(size_beams=6, samples_per_beam=40, support=6).make(0, 0)
    theirs, ours = (
        bench.create_method(name, "grid").grid(problem.samples, problem.targets, problem.kernel)
        for name in ("ducc0", "convolve")
    )
    np.testing.assert_allclose(theirs, ours, atol=1e-4)


@pytest.mark.slow
def test_gpboost_finds_a_smooth_field_and_its_noise():
    rng = np.random.default_rng(0)
    positions = rng.uniform(0, 1000, (400, 2))
    truth = np.sin(positions[:, :1] / 200)
    model = bench.create_method("gpboost", "psf").fit(positions, rng.normal(truth, 0.1))
    assert np.std(model.predict(positions) - truth) < 0.04
    assert np.median(model.predict_std(positions)) == pytest.approx(0.1, rel=0.2)
