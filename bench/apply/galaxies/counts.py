"""The table `COUNTS`: a map's peaks by scale and height, beside those of its noise."""

from collections.abc import Callable
from numbers import Integral

import numpy as np
from astropy.table import Table

from bench.core.arrays import Array, random_stream
from bench.core.errors import InputError
from bench.core.progress import Progress
from bench.science.shear.field import ShearField, without_mean_shear
from bench.science.shear.peak_scales import SCALES_PIXELS, bands, counts_above, peak_heights

_EDGES = np.array([0, 1, 1.5, 2, 2.5, 3, 3.5, 4, 5, 7, 10, np.inf])
"""Of the bins of height, in units of a band's RMS in pure noise."""
_DRAWS_RANGE = (10, 10_000)


def require_draws(draws: object) -> None:
    """Fewer would not give the scatter."""
    fewest, most = _DRAWS_RANGE
    if not (isinstance(draws, Integral) and fewest <= int(draws) <= most):
        raise InputError(f"`draws` must be a whole number from {fewest} to {most}, not {draws}")


def peak_counts(
    kappa: Array,
    field: ShearField,
    counted: Array,
    mapped: Callable[[ShearField], Array],
    draws: int,
    progress: Progress | None,
) -> Table:
    """Of the `counted` pixels of a map that was `mapped` from this field."""
    rng = random_stream(int(field.mask.sum()), "counts")
    squares = np.zeros(len(SCALES_PIXELS))
    of_noise = []
    for done in range(1, draws + 1):
        noise, _ = without_mean_shear(field.noise(rng))
        own = bands(mapped(noise))
        squares += [np.mean(band[counted] ** 2) for band in own]
        of_noise.append(peak_heights(own, counted))
        if progress:
            progress(done, draws)
    units = np.sqrt(squares / draws)
    if not units.all():
        raise InputError("`draws` cannot measure heights, as the method's maps of noise are flat")
    edges = units[:, None] * _EDGES

    def binned(heights: list[Array]) -> Array:
        return -np.diff(list(map(counts_above, heights, edges))).ravel()

    in_noise = np.array([binned(each) for each in of_noise])
    columns = {
        "scale": np.repeat(SCALES_PIXELS, len(_EDGES) - 1) * field.pixel_arcmin,
        "low": np.tile(_EDGES[:-1], len(units)),
        "high": np.tile(_EDGES[1:], len(units)),
        "noise_rms": np.repeat(units, len(_EDGES) - 1),
        "count": binned(peak_heights(bands(kappa), counted)),
        "noise_mean": in_noise.mean(axis=0),
        "noise_std": in_noise.std(axis=0, ddof=1),
    }
    area_deg2 = counted.sum() * (field.pixel_arcmin / 60) ** 2
    return Table(columns, units={"scale": "arcmin"}, meta={"DRAWS": draws, "AREA": area_deg2})
