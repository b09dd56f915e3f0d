"""Piff and PSFEx, which model the PSF from the stars' pixels themselves."""

import logging
import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

import bench
from bench import Array
from bench_peers.peer import Peer

_WELL_SAMPLED_FWHM = 3.0
_MODEL_WIDTH_FWHM = 6.5
_PIFF_MOST_SNR = 100
_PSFEX_SAMPLES_PER_FWHM = 4.7
_PSFEX_MOST_NODES = 45
_LANCZOS_ORDER = 4


@dataclass
class Piff(Peer):
    """Piff (Jarvis et al. 2021): a grid of pixels, each a polynomial over the field.

    Parameters
    ----------
    order : int
        The polynomial's. The grid, the outlier rejection and the rest follow the DES setup, with
        a finer grid for undersampled stars.
    """

    package = "piff"
    order: int = 2

    search_space: ClassVar = {"order": [1, 2, 3]}

    def draw_psfs(self, field: "bench.StarImages") -> Array:
        """Fit the stars, and draw the PSF at the asked positions.

        Parameters
        ----------
        field : StarImages
            The stars and those positions.

        Returns
        -------
        Array
            (m, size, size) images.
        """
        import galsim
        import piff

        stars = field.stars
        scale = min(1.0, stars.fwhm / _WELL_SAMPLED_FWHM + 0.15)
        nodes = 2 * round(min(_MODEL_WIDTH_FWHM * stars.fwhm, stars.size - 2) / scale / 2) + 1
        psf = piff.PSF.process(
            {
                "model": {"type": "PixelGrid", "scale": scale, "size": nodes},
                "interp": {"type": "BasisPolynomial", "order": self.order},
                "outliers": {"type": "Chisq", "nsigma": 5.5, "max_remove": 0.01},
            }
        )

        middle = np.round(field.positions.mean(axis=0))
        # As Piff's own reader does, no star is given more weight than one of this S/N.
        squares = np.sum(stars.weights * stars.images.astype(float) ** 2, axis=(1, 2))
        dimming = np.minimum(_PIFF_MOST_SNR**2 / np.maximum(squares - stars.size**2, 1), 1)

        def placed(pixels: Array, position: Array, offset: Array) -> tuple[Any, Any]:
            image = galsim.Image(np.array(pixels, float), scale=1)
            image.setOrigin(
                *np.round(position - middle - offset - (stars.size - 1) / 2).astype(int)
            )
            # Moving the origin has moved the WCS along.
            image.wcs = galsim.PixelScale(1.0)
            return image, image.true_center + galsim.PositionD(*offset)

        def star(number: int) -> Any:
            where = field.positions[number], stars.offsets[number]
            image, centre = placed(stars.images[number], *where)
            weight, _ = placed(stars.weights[number] * dimming[number], *where)
            data = piff.StarData(image, centre, weight=weight, properties={"chipnum": 0})
            return piff.Star(data, None).addPoisson(gain=stars.gain)

        quiet = logging.getLogger("bench.piff")
        quiet.setLevel(logging.CRITICAL)
        psf.set_context({0: galsim.PixelScale(1.0)}, None, None)
        psf.fit([star(number) for number in range(len(stars))], logger=quiet)
        drawn = []
        for position, offset in zip(field.asked, field.asked_offsets, strict=True):
            image, centre = placed(np.zeros((stars.size, stars.size)), position, offset)
            drawn.append(psf.draw(centre.x, centre.y, image=image).array)
        return np.array(drawn)


