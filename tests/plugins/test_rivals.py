"""`ks` and the peers, each against something known."""

import os
from dataclasses import replace

import numpy as np
import pytest

import bench
from bench_datasets.sky_scans import SkyScan
from bench_peers import DuccNufft, Lenspack, psf_models
from bench_reconstructors import KaiserSquires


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


@pytest.mark.parametrize("name", ["convolve", "ducc0", "bin", "linear"])
@pytest.mark.parametrize("unit", [1e-26, 1e-6, 1e12])
def test_a_gridder_gives_the_same_in_any_unit(name, unit):
    problem, _ = SkyScan(size_beams=6, samples_per_beam=40).make(0, 0)
    method = bench.create_method(name, "grid")
    plain = method.grid(problem.samples, problem.targets, problem.kernel)
    samples = replace(problem.samples, values=unit * problem.samples.values)
    scaled = method.grid(samples, problem.targets, problem.kernel)
    np.testing.assert_allclose(scaled / unit, plain, atol=1e-5)


@pytest.mark.parametrize("count", [0, 5])
@pytest.mark.parametrize("channels", [(), (2,)])
def test_ducc0_is_blank_without_samples_near_the_map(count, channels):
    samples = bench.Samples(np.full(count, 30.0), np.zeros(count), np.ones((count, *channels)))
    targets = bench.Targets.from_header(bench.plain_map((0, 0), (4, 5), 0.04))
    gridded = DuccNufft().grid(samples, targets, bench.Kernel.gauss1d(0.1))
    np.testing.assert_array_equal(gridded, np.full((20, *channels), np.nan), strict=True)


@pytest.mark.parametrize("peer", [DuccNufft, Lenspack])
@pytest.mark.parametrize("setting", [-1, np.nan])
def test_a_peer_refuses_an_impossible_setting(peer, setting):
    with pytest.raises(bench.InputError, match="must"):
        peer(setting)


def test_lenspack_is_tuned_over_the_same_widths_as_ks():
    assert Lenspack.search_space == KaiserSquires.search_space


@pytest.mark.parametrize("name", ["pykrige", "sklearn-gp"])
@pytest.mark.parametrize("call", ["predict", "predict_std"])
def test_changing_a_peers_answer_does_not_change_its_next(name, call):
    positions = np.random.default_rng(0).random((40, 2))
    ask = getattr(bench.create_method(name, "psf").fit(positions, np.sin(positions)), call)
    asked = positions + 0.01
    ask(asked)[:] = np.nan
    assert np.isfinite(ask(asked)).all()


def test_a_failure_of_psfex_is_told_in_its_own_words(tmp_path, monkeypatch):
    from astropy.io import fits

    program = tmp_path / "psfex"
    program.write_text("#!/bin/sh\necho 'no source is bright enough' >&2\nexit 3\n")
    program.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    with pytest.raises(RuntimeError, match="status 3: no source is bright enough"):
        psf_models._run_psfex(fits.PrimaryHDU(), {})
