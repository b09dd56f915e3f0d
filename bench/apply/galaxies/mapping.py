"""A mass map from a user's own galaxies."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bench.apply.angles import ARCMIN_PER_DEG
from bench.apply.answering import answer_required
from bench.apply.galaxies.excess import Excess, measure_excess
from bench.apply.galaxies.galaxy_table import Galaxies, read_galaxies
from bench.apply.galaxies.mass_maps import MassMap
from bench.apply.galaxies.pixelising import pixelise
from bench.apply.galaxies.spectrum_table import read_spectrum
from bench.core import limits
from bench.core.errors import InputError, warn
from bench.core.progress import Progress
from bench.discovery.registry import Paths, create_method
from bench.io.headers import read_sky_map
from bench.io.sky_maps import SkyMap, enclosing_map
from bench.io.writers import protect_inputs, require_fits
from bench.science.shear.aperture import Aperture
from bench.science.shear.cosmology import Cosmology
from bench.science.shear.spectrum import Spectrum
from bench.tracks.answers import Answer
from bench.tracks.protocol import answer_of
from bench.tracks.shear import TRACK, contract
from bench.tracks.shear.contract import ShearField
from bench.tracks.shear.maps import Maps

_NOISE_REALISATIONS = 12
_FEWEST_PIXELS_A_SIDE = 4
_FEWEST_PIXELS_PER_APERTURE = 3
_FEWEST_APERTURES_PER_FIELD = 3


def mass_map(
    galaxies: str | Path,
    *,
    ra: str | None = None,
    dec: str | None = None,
    g1: str | None = None,
    g2: str | None = None,
    weight: str | None = None,
    flip_g1: bool = False,
    flip_g2: bool = False,
    header: str | Path | None = None,
    pixel_deg: float | None = None,
    spectrum: str | Path | Spectrum | None = None,
    aperture_arcmin: float | None = None,
    method: str = "wiener",
    plugins: Paths = (),
    out: str | Path | None = None,
    progress: Progress | None = None,
) -> MassMap:
    """Reconstruct the mass from a shear catalogue, and find its peaks.

    The galaxies are averaged in pixels, whose noise comes from the scatter of galaxies of similar
    weight. Their shear is used as given: apply any calibration first, and halve distortions. The
    mean shear is taken out, recorded in the header, and put back into `G1` and `G2`. Unusable rows,
    and signs that look wrong, are warned of.

    Parameters
    ----------
    galaxies : str or Path
        A table with a position and two components of shear for each galaxy.
    ra, dec : str, optional
        The columns of the position, in the file's unit or else in degrees. By default, those with
        usual names.
    g1, g2 : str, optional
        The columns of the shear: g1 is positive along east-west, and g2 along north-west. By
        default, those with usual names, such as `e1` and `e2`.
    weight : str, optional
        The column of weights, or `"none"` for equal ones. By default, one with a usual name if
        there is one.
    flip_g1, flip_g2 : bool, optional
        Whether to negate that component, for a catalogue with another convention.
    header : str or Path, optional
        A FITS file or a text header whose celestial axes are the map. By default, the map encloses
        the galaxies.
    pixel_deg : float, optional
        The pixel of a map that encloses the galaxies, in degrees. By default it holds about 16
        galaxies, and is no coarser than 1/64 degree. Not with `header`.
    spectrum : str, Path or Spectrum, optional
        The prior power spectrum of the convergence, or a table for `read_spectrum`. By default, the
        default cosmology's, scaled to the data's E minus B power if that is detected.
    aperture_arcmin : float, optional
        The radius of the aperture mass's filter, in arcminutes. By default 5.6, but at most a third
        of the field and at least three pixels.
    method : str, optional
        A reconstructor, as `NAME` or `NAME:key=value,...`.
    plugins : iterable of str or Path, optional
        Plugin files to load beside the installed plugins.
    out : str or Path, optional
        A FITS file to write, which gets a PNG preview beside it. By default nothing is written.
    progress : callable, optional
        Called as `progress(done, total)` after each reconstruction: of the data, of the rotated
        data, and of each realisation of the noise.

    Returns
    -------
    MassMap
        The images, the peaks and the header.

    Raises
    ------
    InputError
        If the catalogue is ambiguous or has too few usable galaxies, the map is too small, too
        large or far from flat, or the method gives no result.
    """
    if header is not None and pixel_deg is not None:
        raise InputError("give only one of --header and --pixel")
    if out is not None:
        spectrum_file = None if isinstance(spectrum, Spectrum) else spectrum
        require_fits(Path(out))
        protect_inputs(Path(out), [galaxies, header, spectrum_file])
    reconstructor = create_method(method, "shear", plugins=plugins)
    prior = read_spectrum(spectrum) if isinstance(spectrum, str | Path) else spectrum
    catalogue = read_galaxies(galaxies, ra=ra, dec=dec, g1=g1, g2=g2, weight=weight)
    catalogue = catalogue.flipped(flip_g1, flip_g2)

    sky_map = _choose_map(catalogue, header, pixel_deg)
    aperture = _choose_aperture(sky_map, aperture_arcmin)
    field = pixelise(catalogue, sky_map, prior or Cosmology().spectrum())
    field, mean_shear = _without_mean_shear(field)
    excess = measure_excess(field)
    _warn_of_signs(excess, flip_g1, flip_g2)
    amplitude = _default_prior_amplitude(excess) if prior is None else 1.0
    field = replace(field, spectrum=field.spectrum.scaled(amplitude))

    with answer_required(method):
        answers = _reconstruct(reconstructor, field, progress)
    maps = Maps.of(field, answers, aperture)
    maps = replace(maps, shear=maps.shear + mean_shear)
    cards = {
        "METHOD": (method, "reconstructor"),
        "NGAL": (len(catalogue.ellipticity), "usable galaxies"),
        "COLUMNS": (catalogue.columns, ""),
        "APERTURE": (aperture.radius_arcmin, "[arcmin] radius of the NFW filter"),
        "PRIORAMP": (amplitude, "factor applied to the prior spectrum"),
        "EBSIGMA": (round(excess.amplitude / excess.error, 2), "significance of E minus B power"),
        "MEANG1": (mean_shear.real, "mean shear: in G1 and G2, not in the other maps"),
        "MEANG2": (mean_shear.imag, "its second component"),
        "FLIPG1": (flip_g1, "g1 was negated"),
        "FLIPG2": (flip_g2, "g2 was negated"),
    }
    result = MassMap.of(maps, field.mask, sky_map, cards)
    if out is not None:
        result.write(out)
    return result


def _choose_map(galaxies: Galaxies, header: str | Path | None, pixel_deg: float | None) -> SkyMap:
    if header is not None:
        sky_map = read_sky_map(header)
    else:
        pixel_deg = pixel_deg or galaxies.natural_pixel_deg()
        sky_map = enclosing_map(
            galaxies.lon, galaxies.lat, pixel_deg, galaxies.frame, conformal=True
        )
    limits.MASS_MAP_PIXELS.enforce(math.prod(sky_map.shape), "the mass map")
    if min(sky_map.shape) < _FEWEST_PIXELS_A_SIDE:
        raise InputError(f"a map of {sky_map.shape} pixels is too small; choose a finer --pixel")
    return sky_map


def _choose_aperture(sky_map: SkyMap, radius_arcmin: float | None) -> Aperture:
    pixel_arcmin = ARCMIN_PER_DEG * sky_map.pixel_deg
    if not radius_arcmin:
        field_arcmin = max(sky_map.shape) * pixel_arcmin
        radius_arcmin = min(Aperture.radius_arcmin, field_arcmin / _FEWEST_APERTURES_PER_FIELD)
        radius_arcmin = max(radius_arcmin, _FEWEST_PIXELS_PER_APERTURE * pixel_arcmin)
    return Aperture(pixel_arcmin, radius_arcmin)


def _without_mean_shear(field: ShearField) -> tuple[ShearField, complex]:
    """A constant shear is neither E nor B, and tells nothing of the mass inside the field."""
    mean = np.average(field.shear, weights=field.mask / field.noise_variance)
    return replace(field, shear=field.shear - mean), mean


def _default_prior_amplitude(excess: Excess) -> float:
    if excess.detected:
        return excess.amplitude
    warn("no E-mode power is detected, so the prior keeps the default cosmology's amplitude")
    return 1.0


def _reconstruct(
    reconstructor: Any, field: ShearField, progress: Progress | None
) -> dict[str, Answer]:
    """The answers for the data, for the rotated data, and for realisations of the noise."""
    problems = contract.problems(field, _NOISE_REALISATIONS)
    answers = {}
    for name, problem in problems.items():
        # A method may overwrite what it is given, and the field is needed afterwards.
        copy = replace(problem)
        answers[name] = answer_of(TRACK, reconstructor, copy)
        if progress:
            progress(len(answers), len(problems))
    return answers


def _warn_of_signs(excess: Excess, flip_g1: bool, flip_g2: bool) -> None:
    g1_is_wrong, g2_is_wrong = excess.suspected_flips()
    changes = []
    if g1_is_wrong:
        changes.append("without --flip-g1" if flip_g1 else "with --flip-g1")
    if g2_is_wrong:
        changes.append("without --flip-g2" if flip_g2 else "with --flip-g2")
    cure = " and ".join(changes)
    if g1_is_wrong and g2_is_wrong:
        warn(f"the map has deep holes where it should have peaks: try {cure}")
    elif g1_is_wrong or g2_is_wrong:
        given_sigmas = excess.amplitude / excess.error
        flipped_sigmas = excess.flipped / excess.error
        warn(
            f"the shear's sign looks wrong: E power exceeds B by {given_sigmas:.1f} sigma as "
            f"given, but by {flipped_sigmas:.1f} sigma with one component negated. "
            f"Try {cure}; if clusters then come out as holes, flip the other one instead."
        )
