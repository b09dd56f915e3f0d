"""The stars among some sources: the narrow locus that they form in size against brightness.

Stars are all of one size, whatever their brightness, and nothing in the sky is smaller. Towards the
faint end galaxies crowd into that locus, and at the bright end saturation bends it upwards. Sizes
here are logarithms, so a difference of 0.01 is 1%.
"""

from dataclasses import dataclass

import numpy as np

from bench.core.arrays import Array
from bench.science.psf.strips import LEAST_SCATTER, Strip, strips_among
from bench.science.psf.surfaces import surface

_ROUNDS = 3
_SCATTERS = np.geomspace(LEAST_SCATTER, 0.12, 16)
_NOISES = np.append(0, np.geomspace(0.01, 3, 14))
"""Those that are tried, the noise being that of the faintest source's size."""
_JUDGED_SOURCES = 2000
_STRAY_DENSITY = 0.2
_WIDEST_TELLING = 0.12
_FITTED_SIGMAS = 3.0
_KEPT_SIGMAS = 4.5
_CROWDING_COST = 2.5
"""Of a source beside the locus, against one on it. They break even at 29%, where stars have 16%."""
_CLEAR_CROWDING = 15
_LEAST_SWELLING = 0.02
_LOW_COST = 3
"""Of a source below the locus, against a swollen one. Saturation leaves none there."""
_CLEAR_SWELLING = 6
_UNRESOLVED_FWHM_PIXELS = 1.8
_PHASE_SCATTER = 0.1
"""Over the FWHM squared: how a size scatters with the star's place in its pixel."""
_TIGHT_SCATTER = 0.05
_LEAST_GAP = 0.12


@dataclass(frozen=True)
class Locus:
    """Where some sources lie against the stars' locus."""

    fluxes: Array
    """All alike if they are not known."""
    departures: Array
    """Each source's size, less that of the stars at its place."""
    sigmas: Array
    """How far a star as bright would depart."""
    size: float
    """The stars' median one."""
    is_saturated: Array
    is_too_faint: Array
    is_rival: Array
    """Whether a source is on another locus."""

    def faults(self, sigmas: float = _KEPT_SIGMAS) -> dict[str, Array]:
        """For each cause, the sources that are no stars by it."""
        is_off = np.abs(self.departures) > sigmas * self.sigmas
        is_swollen = self.is_saturated & ~(is_off & (self.departures < 0))
        is_off &= ~is_swollen & ~self.is_too_faint
        return {
            "saturated": is_swollen,
            "too faint to tell from galaxies": self.is_too_faint,
            "larger than the stars": is_off & (self.departures > 0),
            "smaller than the stars": is_off & (self.departures < 0),
        }

    def members(self, sigmas: float = _KEPT_SIGMAS) -> Array:
        """Whether each source is a star."""
        return ~np.any(list(self.faults(sigmas).values()), axis=0)


def find_locus(positions: Array, fwhm: Array, fluxes: Array, *, in_pixels: bool) -> Locus | None:
    """The stars' locus among sources whose numbers are finite and positive, if they have one.

    Its size may vary smoothly over the field. If the FWHM is known to be in pixels, a locus of
    cosmic rays is passed over.
    """
    sizes = np.log(fwhm)
    distinct: list[Strip] = []
    strips = strips_among(positions, sizes, fluxes)
    for strip in strips:
        reaches = [_FITTED_SIGMAS * (strip.scatter + other.scatter) for other in distinct]
        if all(
            abs(strip.size - o.size) > max(r, _LEAST_GAP)
            for o, r in zip(distinct, reaches, strict=True)
        ):
            distinct.append(strip)
    if not distinct:
        return None
    chosen, *larger = sorted(distinct, key=lambda strip: strip.size)
    for strip in larger:
        is_unresolved = in_pixels and chosen.size < np.log(_UNRESOLVED_FWHM_PIXELS)
        if is_unresolved and _stands_apart(strip, sizes, fluxes):
            chosen = strip
    is_rival = np.zeros(len(sizes), bool)
    for other in distinct:
        is_rival |= (other is not chosen) & (np.abs(sizes - other.size) < 3 * other.scatter)
    least_sigma = _PHASE_SCATTER / np.exp(2 * chosen.size) if in_pixels else 0
    return _extended(chosen, positions, sizes, fluxes, is_rival, least_sigma)


