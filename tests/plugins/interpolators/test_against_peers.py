"""Each method against something independent: a peer, a direct sum or an analytic case."""

import numpy as np
import pytest
from pykrige.ok import OrdinaryKriging
from pykrige.uk import UniversalKriging
from scipy.interpolate import LSQBivariateSpline, RBFInterpolator
from scipy.spatial.distance import cdist

from bench_datasets.great10 import Great10
from bench_interpolators import BSpline, Idw, Kriging, Polyfit, Rbf
from bench_interpolators.variogram import MODELS, Lags, fit_variogram

RNG = np.random.default_rng(0)
STARS, ASKED = RNG.uniform(0, 4800, (400, 2)), RNG.uniform(0, 4800, (101, 2))
VALUES = np.sin(STARS / 900) + RNG.normal(0, 0.05, STARS.shape) + 3


def rms(x):
    return np.sqrt(np.mean(x**2))


def gaussian_field(positions, covariance, seed):
    root = np.linalg.cholesky(covariance + 1e-9 * np.eye(len(positions)))
    return root @ np.random.default_rng(seed).normal(size=len(positions))


@pytest.mark.parametrize(
    ("kernel", "settings"),
    [
        ("linear", {}),
        ("linear", {"degree": 2, "smoothing": 40.0}),
        ("thin_plate_spline", {}),
        ("thin_plate_spline", {"smoothing": 1e4}),
        ("cubic", {}),
        ("quintic", {}),
        ("multiquadric", {"epsilon": 0.01}),
        ("multiquadric", {"epsilon": 0.01, "smoothing": 0.1, "degree": 1}),
        ("inverse_multiquadric", {"epsilon": 0.01}),
        ("inverse_quadratic", {"epsilon": 0.01, "degree": -1}),
        ("gaussian", {"epsilon": 0.005}),
    ],
)
def test_rbf_equals_scipy(kernel, settings):
    theirs = RBFInterpolator(STARS, VALUES, neighbors=30, kernel=kernel, **settings)(ASKED)
    ours = Rbf(kernel=kernel, **settings).fit(STARS, VALUES).predict(ASKED)
    np.testing.assert_allclose(ours, theirs, rtol=1e-8)


def test_rbf_chooses_a_kernel_for_each_column():
    values = np.column_stack([np.sin(STARS[:, 0] / 900), RNG.normal(size=400)])
    chosen = Rbf().fit(STARS, values).predict(ASKED)
    for column, kernel in enumerate(["cubic", "linear"]):
        expected = Rbf(kernel=kernel).fit(STARS, values[:, column]).predict(ASKED)
        np.testing.assert_allclose(chosen[:, column], expected, atol=1e-10)


# PyKrige's range is where a model nears its sill; ours is the `a` of the paper's Table 7.
@pytest.mark.parametrize(
    ("model", "ours", "theirs"),
    [
        ("spherical", {"range": 900}, {"psill": 2.0, "range": 900}),
        ("exponential", {"range": 300}, {"psill": 2.0, "range": 900}),
        ("gaussian", {"range": 400}, {"psill": 2.0, "range": 700}),
        ("power", {"exponent": 1.4}, {"scale": 2.0, "exponent": 1.4}),
    ],
)
@pytest.mark.parametrize("nugget", [0.0, 0.1])
def test_kriging_equals_pykrige(model, ours, theirs, nugget):
    asked = np.vstack([ASKED, STARS[:3]])
    peer = OrdinaryKriging(*STARS.T, VALUES[:, 0], model, theirs | {"nugget": nugget})
    mean, variance = peer.execute("points", *asked.T, backend="loop", n_closest_points=20)
    fitted = Kriging(model=model, sill=2.0, nugget=nugget, **ours).fit(STARS, VALUES[:, 0])
    np.testing.assert_allclose(fitted.predict(asked), mean, rtol=1e-8)
    np.testing.assert_allclose(fitted.predict_std(asked) ** 2, variance, rtol=1e-8, atol=1e-9)


def test_kriging_with_drift_equals_pykrige():
    settings = {"psill": 2.0, "range": 900, "nugget": 0.1}
    peer = UniversalKriging(
        *STARS[:60].T, VALUES[:60, 0], "spherical", settings, drift_terms=["regional_linear"]
    )
    mean, variance = peer.execute("points", *ASKED.T)
    fitted = Kriging(60, "spherical", drift=1, sill=2, range=900, nugget=0.1).fit(
        STARS[:60], VALUES[:60, 0]
    )
    np.testing.assert_allclose(fitted.predict(ASKED), mean, rtol=1e-8)
    np.testing.assert_allclose(fitted.predict_std(ASKED) ** 2, variance, rtol=1e-8)


