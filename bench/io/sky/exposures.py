"""An image with what its file says of each pixel: its mask, its noise and its saturation."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from bench.core.arrays import Array
from bench.core.consent import doubt
from bench.core.errors import InputError, warn
from bench.io.columns import layouts
from bench.io.fits_files import open_hdus
from bench.io.sky.images import only_image, pixels_of, plane_name
from bench.io.sources import Source

_UNCERTAINTY_TYPES = {"VarianceUncertainty": "VAR", "InverseVariance": "IVAR"}
"""As astropy names them in the plane `UNCERT`."""
_NEARLY_SATURATED = 0.99
_PLATEAU_PIXELS = 5
"""So many of nine pixels at the image's highest value are a flat top, which no star has."""
_MOSTLY = 0.7
_GOOD_MARKS = (1, 255)
_BRIGHTEST_PIXELS = 50
_PHOTON_WEIGHT = 0.8
"""Weights know of the stars' photons if they fall below this share on the brightest pixels."""
_LARGEST_CUTOUT = 512
_PADDING_BLOCK = 3
_MOST_TRUE_ZEROS = 0.3
_ABRUPT_SHARE = 0.3
"""The pixels beside padding are at least this large, over typical ones."""


@dataclass(frozen=True)
class Exposure:
    """An image, or a cube of stamps."""

    pixels: Array
    """NaN where blank or masked."""
    header: Any
    weights: Array | None
    """Inverse variances."""
    saturated: Array | None
    gain: float | None
    """Electrons for each unit; None if unknown, or if the weights hold the stars' photons."""
    lookup_tables: tuple[Any, ...] = ()
    """The HDUs that the header's WCS refers to."""


def read_exposure(
    source: Source, gain: float | None = None, mask_bits: int | None = None
) -> Exposure:
    """The file's one image, with the planes that belong to it.

    `gain` replaces the header's, and `mask_bits` says which bits of the mask mark bad pixels.
    """
    number = only_image(source)
    with open_hdus(source, whole=True) as hdus:
        pixels = pixels_of(hdus[number], source)
        header = hdus[number].header.copy()
        keywords = dict(hdus[0].header) | dict(header)
        if "BAYERPAT" in keywords and pixels.ndim == 2:
            doubt(
                "mixing",
                f"{source} is a raw colour frame (BAYERPAT), whose neighbouring pixels have "
                "different filters; give one colour of it, or bin it 2 x 2",
            )
        tables = [hdu.copy() for hdu in hdus.values() if hdu.name in layouts.LOOKUP_TABLES]
        saturated = _saturated(pixels, keywords)
        blank_padding(pixels)
        weights = None
        for name, hdu in _planes_beside(hdus, number):
            if name in layouts.MASK_PLANES:
                bad, marked_saturated = _masked(hdu, keywords, source, mask_bits)
                pixels[bad] = np.nan
                saturated |= marked_saturated
            elif name not in layouts.NOISE_PLANES:
                warn(f"{source}: its plane {name} is of no known kind, and was not used")
            elif weights is None:
                kind = _UNCERTAINTY_TYPES.get(hdu.header.get("UTYPE"), name)
                weights = _weights(pixels_of(hdu, source), layouts.NOISE_PLANES[kind])
                if not weights.any():
                    warn(f"{source}: its plane {name} is empty, and was not used")
                    weights = None
    if weights is not None:
        pixels[weights == 0] = np.nan
    has_photons = weights is not None and _knows_photons(pixels, weights)
    gain = None if has_photons else gain or _gain(keywords)
    any_saturated = saturated if saturated.any() else None
    return Exposure(pixels, header, weights, any_saturated, gain, tuple(tables))


