"""A lattice in longitude and latitude around the targets, and a Gaussian's sums over its nodes.

A kernel is a smooth function of both its ends' longitudes and latitudes, even over a pole. So it
can be interpolated from its values between nodes. Those depend only on the two rows and on the
difference in longitude, so that a sum over nodes is a convolution along each row.
"""

import math

import numpy as np
import scipy

from bench import Array
from bench_gridders import splines
from bench_gridders.engine.blocks import middle_longitude
from bench_simd import WIDTH

_CUT_SHARE = 0.1
"""Of the tolerance: where the Gaussian is cut off."""
_MOST_TAPS = 128
"""A longer row of the kernel is transformed by FFT, and a shorter by a product of matrices."""


class Lattice:
    """Nodes fine enough to hold a Gaussian of `sigma` to `tolerance`. Angles are in degrees.

    Attributes
    ----------
    shape : tuple of int
        The numbers of rows and of columns.
    height : float
        The step from row to row. No step along a row is longer.
    reach_nodes : tuple of int
        The most rows and columns that the Gaussian reaches.
    """

    def __init__(self, lon: Array, lat: Array, sigma: float, tolerance: float) -> None:
        self._sigma = sigma
        self._reach = sigma * math.sqrt(-2 * math.log(_CUT_SHARE * tolerance))
        self.height = height = sigma * splines.spacing_for(tolerance)
        # What an edge disturbs must travel there from the samples, and back to the targets.
        calm_nodes = splines.REACH + math.ceil(-math.log(tolerance) / splines.DECAY / 2)
        self._lat_range = (lat.min() - self._reach, lat.max() + self._reach)
        self._south = self._lat_range[0] - calm_nodes * height
        rows = math.ceil((self._lat_range[1] - self._south) / height) + calm_nodes + 1
        north = self._south + rows * height

        self._origin = middle_longitude(lon)
        lon = self._relative(lon)
        width = height / math.cos(math.radians(max(self._south, -north, 0)))
        sideways = self._sideways(min(max(north, -self._south), 90))
        self._lon_range = (lon.min() - sideways, lon.max() + sideways)
        self._west = self._lon_range[0] - calm_nodes * width
        span = self._lon_range[1] + calm_nodes * width - self._west
        if max(-self._west, self._west + span) >= 180:
            self._lon_range = (-180, 180)
            self._west = -180.0
            columns = scipy.fft.next_fast_len(max(math.ceil(360 / width), 2 * WIDTH), real=True)
            width = 360 / columns
        else:
            columns = scipy.fft.next_fast_len(math.ceil(span / width) + 1, real=True)
        self._width = width
        self.shape = (rows, columns)
        self.reach_nodes = (math.ceil(self._reach / height), math.ceil(sideways / width))

    def places(self, lon: Array, lat: Array) -> tuple[Array, Array, Array]:
        """The column and row at which each position's spline starts, and whether it is near."""
        lon = self._relative(lon)
        west, east = self._lon_range
        south, north = self._lat_range
        near = (lon >= west) & (lon <= east) & (lat >= south) & (lat <= north)
        # Along a row all places are shifted alike, which a convolution does not notice.
        x = np.minimum((lon - self._west) / self._width, self.shape[1])
        y = (lat - self._south) / self.height - (splines.REACH - 1)
        return x, y, near

    def zeros(self, channels: int) -> Array:
        """Room for `splines.spread`, for each channel."""
        rows, columns = self.shape
        return np.zeros((channels, rows, 2, columns + WIDTH))

    def convolved(self, nodes: Array) -> Array:
        """From what was spread, the coefficients of the splines of the sums under the Gaussian."""
        rows, columns = self.shape
        wrapped = nodes[..., :columns].copy()
        wrapped[..., :WIDTH] += nodes[..., columns:]
        waves = scipy.fft.rfft(wrapped)
        del wrapped
        # (rows, real numbers at a node, modes), so that the long last axis is contiguous.
        parts = np.stack([waves.real, waves.imag]).transpose(2, 0, 1, 3, 4)
        sources = np.ascontiguousarray(parts).reshape(rows, -1, waves.shape[-1])
        splines.sharpen_columns(sources.reshape(rows, -1))
        sums = self._summed(sources)
        splines.sharpen_columns(sums.reshape(rows, -1))
        waves.real, waves.imag = sums.reshape(parts.shape).transpose(1, 2, 0, 3, 4)
        out = np.empty_like(nodes)
        out[..., :columns] = scipy.fft.irfft(waves, columns)
        out[..., columns:] = out[..., :WIDTH]
        return out

    def _summed(self, sources: Array) -> Array:
        """For each row and mode, the sum over the rows in reach."""
        rows, columns = self.shape
        phases = 2 * np.pi * np.arange(sources.shape[-1]) / columns
        sharpening = splines.smoothing(phases) ** -2
        cosines = 2 * np.cos(np.outer(np.arange(min(self.reach_nodes[1], _MOST_TAPS) + 1), phases))
        cosines[0] = 1
        lat = np.radians(self._south + self.height * np.arange(rows))
        # The rows go on beyond a pole, where they lie over others.
        true_lat = np.degrees(np.arcsin(np.sin(lat)))
        steps = np.arange(columns)
        turns = np.sin(np.radians(self._width * np.minimum(steps, columns - steps)) / 2) ** 2
        is_narrow = self.reach_nodes[1] <= min(_MOST_TAPS, (columns - 1) // 2)
        if is_narrow:
            turns = turns[: len(cosines)]

        sums = np.empty_like(sources)
        for row in range(rows):
            in_reach = np.flatnonzero(np.abs(true_lat - true_lat[row]) <= self._reach)
            band = slice(in_reach[0], in_reach[-1] + 1)
            others = lat[band, None]
            haversines = np.sin((others - lat[row]) / 2) ** 2
            haversines = haversines + math.cos(lat[row]) * np.cos(others) * turns
            half_arcs = np.arcsin(np.sqrt(np.clip(haversines, 0, 1)))
            taps = np.exp(-2 * (half_arcs / math.radians(self._sigma)) ** 2)
            transform = taps @ cosines if is_narrow else scipy.fft.rfft(taps).real.copy()
            np.einsum("bm,bpm->pm", transform, sources[band], out=sums[row])
        sums *= sharpening
        return sums

    def _relative(self, lon: Array) -> Array:
        shifted = lon - self._origin
        return shifted - 360 * np.floor(shifted / 360 + 0.5)

    def _sideways(self, lat: float) -> float:
        """The most longitude that the Gaussian reaches, with neither end beyond this latitude."""
        sine = math.sin(math.radians(self._reach / 2)) / math.cos(math.radians(lat))
        return 2 * math.degrees(math.asin(min(sine, 1)))
