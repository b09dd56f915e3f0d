"""The reader of S8: a ridge regression on a map's peak counts, over several scales."""

from collections.abc import Iterable

import numpy as np

from bench.core.arrays import Array
from bench.core.errors import InputError
from bench.science.shear.peak_scales import bands, counts_above, peak_heights
from bench.tracks.answers import Answer
from bench.tracks.protocol import Field
from bench.tracks.shear.maps import kappa_in

_LOWER_SHARES = (0.25, 0.5, 0.75, 0.9, 0.97, 0.99)
"""Peaks are counted above the heights below which these shares of a method's own lie."""
_PENALTIES = np.geomspace(1e-3, 1e3, 25)
"""For each field."""
_FEWEST_FIELDS = 10


class S8Reader:
    """It is fitted on one method's maps, so it makes up for any scale or bias that they have."""

    def __init__(self, solved: Iterable[tuple[Field, Answer]]) -> None:
        heights, known = [], []
        for field, answer in solved:
            if field.truth.s8 is None:
                raise InputError("the dataset has reader_fields, but its truth has no s8")
            heights.append(peak_heights(bands(kappa_in(answer))))
            known.append(field.truth.s8)
        if len(known) < _FEWEST_FIELDS:
            raise InputError(f"the reader needs {_FEWEST_FIELDS} solved reader_fields or more")
        pooled = map(np.concatenate, zip(*heights, strict=True))
        self._thresholds = [np.quantile(own if len(own) else 0, _LOWER_SHARES) for own in pooled]

        features = np.array([self._features(each) for each in heights])
        self._usual = features.mean(axis=0)
        spreads = features.std(axis=0)
        scales = np.divide(1, spreads, out=np.zeros_like(spreads), where=spreads > 1e-9)
        self._range = min(known), max(known)
        self._mean = float(np.mean(known))
        departures = np.array(known) - self._mean
        self._slopes = scales * ridge(scales * (features - self._usual), departures)

    def __call__(self, field: Field, answer: Answer) -> dict[str, float]:
        features = self._features(peak_heights(bands(kappa_in(answer))))
        found = self._mean + self._slopes @ (features - self._usual)
        return s8_metrics(float(np.clip(found, *self._range)), field.truth.s8)

    def _features(self, heights: list[Array]) -> Array:
        """The roots of the counts, whose scatter is then alike."""
        return np.sqrt(np.concatenate(list(map(counts_above, heights, self._thresholds))))


def s8_metrics(found: float, true: float) -> dict[str, float]:
    """Those of one estimate."""
    return {"s8_error": (found - true) ** 2, "s8_found": found, "s8_true": true}


def ridge(features: Array, values: Array) -> Array:
    """The slopes for centred data, under the penalty that best foretells each row from the rest."""
    rows, strengths, directions = np.linalg.svd(features, full_matrices=False)
    pulls = rows.T @ values
    penalties = len(values) * _PENALTIES[:, None]
    shares = strengths**2 / (strengths**2 + penalties)
    leverages = shares @ rows.T**2 + 1 / len(values)
    left_out = (values - (shares * pulls) @ rows.T) / (1 - leverages)
    penalty = penalties[np.argmin(np.mean(left_out**2, axis=1))]
    return directions.T @ (strengths / (strengths**2 + penalty) * pulls)