def stacked(exposures: dict[str, Exposure]) -> Exposure:
    """Named cutouts of one star each as a cube, in which the smaller have blank margins."""
    for name, each in exposures.items():
        if each.pixels.ndim != 2 or max(each.pixels.shape) > _LARGEST_CUTOUT:
            raise InputError(
                f"of several files each must be the cutout of one star, at most "
                f"{_LARGEST_CUTOUT} pixels a side, but {name} has the shape {each.pixels.shape}"
            )
    every = list(exposures.values())
    shape = np.max([each.pixels.shape for each in every], axis=0)

    def cube(planes: list[Any], blank: Any) -> Array:
        margins = [shape - plane.shape for plane in planes]
        widths = [np.column_stack([margin // 2, margin - margin // 2]) for margin in margins]
        pairs = zip(planes, widths, strict=True)
        return np.array([np.pad(plane, width, constant_values=blank) for plane, width in pairs])

    weights = [each.weights for each in every]
    saturated = [
        np.zeros(e.pixels.shape, bool) if e.saturated is None else e.saturated for e in every
    ]
    gains = {each.gain for each in every}
    return Exposure(
        pixels=cube([each.pixels for each in every], np.nan),
        header=None,
        weights=None if any(each is None for each in weights) else cube(weights, 0),
        saturated=cube(saturated, False),
        gain=gains.pop() if len(gains) == 1 else None,
    )


def blank_padding(pixels: Array) -> None:
    """Put NaN for the zeros that fill what a resampled image or a stamp does not cover.

    They come in blocks, and end abruptly. Those of few counts, or of a simulation without noise,
    do not.
    """
    is_zero = pixels == 0
    if is_zero.sum() < _PADDING_BLOCK**2:
        return
    block = (1,) * (pixels.ndim - 2) + (_PADDING_BLOCK, _PADDING_BLOCK)
    is_padding = scipy.ndimage.maximum_filter(scipy.ndimage.minimum_filter(is_zero, block), block)
    is_data = ~is_padding & np.isfinite(pixels)
    beside = np.abs(pixels[scipy.ndimage.maximum_filter(is_padding, block) & is_data])
    if not len(beside) or is_zero[is_data].mean() > _MOST_TRUE_ZEROS:
        return
    if np.median(beside) > _ABRUPT_SHARE * np.median(np.abs(pixels[is_data])):
        pixels[is_padding] = np.nan


def _planes_beside(hdus: dict[int, Any], number: int) -> list[tuple[str, Any]]:
    """The name and the HDU of each mask or weight that belongs to the image."""
    image = hdus[number]
    if plane_name(image) in layouts.AUXILIARY_PLANES:
        return []
    alike = {n: hdu for n, hdu in hdus.items() if hdu.is_image and hdu.shape == image.shape}
    del alike[number]
    planes = {n: hdu for n, hdu in alike.items() if _is_plane_of(image, hdu)}
    other_images = [n for n, hdu in alike.items() if _is_another_image(image, hdu)]
    if other_images and len({hdu.ver for hdu in planes.values()}) > 1:
        # As in SCI,2 with DQ,2.
        planes = {n: hdu for n, hdu in planes.items() if hdu.ver == image.ver}
    elif other_images:
        # Each image is followed by its own planes.
        following = min((n for n in other_images if n > number), default=len(hdus))
        planes = {n: hdu for n, hdu in planes.items() if number < n < following}
    return [(plane_name(hdu), hdu) for hdu in planes.values()]


def _is_plane_of(image: Any, hdu: Any) -> bool:
    """Beside an image that is named as the science, whole numbers of any name may be flags."""
    name = plane_name(hdu)
    if name in layouts.AUXILIARY_PLANES:
        return True
    is_known = name in layouts.SCIENCE_PLANES or name in layouts.IDLE_PLANES
    return plane_name(image) in layouts.SCIENCE_PLANES and not is_known and hdu.header["BITPIX"] > 0


def _is_another_image(image: Any, hdu: Any) -> bool:
    """Where images are named as the science, only those count."""
    name = plane_name(hdu)
    if plane_name(image) in layouts.SCIENCE_PLANES:
        return name in layouts.SCIENCE_PLANES
    return name not in layouts.AUXILIARY_PLANES and name not in layouts.IDLE_PLANES


def _masked(
    hdu: Any, keywords: dict[str, Any], source: Source, mask_bits: int | None
) -> tuple[Array, Array]:
    """The bad pixels, and those that are marked as saturated."""
    flags = np.nan_to_num(np.squeeze(hdu.data), nan=1).astype(np.int64)
    telescope = str(keywords.get("TELESCOP", "")).strip().upper()
    if plane_name(hdu) == "DQ" and (known := layouts.QUALITY_BITS.get(telescope)):
        bad_bits = known.bad if mask_bits is None else mask_bits
        return (flags & bad_bits) != 0, (flags & known.saturated) != 0
    bits = {key[3:]: bit for key, bit in hdu.header.items() if key.startswith("MP_")}
    harmless = {bit for name, bit in bits.items() if re.fullmatch(layouts.HARMLESS_MASK_BITS, name)}
    harmless_bits = sum(1 << bit for bit in harmless)
    bad = (flags & ~harmless_bits) != 0
    if mask_bits is not None:
        bad = (flags & mask_bits) != 0
    elif bad.mean() > _MOSTLY and not bits and (good := flags.max()) in _GOOD_MARKS:
        warn(f"{source}: its mask is {good} nearly everywhere, which is taken to mark good pixels")
        bad = ~bad
    saturation_bit = 1 << bits["SAT"] if "SAT" in bits else 0
    return bad, (flags & saturation_bit) != 0


def _weights(plane: Array, power: float) -> Array:
    with np.errstate(all="ignore"):
        weights = plane.astype(float) ** power
    return np.where((plane > 0) & np.isfinite(weights), weights, 0)


def _saturated(pixels: Array, keywords: dict[str, Any]) -> Array:
    levels = _positive_numbers(keywords, layouts.SATURATION_KEYWORDS)
    if levels and (beyond := pixels >= _NEARLY_SATURATED * min(levels)).any():
        return beyond
    highest = pixels == np.fmax.reduce(pixels, axis=None)
    if pixels.ndim == 2 and _PLATEAU_PIXELS <= highest.sum() < (1 - _MOSTLY) * highest.size:
        crowding = scipy.ndimage.convolve(
            highest.astype(np.uint8), np.ones((3, 3)), mode="constant"
        )
        if crowding.max() >= _PLATEAU_PIXELS:
            return highest
    return np.zeros(pixels.shape, bool)


def _knows_photons(pixels: Array, weights: Array) -> bool:
    values = np.nan_to_num(pixels, nan=-np.inf).ravel()
    count = min(_BRIGHTEST_PIXELS, len(values))
    brightest = np.argpartition(values, -count)[-count:]
    positive = weights[weights > 0]
    if not len(positive):
        return False
    return bool(np.median(weights.ravel()[brightest]) < _PHOTON_WEIGHT * np.median(positive))


def _gain(keywords: dict[str, Any]) -> float | None:
    unit = str(keywords.get("BUNIT", "")).strip().lower()
    if unit in ("electron", "electrons", "e-"):
        return 1.0
    # A gain is for each count, which says nothing of an image in counts per second or in janskys.
    is_in_counts = unit in ("", "adu", "dn", "count", "counts", "ct")
    gains = _positive_numbers(keywords, layouts.GAIN_KEYWORDS)
    return gains[0] if gains and is_in_counts else None


def _positive_numbers(keywords: dict[str, Any], names: tuple[str, ...]) -> list[float]:
    values = [keywords.get(name) for name in names]
    return [float(value) for value in values if isinstance(value, int | float) and value > 0]
