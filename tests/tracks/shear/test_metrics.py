"""The metrics of the shear track."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import ndimage

import bench
from bench.core.errors import InvalidAnswer
from bench.tracks.answers import validated
from bench.tracks.protocol import Field, answer_of
from bench.tracks.shear import TRACK
from bench.tracks.shear.maps import shear_in
from bench_datasets.shear_mocks import ShearMock


def test_the_true_shear_scores_perfectly():
    problem, truth = ShearMock().make(0, 0)
    field = Field(replace(problem, mask=np.ones_like(problem.mask)), truth)
    answers = {
        name: {"g1": p.shear.real, "g2": p.shear.imag} for name, p in TRACK.problems(field).items()
    }
    answers["main"] = answers["unmasked"] = {
        "g1": truth.shear.real,
        "g2": truth.shear.imag,
        "kappa": truth.kappa + 1,
    }
    with np.errstate(all="ignore"):
        scores = TRACK.score(field, answers, 0).metrics
    perfect = {
        "map_rmse": 0,
        "kappa_rmse": 0,
        "kappa_r": 1,
        "completeness": 1,
        "purity": 1,
        "mask_bias": 1,
    }
    assert {name: scores[name] for name in perfect} == pytest.approx(perfect, abs=2e-6)


def test_a_convergence_scores_alike_whatever_comes_with_it():
    field = Field(*ShearMock(pixels=48, sky="lognormal").make(0, 0))
    shear = field.problem.shear
    kappa = ndimage.gaussian_filter(bench.kaiser_squires(shear).real, 1)
    attached = [
        {},
        {"shear": shear},
        {"shear": field.truth.shear},
        {"shear": 0 * shear, "weights": np.abs(field.truth.kappa)},
    ]
    found = []
    for more in attached:
        method = SimpleNamespace(
            reconstruct=lambda _, more=more: bench.Reconstruction(kappa=kappa, **more)
        )
        answers = {name: answer_of(TRACK, method, p) for name, p in TRACK.problems(field).items()}
        with np.errstate(all="ignore"):
            found.append(TRACK.score(field, answers, 0).metrics)
        del found[-1]["shear_rmse"]
    for metrics in found[1:]:
        np.testing.assert_equal(metrics, found[0])


@pytest.mark.parametrize("shape", [(40, 40), (31, 52)])
def test_a_lens_has_the_aperture_mass_and_the_shear_of_its_formulas(shape):
    y, x = np.indices(shape)
    offsets = x - 15 + 1j * (y - 16)
    squares = np.maximum(np.abs(offsets) ** 2 / 8, 1e-9)
    kappa = np.exp(-squares)
    # The tangential shear is the mean convergence inside a circle, less that on it.
    shear = -(-np.expm1(-squares) / squares - kappa) * np.exp(2j * np.angle(offsets))
    aperture = bench.Aperture(1.0)
    inside = aperture.interior(shape)
    mass = aperture.mass_of_kappa(kappa + 5)
    np.testing.assert_allclose(mass[inside], aperture.mass(shear).real[inside], atol=2e-4)
    np.testing.assert_allclose(shear_in({"kappa": kappa + 5})[inside], shear[inside], atol=0.01)


def test_an_answer_needs_a_shear_or_a_convergence():
    method = SimpleNamespace(reconstruct=lambda _: bench.Reconstruction())
    with pytest.raises(InvalidAnswer, match="kappa="):
        answer_of(TRACK, method, TRACK.example())
    with pytest.raises(InvalidAnswer, match="no g2, and no kappa"):
        validated({"g1": np.zeros((32, 32))}, TRACK.slots(TRACK.example()))
