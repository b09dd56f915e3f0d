"""Finding the stars in an image: `sep` gives its sources, and their sizes tell which are stars."""

from typing import NamedTuple

import numpy as np
import scipy

from bench.core.arrays import Array
from bench.core.errors import InputError
from bench.core.statistics import robust_sigma

_DETECTION_SIGMAS = 5.0
_LEAST_PEAK_SIGMAS = 10.0
_LEAST_SHARE_OF_BRIGHTEST = 1e-5
"""The noise that is assumed in an image without any."""
_BACKGROUND_BOX_PIXELS = 64
_LEAST_NEIGHBOUR_SHARE = 0.07
"""Of a peak, in the pixels on either side of it. A star of FWHM 1 pixel has twice as much."""
_FIRST_APERTURE_PIXELS = 8.0
_APERTURE_RADII = 4.0
_BLEND_RADII = 5.0
"""Both are in half-light radii of a star."""
_BLEND_SHARE = 0.03

_LOCUS_WIDTH = 0.05
"""In the logarithm of the half-light radius."""
_LEAST_LOCUS_SHARE = 0.3
_FIRST_LOCUS_REACH = 0.35
_LOCUS_SIGMAS = 4.5
_LEAST_LOCUS_REACH = 0.08
_NOISE_REACH = 1.5
"""Over a source's significance, this is about three times the error of its size."""
_WELL_MEASURED_SIGMAS = 500
_FEWEST_IN_CORE = 4
_LEAST_SPREAD_SHARE = 0.65
_MOST_SHIFT = 0.4
_LOCUS_ROUNDS = 5
_STARS_PER_TERM = 8
_LEAST_ELLIPTICITY_REACH = 0.12


class Detections(NamedTuple):
    """The stars of an image, and how many other sources were left out for each cause."""

    positions: Array
    """(n, 2): x and y, counting from 1."""
    left_out: dict[str, int]
    size_scatter: float = 0.0
    """That of the stars' sizes about a smooth surface, as a share."""


def find_stars(image: Array, saturated: Array | None = None) -> Detections:
    """The isolated point sources of an image that is NaN where it is masked."""
    import sep

    mask = np.ascontiguousarray(~np.isfinite(image))
    sky_free = np.ascontiguousarray(np.where(mask, 0, image), np.float32)
    box = _BACKGROUND_BOX_PIXELS
    background = sep.Background(sky_free, mask=mask, bw=box, bh=box)
    sky_free -= np.where(mask, 0, background.back())
    noise = max(background.globalrms, _LEAST_SHARE_OF_BRIGHTEST * float(sky_free.max()))
    sources, segments = _sources(sky_free, noise)

    places = np.column_stack([sources["x"], sources["y"]])
    is_saturated = np.zeros(len(places), bool)
    if saturated is not None:
        is_saturated = np.isin(sources["number"], segments[saturated])
    is_sharp = _is_sharp(sky_free, sources)
    faults = {"saturated": is_saturated, "hot pixels or cosmic rays": is_sharp & ~is_saturated}
    candidates = ~is_saturated & ~is_sharp
    size_scatter = 0.0
    if candidates.any():
        unlike, size_scatter = _unlike_stars(sky_free, sources, candidates)
        faults |= unlike
    is_star = ~np.any(list(faults.values()), axis=0)
    left_out = {cause: int(faulty.sum()) for cause, faulty in faults.items() if faulty.any()}
    return Detections(places[is_star] + 1, left_out, size_scatter)


