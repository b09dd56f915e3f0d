"""How rough the field is around a target. A real one is rougher in some places than in others."""

import numpy as np

from bench import Array

_MOST_CHI2 = 25.0
_SHARED_MISSES = 2
"""Neighbours' misses are correlated, so their mean varies like that of so many times fewer."""
_LEAST_SIGMAS = 3


class Roughness:
    """From each star's chi-squared against its neighbours, and the (stars, some) `others`."""

    def __init__(self, chi2: Array, others: Array) -> None:
        self._chi2 = np.minimum(chi2, _MOST_CHI2)
        departures = self._chi2 - self._chi2.mean()
        # The nearest would share a star's miss even in an even field.
        farther = others[:, others.shape[1] // 2 :]
        products = departures * departures[farther].mean(axis=1)
        chance = _LEAST_SIGMAS * products.std() / np.sqrt(len(products))
        self._between_places = max(products.mean() - chance, 0)
        self._between_stars = departures.var()

    def factors(self, near: Array) -> Array:
        """On the field's variance, for each row of stars; 1 unless the places clearly differ."""
        if not self._between_places:
            return np.ones(len(near))
        doubt = _SHARED_MISSES * self._between_stars / near.shape[1]
        share = self._between_places / (self._between_places + doubt)
        return (1 - share) * max(self._chi2.mean(), 1) + share * self._chi2[near].mean(axis=1)
