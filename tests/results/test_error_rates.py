"""Equal methods are seldom told apart, and a true lead is found."""

import pytest

import error_rates

CASES = {case.name: case for case in error_rates.cases()}
QUICK = ("10 fields", "cv, jackknife, 10 folds")


@pytest.mark.parametrize(
    "name",
    [name if name in QUICK else pytest.param(name, marks=pytest.mark.slow) for name in CASES],
)
@pytest.mark.parametrize("methods", [2, pytest.param(8, marks=pytest.mark.slow)])
def test_the_rates_of_error(name, methods):
    found = error_rates.rates(CASES[name], methods, runs=2000)
    assert found.told_apart <= 0.06
    if methods == 2:
        # Six folds that share most of their stars fall just short, as the manual says.
        is_barely_enough = name in ("cv, blocks, 6 folds", "cv, jackknife, 6 folds")
        assert found.lead_found >= (0.77 if is_barely_enough else 0.8)
    elif name in ("10 fields", "50 fields", "10 fields, tuned"):
        # Among eight tuned methods the manual has 79%.
        assert found.lead_found >= (0.77 if "tuned" in name else 0.8)


@pytest.mark.slow
@pytest.mark.parametrize("methods", [3, 4, 20])
def test_any_number_of_equal_methods_tie(methods):
    assert error_rates.rates(CASES["10 fields"], methods, runs=1000).told_apart <= 0.06
