import numpy as np
import pytest
from scipy import special
from scipy.spatial import KDTree

import bench
from bench_datasets.great10 import Features, Great10
from bench_datasets.psf_patterns import von_karman


def test_the_sets_have_the_papers_features():
    def having(**wanted):
        return [n for n in range(1, 27) if wanted.items() <= vars(Features.of(n)).items()]

    assert having(turbulent=True) == [9, 10, 11, 12, 13, 14, 15, 17, 19, 21]
    assert having(profile="airy") == [1, 2, 3, 4, 5, 6, 7, 16, 18, 20]
    assert having(aberration="defocus") == [18, 19]
    assert having(mask_arms=6) == [3, 11, 23]


@pytest.mark.parametrize(
    ("number", "stars", "fwhm"), [(4, 2000, 3), (13, 500, 3), (26, 1000, 1.5), (15, 1000, 6)]
)
def test_a_field_has_its_stars_on_separate_stamps(number, stars, fwhm):
    problem, truth = Great10(number).make(0, 0)
    assert (problem.values.shape, truth.values.shape) == ((stars, 3), (1000, 3))
    assert problem.values[:, 2].mean() == pytest.approx(fwhm, rel=0.03)
    assert KDTree(problem.positions).query(problem.positions, 2, p=np.inf)[0][:, 1].min() > 47


def test_the_plus_mask_is_empty():
    assert np.abs(Great10(2).make(0, 0)[0].positions - 2400).min() > 120


def test_a_field_depends_on_seed_set_and_index_alone():
    values = [
        Great10(n).make(i, seed)[1].values
        for n, i, seed in [(9, 0, 0), (9, 1, 0), (9, 0, 1), (9, 0, 0)]
    ]
    assert [np.array_equal(values[0], other) for other in values[1:]] == [False, False, True]


def test_turbulence_has_the_von_karman_correlation():
    rng = np.random.default_rng(0)
    base, lags = rng.uniform(0, 4000, (4000, 2)), np.array([30.0, 80, 200])
    fields = von_karman(
        np.vstack([base + np.array([lag, 0]) for lag in [0, *lags]]), 400, rng, 8
    ).reshape(4, -1)
    x = 2 * np.pi * lags / 400
    expected = x ** (5 / 6) * special.kv(5 / 6, x) * 2 ** (1 / 6) / special.gamma(5 / 6)
    np.testing.assert_allclose(fields @ fields[0] / fields.shape[1], [1, *expected], atol=0.035)


@pytest.mark.slow
def test_the_calibration_meets_the_paper_within_a_factor_of_two():
    run = bench.run_suite("great10", fields=2)
    means = run.summary.set_index(["group", "method", "metric"])["value"]
    published = run.manifest["suite"]["reference"]["groups"]
    cells = {
        (g, m, k): v for g in published for m in published[g] for k, v in published[g][m].items()
    }
    del cells["turbulent", "kriging", "E_R2"]
    assert len(cells) == 19
    assert {
        cell: means[cell] / v for cell, v in cells.items() if not 0.5 < means[cell] / v < 2
    } == {}
    turbulent = means.xs(("turbulent", "sigma2_sys"), level=("group", "metric"))
    assert turbulent[["idw", "rbf", "kriging"]].max() < turbulent[["polyfit", "bspline"]].min()
