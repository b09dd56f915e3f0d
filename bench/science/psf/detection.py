"""Finding the stars in an image: `sep` gives its sources, and their locus tells which are stars."""

from collections import Counter
from typing import NamedTuple

import numpy as np
import scipy

from bench.core.arrays import Array
from bench.core.errors import InputError
from bench.core.statistics import robust_sigma
from bench.science.psf.locus import Locus, find_locus
from bench.science.psf.surfaces import surface

_DETECTION_SIGMAS = 5.0
_LEAST_PEAK_SIGMAS = 10.0
_LEAST_SHARE_OF_BRIGHTEST = 1e-5
"""The noise that is assumed in an image without any."""
_BACKGROUND_BOX_PIXELS = 64
_LEAST_NEIGHBOUR_SHARE = 0.07
"""Of a peak, in the pixels on either side of it. A star of FWHM 1 pixel has twice as much."""
_THIN_PIXELS = 0.8
"""An RMS width."""
_TRACK_ELONGATION = 1.5
_DEBLENDED_SHARE = 0.03
"""Of a source's flux. A lesser part may be its own ring or spike."""
_APERTURE_FWHM = 1.5
_LEAST_APERTURE_PIXELS = 3.0
_FIRST_APERTURE_PIXELS = 5.0
_MOST_ISOPHOTES = 2.5
"""An aperture's radius over that within which its source was detected."""
_APERTURE_ROUNDS = 4
_LEAST_SEEN = 0.85
"""Within a source's FWHM."""
_BLEND_FWHM = 2.5
_BLEND_SHARE = 0.1
"""Of a star's peak, which is more than the lobes of a diffraction pattern reach."""
_SHAPE_SIGMAS = 4.5
_SHAPE_REACHES = (0.12, 0.2)
"""The least and the most, in a component of the ellipticity."""


class Detections(NamedTuple):
    """The stars of an image, and how many other sources were left out for each cause."""

    positions: Array
    """(n, 2): x and y, counting from 1."""
    left_out: dict[str, int]
    locus: Locus | None
    """Without one, the positions are those of all sources that could be stars."""


def find_stars(
    image: Array, saturated: Array | None = None, *, by_locus: bool = True
) -> Detections:
    """The isolated point sources of an image that is NaN where it is masked."""
    sky, noise = background(image, _BACKGROUND_BOX_PIXELS)
    sky_free = np.nan_to_num(image - sky).astype(np.float32, order="C")
    noise = max(noise, _LEAST_SHARE_OF_BRIGHTEST * float(sky_free.max()))
    sources, segments = _sources(sky_free, noise)
    places = np.column_stack([sources["x"], sources["y"]])
    # An aperture that has taken in a neighbour would grow without end.
    reach = _MOST_ISOPHOTES * np.sqrt(sources["npix"] / np.pi) + _LEAST_APERTURE_PIXELS
    fwhm, fluxes = half_light_sizes(sky_free, places, reach)
    faults = {
        "saturated": np.isin(sources["number"], [] if saturated is None else segments[saturated]),
        "hot pixels or cosmic rays": _is_sharp(sky_free, sources)
        | _is_track(sources)
        | np.isnan(fwhm),
        "partly masked": _seen_shares(image, places, np.nan_to_num(fwhm, nan=1)) < _LEAST_SEEN,
    }
    left_out: Counter[str] = Counter()
    rows = _without(faults, np.arange(len(places)), left_out)
    locus = None
    if by_locus and len(rows):
        locus = find_locus(places[rows], fwhm[rows], fluxes[rows], in_pixels=True)
    if locus is not None:
        is_blended = _has_neighbour(places, sources["peak"], _BLEND_FWHM * np.exp(locus.size))
        rows = _without({"blends": is_blended[rows]} | locus.faults(), rows, left_out)
    if locus is not None and len(rows):
        rows = _without({"trails": _is_misshapen(places[rows], sources, rows)}, rows, left_out)
    return Detections(places[rows] + 1, +left_out, locus)


def _without(faults: dict[str, Array], rows: Array, counts: Counter[str]) -> Array:
    """The rows that have none of the faults. Each of the others is counted under its first."""
    kept = np.ones(len(rows), bool)
    for cause, faulty in faults.items():
        counts[cause] += int(np.sum(faulty & kept))
        kept &= ~faulty
    return rows[kept]


