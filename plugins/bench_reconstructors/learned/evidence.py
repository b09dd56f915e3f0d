"""What the network is shown of a field: a Wiener filter's findings, in units of their scatter."""

from dataclasses import replace

import numpy as np
from scipy import fft, ndimage

from bench import Array, ShearField
from bench_reconstructors.learned.own_spectrum import own_spectrum
from bench_reconstructors.uncertainty import posterior_rms
from bench_reconstructors.wiener_system import LensingSystem

_PADDING = 0.3
_TOLERANCE = 3e-4
_EXPONENTS = np.array([0, 1 / 3, 2 / 3, 1], np.float32)
"""Of the spectrum by which the residuals are filtered. With 1 they become the Wiener map."""
_DEPTH_SIGMAS = (1.5, 5.0)
"""In pixels."""
_FREQUENCIES = np.array([1 / 64, 1 / 16, 1 / 6, 1 / 2.5])
"""In cycles a pixel: where the network is told the signal-to-noise ratio."""
_NEGLIGIBLE_RATIO = 2e-3
_UNFAMILIAR_DEPTHS = (4e4, 2e5)
"""Inverse variances of a square arcmin. The first is that of 1800 galaxies."""
_UNFAMILIAR_PIXELS_ARCMIN = (0.05, 0.1)
_MOST_PIXELS = 256**2
"""Of a training field."""
MAPS = len(_EXPONENTS) + len(_DEPTH_SIGMAS) + 2
FACTS = len(_FREQUENCIES) + 7


class Evidence:
    """A Wiener filter under the field's own spectrum.

    Attributes
    ----------
    system : LensingSystem
    modes : array
        The filter's solution.
    error : array
        Its standard error in each pixel.
    unit : float
        The RMS of that, in which the network answers.
    maps : array
        (rows, columns, MAPS): the residuals at several scales, and how deep the data are.
    facts : array
        (FACTS,): the pixel's size, the signal-to-noise ratios, and how far from Gaussian it is.
    familiarity : float
        How far the network is to be believed, from 1 to 0 for data unlike any that it has seen.
    """

    def __init__(self, field: ShearField) -> None:
        field = replace(field, spectrum=own_spectrum(field))
        self.system = system = LensingSystem(field, _PADDING, np.float32)
        self.modes = system.solve_stationary(system.strict(_TOLERANCE))
        self.error = posterior_rms(system)
        self.unit = float(np.sqrt(np.mean(self.error[field.mask] ** 2)))

        depth = system.cropped(system.depth)
        around = [ndimage.gaussian_filter(depth, sigma, mode="constant") for sigma in _DEPTH_SIGMAS]
        # That where the data are, which the empty parts of a field do not lower.
        typical = float(np.average(around[-1], weights=depth))
        filtered = _filtered(system, self.modes, typical)
        depths = [np.sqrt(each / typical).clip(0, 3) for each in (depth, *around)]
        planes = [*filtered, *depths, np.log(self.error / self.unit).clip(-3, 3)]
        self.maps = np.stack(planes, axis=-1, dtype=np.float32)

        pixel_rad = np.radians(field.pixel_arcmin / 60)
        ratios = typical * field.spectrum(2 * np.pi * _FREQUENCIES / pixel_rad) / pixel_rad**2
        per_arcmin2 = typical / field.pixel_arcmin**2
        self.familiarity = float(np.interp(per_arcmin2, _UNFAMILIAR_DEPTHS, [1, 0]))
        self.familiarity *= np.interp(field.pixel_arcmin, _UNFAMILIAR_PIXELS_ARCMIN, [0, 1])
        self.facts = np.array(
            [
                np.log(field.pixel_arcmin),
                np.log(per_arcmin2 / 500),
                *np.log(ratios + _NEGLIGIBLE_RATIO) / 2,
                *_departures(filtered[1:3, field.mask]),
                np.log(min(field.mask.sum(), _MOST_PIXELS) / 1e4) / 2,
            ],
            np.float32,
        )


def _filtered(system: LensingSystem, modes: Array, depth: float) -> Array:
    """Each has an RMS of 1 where a Gaussian sky is observed at this depth."""
    ratios = depth * system.power
    residuals = system.residuals(modes) / depth**0.5
    filters = np.where(ratios > 0, ratios ** _EXPONENTS[:, None, None], 0)
    filters /= np.sqrt(np.mean(filters**2 / (1 + ratios), axis=(1, 2), keepdims=True))
    return system.cropped(fft.irfft2(filters * residuals, system.shape))


def _departures(values: Array) -> Array:
    """From a Gaussian, of each row: its skewness and its kurtosis, evened out."""
    values = values - values.mean(axis=1, keepdims=True)
    squares = values**2
    variances = squares.mean(axis=1) + 1e-12
    skewness = np.mean(squares * values, axis=1) / variances**1.5
    kurtosis = np.mean(squares**2, axis=1) / variances**2 - 3
    return np.arcsinh(5 * np.concatenate([skewness, kurtosis])) / 2
