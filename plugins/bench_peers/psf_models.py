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
from bench_peers import credit
from bench_peers.peer import Peer, job_threads

_WELL_SAMPLED_FWHM = 3.0
_MODEL_WIDTH_FWHM = 6.5
_PSFEX_SAMPLES_PER_FWHM = 4.7
_PSFEX_MOST_NODES = 45
_PSFEX_QUOTED_LINES = 5
_LANCZOS_ORDER = 4


@dataclass
class Piff(Peer):
    """Piff (Jarvis et al. 2021): a grid of pixels, each a polynomial over the field.

    Parameters
    ----------
    order : int
        The polynomial's. It is linear in any covariates. The outlier rejection and the rest follow
        the DES setup.
    scale : float, optional
        The grid's step in pixels. By default 1, or finer for undersampled stars.
    most_snr : float
        No star is given more weight than one of this S/N.
    """

    about = credit.PIFF

    package = "piff"
    order: int = 2
    scale: float | None = None
    most_snr: float = 100.0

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
        known, wanted = _covariates(field)
        keys = ["u", "v", *known]
        orders = [self.order, self.order, *(1 for _ in known)]
        scale = self.scale or min(1.0, stars.fwhm / _WELL_SAMPLED_FWHM + 0.15)
        nodes = 2 * round(min(_MODEL_WIDTH_FWHM * stars.fwhm, stars.size - 2) / scale / 2) + 1
        psf = piff.PSF.process(
            {
                "model": {"type": "PixelGrid", "scale": scale, "size": nodes},
                "interp": {"type": "BasisPolynomial", "order": orders, "keys": keys},
                "outliers": {"type": "Chisq", "nsigma": 5.5, "max_remove": 0.01},
            }
        )

        middle = np.round(field.positions.mean(axis=0))
        # As Piff's own reader does.
        squares = np.sum(stars.weights * stars.images.astype(float) ** 2, axis=(1, 2))
        dimming = np.minimum(self.most_snr**2 / np.maximum(squares - stars.size**2, 1), 1)

        def placed(pixels: Array, position: Array, offset: Array) -> tuple[Any, Any]:
            image = galsim.Image(np.array(pixels, float), scale=1)
            corner = position - middle - offset - (stars.size - 1) / 2
            image.setOrigin(*np.round(corner).astype(int))
            # Moving the origin has moved the WCS along.
            image.wcs = galsim.PixelScale(1.0)
            return image, image.true_center + galsim.PositionD(*offset)

        def star(number: int) -> Any:
            where = field.positions[number], stars.offsets[number]
            image, centre = placed(stars.images[number], *where)
            weight, _ = placed(stars.weights[number] * dimming[number], *where)
            own = {"chipnum": 0} | {name: values[number] for name, values in known.items()}
            data = piff.StarData(image, centre, weight=weight, properties=own)
            return piff.Star(data, None).addPoisson(gain=stars.gain)

        quiet = logging.getLogger("bench.piff")
        quiet.setLevel(logging.CRITICAL)
        psf.set_context({0: galsim.PixelScale(1.0)}, None, None)
        psf.fit([star(number) for number in range(len(stars))], logger=quiet)
        drawn = []
        for number, where in enumerate(zip(field.asked, field.asked_offsets, strict=True)):
            image, centre = placed(np.zeros((stars.size, stars.size)), *where)
            own = {name: values[number] for name, values in wanted.items()}
            drawn.append(psf.draw(centre.x, centre.y, image=image, **own).array)
        return np.array(drawn)


