"""`kappa-map`: shear fields from a user's own convergence maps."""

import functools
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy

import bench
from bench import Array, InputError, ShearField, ShearTruth, Spectrum
from bench_datasets.map_stacks import StoredMap, maps_in
from bench_datasets.shear_observation import FEWEST_PIXELS, Observed, Sky, read_matching

_MAPS_FOR_EACH_SET_ASIDE = 4
_MOST_MAPS_FOR_THE_PRIOR = 16
_SPECTRUM_BINS = 30
# The bins' edges stop short of a map's extreme multipoles by these factors, as few modes lie there.
_FIRST_EDGE_OVER_LOWEST_ELL = 2.5
_HIGHEST_ELL_OVER_LAST_EDGE = 1.5


@dataclass(frozen=True, kw_only=True)
class KappaMap(Observed):
    """Your own convergence maps, sheared, each under noise and a mask of its own.

    Of several maps, each is one field. Of a single one, each field is a new draw of noise and mask.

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
    path : list of Path
        One or more files or folders. A file is FITS or `.npy`, and holds an image of the
        convergence or a cube of them. Each map's mean is subtracted.
    pixel_arcmin : float or None
        The side of a pixel. By default it comes from the header's ANGLE, the map's side in
        degrees, or else from its WCS.
    spectrum : Path or None
        A table of ell and C_ell, the methods' prior. By default it is measured on the maps that
        are set aside, or without any it is that of the default cosmology.
    crop : int
        Pixels to cut from each side after shearing, so that mass outside the field shears it.
    periodic : bool
        Whether a map continues across its edges, as a whole simulation box does. Otherwise it is a
        cut-out, beyond which the convergence is taken to be its mean.
    training_maps : int or None
        So many of the last maps are never raced on. They give the prior, and the fields that
        methods train on. By default, a quarter of the maps, rounded down.

    Raises
    ------
    InputError
        If a map has gaps or no pixel size, if `crop` leaves fewer than 16 pixels, if `mask` or
        `noise` has another shape, or if no map is left to race on.
    """

    path: list[Path]
    pixel_arcmin: float | None = None
    spectrum: Path | None = None
    crop: int = 0
    periodic: bool = False
    training_maps: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 <= (self.training_maps or 0) < len(self._maps):
            raise InputError(
                f"training_maps must leave one of the {len(self._maps)} maps to race on"
            )
        sky = self._sky(self._raced[0])
        for path in (self.mask, self.noise):
            if path:
                read_matching(path, sky.kappa.shape)

    @property
    def blind(self) -> bool:
        """False for a single map, which the average of its fields gives away."""
        return len(self._raced) > 1

    @property
    def note(self) -> str:
        """What a report says of its maps and its prior."""
        aside = f" {len(self._spare)} more are set aside for training." if self._spare else ""
        if self.spectrum is None:
            origin = "measured on those" if self._spare else "that of the default cosmology"
            aside += f" The methods' prior is {origin}."
        if self.blind:
            return f"Each field of a kappa-map is another of {len(self._raced)} maps.{aside}"
        return (
            "The fields of a kappa-map share one sky, so their intervals cover only the noise and "
            f"the masks. Another sky may order close methods differently.{aside}"
        )

    def count(self) -> int | None:
        """How many fields it has.

        Returns
        -------
        int or None
            The maps that are not set aside; None for a single one, which gives any number.
        """
        return len(self._raced) if self.blind else None

    def make(self, index: int, seed: int) -> tuple[ShearField, ShearTruth]:
        """Observe one map once.

        Parameters
        ----------
        index : int
            The field's number, from 0.
        seed : int
            The run's seed. With the same map, index and `mask_percent` it gives the same draws.

        Returns
        -------
        problem : ShearField
            The noisy, masked shear.
        truth : ShearTruth
            The convergence and shear without noise and, unless `noise` is given, the same
            observation without its mask.
        """
        return self._field(self._raced, index, seed)

    def make_training(self, index: int, seed: int) -> tuple[ShearField, ShearTruth]:
        """The same with the maps that are set aside, which take turns.

        Parameters
        ----------
        index, seed : int
            As for `make`.

        Returns
        -------
        problem : ShearField
        truth : ShearTruth

        Raises
        ------
        Skip
            If none is set aside.
        """
        if not self._spare:
            raise bench.Skip("no map is set aside; give 4 or more, or set training_maps")
        return self._field(self._spare, index, seed)

    @functools.cached_property
    def _maps(self) -> list[StoredMap]:
        paths = [self.path] if isinstance(self.path, str | Path) else self.path
        return maps_in(list(map(Path, paths)), (self.mask, self.noise, self.spectrum))

    @property
    def _raced(self) -> list[StoredMap]:
        usual = len(self._maps) // _MAPS_FOR_EACH_SET_ASIDE
        spare = usual if self.training_maps is None else self.training_maps
        return self._maps[: len(self._maps) - spare]

    @property
    def _spare(self) -> list[StoredMap]:
        return self._maps[len(self._raced) :]

    def _field(self, maps: list[StoredMap], index: int, seed: int) -> tuple[ShearField, ShearTruth]:
        sky = self._sky(maps[index % len(maps)])
        # By its content, so that two datasets of different maps do not share their draws.
        checksum = zlib.crc32(sky.kappa.astype("<f4").tobytes())
        return self._observe(sky, (index, checksum), seed)

    def _sky(self, stored: StoredMap) -> Sky:
        kappa, pixel_arcmin = _contrast(stored, self.pixel_arcmin)
        shorter_side = min(kappa.shape)
        if shorter_side < FEWEST_PIXELS:
            raise InputError(
                f"the maps of {stored.path} have shape {kappa.shape}, and need {FEWEST_PIXELS} "
                "pixels a side. A cube is (maps, rows, columns)"
            )
        if not 0 <= self.crop <= (shorter_side - FEWEST_PIXELS) // 2:
            raise InputError(
                f"crop must leave at least {FEWEST_PIXELS} of the {shorter_side} pixels"
            )
        self._check_aperture(pixel_arcmin)
        margins = [(0, 0 if self.periodic else side) for side in kappa.shape]
        shear = bench.shear_of(np.pad(kappa, margins))
        inner = tuple(slice(self.crop, side - self.crop) for side in kappa.shape)
        return Sky(kappa[inner], shear[inner], pixel_arcmin, self._prior())

    def _prior(self) -> Spectrum:
        if self.spectrum:
            return bench.read_spectrum(self.spectrum)
        if not self._spare:
            return bench.Cosmology().spectrum()
        maps = tuple(self._spare[:_MOST_MAPS_FOR_THE_PRIOR])
        return _mean_spectrum(maps, self.pixel_arcmin, self.periodic)


