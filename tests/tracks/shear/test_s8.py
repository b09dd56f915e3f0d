from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import RidgeCV

import bench
from bench.tracks.protocol import Field
from bench.tracks.shear import TRACK, s8
from bench_datasets.cosmologies import Cosmologies
from bench_datasets.kappa_map import measured_spectrum

SUITE = """
fields = 30
workers = 1
rank_by = "s8_error"
methods = {methods}
[[datasets]]
name = "cosmologies"
pixels = 64
galaxies_per_arcmin2 = 300
reader_fields = 60
"""
PLUGIN = """
import numpy as np
import bench

class Blind:
    def reconstruct(self, field):
        rng = np.random.default_rng(field.mask.sum())
        amplitude = 1e3 * field.spectrum(1000) ** 0.5
        return bench.Reconstruction(kappa=amplitude * rng.standard_normal(field.mask.shape))

class Broken:
    def reconstruct(self, field):
        raise ValueError("no map today")

class Moody:
    def reconstruct(self, field):
        if field.mask.sum() % 7 == 0:
            raise bench.Skip("not this one")
        return field.shear

@bench.hookimpl
def bench_reconstructors():
    return {"blind": Blind, "broken": Broken, "moody": Moody}
"""


@given(st.integers(0, 99), st.floats(0.1, 10))
def test_the_ridge_is_scikit_learns(seed, noise):
    rng = np.random.default_rng(seed)
    features = rng.normal(size=(40, 8))
    values = features @ rng.normal(size=8) + noise * rng.normal(size=40)
    expected = RidgeCV(40 * s8._PENALTIES).fit(features, values).coef_
    ours = s8.ridge(features - features.mean(axis=0), values - values.mean())
    np.testing.assert_allclose(ours, expected, atol=1e-8)


def white_skies(count, seed):
    rng = np.random.default_rng(seed)
    for value in rng.uniform(0.6, 1, count):
        kappa = value * rng.normal(size=(64, 64))
        yield Field(None, bench.ShearTruth(kappa, None, s8=value, typical_s8=0.8))


def error_of(mapper):
    reader = TRACK.reader(
        (each, {"kappa": mapper(each.truth.kappa)}) for each in white_skies(60, 0)
    )
    answers = ((each, {"kappa": mapper(each.truth.kappa)}) for each in white_skies(60, 1))
    return np.mean([reader(*each)["s8_error"] for each in answers])


def test_the_reader_reads_a_true_map_at_any_scale_and_a_flat_one_not_at_all():
    null = np.mean([TRACK.unread(each)["s8_error"] for each in white_skies(60, 1)])
    assert error_of(lambda kappa: kappa) < 0.1 * null
    assert error_of(lambda kappa: 3 + kappa / 1024) == pytest.approx(error_of(lambda kappa: kappa))
    assert error_of(np.zeros_like) == pytest.approx(null, rel=0.1)


def test_truths_without_s8_are_refused():
    field = Field(None, bench.ShearTruth(np.ones((20, 20)), None))
    with pytest.raises(bench.InputError, match="has no s8"):
        TRACK.reader([(field, {"kappa": field.truth.kappa})])


@pytest.mark.slow
def test_a_fields_sky_follows_its_own_cosmology_and_its_prior_does_not():
    dataset = Cosmologies(sky="gaussian")
    ell = np.geomspace(2000, 6000, 8)
    for index in range(2):
        own = dataset._true_cosmology(index, 0)
        exact = bench.Cosmology(own.omega_m, own.sigma8)
        field, truth = dataset.make(index, 0)
        assert truth.s8 == pytest.approx(own.sigma8 * (own.omega_m / 0.3) ** 0.5)
        assert own.spectrum()(ell) == pytest.approx(exact.spectrum()(ell), rel=0.005, abs=0)
        measured = measured_spectrum(dataset.box(index, 0), dataset.pixel_arcmin)
        assert np.mean(measured(ell) / exact.spectrum()(ell)) == pytest.approx(1, abs=0.05)
        np.testing.assert_array_equal(field.spectrum.cl, bench.Cosmology().spectrum().cl)


@pytest.mark.slow
def test_richer_cosmologies_have_more_haloes():
    from bench_datasets.haloes import halo_kinds

    own = Cosmologies()._true_cosmology(0, 0)
    richer = replace(own, sigma8=1.1 * own.sigma8)
    exact = bench.Cosmology(richer.omega_m, richer.sigma8)
    clusters = [
        halo_kinds(each).per_sr[halo_kinds(each).mass > 2e14].sum() for each in (own, richer, exact)
    ]
    assert clusters[1] > 1.3 * clusters[0]
    assert clusters[1] == pytest.approx(clusters[2], rel=0.01)


@pytest.mark.slow
def test_a_race_by_s8_from_start_to_report(write, cli):
    suite = write("s.toml", SUITE.format(methods=["ks", "blind", "broken", "moody"]))
    plugins = [write("mappers.py", PLUGIN)]
    run = bench.run_suite(suite, out="run", plugins=plugins)
    errors = run.jobs.groupby("method")["s8_error"].mean()
    null = run.controls.query("control == 'null'")["s8_error"].mean()
    assert errors["ks"] < 0.7 * null
    assert errors["blind"] > 0.9 * null
    assert errors["moody"] < null
    broken = run.jobs.query("method == 'broken'")
    assert broken["message"].str.contains("on most fields for the reader.*no map today").all()
    assert "S8 from the peak counts" in (run.folder / "report.html").read_text()

    first = run.jobs.query("method == 'ks' and field == 0").iloc[0]
    assert bench.debug_job("run", "ks")["s8_found"] == pytest.approx(first["s8_found"])
    done = cli("run", suite, "--out", "run", "-m", "ks", "--fields", 31, "--no-report")
    assert "training comes first" not in done.err
    assert bench.load_run("run").jobs.query("method == 'ks'")["s8_error"].notna().sum() == 31

    with pytest.raises(bench.InputError, match="s8_error cannot rank a challenge"):
        bench.create_challenge(suite, "challenge", plugins=plugins)


@pytest.mark.slow
def test_a_suite_may_mix_datasets_with_and_without_s8(write):
    text = SUITE.format(methods=["ks"]) + '[[datasets]]\nname = "shear-mock"\nmask_percent = 50\n'
    with pytest.warns(bench.DataWarning, match="also takes shear-mock by peak_ap"):
        run = bench.run_suite(write("s.toml", text), fields=2, out="run")
    assert (run.folder / "report.html").exists()
