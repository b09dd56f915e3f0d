"""The stars among some sources: the narrow locus that they form in size against brightness.

Stars are all of one size, whatever their brightness, and nothing in the sky is smaller. Towards the
faint end galaxies crowd into that locus, and at the bright end saturation bends it upwards. Sizes
here are logarithms, so a difference of 0.01 is 1%.
"""

from dataclasses import dataclass, replace
from typing import Self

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
_FEW_GALAXIES = 0.03
_SMALLEST_STARS = np.log(1.0)
"""In pixels."""
_CERTAIN_CONTRAST = 15
_MOST_OVER_STRIP = 2
_LARGEST_RAYS = np.log(2.3)
"""The size of a strip of cosmic rays, in pixels."""
_LEVEL_RANGE = 3.0
"""In flux. No stretch of a bend is level for so long."""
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

    @classmethod
    def of_strip(cls, strip: Strip, fluxes: Array) -> Self:
        """A first guess, on which only the strip's own sources lie."""
        own = fluxes[strip.rows]
        departures = np.full(len(fluxes), np.inf)
        departures[strip.rows] = 0
        sigmas = np.full(len(fluxes), strip.scatter)
        limits = fluxes > own.max(), fluxes < own.min()
        return cls(fluxes, departures, sigmas, strip.size, *limits, np.zeros(len(fluxes), bool))

    @property
    def is_larger(self) -> Array:
        """Whether each source is left out as larger than the stars."""
        return self.faults()["larger than the stars"]

    def taking_all(self) -> Self:
        """The same diagram, with no source left out."""
        nobody = np.zeros(len(self.fluxes), bool)
        return replace(self, sigmas=self.sigmas * np.inf, is_saturated=nobody, is_too_faint=nobody)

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
    strips = _distinct(strips_among(positions, sizes, fluxes))
    if in_pixels:
        strips = [strip for strip in strips if strip.size > _SMALLEST_STARS]
    if not strips:
        return None
    chosen = _beyond_cosmic_rays(strips, sizes, fluxes) if in_pixels else strips[0]
    least_sigma = min(_PHASE_SCATTER / np.exp(2 * chosen.size), _TIGHT_SCATTER) if in_pixels else 0
    locus = Locus.of_strip(chosen, fluxes)
    for _ in range(_ROUNDS):
        locus = _extended(locus, chosen, positions, sizes, least_sigma)
    if in_pixels and chosen.contrast < _CERTAIN_CONTRAST and _lies_above_stars(locus, sizes):
        return None
    is_rival = np.zeros(len(sizes), bool)
    for other in strips:
        is_rival |= (other is not chosen) & (np.abs(sizes - other.size) < 3 * other.scatter)
    return replace(locus, is_rival=is_rival)


def _distinct(strips: list[Strip]) -> list[Strip]:
    """The clearest part of each locus, the smallest locus first."""
    kept: list[Strip] = []
    for strip in strips:
        gaps = (
            abs(strip.size - o.size) - _FITTED_SIGMAS * (strip.scatter + o.scatter) for o in kept
        )
        sizes = (abs(strip.size - other.size) for other in kept)
        if min(gaps, default=1) > 0 and min(sizes, default=1) > _LEAST_GAP:
            kept.append(strip)
    return sorted(kept, key=lambda strip: strip.size)


def _beyond_cosmic_rays(strips: list[Strip], sizes: Array, fluxes: Array) -> Strip:
    """The smallest strip, unless it is as small as cosmic rays and a larger one is of stars."""
    chosen = strips[0]
    for strip in strips[1:]:
        if chosen.size < _LARGEST_RAYS and _must_be_stars(strip, sizes, fluxes):
            chosen = strip
    return chosen


def _must_be_stars(strip: Strip, sizes: Array, fluxes: Array) -> bool:
    """It is tight, and no short stretch of the bend that saturation makes in a smaller locus."""
    low, high = np.quantile(fluxes[strip.rows], [0.1, 0.9])
    edge = sizes[strip.rows].min()
    leading_up = np.sum((sizes < edge) & (sizes > edge - 2 * _LEAST_GAP) & (fluxes > low / 3))
    is_no_bend = high > _LEVEL_RANGE * low or leading_up < len(strip.rows) / 4
    return bool(strip.scatter < _TIGHT_SCATTER and is_no_bend)


def _lies_above_stars(locus: Locus, sizes: Array) -> bool:
    """Whether too many sources, which are no cosmic rays, are smaller for it to be the stars'."""
    is_below = locus.faults()["smaller than the stars"] & (sizes > _LARGEST_RAYS + _LEAST_GAP)
    return bool(is_below.sum() > max(locus.members().sum() / 2, 2))


def _extended(
    locus: Locus, strip: Strip, positions: Array, sizes: Array, least_sigma: float
) -> Locus:
    """One step from a strip to its whole locus, up to saturation and down to where it is lost."""
    fluxes, own = locus.fluxes, locus.fluxes[strip.rows]
    members = locus.members(_FITTED_SIGMAS) & (fluxes >= own.min())
    if not members.any():
        return locus
    departures = sizes - surface(positions, sizes, members)
    departures -= np.median(departures[members])
    # No galaxy is smaller than a star, so those that come out smaller tell the stars' scatter.
    smaller = (departures <= 0) & (departures > -_KEPT_SIGMAS * locus.sigmas)
    sigmas = _sigmas(departures, fluxes, smaller & ~locus.is_saturated & ~locus.is_too_faint)
    # Cosmic rays are smaller too, but the strip itself shows how noisy a size can be.
    most = _MOST_OVER_STRIP * strip.scatter * np.hypot(1, np.median(own) / fluxes)
    sigmas = np.maximum(np.minimum(sigmas, most), least_sigma)

    order = np.argsort(-fluxes, kind="stable")
    brighter = order[fluxes[order] >= max(np.median(own), 2 * own.min())]
    is_saturated = fluxes >= _saturating_flux(departures, sigmas, fluxes, brighter)
    is_too_faint = fluxes < _faintest_telling(
        departures / sigmas, fluxes, order[~is_saturated[order]]
    )
    if np.mean((departures > _KEPT_SIGMAS * sigmas) & ~is_saturated) > _FEW_GALAXIES:
        is_too_faint |= sigmas > _WIDEST_TELLING
    is_too_faint &= fluxes < np.quantile(own, 0.25)
    return Locus(fluxes, departures, sigmas, strip.size, is_saturated, is_too_faint, locus.is_rival)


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
