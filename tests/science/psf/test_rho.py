"""The rho statistics, against a sum over pairs and TreeCorr."""

import numpy as np
import treecorr

from bench.science.psf.rho import PairBins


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
    measured = PairBins(positions, edges).rho_statistics(e, de, size)
    np.testing.assert_allclose(measured, expected, atol=1e-12)

    x, y = positions.T
    correlation = treecorr.GGCorrelation(min_sep=5, max_sep=80, nbins=4, brute=True)
    catalogues = [treecorr.Catalog(x=x, y=y, g1=g.real, g2=g.imag) for g in (e, de)]
    correlation.process(*catalogues, num_threads=1)
    np.testing.assert_allclose(measured[1], correlation.xip, atol=1e-6)
