"""A PSF model that can be drawn anywhere, and its file."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.table import Table
from numpy.typing import ArrayLike

from bench.apply.methods import Maker, Method, answer_required
from bench.apply.stars.read.placing import Placement
from bench.core import limits
from bench.core.arrays import Array, as_floats
from bench.core.errors import InputError
from bench.discovery.registry import Paths
from bench.io.columns import layouts
from bench.io.fits_files import header_text, is_fits, open_hdus
from bench.io.memory import given
from bench.io.sources import Source
from bench.science.psf.warping import SPARE_PIXELS
from bench.tracks.psf.pixel_model import PixelModel

FORMAT = 2
SMALLEST_STAMP = 5
_CHUNK_STAMPS = 2000


@dataclass(frozen=True, repr=False)
class PsfModel:
    """A mean image and a few components, whose coefficients an interpolator carries over the field.

    `model_psf` makes one, and `load_psf_model` reads one from the file of `bench model`.

    Parameters
    ----------
    size : int
        The side of the stars' stamps, in pixels, beyond which nothing is known.
    covariates : tuple of str
        The names of the stars' properties on which it depends.
    """

    _pixels: PixelModel
    _maker: Maker
    size: int
    covariates: tuple[str, ...] = ()
    _placement: Placement = field(default_factory=Placement)
    _labels: tuple[tuple[str, Any], ...] = ()
    """The exposure, filter and chip of its stars, as far as their table named them."""

    def __repr__(self) -> str:
        return (
            f"The model has the mean image of {len(self.star_positions)} stars, its size and "
            f"shear, and {self.components} more components, carried by {self.method}."
        )

    @property
    def method(self) -> str:
        """The interpolator's label."""
        return self._maker.label

    @property
    def components(self) -> int:
        """Their number, beyond the size and the shear."""
        return len(self._pixels.grids) - 1

    @property
    def star_positions(self) -> Array:
        """The (n, 2) x and y of the stars that it was learnt from, in pixels counted from 1."""
        return self._pixels.positions

    def flux_share(self, size: int | None = None) -> float:
        """The share of the PSF's whole flux that a stamp holds.

        Beyond the stars' own stamps, the wings are taken to go on as they end.

        Parameters
        ----------
        size : int, optional
            As for `draw`.

        Returns
        -------
        float
        """
        return self._pixels.flux_share(checked_size(size, self.size), self.size)

    def draw(
        self,
        positions: ArrayLike,
        size: int | None = None,
        *,
        offsets: ArrayLike = (0.0, 0.0),
        covariates: ArrayLike | None = None,
    ) -> Array:
        """Draw the PSF as the pixels would record it. Each call fits the interpolator anew.

        Parameters
        ----------
        positions : (m, 2) array_like
            x and y on the image, in pixels counted from 1.
        size : int, optional
            The stamps' side, from 5 up to the model's own `size`, which is the default.
        offsets : (2,) or (m, 2) array_like, optional
            The x and y of the PSF's centre, in pixels from the stamp's middle, at (size - 1) / 2.
        covariates : (m, c) array_like, optional
            For a model that has any. By default it is drawn for an average star.

        Returns
        -------
        ndarray
            (m, size, size) float32 stamps of unit sum, indexed [stamp, y, x].

        Raises
        ------
        InputError
            If a shape or the size does not fit, or the interpolator gives no result.
        """
        asked = np.atleast_2d(as_floats(positions, "positions"))
        shifts = as_floats(offsets, "offsets")
        if asked.shape[1:] != (2,) or shifts.shape not in ((2,), asked.shape):
            raise InputError("positions must have shape (m, 2), and offsets that or (2,)")
        if not (np.isfinite(asked).all() and (np.abs(shifts) < SPARE_PIXELS).all()):
            raise InputError(f"positions must be finite, and offsets within {SPARE_PIXELS} pixels")
        own = None if covariates is None else as_floats(covariates, "covariates")
        if own is not None and own.shape != (len(asked), len(self.covariates)):
            raise InputError(f"covariates must have shape {(len(asked), len(self.covariates))}")
        size = checked_size(size, self.size)
        limits.VOXELS.enforce(len(asked) * size**2, f"{len(asked)} stamps of {size} pixels")
        shifts = np.broadcast_to(shifts, asked.shape)
        stamps = np.empty((len(asked), size, size), np.float32)
        with answer_required(self.method):
            coefficients = self._pixels.predicted(self._maker.create(), asked, own)
            for start in range(0, len(asked), _CHUNK_STAMPS):
                some = slice(start, start + _CHUNK_STAMPS)
                stamps[some] = self._pixels.drawn(coefficients[some], shifts[some], size)
        return stamps