@dataclass
class Psfex:
    """PSFEx (Bertin 2011), with its automatic basis and sampling.

    Parameters
    ----------
    order : int
        That of the polynomial over the field. Each of its terms is linear in the first covariate.
    scale : float, optional
        The grid's step in pixels. By default PSFEx chooses it.
    """

    about = credit.PSFEX

    order: int = 2
    scale: float | None = None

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

        Raises
        ------
        RuntimeError
            If the program fails. The message ends with its own.
        """
        stars = field.stars
        # The grid should span the stamps, at the sampling that PSFEx will choose.
        step = self.scale or 2 * _half_light_radius(stars) / _PSFEX_SAMPLES_PER_FWHM
        nodes = min(2 * round(stars.size / step / 2) - 1, _PSFEX_MOST_NODES)
        options = {
            "PSFVAR_DEGREES": self.order,
            "PSF_SAMPLING": self.scale or 0,
            "PSF_SIZE": f"{nodes},{nodes}",
            "SAMPLE_FWHMRANGE": "0.5,30",
            "SAMPLE_MINSN": 1,
            "CHECKPLOT_TYPE": "NONE",
            "CHECKIMAGE_TYPE": "NONE",
            "WRITE_XML": "N",
            "NTHREADS": job_threads(),
        }
        known, wanted = (next(iter(each.values()), None) for each in _covariates(field))
        if known is not None:
            options["PSFVAR_KEYS"] = "X_IMAGE,Y_IMAGE,COVARIATE"
            options["PSFVAR_GROUPS"] = "1,1,2"
            options["PSFVAR_DEGREES"] = f"{self.order},1"
        table, header = _run_psfex(_catalogue(field, known), options)
        terms = _polynomial_terms(field.asked, wanted, header)
        components = table["PSF_MASK"].astype(float).reshape(-1, nodes, nodes)
        grids = np.tensordot(terms, components, 1)
        return _resampled(grids, header["PSF_SAMP"], stars.size, field.asked_offsets)


def _covariates(field: "bench.StarImages") -> tuple[dict[str, Array], dict[str, Array]]:
    """The stars' and the asked ones by name, in units of their scatter, and 0 if missing."""
    if field.covariates is None or field.asked_covariates is None:
        return {}, {}
    mean, scatter = np.nanmean(field.covariates, axis=0), np.nanstd(field.covariates, axis=0)
    known, wanted = (
        {f"c{n}": column for n, column in enumerate(np.nan_to_num((each - mean) / scatter).T)}
        for each in (field.covariates, field.asked_covariates)
    )
    return known, wanted


def _run_psfex(catalogue: Any, options: dict[str, Any]) -> tuple[Any, Any]:
    """The table and the header of the model that PSFEx fits to a catalogue."""
    from astropy.io import fits

    command = ["psfex", "stars.cat"]
    for key, value in options.items():
        command += [f"-{key}", str(value)]
    with tempfile.TemporaryDirectory() as folder:
        catalogue.writeto(Path(folder, "stars.cat"))
        finished = subprocess.run(
            command, cwd=folder, check=False, capture_output=True, text=True, errors="replace"
        )
        if finished.returncode:
            last_lines = finished.stderr.strip().splitlines()[-_PSFEX_QUOTED_LINES:]
            raise RuntimeError(
                f"psfex ended with status {finished.returncode}: {' '.join(last_lines)}"
            )
        return fits.getdata(Path(folder, "stars.psf"), 1, header=True, memmap=False)


def _polynomial_terms(positions: Array, covariate: Array | None, header: Any) -> Array:
    """(positions, terms): the factor on each of a model's components, in PSFEx's order."""
    # A constant model has none of these cards.
    x = (positions[:, 0] - header.get("POLZERO1", 0)) / header.get("POLSCAL1", 1)
    y = (positions[:, 1] - header.get("POLZERO2", 0)) / header.get("POLSCAL2", 1)
    degree = header.get("POLDEG1", 0)
    terms = np.column_stack([x**i * y**j for j in range(degree + 1) for i in range(degree + 1 - j)])
    if covariate is None or not header.get("POLDEG2"):
        return terms
    return np.hstack(
        [terms, terms * (covariate[:, None] - header["POLZERO3"]) / header["POLSCAL3"]]
    )


def _resampled(grids: Array, node_pixels: float, size: int, offsets: Array) -> Array:
    """Stamps of `size` pixels, by Lanczos interpolation of grids centred at these offsets."""
    nodes = grids.shape[1]
    pixel_steps = np.arange(size) - (size - 1) / 2
    node_steps = np.arange(nodes) - nodes // 2
    places = (pixel_steps - offsets.T[..., None]) / node_pixels
    apart = places[..., None] - node_steps
    weights = np.sinc(apart) * np.sinc(apart / _LANCZOS_ORDER) * (np.abs(apart) < _LANCZOS_ORDER)
    # Beyond the grid the weights fade, and are not scaled back up.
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


def _catalogue(field: "bench.StarImages", covariate: Array | None) -> Any:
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
    if covariate is not None:
        objects["COVARIATE"] = covariate
    width, height = np.ceil(field.positions.max(axis=0)).astype(int).tolist()
    cards = {"SIMPLE": True, "BITPIX": -32, "NAXIS": 2, "NAXIS1": width, "NAXIS2": height}
    cards |= {"SEXBKDEV": noise, "SEXGAIN": stars.gain or 0.0}
    lines = [*(fits.Card(*card).image for card in cards.items()), "END".ljust(80)]
    # As bytes, since astropy would replace the blanks that end a line of text.
    text = np.frombuffer("".join(lines).encode(), np.uint8).reshape(1, -1, 80)
    head = fits.BinTableHDU(Table({"Field Header Card": text}), name="LDAC_IMHEAD")
    return fits.HDUList([fits.PrimaryHDU(), head, fits.BinTableHDU(objects, name="LDAC_OBJECTS")])