def _sources(sky_free: Array, noise: float) -> tuple[dict[str, Array], Array]:
    """The significant sources' measurements, and the image of their numbers."""
    import sep

    sep.set_extract_pixstack(max(sep.get_extract_pixstack(), sky_free.size // 4))
    try:
        found, segments = sep.extract(
            sky_free, _DETECTION_SIGMAS, err=noise or 1.0, minarea=1, segmentation_map=True
        )
    except Exception as error:
        raise InputError(f"its sources cannot be found ({error}); give them with `at`") from None
    is_significant = found["peak"] > _LEAST_PEAK_SIGMAS * noise
    sources = {name: found[name][is_significant] for name in found.dtype.names}
    sources["number"] = np.flatnonzero(is_significant) + 1
    sources["significance"] = sources["peak"] / (noise or 1.0)
    return sources, segments


def _is_sharp(sky_free: Array, sources: dict[str, Array]) -> Array:
    """Whether a peak is narrower, along either axis, than anything that came through optics."""
    rows, columns = sky_free.shape
    y = np.clip(sources["ypeak"], 1, rows - 2)
    x = np.clip(sources["xpeak"], 1, columns - 2)
    along_x = sky_free[y, x - 1] + sky_free[y, x + 1]
    along_y = sky_free[y - 1, x] + sky_free[y + 1, x]
    # A faint one's neighbours hold some noise.
    least_share = _LEAST_NEIGHBOUR_SHARE + 1 / sources["significance"]
    return np.minimum(along_x, along_y) / 2 < least_share * sources["peak"]


def _unlike_stars(
    sky_free: Array, sources: dict[str, Array], usable: Array
) -> tuple[dict[str, Array], float]:
    """The sources that are no stars by their size or shape, and the scatter of the stars' sizes."""
    import sep

    places = np.column_stack([sources["x"], sources["y"]])
    trust = np.sqrt(np.minimum(sources["significance"], _WELL_MEASURED_SIGMAS))
    aperture = _FIRST_APERTURE_PIXELS
    for _ in range(2):
        radii, _ = sep.flux_radius(sky_free, *places.T, np.full(len(places), aperture), 0.5)
        sizes = np.log(np.maximum(radii, 0.1))
        star_size = _smallest_locus(sizes[usable], trust[usable])
        aperture = max(_APERTURE_RADII * np.exp(star_size), _FIRST_APERTURE_PIXELS / 2)

    is_blended = usable & _has_neighbour(places, sources["flux"], _BLEND_RADII * np.exp(star_size))
    isolated = usable & ~is_blended
    near = isolated & (np.abs(sizes - star_size) < _FIRST_LOCUS_REACH)
    core = isolated & (np.abs(sizes - star_size) < _LEAST_LOCUS_REACH)
    # Where the smallest sources fill the field, larger ones are galaxies. Elsewhere the PSF varies.
    first = core if _fill_the_field(places[core], places[near]) else near
    departures, scatter = _from_locus(places, sizes, near, first, _LEAST_LOCUS_REACH)
    reach = np.maximum(_LEAST_LOCUS_REACH, _NOISE_REACH / sources["significance"])
    is_star = isolated & (np.abs(departures) <= np.maximum(_LOCUS_SIGMAS * scatter, reach))
    trace = sources["x2"] + sources["y2"]
    for component in (sources["x2"] - sources["y2"], 2 * sources["xy"]):
        shapes = component / trace / 2
        misses, spread = _from_locus(places, shapes, is_star, is_star, _LEAST_ELLIPTICITY_REACH)
        is_star &= np.abs(misses) <= max(_LOCUS_SIGMAS * spread, _LEAST_ELLIPTICITY_REACH)
    return {"blends": is_blended, "galaxies or trails": isolated & ~is_star}, scatter


def _fill_the_field(some: Array, every: Array) -> bool:
    """Whether some of the places lie about as widely as all do, and around the same middle."""
    if len(some) < _FEWEST_IN_CORE:
        return False
    spread = every.std(axis=0)
    is_as_wide = some.std(axis=0) > _LEAST_SPREAD_SHARE * spread
    allowed_shift = np.maximum(_MOST_SHIFT, 2.5 / np.sqrt(len(some))) * spread
    is_centred = np.abs(some.mean(axis=0) - every.mean(axis=0)) < allowed_shift
    return bool((is_as_wide & is_centred).all())


def _smallest_locus(sizes: Array, trust: Array) -> float:
    """Stars are all alike, and nothing is smaller: the first clear peak among the sizes."""
    grid = np.arange(sizes.min() - _LOCUS_WIDTH, sizes.max() + 2 * _LOCUS_WIDTH, _LOCUS_WIDTH / 4)
    density = np.array([trust @ np.exp(-0.5 * ((sizes - s) / _LOCUS_WIDTH) ** 2) for s in grid])
    is_peak = density >= np.append(density[1:], 0)
    return float(grid[np.argmax(is_peak & (density >= _LEAST_LOCUS_SHARE * density.max()))])


def _has_neighbour(places: Array, fluxes: Array, reach: float) -> Array:
    first, second = scipy.spatial.KDTree(places).query_pairs(reach, output_type="ndarray").T
    is_blended = np.zeros(len(places), bool)
    is_blended[first[fluxes[second] > _BLEND_SHARE * fluxes[first]]] = True
    is_blended[second[fluxes[first] > _BLEND_SHARE * fluxes[second]]] = True
    return is_blended


def _from_locus(
    places: Array, values: Array, seeds: Array, first: Array, least_reach: float
) -> tuple[Array, float]:
    """The departures from the smooth surface that the stars follow, and the stars' own scatter.

    The surface is fitted to the `first`, and then to those of the `seeds` that lie near it.
    """
    if not first.any():
        return np.full(len(values), np.inf), 0.0
    x, y = ((places - places.mean(axis=0)) / (np.ptp(places, axis=0).max() or 1.0)).T
    powers = [(i, degree - i) for degree in range(5) for i in range(degree + 1)]
    terms = np.column_stack([x**i * y**j for i, j in powers])
    members = first
    for _ in range(_LOCUS_ROUNDS):
        count = max(n for n in (1, 3, 6, 10, 15) if n == 1 or n * _STARS_PER_TERM <= members.sum())
        coefficients, *_ = np.linalg.lstsq(terms[members, :count], values[members], rcond=None)
        departures = values - terms[:, :count] @ coefficients
        departures -= np.median(departures[members])
        scatter = robust_sigma(departures[members], positive=False)
        members = seeds & (np.abs(departures) <= max(3 * scatter, least_reach))
    return departures, scatter
