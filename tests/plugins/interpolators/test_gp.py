import numpy as np
import pytest
from scipy import special, stats
from scipy.spatial.distance import cdist

import bench
from bench.tracks.psf.metrics import psf_metrics
from bench_datasets.great10 import Great10
from bench_datasets.survey import Survey
from bench_interpolators import BSpline, GaussianProcess, Kriging, Rbf
from bench_interpolators.hyperparameters import Hyperparameters
from bench_interpolators.vecchia import Likelihood, StarNoise, predecessors


def correlation(x):
    x = np.maximum(x, 1e-12)
    return x ** (5 / 6) * special.kv(5 / 6, x) * 2 ** (1 / 6) / special.gamma(5 / 6)


def rms(x):
    return np.sqrt(np.mean(x**2))


def test_with_all_predecessors_the_likelihood_is_the_exact_one():
    rng = np.random.default_rng(0)
    positions, values, errors = (
        rng.uniform(0, 5, (35, 2)),
        rng.normal(size=35),
        rng.uniform(0.5, 2, 35),
    )
    design, degrees = np.column_stack([np.ones(35), positions]), np.array([0, 1, 1])
    hyper = Hyperparameters(
        log_length=0.5,
        stretch_plus=0.2,
        stretch_cross=-0.1,
        log_field_variance=1.0,
        log_trend_variance=-1.0,
        trend_decay=2.0,
        error_power=1.0,
    )
    likelihood = Likelihood(
        positions=positions,
        earlier=predecessors(positions),
        design=design,
        degrees=degrees,
        values=values,
        noise=StarNoise(errors, inflation=np.ones(35), outliers=np.zeros(35, bool)),
    )
    trend = likelihood.trend(hyper)
    stretched = positions @ hyper.stretch
    covariance = np.e * correlation(cdist(stretched, stretched) / np.exp(0.5)) + np.diag(errors)
    covariance += design * hyper.trend_variances(degrees) @ design.T
    exact = -stats.multivariate_normal(cov=trend.noise_variance * covariance).logpdf(values)
    assert trend.cost + 17.5 * (1 + np.log(2 * np.pi)) == pytest.approx(exact, abs=1e-4)


def test_it_comes_close_to_the_process_that_knows_the_truth_despite_outliers():
    rng = np.random.default_rng(1)
    positions = rng.uniform(0, 30, (1400, 2))
    covariance = correlation(cdist(*[positions * [0.2, 0.6]] * 2))
    field = np.linalg.cholesky(covariance) @ rng.normal(size=1400)
    errors = rng.uniform(0.05, 0.6, 900)
    values = field[:900] + errors * rng.normal(size=900)
    ideal = covariance[900:, :900] @ np.linalg.solve(
        covariance[:900, :900] + np.diag(errors**2), values
    )
    values[:9] += 1e4
    fitted = GaussianProcess(std="field").fit(positions[:900], values, 3 * errors)
    misses = fitted.predict(positions[900:]) - field[900:]
    assert rms(misses) < 1.04 * rms(ideal - field[900:])
    assert 0.85 < rms(misses / fitted.predict_std(positions[900:])) < 1.15


def test_errors_that_follow_the_values_do_not_flatten_the_field():
    problem, truth = Great10(9).make(0, 0)
    values = 3 + problem.values[:, 0]
    plain, given = (
        GaussianProcess().fit(problem.positions, values, e).predict(problem.asked)
        for e in (None, values / 1e3)
    )
    assert rms(given - 3 - truth.values[:, 0]) < 1.02 * rms(plain - 3 - truth.values[:, 0])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("dataset", "rival"),
    [(Great10(8), BSpline), (Great10(9), Rbf), (Great10(11), Kriging), (Survey(1000), BSpline)],
)
def test_it_beats_the_best_classical_method_with_honest_errors(dataset, rival):
    ours, theirs, pulls = [], [], []
    for problem, truth in (dataset.make(index, 0) for index in range(3)):
        for method, scores in ((rival(), theirs), (gp := GaussianProcess(), ours)):
            predicted = method.fit(problem.positions, problem.values, problem.errors).predict(
                problem.asked
            )
            scores.append(psf_metrics(predicted, truth)["sigma2_sys"])
        stars = truth.values if truth.observed is None else truth.observed
        pulls.append((predicted - stars) / gp.predict_std(problem.asked))
    assert np.mean(ours) < np.mean(theirs)
    assert 0.8 < np.mean(np.square(pulls)) < 1.25


@pytest.mark.parametrize("name", ["scipy-rbf", "pykrige", "treegp", "sklearn-gp"])
def test_the_peers_are_set_up_well_enough_to_beat_the_mean(name):
    problem, truth = Survey(300, faintest_snr=200, outlier_share=0).make(0, 0)
    predicted = (
        bench.create_method(name, "psf")
        .fit(problem.positions, problem.values)
        .predict(problem.asked)
    )
    assert ((predicted - truth.values).std(axis=0) < 0.7 * truth.values.std(axis=0)).all()


def test_lenspack_follows_our_signs():
    from bench_datasets.shear_mocks import ShearMock

    field, truth = ShearMock(sky="gaussian", galaxies_per_arcmin2=1e4, mask_percent=0).make(0, 0)
    result = bench.create_method("lenspack:smoothing_arcmin=0.3", "shear").reconstruct(field)
    assert np.corrcoef(result.kappa.ravel(), truth.kappa.ravel())[0, 1] > 0.9
