"""A flat shear map, from the images of FITS files."""

import contextlib
from collections import defaultdict
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from bench.apply.galaxies.flat_sky import SkyAxes, require_usable_size
from bench.apply.galaxies.read.planes import Named, Planes
from bench.core.arrays import Array
from bench.core.errors import InputError, listing, unknown, warn
from bench.core.units import ARCMIN_PER_DEG
from bench.io.columns import shape_columns
from bench.io.fits_files import is_fits, is_image, open_hdus
from bench.io.sky.headers import read_sky_map
from bench.io.sky.images import pixels_of, read_image
from bench.io.sky.sky_maps import SkyMap, plain_map
from bench.io.sources import Source, split_source
from bench.io.tables.reader import read_tables
from bench.science.shear import stated_noise
from bench.science.shear.catalogue import FEWEST_GALAXIES
from bench.science.shear.field import ShearField
from bench.science.shear.spectrum import Spectrum

_PLANES_OF_A_CUBE = ("G1", "G2")
_UPRIGHT_DEG = 5


def holds_images(source: Source) -> bool:
    """Whether it is made of images, and not a catalogue that has a picture beside it."""
    if not is_fits(source):
        return False
    with open_hdus(source) as hdus:
        images = sum(map(is_image, hdus.values()))
        has_tables = not all(hdu.is_image for hdu in hdus.values())
    if not (images and has_tables):
        return images > 0
    with contextlib.suppress(InputError):
        tables = [shape_columns.with_moments(table) for table in read_tables(source)]
        return images > 1 and not any(shape_columns.pairs_in(table) for table in tables)
    return True


@dataclass(frozen=True)
class ShearImages:
    """The shear is taken to be in the images' own axes."""

    source: str
    planes: Planes
    shear: Array
    weights: Array
    sky_map: SkyMap

    @classmethod
    def read(cls, source: Source, named: Named, pixel_deg: float | None) -> Self:
        """Each part is an HDU's name, another file, or an image. With such a g2, `source` is g1."""
        images = _images_in(source)
        others = {role: part for role, part in named._asdict().items() if _is_other(part, images)}
        if "g2" in others and not named.g1:
            others["g1"] = source
        for role, part in others.items():
            if isinstance(part, str) and not split_source(part)[0].exists():
                raise unknown("image or file", part, images, str(source))
            images[str(part).upper()] = [_Image(*read_image(part), str(part))]
            named = named._replace(**{role: str(part)})
        planes = Planes.among([name for name in images if not name.isdigit()], named, str(source))
        first, header, _ = _only(images, str(planes.names.g1))

        def fetch(name: str) -> Array:
            image = _only(images, name).pixels
            if image.shape != first.shape:
                raise InputError(f"{name} has shape {image.shape}, but the shear {first.shape}")
            return image

        shear, weights = planes.read(fetch, str(source))
        if np.count_nonzero(weights) < FEWEST_GALAXIES:
            raise InputError(
                f"{source}: only {np.count_nonzero(weights)} pixels have data. "
                "A mask must be positive where there are data; see `mask`"
            )
        sky_map = _geometry(header, first.shape, pixel_deg, str(source))
        require_usable_size(sky_map)
        return cls(str(source), planes, shear, weights, sky_map)

    def field(self, spectrum: Spectrum, flips: tuple[bool, bool], response: float) -> ShearField:
        """With the stated noise, or else with that of the map's own scatter."""
        mask = self.weights > 0
        self._check_axes(mask)
        signs = np.where(flips, -1, 1) / response
        shear = signs[0] * self.shear.real + 1j * signs[1] * self.shear.imag
        variance = 1 / np.where(mask, self.weights, 1) / response**2
        field = ShearField(shear, mask, variance, ARCMIN_PER_DEG * self.sky_map.pixel_deg, spectrum)
        stated_noise.require_unsmoothed(field, self.source)
        ratio = stated_noise.measured_over_stated(field)
        if self.planes.other_reading:
            factor = stated_noise.factor_for(ratio, self.planes.other_reading)
        else:
            factor = ratio or _scatter_between_neighbours(field)
        return stated_noise.scaled(field, factor)

    def _check_axes(self, mask: Array) -> None:
        axes = SkyAxes.of(mask, self.sky_map, self.sky_map.frame)
        axes.require_flat(self.sky_map.pixel_deg)
        turned_deg = np.degrees(np.abs(np.angle(np.mean(axes.west) ** 2))) / 2
        if axes.mirrored.any() or turned_deg > _UPRIGHT_DEG:
            warn(
                f"{self.source} does not have north up and east left. "
                "Its shear is taken to be in its own x and y, and not in the sky's axes"
            )