@pytest.mark.parametrize(
    ("model", "shape"),
    [
        ("spherical", lambda h: np.where(h < 60, 1.5 * h / 60 - 0.5 * (h / 60) ** 3, 1)),
        ("exponential", lambda h: 1 - np.exp(-h / 30)),
        ("gaussian", lambda h: 1 - np.exp(-((h / 40) ** 2))),
        ("power", lambda h: (h / 100) ** 1.5),
    ],
)
def test_the_variogram_fit_finds_the_model(model, shape):
    lags = Lags.of(np.linspace(1, 100, 3000))
    found = fit_variogram(lags, 0.3 + 2 * shape(lags.distances), MODELS)
    assert found.model == model
    assert found.nugget == pytest.approx(0.3, rel=0.15)


def test_kriging_is_never_led_far_astray_by_its_shortest_lag():
    for problem, truth in (Great10(11).make(index, 0) for index in (4, 13, 22, 23)):
        misses = [
            m.fit(problem.positions, problem.values).predict(problem.asked) - truth.values
            for m in (Kriging(), Rbf())
        ]
        assert rms(misses[0]) < 1.03 * rms(misses[1])


def test_kriging_variance_is_honest_and_anisotropy_helps_a_stretched_field():
    positions = np.random.default_rng(1).uniform(0, 1, (1500, 2))
    stretched = positions @ [[1, 3], [1, -3]]
    field = gaussian_field(positions, np.exp(-cdist(stretched, stretched) / 0.4), 2)
    errors = {}
    for anisotropic in (False, True):
        fitted = Kriging(anisotropic=anisotropic).fit(positions[:900], field[:900])
        errors[anisotropic] = fitted.predict(positions[900:]) - field[900:]
        assert 0.8 < rms(errors[anisotropic] / fitted.predict_std(positions[900:])) < 1.2
    assert rms(errors[True]) < 0.95 * rms(errors[False])


@pytest.mark.parametrize(("power", "smoothing"), [(2, 0), (3.5, 40), (0, 0)])
def test_idw_equals_the_direct_sum(power, smoothing):
    distances = cdist(ASKED, STARS)
    weights = (distances + smoothing) ** -power * (distances <= np.sort(distances)[:, [9]])
    expected = weights @ VALUES / weights.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(
        Idw(power, 10, smoothing).fit(STARS, VALUES).predict(ASKED), expected
    )


def test_polyfit_equals_weighted_least_squares_on_monomials():
    def monomials(xy):
        x, y = (xy / 2400 - 1).T
        return np.column_stack([x**i * y**j for i in range(6) for j in range(6 - i)])

    errors = np.random.default_rng(2).uniform(0.5, 2, 400)
    coefficients = np.linalg.lstsq(monomials(STARS) / errors[:, None], VALUES[:, 0] / errors, None)[
        0
    ]
    ours = Polyfit().fit(STARS, VALUES[:, 0], errors).predict(ASKED)
    np.testing.assert_allclose(ours, monomials(ASKED) @ coefficients, rtol=1e-10)


def test_bspline_without_smoothing_equals_fitpack():
    low, high = STARS.min(axis=0), STARS.max(axis=0)
    knots = np.linspace(low, high, 5)[1:-1].T
    inside = np.clip(ASKED, low, high)
    theirs = LSQBivariateSpline(*STARS.T, VALUES[:, 0], *knots).ev(*inside.T)
    ours = BSpline(smoothing=1e-11, segments=4).fit(STARS, VALUES[:, 0]).predict(inside)
    np.testing.assert_allclose(ours, theirs, rtol=1e-5)


@pytest.mark.parametrize("noise", [0.003, 0.5])
def test_bspline_chooses_nearly_the_best_smoothing(noise):
    values = np.sin(STARS[:, 0] / 700) + np.random.default_rng(3).normal(0, noise, 400)

    def error(smoothing):
        return rms(BSpline(smoothing).fit(STARS, values).predict(ASKED) - np.sin(ASKED[:, 0] / 700))

    assert error("auto") < 1.35 * min(map(error, np.logspace(-5, 4, 10)))
