import numpy as np
import pytest

from bench_simd import WIDTH, exp, load, log, lookup, store


def mapped(function, x, *before):
    import numba

    @numba.njit
    def run(x, out, *before):
        for start in range(0, len(x), WIDTH):
            store(out, start, function(*before, load(x, start)))

    out = np.empty_like(x)
    run(x, out, *before)
    return out


@pytest.mark.parametrize(
    ("ours", "numpys", "x"),
    [
        (exp, np.exp, np.linspace(-690, 690, 80_000)),
        (log, np.log, np.geomspace(1e-290, 1e290, 80_000)),
    ],
)
def test_elementary_functions_match_numpy(ours, numpys, x):
    np.testing.assert_allclose(mapped(ours, x), numpys(x), rtol=2e-15)


def test_lookup_evaluates_each_piece_and_holds_the_last_value():
    table = np.array([[1.0, 0.0], [-2.0, 1.0]])
    x = np.array([0, 0.25, 0.5, 1, 1.5, 2, 7, 1e300])
    np.testing.assert_allclose(
        mapped(lookup, x, table), [0, 0.25, 0.5, 1, 0, -1, -1, -1], atol=1e-8
    )
