import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bench


def test_it_equals_scipys_and_ignores_outliers():
    values = np.random.default_rng(0).normal(5, 2, 4000)
    values[:40] = 1e9
    expected = stats.median_abs_deviation(values, scale="normal")
    assert bench.robust_sigma(values) == pytest.approx(expected, rel=1e-5)
    assert bench.robust_sigma(values) == pytest.approx(2, rel=0.05)
    assert bench.robust_sigma([3, -3, 4], centre=0) == pytest.approx(3 * 1.4826)


@given(st.lists(st.sampled_from([0.0, 0.0, 0.0, -2.0, 1e-9, 7e20]), min_size=1, max_size=9))
def test_it_is_fit_to_divide_by_however_many_values_are_equal(values):
    assert 0 < bench.robust_sigma(values) < np.inf


def test_the_fallback_is_measured_from_a_given_centre():
    assert bench.robust_sigma([0, 0, 0, -8], centre=0) == 2
    assert bench.robust_sigma([0, 0, 0, -8]) == pytest.approx(12**0.5)


def test_it_may_be_zero_when_asked():
    assert bench.robust_sigma([1, 1, 1, 5], positive=False) == 0


@pytest.mark.parametrize("values", [[], [1, np.nan], [1, np.inf]])
def test_nothing_and_nan_are_refused(values):
    with pytest.raises(bench.InputError, match="finite"):
        bench.robust_sigma(values)
