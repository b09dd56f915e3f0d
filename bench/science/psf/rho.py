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

    def catalogue(values: Array) -> treecorr.Catalog:
        x, y = positions[:, 0], positions[:, 1]
        return treecorr.Catalog(x=x, y=y, g1=values.real, g2=values.imag)

    true = catalogue(e)
    de = catalogue(residual)
    w = catalogue(e * size_residual)
    xi_plus = []
    # In the order of `LABELS`. One catalogue alone is correlated with itself.
    for catalogues in ([de], [true, de], [w], [de, w], [true, w]):
        correlation = treecorr.GGCorrelation(
            min_sep=edges[0], max_sep=edges[-1], nbins=len(edges) - 1, bin_slop=0
        )
        correlation.process(*catalogues, num_threads=1)
        xi_plus.append(correlation.xip)
    # The last is a cross-correlation, which meets each pair in both orders.
    pair_counts = correlation.npairs / 2
    return np.array(xi_plus), pair_counts