def checked_size(size: int | None, most: int) -> int:
    """That of the stamps to draw."""
    if size is not None and size < SMALLEST_STAMP:
        raise InputError(f"`size` must be at least {SMALLEST_STAMP}")
    if size is not None and size > most:
        raise InputError(
            f"`size` can be at most {most}, beyond which the stars' stamps tell nothing"
        )
    return size or most


def model_hdus(model: PsfModel) -> list[Any]:
    """The image `MODEL`, the table `STARS`, and the image's WCS and its lookup tables, if any."""
    pixels = model._pixels
    grids = fits.ImageHDU(pixels.grids, name="MODEL")
    grids.header["FORMAT"] = FORMAT, "of a skybench PSF model"
    grids.header["FINENESS"] = pixels.fineness, "cubic B-splines to a pixel"
    grids.header["SIZE"] = model.size, "[pixel] of the stars' stamps"
    if math.isfinite(pixels.reach):
        grids.header["REACH"] = pixels.reach, "[pixel] of the stars' stretch and shear"
    grids.header["METHOD"] = header_text(model.method)
    for number, name in enumerate(model.covariates, start=1):
        grids.header[f"COVAR{number}"] = header_text(name)
    grids.header["LABELS"] = json.dumps(model._labels)
    x, y = pixels.positions.T
    stars = Table({"x": x, "y": y, "values": pixels.values, "errors": pixels.errors})
    if pixels.covariates is not None:
        stars["covariates"] = pixels.covariates
    hdus = [grids, fits.BinTableHDU(stars, name="STARS")]
    if model._placement.header is not None:
        lines = [card.image for card in model._placement.header.cards]
        hdus.append(fits.BinTableHDU(Table({"card": lines}), name="IMAGE_WCS"))
    return [*hdus, *(table.copy() for table in model._placement.lookup_tables)]


def is_model(source: Source) -> bool:
    """Whether `bench model` wrote a file."""
    if not is_fits(source):
        return False
    with open_hdus(source, whole=True) as hdus:
        return any(hdu.name == "MODEL" and "FINENESS" in hdu.header for hdu in hdus.values())


def load_psf_model(path: Source, plugins: Paths = (), *, method: Method = None) -> PsfModel:
    """Read the model that `bench model` saved beside its stamps.

    Parameters
    ----------
    path : str, Path or HDUList
        The FITS file.
    plugins : iterable of str or Path, optional
        Plugin files to load, if the model's interpolator is in one.
    method : str, class or instance, optional
        The interpolator, if it was a class of your own. By default, the one that the file names.

    Returns
    -------
    PsfModel

    Raises
    ------
    InputError
        If the file holds no model or one of a later format, or its interpolator is unknown.
    """
    path = given(path, "the model")
    if not is_model(path):
        raise InputError(f"{path} holds no PSF model")
    with open_hdus(path, whole=True) as numbered:
        hdus = {hdu.name: hdu for hdu in numbered.values()}
        header, stars = hdus["MODEL"].header, hdus["STARS"].data
        if header["FORMAT"] > FORMAT:
            raise InputError(f"{path} is of format {header['FORMAT']}; update skybench")
        names = tuple(header["COVAR*"].values())

        labels = tuple((name, value) for name, value in json.loads(header["LABELS"]))

        def table(*columns: str) -> Array:
            return np.column_stack([stars[name] for name in columns]).astype(float)

        pixels = PixelModel(
            grids=hdus["MODEL"].data.astype(float),
            fineness=header["FINENESS"],
            positions=table("x", "y"),
            values=table("values"),
            errors=table("errors"),
            covariates=table("covariates") if names else None,
            reach=header.get("REACH", math.inf),
        )
        wcs = _header_of(hdus["IMAGE_WCS"].data["card"]) if "IMAGE_WCS" in hdus else None
        tables = [hdu.copy() for hdu in numbered.values() if hdu.name in layouts.LOOKUP_TABLES]
    try:
        maker = Maker.of(header["METHOD"] if method is None else method, "psf", plugins)
    except InputError as error:
        cure = "A class of your own goes to load_psf_model as its method."
        raise InputError(f"{path}: {error} {cure}") from None
    return PsfModel(pixels, maker, header["SIZE"], names, Placement(wcs, tuple(tables)), labels)


def _header_of(lines: Sequence[str]) -> fits.Header:
    return fits.Header([fits.Card.fromstring(line) for line in lines])
