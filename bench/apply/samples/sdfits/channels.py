"""From a row's own spectrum to the channels of the cube."""

import re
from dataclasses import dataclass
from typing import Self

import numpy as np

from bench.apply.samples.sdfits import spectral_axis
from bench.apply.samples.sdfits.spectral_axis import SpectralAxis
from bench.core.arrays import Array
from bench.core.errors import InputError, warn
from bench.io.tables.selection import Rows
from bench.science.grid.spectra import averaged, resampled

_SAME_CHANNEL = 0.01
"""A row whose axis is this near the cube's, in channels, is not resampled."""


@dataclass(frozen=True)
class Channels:
    """Those of the common axis that are kept, and how many of them make one of the cube's."""

    common: SpectralAxis | None
    kept: range
    average: int

    @classmethod
    def of(cls, common: SpectralAxis | None, count: int, cut: str | None, average: int) -> Self:
        """`cut` is A:B, counted from 0 and without B, as in Python."""
        match = re.fullmatch(r"\s*(?P<first>-?\d*)\s*:\s*(?P<stop>-?\d*)\s*", cut or ":")
        if match is None or "-" in match.groups():
            raise InputError(f"`channels` takes A:B, as in 100:300, not {cut}")
        ends = [int(text) if text else None for text in match.groups()]
        kept = range(count)[slice(*ends)]
        if not kept or any(abs(end or 0) > count for end in ends):
            raise InputError(f"`channels` {cut} is not within the {count} channels, 0:{count}")
        if not 1 <= average <= len(kept):
            raise InputError(f"`average` takes a number from 1 to {len(kept)}, not {average}")
        if spare := len(kept) % average:
            warn(f"the last {spare} channels are too few for `average` {average}, and are left out")
        return cls(common, kept[: len(kept) - spare], average)

    @property
    def count(self) -> int:
        """The cube's channels."""
        return len(self.kept) // self.average

    @property
    def axis(self) -> SpectralAxis:
        """The cube's. Where the table has none, it counts the table's channels from 1."""
        counting = SpectralAxis(spectral_axis.Kind("CHANNEL", "", None), 1.0, 1.0, 1.0)
        return (self.common or counting).cut(self.kept.start, self.average)

    def edges(self, axes: list[tuple[Rows, SpectralAxis]], rows: int) -> tuple[Array, Array] | None:
        """The rows that need resampling, and where the kept channels' edges fall on each."""
        if self.common is None:
            return None
        pixels = np.arange(self.kept.start, self.kept.stop + 1) + 0.5
        moved_rows = []
        moved_edges = []
        for among, axis in axes:
            if axis.kind.unit != self.common.kind.unit:
                axis = spectral_axis.in_si(axis)
            with np.errstate(all="ignore"):
                ends = axis.places_of(self.common, pixels[[0, -1]])
                # A row without an axis counts as moved, to nowhere.
                is_moved = ~np.all(np.abs(ends - pixels[[0, -1]]) <= _SAME_CHANNEL, axis=1)
            first, last = np.nan_to_num(ends[is_moved].T, nan=-1, posinf=-1, neginf=-1)
            moved_rows.append(np.arange(rows)[among][is_moved])
            moved_edges.append(np.linspace(first, last, len(pixels), axis=1) - 0.5)
        if not sum(map(len, moved_rows)):
            return None
        return np.concatenate(moved_rows), np.concatenate(moved_edges)

    def taken(
        self, values: Array, weights: Array | None, edges: tuple[Array, Array] | None
    ) -> tuple[Array, Array | None]:
        """Values and weights on the cube's channels."""
        values = self._on_common_axis(values, edges)
        if weights is None or weights.ndim == 1:
            return (averaged(values, self.average)[0] if self.average > 1 else values), weights
        weights = self._on_common_axis(weights, edges)
        return averaged(values, self.average, weights) if self.average > 1 else (values, weights)

    def _on_common_axis(self, spectra: Array, edges: tuple[Array, Array] | None) -> Array:
        kept = spectra[..., self.kept.start : self.kept.stop]
        if edges is not None:
            rows, places = edges
            kept = kept.copy()
            kept[rows] = resampled(spectra[rows], places)
        return kept
