"""The error that a Wiener filter leaves in each pixel."""

import numpy as np
from scipy import fft

from bench import Array
from bench_reconstructors.wiener_system import LensingSystem, gaussian

_BAND_EDGES = (1 / 24, 1 / 8, 1 / 3)
"""In cycles a pixel."""
_REACH_WAVELENGTHS = 0.15
"""The sigma over which the data count towards a mode."""
_DEPTHS = np.array([0, 0.01, 0.03, 0.1, 0.2, 0.4, 0.7, 1, 1.5, 2.5, 5, 20])
"""Relative to the typical one: where each band's variance is tabulated."""
_TABULATED_MODES = 5000


def posterior_rms(system: LensingSystem) -> Array:
    """Each band of scales has the error of evenly deep data, as deep as they are at that scale."""
    rows, columns = system.shape
    frequencies = np.hypot(fft.fftfreq(rows)[:, None], fft.rfftfreq(columns), dtype=np.float32)
    bands = np.digitize(frequencies, _BAND_EDGES)
    # All columns but the first stand for two modes.
    shares = np.where(np.arange(frequencies.shape[1]) > 0, 2, 1) / (rows * columns)
    powers = system.power * shares
    depth_modes = fft.rfft2((system.depth / system.typical_depth).astype(np.float32))
    variance = np.zeros(system.field_shape)
    for band in range(len(_BAND_EDGES) + 1):
        within = (bands == band) & (powers > 0)
        if not within.any():
            continue
        own, weights = system.power[within], powers[within]
        sigma = _REACH_WAVELENGTHS / float(np.average(frequencies[within], weights=weights))
        some = np.s_[:: len(own) // _TABULATED_MODES + 1]
        left = 1 / (1 + system.typical_depth * _DEPTHS[:, None] * own[some])
        table = weights.sum() * np.average(left, axis=1, weights=weights[some])
        smoothing = gaussian(2 * np.pi * sigma * frequencies)
        depths = system.cropped(system.to_map(smoothing * depth_modes))
        variance += np.interp(depths, _DEPTHS, table)
    return np.sqrt(variance)