def background(image: Array, box: int) -> tuple[Array, float]:
    """The smooth sky of an image that is NaN where it is masked, and its noise."""
    import sep

    mask = np.ascontiguousarray(~np.isfinite(image))
    pixels = np.ascontiguousarray(np.where(mask, 0, image), np.float32)
    found = sep.Background(pixels, mask=mask, bw=box, bh=box)
    return found.back(), found.globalrms


def half_light_sizes(sky_free: Array, places: Array, largest: Array | float) -> tuple[Array, Array]:
    """Twice the half-light radius, and the flux, of sources at places that count from 0.

    Each is measured in an aperture that suits its own size. Both are NaN where it has no light.
    """
    import sep

    apertures = np.minimum(np.full(len(places), _FIRST_APERTURE_PIXELS), largest)
    for _ in range(_APERTURE_ROUNDS):
        fwhm = 2 * sep.flux_radius(sky_free, *places.T, apertures, 0.5)[0]
        apertures = np.clip(_APERTURE_FWHM * np.nan_to_num(fwhm), _LEAST_APERTURE_PIXELS, largest)
    fluxes, *_ = sep.sum_circle(sky_free, *places.T, apertures)
    is_lit = (fwhm > 0) & (fluxes > 0)
    return np.where(is_lit, fwhm, np.nan), np.where(is_lit, fluxes, np.nan)


def sizes_in_stamps(stamps: Array, offsets: Array) -> tuple[Array, Array]:
    """`half_light_sizes` of the source in each stamp, at these offsets from its middle."""
    count, rows, columns = stamps.shape
    places = offsets + np.array([columns - 1, rows - 1]) / 2
    places[:, 1] += rows * np.arange(count)
    strip = np.nan_to_num(stamps).astype(np.float32, order="C").reshape(-1, columns)
    return half_light_sizes(strip, places, min(rows, columns) / 2)


def _sources(sky_free: Array, noise: float) -> tuple[dict[str, Array], Array]:
    """The significant sources' measurements, and the image of their numbers."""
    import sep

    sep.set_extract_pixstack(max(sep.get_extract_pixstack(), sky_free.size // 4))
    options = {"minarea": 1, "deblend_cont": _DEBLENDED_SHARE, "segmentation_map": True}
    try:
        found, segments = sep.extract(sky_free, _DETECTION_SIGMAS, err=noise or 1.0, **options)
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


def _is_track(sources: dict[str, Array]) -> Array:
    """Whether a source is long, and yet no wider than a pixel or so."""
    is_long = sources["a"] > np.maximum(_TRACK_ELONGATION * sources["b"], _THIN_PIXELS)
    return is_long & (sources["b"] < _THIN_PIXELS)


def _seen_shares(image: Array, places: Array, radii: Array) -> Array:
    """The share of each circle that is on the image, and not masked."""
    import sep

    areas, *_ = sep.sum_circle(np.isfinite(image).astype(np.float32, order="C"), *places.T, radii)
    return areas / (np.pi * radii**2)


def _has_neighbour(places: Array, peaks: Array, reach: float) -> Array:
    first, second = scipy.spatial.KDTree(places).query_pairs(reach, output_type="ndarray").T
    is_blended = np.zeros(len(places), bool)
    is_blended[first[peaks[second] > _BLEND_SHARE * peaks[first]]] = True
    is_blended[second[peaks[first] > _BLEND_SHARE * peaks[second]]] = True
    return is_blended


def _is_misshapen(places: Array, sources: dict[str, Array], rows: Array) -> Array:
    """Whether each of these sources is far more elongated than the stars around it."""
    xx, yy, xy = (sources[name][rows] for name in ("x2", "y2", "xy"))
    is_usual = np.ones(len(rows), bool)
    components = [(xx - yy) / (xx + yy) / 2, xy / (xx + yy)]
    # Twice, as the surfaces of the first pass are still bent by the trails.
    for shapes in 2 * components:
        misses = shapes - surface(places, shapes, is_usual)
        misses -= np.median(misses[is_usual])
        reach = _SHAPE_SIGMAS * robust_sigma(misses[is_usual], positive=False)
        is_usual &= np.abs(misses) <= max(
            np.clip(reach, *_SHAPE_REACHES), np.abs(misses[is_usual]).min()
        )
    return ~is_usual
