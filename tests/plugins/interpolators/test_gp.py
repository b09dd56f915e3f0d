from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats
from scipy.spatial.distance import cdist

import bench
from bench.tracks.psf.metrics import psf_metrics
from bench_datasets.gaps import Gaps
from bench_datasets.great10 import Great10
from bench_datasets.survey import Survey
from bench_interpolators import BSpline, GaussianProcess, Kriging, Rbf
from bench_interpolators.gp.cells import shared_neighbours
from bench_interpolators.gp.hyperparameters import Hyperparameters
from bench_interpolators.gp.vecchia import Likelihood, StarNoise, predecessors
from bench_interpolators.gp.weighting import Known, weighted
from bench_interpolators.local.neighbours import Neighbours


def correlation(x, nu=5 / 6):
    x = np.maximum(x, 1e-12)
    return x**nu * special.kv(nu, x) * 2 ** (1 - nu) / special.gamma(nu)


def rms(x):
    return np.sqrt(np.mean(x**2))


WIDTHS = 256 / 2.0 ** np.arange(14)
HYPER = Hyperparameters(
    log_variance=1.0,
    log_length=0.0,
    log_wide_variance=0.5,
    log_wide_length=1.5,
    stretch_plus=0.2,
    stretch_cross=-0.1,
    log_trend_variance=-1.0,
)


def mixture(hyper, distances):
    return np.exp(-((distances[..., None] / WIDTHS) ** 2)) @ hyper.mixture(WIDTHS)[0]


@pytest.fixture
def stars():
    rng = np.random.default_rng(0)
    positions, errors = rng.uniform(0, 5, (33, 2)), rng.uniform(0.5, 2, 33)
    return {
        "positions": positions,
        "earlier": predecessors(positions, 32),
        "widths": WIDTHS,
        "design": np.column_stack([np.ones(33), positions]),
        "degrees": np.array([0, 1, 1]),
        "values": rng.normal(size=33),
        "noise": StarNoise(errors, inflation=np.ones(33), outliers=np.zeros(33, bool)),
    }


@pytest.mark.parametrize("nu", [0.5, 5 / 6, 1.5])
def test_the_mixture_of_gaussians_is_a_sum_of_two_materns(nu):
    hyper, r = replace(HYPER, log_smoothness=np.log(nu)), np.geomspace(0.1, 30, 50)
    exact = np.e * correlation(r, nu) + np.exp(0.5) * correlation(r / np.exp(1.5), nu)
    assert mixture(hyper, r) == pytest.approx(exact, abs=0.03 * exact[0])


def test_with_all_predecessors_the_likelihood_is_the_exact_one(stars):
    likelihood, design = Likelihood(**stars), stars["design"]
    trend = likelihood.marginalise(HYPER, likelihood.whiten(HYPER, 32, all_stars=True))
    stretched = stars["positions"] @ HYPER.stretch
    covariance = mixture(HYPER, cdist(stretched, stretched))
    covariance += np.diag(stars["noise"].squared_errors)
    # The mean is free. A variance of 1e6 is as good, and differs by a known factor in volume.
    variances = HYPER.trend_variances(stars["degrees"])
    covariance += design * np.minimum(variances, 1e6) @ design.T
    exact = -stats.multivariate_normal(cov=trend.noise_variance * covariance).logpdf(
        stars["values"]
    )
    exact += np.log(variances[0] / 1e6) / 2
    assert trend.cost + 16.5 * (1 + np.log(2 * np.pi)) == pytest.approx(exact, abs=1e-3)


def test_the_analytic_gradient_is_that_of_the_cost(stars):
    likelihood = Likelihood(**stars)
    # The slopes by the stretch are those about the present plane, so they are exact at none.
    hyper = replace(HYPER, stretch_plus=0.0, stretch_cross=0.0)

    def cost(step):
        moved = Hyperparameters.from_vector(hyper.vector + step)
        return likelihood.marginalise(moved, likelihood.whiten(moved, 10, all_stars=True)).cost

    trial = likelihood.trial(hyper, 10)
    trend = likelihood.marginalise(hyper, trial.whitened)
    scores = likelihood.local_score(trial, trend), likelihood.trend_score(hyper, trend)
    differences = [(cost(step) - cost(-step)) / 2e-3 for step in 1e-3 * np.eye(10)]
    gradient = np.concatenate([score.gradient for score in scores])
    assert gradient == pytest.approx(differences, rel=2e-3, abs=2e-3)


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