class _Image(NamedTuple):
    pixels: Array
    header: Any
    source: str
    """As the user would name it alone."""


def _is_other(part: Source, images: dict[str, list[_Image]]) -> bool:
    """Whether a part lies outside the source's own images."""
    return part is not None and str(part).upper() not in (*images, "NONE")


def _images_in(source: Source) -> dict[str, list[_Image]]:
    """By name, which several may share, and by number. A cube of two planes is g1 and g2."""
    images = defaultdict(list)
    path, _ = split_source(source)
    with open_hdus(source) as hdus:
        for number, hdu in hdus.items():
            if not is_image(hdu):
                continue
            image = _Image(pixels_of(hdu, source), hdu.header, f"{path}[{number}]")
            if image.pixels.ndim == 2:
                images[hdu.name.upper() or f"HDU{number}"].append(image)
                images[str(number)].append(image)
            elif image.pixels.ndim == 3 and len(_PLANES_OF_A_CUBE) in image.pixels.shape:
                planes = np.moveaxis(image.pixels, image.pixels.shape.index(2), 0)
                for name, plane in zip(_PLANES_OF_A_CUBE, planes, strict=True):
                    images[name].append(image._replace(pixels=plane))
    if not images:
        raise InputError(f"{source} holds neither images nor a cube of two planes, g1 and g2")
    return dict(images)


def _only(images: dict[str, list[_Image]], name: str) -> _Image:
    found = images[name.upper()]
    if len(found) > 1:
        raise InputError(
            f"{listing(image.source for image in found)} could each be {name}. Name images by "
            f'their numbers, as in `g1=1` `g2=2`, or one cube, as in "{found[0].source}"'
        )
    return found[0]


def _geometry(header: Any, shape: tuple[int, ...], pixel_deg: float | None, source: str) -> SkyMap:
    if "CTYPE1" in header:
        if pixel_deg is not None:
            raise InputError(f"{source} has a WCS, so it takes no `pixel_deg`")
        return read_sky_map(header)
    rows, columns = shape
    stated_deg = header.get("PIXEL", 0) / ARCMIN_PER_DEG or header.get("ANGLE", 0) / columns
    if not (pixel_deg or stated_deg):
        raise InputError(f"{source} has no WCS, so give the size of its pixels with `pixel_deg`")
    warn(f"{source} has no WCS, and is laid around RA 0, Dec 0, with x to the west")
    return plain_map((0.0, 0.0), (rows, columns), pixel_deg or stated_deg)


def _scatter_between_neighbours(field: ShearField) -> float:
    """Over the field's variance. It holds some of the signal too."""
    pairs = field.mask[:, 1:] & field.mask[:, :-1]
    if not pairs.any():
        return float(np.mean((np.abs(field.shear) ** 2 / field.noise_variance)[field.mask]))
    expected = field.noise_variance[:, 1:] + field.noise_variance[:, :-1]
    ratio = np.mean((np.abs(np.diff(field.shear)) ** 2 / expected)[pairs])
    if not ratio > 0:
        raise InputError("all pixels have the same shear, so their noise cannot be estimated")
    return float(ratio)
