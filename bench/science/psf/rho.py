"""Rho statistics: the correlations of PSF residuals that leak into cosmic shear."""

import numpy as np
import scipy

from bench.core.arrays import Array

LABELS = ("⟨δe* δe⟩", "⟨e* δe⟩", "⟨w* w⟩", "⟨δe* w⟩", "⟨e* w⟩")


class PairBins:
    """All pairs of some stars, binned by their separation, for any number of residuals.

    Attributes
    ----------
    counts : (bins,) array
        The number of pairs in each bin.
    """

    def __init__(self, positions: Array, edges: Array) -> None:
        count = len(positions)
        bins = len(edges) - 1
        first, second = (
            scipy.spatial.KDTree(positions).query_pairs(edges[-1], output_type="ndarray").T
        )
        x, y = positions.T.astype(float)
        squares = (x[first] - x[second]) ** 2 + (y[first] - y[second]) ** 2
        places = np.searchsorted(edges**2, squares, side="right") - 1
        inside = (places >= 0) & (places < bins)
        rows = (places * count + first)[inside]
        # Row (bin, i) sums over the stars j > i that are that far from star i.
        cells = np.ones(len(rows)), (rows, second[inside])
        self._partners = scipy.sparse.csr_array(cells, shape=(bins * count, count))
        self.counts = np.bincount(places[inside], minlength=bins)

    def rho_statistics(self, e: Array, residual: Array, size_residual: Array) -> Array:
        """(5, bins) xi+ of rho 1 to 5; 0 in an empty bin.

        `e` is the true complex ellipticity, `residual` truth minus prediction, and `size_residual`
        the same for T, over T. Then w = e dT / T.
        """
        fields = np.column_stack([e, residual, e * size_residual]).astype(complex)
        summed = (self._partners @ fields.view(float)).view(complex)
        # xi+ is the real part of a* b, in any axes. Each pair counts in both orders.
        products = (fields.conj().T @ summed.reshape(len(self.counts), *fields.shape)).real
        means = (products + products.swapaxes(1, 2)).T / np.maximum(2 * self.counts, 1)
        true, de, w = range(3)
        return np.array([means[de, de], means[true, de], means[w, w], means[de, w], means[true, w]])