@pytest.mark.slow
def test_its_errors_are_honest_across_large_gaps_in_rough_fields_on_two_scales():
    covered = []
    for problem, truth in (Gaps().make(index, 0) for index in range(12)):
        gp = GaussianProcess().fit(problem.positions, problem.values)
        misses = gp.predict(problem.asked) - truth.values
        covered.append(np.abs(misses) < 1.96 * gp.predict_std(problem.asked))
    assert 0.93 < np.mean(covered) < 0.97


@given(st.integers(0, 99), st.integers(1, 20))
def test_shared_weights_are_those_of_a_dense_solution(seed, size):
    rng = np.random.default_rng(seed)
    known = Known(rng.uniform(0, 5, (30, 2)), rng.uniform(0.1, 1, 30), rng.normal(size=(30, 9)))
    counts = rng.integers(1, 5, 11)
    near = np.array([rng.permutation(30)[:size] for _ in counts])
    targets = rng.uniform(0, 5, (counts.sum(), 2))
    found, variances = weighted(known, HYPER.field(WIDTHS), targets, near, counts)
    for target, own, row, variance in zip(
        targets, near.repeat(counts, axis=0), found, variances, strict=True
    ):
        places = known.positions[own]
        among = mixture(HYPER, cdist(places, places)) + np.diag(known.noise[own])
        toward = mixture(HYPER, np.hypot(*(places - target).T))
        weights = np.linalg.solve(among, toward)
        assert row == pytest.approx(weights @ known.table[own], abs=1e-5)
        assert variance == pytest.approx(mixture(HYPER, np.zeros(())) - weights @ toward, abs=1e-5)


@given(st.integers(0, 99), st.sampled_from([1, 3, 16, 64]), st.sampled_from([1, 1e-2]))
def test_a_cell_holds_its_targets_nearest_star_however_the_stars_crowd(seed, count, crowding):
    rng = np.random.default_rng(seed)
    places = np.vstack([rng.uniform(0, 20, (200, 2)), 7 + crowding * rng.normal(size=(200, 2))])
    targets = rng.permutation(np.vstack([places, rng.uniform(0, 20, (200, 2))]))
    cells = list(shared_neighbours(Neighbours(places), targets, count))
    rows = np.concatenate([each.rows for each in cells])
    near = np.vstack([each.near.repeat(each.counts, axis=0) for each in cells])
    assert sorted(rows) == list(range(len(targets)))
    reached = np.linalg.norm(places[near] - targets[rows, None], axis=-1).min(axis=1)
    nearest = cdist(targets[rows], places).min(axis=1)
    assert not reached[nearest == 0].any()
    assert np.mean(reached > nearest + 1e-12) < (0.02 if count > 3 else 0.4)


def test_a_prediction_does_not_depend_on_the_other_targets():
    problem, _ = Gaps().make(0, 0)
    method = GaussianProcess()
    method.fit(problem.positions, problem.values, problem.errors)
    together = method.predict(problem.asked)[:5]
    alone = [method.predict(place[None])[0] for place in problem.asked[:5]]
    np.testing.assert_allclose(alone, together, rtol=1e-9)


def test_intervals_in_wide_gaps_follow_how_rough_the_field_is_there():
    rng = np.random.default_rng(0)
    y, x = np.indices((120, 240))
    frequencies = np.hypot(np.fft.fftfreq(120)[:, None], np.fft.rfftfreq(240))
    red = np.fft.irfft2(np.fft.rfft2(rng.normal(size=x.shape)) / np.hypot(frequencies, 0.03) ** 1.4)
    is_rough = x >= 120
    values = np.where(is_rough, 3, 1) * red / red.std() + 0.02 * rng.normal(size=x.shape)
    in_gap = np.hypot(x % 30 - 15, y % 30 - 15) < 10
    method = GaussianProcess()
    method.fit(np.column_stack([x[~in_gap], y[~in_gap]]), values[~in_gap])
    for side in (in_gap & is_rough, in_gap & ~is_rough):
        asked = np.column_stack([x[side], y[side]])
        is_covered = np.abs(method.predict(asked) - values[side]) < 1.96 * method.predict_std(asked)
        assert 0.91 < is_covered.mean() < 0.998


@pytest.mark.parametrize("seed", range(4))
def test_a_smooth_field_far_above_the_noise_is_followed_to_its_edges(seed):
    """A rough fit takes the outer stars for outliers, and its error is then ten times the noise."""
    rng = np.random.default_rng(seed)
    places = rng.random((2500, 2))
    field = 300 * np.sin(9 * places[:, 0]) * np.cos(7 * places[:, 1])
    method = GaussianProcess().fit(places[:500], field[:500] + rng.normal(size=500))
    assert np.std(method.predict(places[500:]) - field[500:]) < 2
