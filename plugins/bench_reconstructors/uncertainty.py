"""The error that a Wiener filter leaves in each pixel."""

import numpy as np
from scipy import fft

from bench import Array
from bench_reconstructors.wiener_system import LensingSystem

_BAND_EDGES = (1 / 24, 1 / 8, 1 / 3)
"""In cycles a pixel."""
_REACH_WAVELENGTHS = 0.15
"""The sigma over which the data count towards a mode."""
_DEPTHS = np.array([0, 0.01, 0.03, 0.1, 0.2, 0.4, 0.7, 1, 1.5, 2.5, 5, 20])
"""Relative to the typical one: where each band's variance is tabulated."""


def posterior_rms(system: LensingSystem) -> Array:
    """Each band of scales has the error of evenly deep data, as deep as they are at that scale."""
    rows, columns = system.shape
    frequencies = np.hypot(fft.fftfreq(rows)[:, None], fft.rfftfreq(columns))
    bands = np.digitize(frequencies, _BAND_EDGES)
    # All columns but the first stand for two modes.
    shares = np.where(np.arange(frequencies.shape[1]) > 0, 2, 1) / (rows * columns)
    powers = system.power * shares
    depth_modes = fft.rfft2((system.depth / system.typical_depth).astype(np.float32))
    variance = np.zeros(system.field_shape)
    for band in np.unique(bands[powers > 0]):
        within = bands == band
        own, weights = system.power[within], powers[within]
        table = [np.sum(weights / (1 + own * depth)) for depth in system.typical_depth * _DEPTHS]
        sigma = _REACH_WAVELENGTHS / np.average(frequencies[within], weights=weights)
        smoothing = np.exp(-2 * (np.pi * sigma * frequencies) ** 2, dtype=np.float32)
        variance += np.interp(
            system.cropped(system.to_map(smoothing * depth_modes)), _DEPTHS, table
        )
    return np.sqrt(variance)
