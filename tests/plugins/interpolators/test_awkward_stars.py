import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bench
import bench_interpolators

pytestmark = pytest.mark.filterwarnings("ignore::bench.DataWarning", "error::RuntimeWarning")
METHODS = bench_interpolators.bench_interpolators()
METHODS["universal"] = lambda: bench_interpolators.Kriging(drift=2, anisotropic=True)
METHODS["thin-plate"] = lambda: bench_interpolators.Rbf("thin_plate_spline")


@pytest.fixture(params=METHODS, scope="module")
def predict(request):
    def predict(positions, values, asked, errors=None):
        method = METHODS[request.param]().fit(positions, values, errors)
        if hasattr(method, "predict_std"):
            assert np.isfinite(method.predict_std(asked)).all()
        return method.predict(asked)

    return predict


def field(count=150, seed=0):
    rng = np.random.default_rng(seed)
    positions, asked = rng.uniform(0, 100, (count, 2)), rng.uniform(5, 95, (40, 2))
    return positions, plane(positions) + rng.normal(0, 0.002, (count, 2)), asked


def plane(positions):
    return 1 + positions / 100


@pytest.mark.parametrize("offset", [0, 1e-11])
def test_duplicates(predict, offset):
    positions, values, asked = field()
    doubled = (
        np.vstack([positions, positions[:30] + offset]),
        np.vstack([values, values[:30] + 0.01]),
    )
    np.testing.assert_allclose(predict(*doubled, asked), plane(asked), atol=0.1)


@pytest.mark.parametrize("direction", [(1, 0), (0, 1), (0.6, 0.8)])
@pytest.mark.parametrize("thickness", [0, 1e-4])
def test_collinear_stars(predict, direction, thickness):
    positions, values, asked = field()
    line = positions[:, :1] * direction + thickness * positions[::-1] / 100
    predicted = predict(line, values[:, 0], asked)
    inside = asked @ direction < 98
    np.testing.assert_allclose(predicted[inside], 1 + (asked @ direction)[inside] / 100, atol=0.1)
    assert np.abs(predicted).max() < 5


@pytest.mark.parametrize("constant", [0.0, 7.25])
def test_a_constant_column(predict, constant):
    positions, values, asked = field()
    values[:, 1] = constant
    np.testing.assert_allclose(predict(positions, values, asked)[:, 1], constant, atol=1e-9)


@pytest.mark.parametrize("count", [2, 3, 4, 7, 14])
def test_few_stars_give_no_wild_surface(predict, count):
    positions, values, asked = field(count)
    assert np.abs(predict(positions, values, asked) - 1.5).max() < 2


def test_polyfit_says_when_it_lowers_its_degree():
    with pytest.warns(bench.DataWarning, match="used degree 2"):
        bench_interpolators.Polyfit().fit(*field(14)[:2])


@pytest.mark.parametrize(
    ("positions", "values", "words"),
    [
        (np.ones((9, 2)), np.arange(9), "one point"),
        (np.ones((1, 2)), [1], "only one star"),
        (np.ones((0, 2)), [], "no stars"),
        (np.eye(2), np.arange(3), "2 positions"),
        (np.eye(3), np.arange(3), r"\(n, 2\)"),
        (np.eye(2), [np.nan, np.nan], "no usable"),
    ],
)
def test_impossible_input_is_refused(predict, positions, values, words):
    with pytest.raises(bench.InputError, match=words):
        predict(positions, values, [[0, 0]])


def test_a_nan_costs_only_that_value(predict):
    positions, values, asked = field()
    spoilt = values.copy()
    spoilt[3, 0] = np.nan
    with pytest.warns(bench.DataWarning, match="dropped 1 "):
        predicted = predict(positions, spoilt, asked)
    without = predict(np.delete(positions, 3, 0), np.delete(values[:, 0], 3), asked)
    np.testing.assert_allclose(predicted[:, 0], without)
    np.testing.assert_allclose(predicted[:, 1], predict(positions, values[:, 1], asked))


def test_any_kind_of_array_gives_the_same(predict):
    positions, values, asked = (np.round(1000 * array) for array in field())
    expected = predict(positions, values, asked)
    kinds = [np.ndarray.tolist, np.ma.masked_invalid, np.asfortranarray, lambda a: a.astype(">f8")]
    kinds += [lambda a: a.astype(int), lambda a: np.broadcast_to(a, a.shape)]
    for kind in kinds:
        np.testing.assert_array_equal(predict(kind(positions), kind(values), kind(asked)), expected)


@given(seed=st.integers(0, 99), scale=st.sampled_from([0.01, 1, 1e3]))
def test_units_origin_and_order_do_not_matter(predict, seed, scale):
    positions, values, asked = field(60, seed)
    order = np.random.default_rng(seed).permutation(60)
    moved = predict(1e6 + scale * positions[order], 1e-9 * values[order], 1e6 + scale * asked)
    np.testing.assert_allclose(moved * 1e9, predict(positions, values, asked), atol=1e-4)


@pytest.mark.parametrize("name", METHODS)
def test_a_refused_fit_leaves_nothing_to_predict_from(name):
    positions, values, _ = field()
    method = METHODS[name]().fit(positions, values)
    with pytest.raises(bench.InputError, match="one point"):
        method.fit(np.ones((9, 2)), np.arange(9))
    with pytest.raises(bench.InputError, match="call fit"):
        method.predict([[0, 0]])
