"""A mass map from a user's own galaxies."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from bench.apply.answering import answer_required
from bench.apply.galaxies import galaxy_table
from bench.apply.galaxies.excess import Excess, measure_excess
from bench.apply.galaxies.mass_maps import MassMap
from bench.apply.galaxies.pixelising import pixelise
from bench.apply.galaxies.spectrum_table import read_spectrum
from bench.core import limits
from bench.core.errors import InputError, warn
from bench.core.progress import Progress
from bench.discovery.registry import Paths, create_method
from bench.io.headers import read_sky_map
from bench.io.sky_maps import enclosing_map
from bench.io.writers import protect_inputs, require_fits
from bench.science.shear.aperture import Aperture
from bench.science.shear.cosmology import Cosmology
from bench.science.shear.spectrum import Spectrum
from bench.tracks.protocol import answer_of
from bench.tracks.shear import TRACK, contract
from bench.tracks.shear.maps import Maps

_NOISE_REALISATIONS = 12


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
    """Reconstruct the mass from a shear catalogue; with `out`, also write it and a PNG beside it.

    Without `spectrum`, the prior is the default cosmology's, scaled to the data. The aperture is
    5.6 arcmin by default, but at most a third of the field and at least three pixels.
    """
    if header is not None and pixel_deg is not None:
        raise InputError("give only one of --header and --pixel")
    if out is not None:
        require_fits(Path(out))
        protect_inputs(
            Path(out), [galaxies, header, None if isinstance(spectrum, Spectrum) else spectrum]
        )
    reconstructor = create_method(method, "shear", plugins=plugins)
    prior = read_spectrum(spectrum) if isinstance(spectrum, str | Path) else spectrum
    found = galaxy_table.read_galaxies(galaxies, ra, dec, g1, g2, weight)
    e = found.ellipticity
    found = replace(found, ellipticity=(-1) ** flip_g1 * e.real + (-1) ** flip_g2 * 1j * e.imag)
    if header is not None:
        sky_map = read_sky_map(header)
    else:
        pixel = pixel_deg or found.natural_pixel_deg()
        sky_map = enclosing_map(found.lon, found.lat, pixel, found.frame, conformal=True)
    limits.MASS_MAP_PIXELS.enforce(math.prod(sky_map.shape), "the mass map")
    if min(sky_map.shape) < 4:
        raise InputError(f"a map of {sky_map.shape} pixels is too small; choose a finer --pixel")
    pixel_arcmin = 60 * sky_map.pixel_deg
    usual = min(Aperture.radius_arcmin, max(sky_map.shape) * pixel_arcmin / 3)
    aperture = Aperture(pixel_arcmin, aperture_arcmin or max(usual, 3 * pixel_arcmin))
    field = pixelise(found, sky_map, prior or Cosmology().spectrum())

    # A constant shear is neither E nor B and tells nothing of the mass inside the field.
    mean = np.average(field.shear, weights=field.mask / field.noise_variance)
    field = replace(field, shear=field.shear - mean)
    excess = measure_excess(field)
    _warn_of_signs(excess, flip_g1, flip_g2)
    amplitude = excess.amplitude if prior is None and excess.detected else 1.0
    if prior is None and not excess.detected:
        warn("no E-mode power is detected, so the prior keeps the default cosmology's amplitude")
    field = replace(field, spectrum=field.spectrum.scaled(amplitude))
    problems, answers = contract.problems(field, _NOISE_REALISATIONS), {}
    for name, problem in problems.items():
        with answer_required(method):
            answers[name] = answer_of(TRACK, reconstructor, replace(problem))
        if progress:
            progress(len(answers), len(problems))
    cards = {
        "METHOD": (method, "reconstructor"),
        "NGAL": (len(e), "usable galaxies"),
        "COLUMNS": (found.columns, ""),
        "APERTURE": (aperture.radius_arcmin, "[arcmin] radius of the NFW filter"),
        "PRIORAMP": (amplitude, "factor applied to the prior spectrum"),
        "EBSIGMA": (round(excess.amplitude / excess.error, 2), "significance of E minus B power"),
        "MEANG1": (mean.real, "mean shear: in G1 and G2, not in the other maps"),
        "MEANG2": (mean.imag, "its second component"),
        "FLIPG1": (flip_g1, "g1 was negated"),
        "FLIPG2": (flip_g2, "g2 was negated"),
    }
    maps = Maps.of(field, answers, aperture)
    result = MassMap.of(replace(maps, shear=maps.shear + mean), field.mask, sky_map, cards)
    if out is not None:
        result.write(out)
    return result


def _warn_of_signs(excess: Excess, flip_g1: bool, flip_g2: bool) -> None:
    suspected = excess.suspected_flips()
    if not any(suspected):
        return None
    flags = zip(("--flip-g1", "--flip-g2"), suspected, (flip_g1, flip_g2), strict=True)
    cure = " and ".join(
        f"{'without' if given else 'with'} {flag}" for flag, bad, given in flags if bad
    )
    if all(suspected):
        return warn(f"the map has deep holes where it should have peaks: try {cure}")
    return warn(
        f"the shear's sign looks wrong: E power exceeds B by {excess.amplitude / excess.error:.1f} "
        f"sigma as given, but by {excess.flipped / excess.error:.1f} sigma with one component "
        f"negated. Try {cure}; if clusters then come out as holes, flip the other one instead."
    )
