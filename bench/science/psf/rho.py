"""Rho statistics: the correlations of PSF residuals that leak into cosmic shear."""

import numpy as np

from bench.core.arrays import Array

LABELS = ("⟨δe* δe⟩", "⟨e* δe⟩", "⟨w* w⟩", "⟨δe* w⟩", "⟨e* w⟩")


def rho_statistics(
    positions: Array, e: Array, residual: Array, size_residual: Array, edges: Array
) -> tuple[Array, Array]:
    """(5, bins) xi+ of rho 1 to 5 between logarithmic `edges`, and the pairs in each bin.

    `e` is the true complex ellipticity, `residual` truth minus prediction, and `size_residual` the
    same for T, over T. Then w = e dT / T.
    """
    import treecorr

    true, de, w = (
        treecorr.Catalog(x=positions[:, 0], y=positions[:, 1], g1=g.real, g2=g.imag)
        for g in (e, residual, e * size_residual)
    )
    found = []
    for pair in ((de,), (true, de), (w,), (de, w), (true, w)):
        correlation = treecorr.GGCorrelation(
            min_sep=edges[0], max_sep=edges[-1], nbins=len(edges) - 1, bin_slop=0
        )
        correlation.process(*pair, num_threads=1)
        found.append(correlation.xip)
    return np.array(found), correlation.npairs / 2
