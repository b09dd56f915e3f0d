"""Masks like a survey's: star discs with spikes, bad columns and dead areas of chips."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bench import Array

# The shares of the masked area that dead areas and bad columns take. Stars take the rest.
_DEAD_AREA_SHARE = 0.1
_COLUMN_SHARE = 0.05

# A star's radius exceeds the smallest by the range times a power of a uniform number.
_SMALLEST_STAR_ARCMIN = 0.2
_STAR_RANGE_ARCMIN = 1.8
_STAR_POWER = 4
# Stars above this radius have a spike along y.
_SPIKED_STAR_ARCMIN = 0.3
_SPIKE_HALF_LENGTH_RADII = 5
_SPIKE_HALF_WIDTH_RADII = 0.2

_COLUMN_HALF_LENGTHS_ARCMIN = (3, 9)
_COLUMN_HALF_WIDTH_ARCMIN = 0.2
_DEAD_AREA_HALF_SIDES_ARCMIN = (1.0, 3.0)


def survey_mask(
    shape: tuple[int, ...], pixel_arcmin: float, fraction: float, rng: np.random.Generator
) -> Array:
    """Draw a mask, by adding defects until they hide enough of the pixels.

    Parameters
    ----------
    shape : tuple of int
        The map's rows and columns.
    pixel_arcmin : float
        The side of a pixel.
    fraction : float
        The share of the pixels to hide. The last defect may take it a little beyond.
    rng : numpy.random.Generator
        The source of the defects' places and sizes.

    Returns
    -------
    Array
        True where observed.
    """
    # Each kind of defect is added until this share of the masked area is reached.
    stages = (
        (_dead_area, _DEAD_AREA_SHARE),
        (_bad_column, _DEAD_AREA_SHARE + _COLUMN_SHARE),
        (_star, 1),
    )
    observed = np.ones(shape, bool)
    hidden = 0
    for draw_defect, share in stages:
        while hidden < share * fraction * observed.size:
            centre = rng.random(2) * shape - 0.5
            defect = draw_defect(rng, pixel_arcmin)
            hidden += _hide(observed, defect, centre, pixel_arcmin)
    return observed


class _Defect(NamedTuple):
    """Within its reach, `covers` tells from a pixel's |x| and |y| in arcmin if it is hidden."""

    reach_arcmin: float
    covers: Callable[[Array, Array], Array]


def _hide(observed: Array, defect: _Defect, centre: Array, pixel_arcmin: float) -> int:
    """Mask a defect at the pixel (y, x) of `centre`, and count the pixels that it newly hides."""
    reach_pixels = defect.reach_arcmin / pixel_arcmin
    first_y, first_x = np.maximum(np.ceil(centre - reach_pixels), 0).astype(int)
    stop_y, stop_x = np.minimum(centre + reach_pixels + 1, observed.shape).astype(int)
    centre_y, centre_x = centre
    y_arcmin = np.abs(np.arange(first_y, stop_y) - centre_y) * pixel_arcmin
    x_arcmin = np.abs(np.arange(first_x, stop_x) - centre_x) * pixel_arcmin

    patch = observed[first_y:stop_y, first_x:stop_x]
    covered = patch & defect.covers(x_arcmin, y_arcmin[:, None])
    patch[covered] = False
    return int(covered.sum())


def _star(rng: np.random.Generator, pixel_arcmin: float) -> _Defect:
    radius_arcmin = _SMALLEST_STAR_ARCMIN + _STAR_RANGE_ARCMIN * rng.random() ** _STAR_POWER

    def covers(x_arcmin: Array, y_arcmin: Array) -> Array:
        covered = np.hypot(x_arcmin, y_arcmin) < radius_arcmin
        if radius_arcmin > _SPIKED_STAR_ARCMIN:
            covered |= x_arcmin < _SPIKE_HALF_WIDTH_RADII * radius_arcmin
        return covered

    return _Defect(_SPIKE_HALF_LENGTH_RADII * radius_arcmin, covers)


def _bad_column(rng: np.random.Generator, pixel_arcmin: float) -> _Defect:
    half_length_arcmin = rng.uniform(*_COLUMN_HALF_LENGTHS_ARCMIN) + pixel_arcmin
    half_width_arcmin = max(_COLUMN_HALF_WIDTH_ARCMIN, pixel_arcmin / 2)

    def covers(x_arcmin: Array, y_arcmin: Array) -> Array:
        return x_arcmin < half_width_arcmin

    return _Defect(half_length_arcmin, covers)


def _dead_area(rng: np.random.Generator, pixel_arcmin: float) -> _Defect:
    shortest_arcmin, longest_arcmin = _DEAD_AREA_HALF_SIDES_ARCMIN
    half_width_arcmin, half_height_arcmin = rng.uniform(shortest_arcmin, longest_arcmin, 2)

    def covers(x_arcmin: Array, y_arcmin: Array) -> Array:
        return (x_arcmin < half_width_arcmin) & (y_arcmin < half_height_arcmin)

    return _Defect(longest_arcmin, covers)
