"""Equal methods are seldom told apart, and a true lead is found."""

import pytest

import error_rates

CASES = {case.name: case for case in error_rates.cases()}
QUICK = ("10 fields", "cv, jackknife, 10 folds")


@pytest.mark.parametrize(
    "name",
    [name if name in QUICK else pytest.param(name, marks=pytest.mark.slow) for name in CASES],
)
@pytest.mark.parametrize("methods", [2, 8])
def test_the_rates_of_error(name, methods):
    found = error_rates.rates(CASES[name], methods, runs=2000 if name not in QUICK else 1000)
    assert found.told_apart <= 0.07
    if methods == 2 or not name.startswith("cv"):
        # Six fields are barely enough to put one of eight methods first alone; the manual says 79%.
        assert found.lead_found >= (0.78 if (name, methods) == ("6 fields", 8) else 0.8)