@dataclass
class Psfex:
    """PSFEx (Bertin 2011), with its automatic basis and sampling.

    Parameters
    ----------
    order : int
        That of the polynomial over the field.
    """

    order: int = 2

    search_space: ClassVar = {"order": [1, 2, 3]}

    @staticmethod
    def unavailable() -> str | None:
        """Why the method cannot be used here.

        Returns
        -------
        str or None
            How to install the program, or None if it is there.
        """
        return None if shutil.which("psfex") else "psfex is not installed; apt install psfex"

    def draw_psfs(self, field: "bench.StarImages") -> Array:
        """Fit the stars, and draw the PSF at the asked positions.

        Parameters
        ----------
        field : StarImages
            The stars and those positions.

        Returns
        -------
        Array
            (m, size, size) images.
        """
        from astropy.io import fits

        stars = field.stars
        # The grid should span the stamps, at the sampling that PSFEx will choose.
        step = 2 * _half_light_radius(stars) / _PSFEX_SAMPLES_PER_FWHM
        nodes = min(2 * round(stars.size / step / 2) - 1, _PSFEX_MOST_NODES)
        options = {
            "PSFVAR_DEGREES": self.order,
            "PSF_SIZE": f"{nodes},{nodes}",
            "SAMPLE_FWHMRANGE": "0.5,30",
            "SAMPLE_MINSN": 1,
            "CHECKPLOT_TYPE": "NONE",
            "CHECKIMAGE_TYPE": "NONE",
            "WRITE_XML": "N",
            "NTHREADS": 1,
        }
        words = [str(word) for key, value in options.items() for word in (f"-{key}", value)]
        with tempfile.TemporaryDirectory() as folder:
            _catalogue(field).writeto(Path(folder, "stars.cat"))
            subprocess.run(
                ["psfex", "stars.cat", *words], cwd=folder, check=True, capture_output=True
            )
            table, header = fits.getdata(Path(folder, "stars.psf"), 1, header=True, memmap=False)

        x, y = (
            (field.asked[:, axis - 1] - header.get(f"POLZERO{axis}", 0))
            / header.get(f"POLSCAL{axis}", 1)
            for axis in (1, 2)
        )
        degree = header.get("POLDEG1", 0)
        powers = [x**i * y**j for j in range(degree + 1) for i in range(degree + 1 - j)]
        masks = table["PSF_MASK"].astype(float).reshape(len(powers), nodes, nodes)
        grids = np.tensordot(np.column_stack(powers), masks, 1)
        steps = np.arange(stars.size) - (stars.size - 1) / 2
        places = (steps - field.asked_offsets.T[..., None]) / header["PSF_SAMP"]
        apart = places[..., None] - (np.arange(grids.shape[1]) - grids.shape[1] // 2)
        weights = (
            np.sinc(apart) * np.sinc(apart / _LANCZOS_ORDER) * (np.abs(apart) < _LANCZOS_ORDER)
        )
        along_x, along_y = weights / np.maximum(weights.sum(axis=-1, keepdims=True), 0.5)
        return along_y @ grids @ along_x.swapaxes(1, 2)


def _half_light_radius(stars: "bench.Cutouts") -> float:
    """That of the stacked stars, within three FWHM."""
    steps = np.arange(stars.size) - (stars.size - 1) / 2
    radii = np.hypot(steps, steps[:, None])
    circles = np.linspace(0.5, 3 * stars.fwhm, 50)
    enclosed = np.clip(circles[:, None, None] - radii + 0.5, 0, 1) * stars.images.sum(axis=0)
    growth = enclosed.sum(axis=(1, 2))
    return float(np.interp(growth[-1] / 2, growth, circles))


def _catalogue(field: "bench.StarImages") -> Any:
    """The stars as SExtractor would have written them."""
    from astropy.io import fits
    from astropy.table import Table

    stars = field.stars
    # PSFEx takes a stamp's pixel size // 2 to be the one nearest to the star.
    offsets = stars.offsets + (stars.size - 1) / 2 - stars.size // 2
    steps = np.arange(stars.size) - (stars.size - 1) / 2
    aperture = np.hypot(steps, steps[:, None]) < 2.5 * stars.fwhm + 1
    fluxes = stars.images[:, aperture].sum(axis=1)
    noise = float(np.median(stars.weights[stars.weights > 0]) ** -0.5)
    errors = np.full(len(stars), noise * np.sqrt(aperture.sum()))
    x, y = (np.round(field.positions - offsets) + offsets).T
    objects = Table(
        {
            "VIGNET": np.where(stars.weights > 0, stars.images, -1e30).astype("f4"),
            "X_IMAGE": x,
            "Y_IMAGE": y,
            "FLUX_RADIUS": np.full(len(stars), _half_light_radius(stars), "f4"),
            "FLUX_APER": fluxes.astype("f4"),
            "FLUXERR_APER": errors.astype("f4"),
            "SNR_WIN": (fluxes / errors).astype("f4"),
            "ELONGATION": np.ones(len(stars), "f4"),
            "FLAGS": np.zeros(len(stars), "i2"),
        }
    )
    width, height = np.ceil(field.positions.max(axis=0)).astype(int).tolist()
    cards = {"SIMPLE": True, "BITPIX": -32, "NAXIS": 2, "NAXIS1": width, "NAXIS2": height}
    cards |= {"SEXBKDEV": noise, "SEXGAIN": stars.gain or 0.0}
    lines = [*(fits.Card(*card).image for card in cards.items()), "END".ljust(80)]
    # As bytes, since astropy would replace the blanks that end a line of text.
    text = np.frombuffer("".join(lines).encode(), np.uint8).reshape(1, -1, 80)
    head = fits.BinTableHDU(Table({"Field Header Card": text}), name="LDAC_IMHEAD")
    return fits.HDUList([fits.PrimaryHDU(), head, fits.BinTableHDU(objects, name="LDAC_OBJECTS")])
