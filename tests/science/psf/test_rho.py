"""The rho statistics, against a sum over pairs."""

import numpy as np

from bench.science.psf.rho import rho_statistics


def test_rho_statistics_equal_a_sum_over_pairs():
    rng = np.random.default_rng(0)
    positions, size, edges = (
        rng.uniform(0, 100, (150, 2)),
        rng.normal(size=150),
        np.geomspace(5, 80, 5),
    )
    e, de = rng.normal(size=(2, 150, 2)) @ [1, 1j]
    bins = np.digitize(np.linalg.norm(positions[:, None] - positions, axis=-1), edges)
    pairs = [(de, de), (e, de), (e * size, e * size), (de, e * size), (e, e * size)]
    expected = [
        [(a.conj()[:, None] * b).real[bins == n].mean() for n in range(1, 5)] for a, b in pairs
    ]
    np.testing.assert_allclose(
        rho_statistics(positions, e, de, size, edges)[0], expected, atol=2e-3
    )
