"""`kappa-map`: shear fields from a user's own convergence map."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import scipy

import bench
from bench import Array, InputError, ShearField, ShearTruth, Spectrum
from bench_datasets.shear_observation import FEWEST_PIXELS, Observed, Sky, read_matching

_SPECTRUM_BINS = 30
# The bins' edges stop short of a map's extreme multipoles by these factors, as few modes lie there.
_FIRST_EDGE_OVER_LOWEST_ELL = 2.5
_HIGHEST_ELL_OVER_LAST_EDGE = 1.5


@dataclass(frozen=True, kw_only=True)
class KappaMap(Observed):
    """Your own N-body convergence map, sheared; each field is a new draw of noise and mask.

    Parameters
    ----------
    galaxies_per_arcmin2 : float
        The mean density of galaxies. Each pixel has a Poisson count of them.
    shape_noise : float
        The RMS of a galaxy's |e|, over both components together.
    mask_percent : float
        The share of the pixels, 0 to 90, that stars, bad columns and dead areas hide.
    mask : Path or None
        An image of the cropped map's shape that is 1 where observed, in place of `mask_percent`.
    noise : Path or None
        An image of each pixel's noise RMS per component, in place of galaxies. A pixel whose RMS
        is not positive is not observed.
    aperture_arcmin : float or None
        The radius of the aperture in which maps are judged. By default it is 5.6 arcmin, or three
        pixels where they are over 3.7 arcmin.
    path : Path
        The image of the convergence, which is taken to be periodic. Its mean is subtracted.
    pixel_arcmin : float or None
        The side of a pixel. By default it comes from the header's ANGLE, the map's side in
        degrees, or else from its WCS.
    spectrum : Path or None
        A table of ell and C_ell, the methods' prior. By default it is the map's own spectrum.
    crop : int
        Pixels to cut from each side after shearing, as a real field is not periodic.

    Attributes
    ----------
    blind : bool
        False: its fields share one sky, which their average gives away, so it cannot be a
        challenge.

    Raises
    ------
    InputError
        If the map has gaps or no pixel size, if `crop` leaves fewer than 16 pixels, or if `mask`
        or `noise` has another shape.
    """

    blind: ClassVar[bool] = False
    note: ClassVar[str] = (
        "The fields of a kappa-map share one sky, so their intervals cover only the noise and the "
        "masks. Another sky may order close methods differently."
    )

    path: Path
    pixel_arcmin: float | None = None
    spectrum: Path | None = None
    crop: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        sky = self._read_sky()
        for path in (self.mask, self.noise):
            if path:
                read_matching(path, sky.kappa.shape)

    def make(self, index: int, seed: int) -> tuple[ShearField, ShearTruth]:
        """Observe the map once.

        Parameters
        ----------
        index : int
            The field's number, from 0.
        seed : int
            The run's seed. The same seed, index and `mask_percent` give the same random draws.

        Returns
        -------
        problem : ShearField
            The noisy, masked shear.
        truth : ShearTruth
            The convergence and shear without noise and, unless `noise` is given, the same
            observation without its mask.
        """
        return self._observe(self._read_sky(), index, seed)

    def _read_sky(self) -> Sky:
        kappa, header = bench.read_image(self.path)
        gaps = np.count_nonzero(~np.isfinite(kappa))
        if gaps:
            raise InputError(f"{self.path} has {gaps} pixels without a value")
        shorter_side = min(kappa.shape)
        if not 0 <= self.crop <= (shorter_side - FEWEST_PIXELS) // 2:
            raise InputError(
                f"crop must leave at least {FEWEST_PIXELS} of the {shorter_side} pixels"
            )

        pixel_arcmin = self.pixel_arcmin or self._pixel_arcmin_from(header, kappa.shape[1])
        self._check_aperture(pixel_arcmin)
        if self.spectrum:
            prior = bench.read_spectrum(self.spectrum)
        else:
            prior = measured_spectrum(kappa, pixel_arcmin)

        shear = bench.shear_of(kappa)
        contrast = kappa - kappa.mean()
        inner = tuple(slice(self.crop, side - self.crop) for side in kappa.shape)
        return Sky(contrast[inner], shear[inner], pixel_arcmin, prior)

    def _pixel_arcmin_from(self, header: Any, columns: int) -> float:
        side_deg = header.get("ANGLE", 0)
        if side_deg:
            if not isinstance(side_deg, int | float) or side_deg < 0:
                raise InputError(
                    f"{self.path} has ANGLE = {side_deg!r}, which is no size; set pixel_arcmin"
                )
            return 60 * side_deg / columns
        if "CTYPE1" not in header:
            raise InputError(f"{self.path} does not give its pixel size; set pixel_arcmin")
        return 60 * bench.read_sky_map(header).pixel_deg


def measured_spectrum(kappa: Array, pixel_arcmin: float) -> Spectrum:
    """A periodic map's spectrum in logarithmic bins, with the pixel window divided out.

    Parameters
    ----------
    kappa : Array
        The convergence, [y, x].
    pixel_arcmin : float
        The side of a pixel.

    Returns
    -------
    Spectrum
        The means of ell and of C_ell in each bin.
    """
    flat_spectrum = Spectrum(np.array([1.0, 1e9]), np.ones(2))
    power_of_unit_cl = _without_mean(flat_spectrum.on_grid(kappa.shape, pixel_arcmin))
    ell = _without_mean(bench.multipoles(kappa.shape, pixel_arcmin))
    amplitudes = _without_mean(np.abs(scipy.fft.rfft2(kappa, norm="ortho")))
    cl = amplitudes**2 / power_of_unit_cl

    first_edge = _FIRST_EDGE_OVER_LOWEST_ELL * ell.min()
    last_edge = ell.max() / _HIGHEST_ELL_OVER_LAST_EDGE
    bins = np.digitize(ell, np.geomspace(first_edge, last_edge, _SPECTRUM_BINS))
    counts = np.maximum(np.bincount(bins), 1)
    mean_ell = np.bincount(bins, ell) / counts
    mean_cl = np.bincount(bins, cl) / counts
    return Spectrum(mean_ell, mean_cl)


def _without_mean(modes: Array) -> Array:
    """A grid of Fourier modes as a list, without the one at ell = 0."""
    return modes.ravel()[1:]