def _contrast(stored: StoredMap, pixel_arcmin: float | None) -> tuple[Array, float]:
    """A map without its mean, and the side of its pixels."""
    kappa, header = stored.read()
    return kappa - kappa.mean(), pixel_arcmin or _pixel_arcmin_in(header, kappa, stored.path)


def _pixel_arcmin_in(header: Any, kappa: Array, path: Path) -> float:
    side_deg = header.get("ANGLE", 0)
    if side_deg:
        if not isinstance(side_deg, int | float) or side_deg < 0:
            raise InputError(f"{path} has ANGLE = {side_deg!r}, which is no size; set pixel_arcmin")
        return 60 * side_deg / kappa.shape[1]
    if "CTYPE1" not in header:
        raise InputError(f"{path} does not give its pixel size; set pixel_arcmin")
    return 60 * bench.read_sky_map(header).pixel_deg


@functools.lru_cache(maxsize=4)
def _mean_spectrum(
    maps: tuple[StoredMap, ...], pixel_arcmin: float | None, periodic: bool
) -> Spectrum:
    spectra = []
    for stored in maps:
        kappa, own_pixel_arcmin = _contrast(stored, pixel_arcmin)
        # Beside its mirror images a cut-out has no steps at its edges, whose power would leak.
        margins = [(0, 0 if periodic else side) for side in kappa.shape]
        spectra.append(measured_spectrum(np.pad(kappa, margins, "symmetric"), own_pixel_arcmin))
    ell = spectra[0].ell
    return Spectrum(ell, np.mean([spectrum(ell) for spectrum in spectra], axis=0))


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
