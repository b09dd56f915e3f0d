"""Strips in size against brightness: sources that are far more alike in size than chance has it.

Each range of brightness is searched alone, as galaxies may crowd the faint end of the stars' locus
and saturation bend its bright end. Sizes are logarithms, so a difference of 0.01 is 1%.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from bench.core.arrays import Array
from bench.science.psf.surfaces import surface, terms_for

LEAST_SCATTER = 0.012
_WIDEST_SCATTER = 0.1
_MOST_BLUR = 0.007
"""The scatter times the share of further sources just beside a strip. The peak of a broad
distribution has more."""
_BAND_RATIOS = (8.0, 64.0)
"""Of the brightest flux in a band to the faintest."""
_TOP_RATIO = 3.0
"""That of one more band at the bright end, where there may be nothing but a few stars."""
_BAND_STEP = 2.5
_MOST_IN_BAND = 500
_HALF_WIDTHS = (0.02, 0.06, 0.18)
"""Of the windows in size from which a strip is grown."""
_LEAST_FLANKS = (0.1, 0.2)
_SEEDS = 2
"""For each width and band."""
_LEAST_SEED_CONTRAST = 1.5
_LEAST_CONTRAST = 2.5
"""A log likelihood ratio. The log of the sources' number is added, as each was a place to look."""
_NEARLY_ALL = 0.8
"""A strip that holds this share of all sources needs no contrast, however few they are."""
_ROUNDS = 8
_CLIPPED_SIGMAS = 2.5
_CLIPPED_SCATTER = 0.955
"""That of a Gaussian which is clipped there."""
_STEEPEST_SLOPE = 0.025
"""In size, for each factor of e in flux."""
_LEAST_SLOPED_RANGE = np.log(1.8)


class Strip(NamedTuple):
    """Sources of one size, but for a smooth change over the field."""

    rows: Array
    size: float
    scatter: float
    contrast: float
    """The log likelihood ratio by which it stands out of its flanks."""


def strips_among(positions: Array, sizes: Array, fluxes: Array) -> list[Strip]:
    """The clear ones, the clearest first. Many will be parts of one locus."""
    found = []
    for band in _bands(fluxes):
        for seeds in _seeds(sizes[band], is_whole=len(band) == len(sizes)):
            if strip := _grown(positions[band], sizes[band], fluxes[band], seeds, len(sizes)):
                found.append(strip._replace(rows=band[strip.rows]))
    return sorted(found, key=lambda strip: -strip.contrast)


def _bands(fluxes: Array) -> Iterator[Array]:
    order = np.argsort(fluxes, kind="stable")
    ranked = fluxes[order]
    ranges = {(0, len(order)), (np.searchsorted(ranked, ranked[-1] / _TOP_RATIO), len(order))}
    for ratio in _BAND_RATIOS:
        spare = ranked[-1] / ranked[0] / ratio
        count = math.ceil(math.log(spare, _BAND_STEP)) + 1 if spare > 1 else 0
        for faintest in ranked[0] * np.geomspace(1, spare, count):
            ranges.add(tuple(np.searchsorted(ranked, [faintest, 1.001 * ratio * faintest])))
    for start, stop in sorted(ranges):
        if stop > start:
            yield order[start : stop : (stop - start) // _MOST_IN_BAND + 1]


def _contrasts(sizes: Array, centres: Array, width: float) -> Array:
    """Of the window around each centre against the flanks beside it."""
    flanks = np.maximum(3 * width, _LEAST_FLANKS)[:, None]
    chance = 2 * width / (2 * width + flanks)
    ranked = np.sort(sizes)
    low, high = (np.searchsorted(ranked, centres + side * width) for side in (-1, 1))
    below = low - np.searchsorted(ranked, centres - width - flanks)
    above = np.searchsorted(ranked, centres + width + flanks) - high
    # Nothing is smaller than a star, so an empty lower flank counts for something.
    outside = (2 * np.maximum(below, above) + np.minimum(below, above)) / 3
    inside = high - low
    both = inside + outside
    ratios = scipy.special.rel_entr(inside, chance * both)
    ratios += scipy.special.rel_entr(outside, (1 - chance) * both)
    return np.where(inside > chance * both, ratios, 0).max(axis=0)


def _seeds(sizes: Array, *, is_whole: bool) -> Iterator[Array]:
    """The sources in the windows that stand out most, the widest windows first."""
    if is_whole:
        yield np.abs(sizes - np.quantile(sizes, 0.5, method="lower")) <= _HALF_WIDTHS[-1]
    for width in _HALF_WIDTHS[::-1]:
        contrasts = _contrasts(sizes, sizes, width)
        for _ in range(_SEEDS):
            if contrasts.max() < _LEAST_SEED_CONTRAST:
                break
            distances = np.abs(sizes - sizes[contrasts.argmax()])
            contrasts[distances <= 2 * width] = 0
            yield distances <= width


def _grown(
    positions: Array, sizes: Array, fluxes: Array, members: Array, total: int
) -> Strip | None:
    """The strip to which these lead, unless it is wide, slanted, or may be chance."""
    for _ in range(_ROUNDS):
        departures = sizes - surface(positions, sizes, members)
        departures -= np.median(departures[members])
        freedom = max(members.sum() - terms_for(members.sum()), 1)
        # No galaxy is smaller than a star, so those that come out smaller tell the stars' scatter.
        squares = [np.sum(departures[members & side] ** 2) for side in (departures < 0, True)]
        variance = min(2 * squares[0], squares[1]) / freedom / _CLIPPED_SCATTER**2
        scatter = max(np.sqrt(variance), LEAST_SCATTER)
        earlier, members = members, np.abs(departures) <= _CLIPPED_SIGMAS * scatter
        if np.array_equal(earlier, members):
            break
    (contrast,) = _contrasts(departures, np.zeros(1), _CLIPPED_SIGMAS * scatter)
    # Chance makes a bent or a wide strip more easily.
    contrast -= terms_for(members.sum()) - 1 + 2 * np.log(scatter / LEAST_SCATTER)
    is_clear = contrast > _LEAST_CONTRAST + np.log(len(sizes))
    is_all = (
        np.sum(np.abs(departures) < max(_CLIPPED_SIGMAS * scatter, _WIDEST_SCATTER))
        >= _NEARLY_ALL * total
    )
    beside = np.sum(np.abs(departures) < 2.5 * _CLIPPED_SIGMAS * scatter) / members.sum() - 1
    is_narrow = scatter <= _WIDEST_SCATTER and beside * scatter < _MOST_BLUR
    if not ((is_clear or is_all) and is_narrow and _is_level(fluxes[members], departures[members])):
        return None
    return Strip(np.flatnonzero(members), float(np.median(sizes[members])), scatter, contrast)


def _is_level(fluxes: Array, departures: Array) -> bool:
    brightness = np.log(fluxes)
    if len(fluxes) < 4 or np.ptp(brightness) < _LEAST_SLOPED_RANGE:
        return True
    (slope, _), covariance = np.polyfit(brightness, departures, 1, cov=True)
    return bool(abs(slope) - 2 * np.sqrt(covariance[0, 0]) < _STEEPEST_SLOPE)