def _stands_apart(strip: Strip, sizes: Array, fluxes: Array) -> bool:
    """Whether it is tight, and no sources lead up to it from below, as saturating stars would."""
    edge = sizes[strip.rows].min()
    is_as_bright = fluxes > fluxes[strip.rows].min() / 3
    leading_up = np.sum((sizes < edge) & (sizes > edge - 2 * _LEAST_GAP) & is_as_bright)
    return bool(strip.scatter < _TIGHT_SCATTER and leading_up < len(strip.rows) / 4)


def _extended(
    strip: Strip, positions: Array, sizes: Array, fluxes: Array, is_rival: Array, least_sigma: float
) -> Locus:
    """The locus of which this is a part, up to where it saturates and down to where it is lost."""
    order = np.argsort(-fluxes, kind="stable")
    members = on_strip = np.isin(np.arange(len(sizes)), strip.rows)
    sigmas = np.full(len(sizes), strip.scatter)
    own_fluxes = fluxes[strip.rows]
    is_saturated, is_too_faint = fluxes > own_fluxes.max(), fluxes < np.quantile(own_fluxes, 0.25)
    brighter = order[fluxes[order] >= max(np.median(own_fluxes), 2 * own_fluxes.min())]
    for _ in range(_ROUNDS):
        departures = sizes - surface(positions, sizes, members)
        departures -= np.median(departures[members])
        smaller = (departures <= 0) & (departures > -_KEPT_SIGMAS * sigmas)
        sigmas = _sigmas(departures, fluxes, smaller & ~is_saturated & ~is_too_faint)
        sigmas = np.maximum(sigmas, min(least_sigma, _TIGHT_SCATTER))
        is_saturated = fluxes >= _saturating_flux(departures, sigmas, fluxes, brighter)
        faintest = _faintest_telling(departures / sigmas, fluxes, order[~is_saturated[order]])
        is_too_faint = (fluxes < faintest) | (sigmas > _WIDEST_TELLING)
        is_too_faint &= fluxes < np.quantile(own_fluxes, 0.25)
        locus = Locus(fluxes, departures, sigmas, strip.size, is_saturated, is_too_faint, is_rival)
        members = locus.members(_FITTED_SIGMAS) & (fluxes >= own_fluxes.min())
        members = members if members.any() else on_strip
    return locus


def _sigmas(departures: Array, fluxes: Array, known: Array) -> Array:
    """The likeliest sum of a scatter that all stars have, and a noise that falls with the flux."""
    faintness = fluxes.min() / fluxes
    some = np.flatnonzero(known)[:: known.sum() // _JUDGED_SOURCES + 1]
    variances = _SCATTERS[:, None, None] ** 2 + (_NOISES[:, None] * faintness[some]) ** 2
    densities = np.exp(-(departures[some] ** 2) / variances / 2) / np.sqrt(variances)
    likelihoods = np.log(densities + _STRAY_DENSITY).sum(axis=-1)
    # Noise must earn its place, or it would be free wherever no faint star is known.
    likelihoods[:, 1:] -= 2
    scatter, noise = np.unravel_index(likelihoods.argmax(), likelihoods.shape)
    return np.hypot(_SCATTERS[scatter], _NOISES[noise] * faintness)


def _saturating_flux(departures: Array, sigmas: Array, fluxes: Array, order: Array) -> float:
    """That from which on most sources near the locus lie above it, if clearly many do."""
    offsets = departures[order] / sigmas[order]
    is_low = (offsets <= 0) & (offsets > -_KEPT_SIGMAS)
    is_swollen = (departures[order] > _LEAST_SWELLING) & (offsets < 2 * _KEPT_SIGMAS)
    lead = np.cumsum(is_swollen - _LOW_COST * is_low)
    is_clear = lead.max(initial=0) >= _CLEAR_SWELLING
    return float(fluxes[order[lead.argmax()]]) if is_clear else np.inf


def _faintest_telling(offsets: Array, fluxes: Array, order: Array) -> float:
    """The flux below which other sources crowd the locus. The offsets are in sigmas."""
    is_on = (offsets > -_FITTED_SIGMAS) & (offsets <= 1)
    is_beside = ~is_on & (np.abs(offsets) < 2 * _FITTED_SIGMAS)
    lead = np.cumsum((is_on - _CROWDING_COST * is_beside)[order])
    return float(fluxes[order[lead.argmax()]]) if lead.max() - lead[-1] > _CLEAR_CROWDING else 0.0
