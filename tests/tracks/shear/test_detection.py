"""Matching peaks, and their average precision."""

import numpy as np
import pytest
from sklearn.metrics import average_precision_score

from bench import Aperture
from bench.tracks.protocol import Field, answer_of
from bench.tracks.scoring import scored
from bench.tracks.shear import TRACK
from bench.tracks.shear.detection import Detections
from bench_datasets.shear_mocks import ShearMock
from bench_reconstructors import GaussianSmoothing, Wiener, ZeroFill

INSIDE = np.ones((30, 30), bool)


def detections(peaks, true):
    mass = np.zeros(INSIDE.shape)
    mass[tuple(np.transpose(peaks))] = np.arange(len(peaks), 0, -1)
    return Detections.of(mass, INSIDE, np.array(true), Aperture(1.0))


def test_a_case_worked_on_paper():
    """A hit, a second peak on the same cluster, a near miss, a hit; one cluster is never found."""
    found = detections([(5, 6), (5, 4), (16, 17), (25, 7)], [(5, 5), (15, 15), (25, 5)])
    assert found.is_true.tolist() == [True, False, False, True]
    assert found.average_precision() == pytest.approx((1 / 1 + 2 / 4 + 0) / 3)
    assert found.above(1.5) == pytest.approx((1 / 3, 1 / 3))
    assert found.curve().mean() == pytest.approx(found.average_precision(), abs=0.03)


def test_it_equals_scikit_learns_where_every_cluster_is_found():
    rng = np.random.default_rng(0)
    peaks = rng.permutation(4 * np.indices((6, 6)).reshape(2, -1).T + 3)
    is_true = rng.random(36) < 0.3
    expected = average_precision_score(is_true, -np.arange(36))
    assert detections(peaks, peaks[is_true]).average_precision() == pytest.approx(expected)


def metrics_of(method, dataset, index=0):
    field = Field(*dataset.make(index, 0))
    answers = {name: answer_of(TRACK, method, p) for name, p in TRACK.problems(field).items()}
    return scored(TRACK, field, answers, index)[0]


def test_a_method_that_shrinks_every_peak_still_has_a_completeness_and_a_purity():
    found = metrics_of(Wiener(tolerance=1e-3), ShearMock())
    assert min(found["completeness_fixed"], found["purity_fixed"]) > 0.2
    assert found["peak_ap"] > 5 * found["peak_ap_chance"]


@pytest.mark.parametrize("settings", [{"pixel_arcmin": 7}, {"aperture_arcmin": 12}])
def test_the_aperture_follows_the_dataset(settings):
    dataset = ShearMock(sky="lognormal", pixels=64, galaxies_per_arcmin2=1e4, **settings)
    usual = ShearMock(sky="lognormal", pixels=64, galaxies_per_arcmin2=1e4)
    found = metrics_of(ZeroFill(), dataset)
    assert found["peak_ap"] > 0.5
    assert found["map_rmse"] < metrics_of(ZeroFill(), usual)["map_rmse"]


def test_smoothing_equals_a_direct_sum():
    field, _ = ShearMock(sky="gaussian", pixels=24).make(0, 0)
    y, x = np.indices((24, 24))
    kernel = np.exp(-0.5 * ((x - 12) ** 2 + (y - 11) ** 2) * (field.pixel_arcmin / 1.5) ** 2)
    found = GaussianSmoothing(1.5).reconstruct(field).shear[11, 12]
    assert found == pytest.approx(np.sum(kernel * field.shear) / kernel.sum(), rel=1e-3)
