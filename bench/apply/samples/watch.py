"""Noticing stripes while samples stream by, from those in one window of the sky."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from bench.apply.samples.read.line_columns import with_lines
from bench.apply.samples.spool import joined
from bench.core import sphere
from bench.core.arrays import Array
from bench.science.grid.kernels import Kernel
from bench.science.grid.stripes import Stripes, stripes_of
from bench.tracks.grid.contract import Samples

_REACH_FWHM = 40
_MOST_REACH_DEG = 20.0
_MOST_SAMPLES = 20_000
_GLANCED_SAMPLES = 2000


class Watch:
    """The window is a square in the middle of the first chunk, which shrinks as it fills."""

    def __init__(self, kernel: Kernel) -> None:
        self._reach_deg = min(_REACH_FWHM * kernel.fwhm, _MOST_REACH_DEG)
        self._centre: tuple[float, float] | None = None
        self._kept: list[Samples] = []

    def passing(self, chunks: Iterable[Samples]) -> Iterator[Samples]:
        """The same chunks."""
        for chunk in chunks:
            self._add(chunk)
            yield chunk

    def stripes(self) -> Stripes:
        """What the samples that have passed show; of spectra, their level or else their tilt."""
        if self._centre is None:
            return Stripes.NONE
        samples = with_lines(joined(self._kept))
        found = (stripes_in(replace(samples, values=v), self._centre) for v in samples.values.T)
        return next((each for each in found if each is not Stripes.NONE), Stripes.NONE)

    def _add(self, chunk: Samples) -> None:
        # At random, as a stride may keep step with the lines.
        some = np.random.default_rng(0).integers(len(chunk.lon), size=_GLANCED_SAMPLES)
        some = some[np.isfinite(chunk.lon[some] + chunk.lat[some])]
        if not len(some):
            return
        if self._centre is None:
            vectors = sphere.unit_vectors(chunk.lon[some], chunk.lat[some])
            middle = some[np.argmax(vectors @ vectors.mean(axis=0))]
            self._centre = float(chunk.lon[middle]), float(chunk.lat[middle])
        if len(chunk.lon) > _MOST_SAMPLES:
            share = max(_MOST_SAMPLES / len(chunk.lon), 10 / len(some))
            self._reach_deg = min(self._reach_deg, np.quantile(self._distances(chunk, some), share))
        self._kept.append(self._inside(chunk))
        if sum(len(each.lon) for each in self._kept) > 2 * _MOST_SAMPLES:
            self._reach_deg *= 0.7
            self._kept = [self._inside(each) for each in self._kept]

    def _distances(self, chunk: Samples, rows: Array) -> Array:
        assert self._centre is not None
        places = sphere.stereographic(chunk.lon[rows], chunk.lat[rows], self._centre)
        return np.abs(places).max(axis=1)

    def _inside(self, chunk: Samples) -> Samples:
        assert self._centre is not None
        _, lat = self._centre
        rows = np.flatnonzero(np.abs(chunk.lat - lat) < 1.5 * self._reach_deg)
        rows = rows[self._distances(chunk, rows) <= self._reach_deg]
        values = chunk.values[rows]
        if chunk.weights is not None:
            values = np.where((chunk.weights[rows] > 0).T, values.T, np.nan).T
        if values.ndim > 1 and values.shape[1] > 1:
            halves = np.array_split(np.ma.masked_invalid(values), 2, axis=1)
            lower, upper = (half.mean(axis=1) for half in halves)
            level = np.ma.stack([lower, upper]).mean(axis=0)
            values = np.ma.column_stack([level, upper - lower]).filled(np.nan)
        elif values.ndim == 1:
            values = values[:, None]
        line, time = (None if each is None else each[rows] for each in (chunk.line, chunk.time))
        return Samples(chunk.lon[rows], chunk.lat[rows], values.astype(float), None, line, time)


def stripes_in(samples: Samples, centre: tuple[float, float]) -> Stripes:
    """Those of the samples of a map, which lie around this centre."""
    if samples.line is None or samples.time is None:
        return Stripes.NONE
    rows = np.lexsort((samples.time, samples.line))
    rows = rows[np.isfinite(samples.values[rows])]
    places = sphere.stereographic(samples.lon[rows], samples.lat[rows], centre) @ [1, 1j]
    return stripes_of(places, samples.line[rows], samples.values[rows])
