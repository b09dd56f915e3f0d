"""The example files' contents: fields of the built-in datasets, laid out as observers have them."""

from typing import Any

import numpy as np
from astropy.io import fits
from astropy.table import Table

from bench.core.arrays import Array, random_stream
from bench.discovery.registry import discover
from bench.io.sky.sky_maps import SkyMap, plain_map
from bench.science.grid.kernels import FWHM_PER_SIGMA

Files = dict[str, Any]
"""By its name, each file's HDU, or its table if it is to be CSV."""

_SEED = 0
_CENTRE_DEG = (150.0, 2.0)
_CAMERA_PIXEL_ARCSEC = 0.2
_CAMERA_MIDDLE = (6544, 6304)

_IMAGE_PIXELS = 768
_SKY_LEVEL = 100.0

_SHEAR_FIELD = 10
"""Chosen because it holds a few clusters that stand out."""
_SHEAR_PIXELS = 90
_SHEAR_PIXEL_ARCMIN = 0.5
_GALAXIES_PER_ARCMIN2 = 25
_SHAPE_NOISE = 0.22
"""Of each component."""

_BEAM_DEG = 3 / 60
_HI_HERTZ = 1420.405751768e6
_LIGHT_KM_S = 299792.458
_CHANNELS = 64
_CHANNEL_KM_S = 5.0


def stars() -> Files:
    """An exposure with turbulence and chip gaps, and its truth at other places."""
    problem, truth = _field("survey", stars=1200, outlier_share=0.0)
    # A map of one pixel, of which only the projection is used.
    camera = _patch((1, 1), _CAMERA_PIXEL_ARCSEC / 3600)

    def table(positions: Array, values: Array) -> Table:
        ra, dec = camera.to_world(*(positions - _CAMERA_MIDDLE).T)
        e1, e2, fwhm_pixels = values.T
        size = 2 * (fwhm_pixels * _CAMERA_PIXEL_ARCSEC / FWHM_PER_SIGMA) ** 2
        columns = {"ra": ra, "dec": dec, "e1": e1, "e2": e2, "T": size}
        return Table(columns, units={"ra": "deg", "dec": "deg", "T": "arcsec2"})

    measured = table(problem.positions, problem.values)
    # The error of e1 is the inverse of the S/N.
    measured["mag"] = 25.5 + 2.5 * np.log10(problem.errors[:, 0])
    true = table(problem.asked, truth.values)
    return {"stars.fits": fits.BinTableHDU(measured), "true_psf.fits": fits.BinTableHDU(true)}


def image() -> Files:
    """The noisy stamps of an aberrated telescope, set into an empty sky with the same noise."""
    problem, _ = _field("optics", faintest_snr=300.0)
    stamps = problem.stars.images
    side = stamps.shape[-1]
    rng = random_stream(_SEED, "example image")
    pixels = rng.standard_normal((_IMAGE_PIXELS, _IMAGE_PIXELS), np.float32)
    corners = (problem.positions / problem.positions.max() * (_IMAGE_PIXELS - side)).astype(int)
    taken = np.zeros(pixels.shape, bool)
    placed = []
    for star, (x, y) in enumerate(corners):
        place = np.s_[y : y + side, x : x + side]
        if not taken[place].any():
            pixels[place] = stamps[star]
            taken[place] = True
            placed.append(star)
    # FITS counts pixels from 1.
    centres = (corners + (side + 1) / 2 + problem.stars.offsets)[placed].round(2)
    sources = Table({"id": 1 + np.arange(len(placed)), "x": centres[:, 0], "y": centres[:, 1]})
    return {"image.fits": fits.PrimaryHDU(pixels + _SKY_LEVEL), "sources.csv": sources}


def galaxies() -> Files:
    """Galaxies behind a sky with haloes, but for those that stars and bad columns hide."""
    problem, truth = _field(
        "shear-mock",
        _SHEAR_FIELD,
        pixels=_SHEAR_PIXELS,
        pixel_arcmin=_SHEAR_PIXEL_ARCMIN,
        mask_percent=8.0,
        galaxies_per_arcmin2=100.0,
        z0=0.7,
    )
    rng = random_stream(_SEED, "example galaxies")
    count = round(_GALAXIES_PER_ARCMIN2 * (_SHEAR_PIXELS * _SHEAR_PIXEL_ARCMIN) ** 2)
    places = rng.uniform(-0.5, _SHEAR_PIXELS - 0.5, (2, count))
    columns, rows = np.round(places).astype(int)
    patch = _patch(truth.kappa.shape, _SHEAR_PIXEL_ARCMIN / 60)
    ra, dec = patch.to_world(*places)
    shear = truth.shear[rows, columns]
    e1, e2 = np.array([shear.real, shear.imag]) + rng.normal(0, _SHAPE_NOISE, (2, count))
    table = Table(
        {"ra": ra, "dec": dec, "e1": e1.astype("f4"), "e2": e2.astype("f4")},
        units={"ra": "deg", "dec": "deg"},
    )
    return {
        "galaxies.fits": fits.BinTableHDU(table[problem.mask[rows, columns]]),
        "true_kappa.fits": fits.PrimaryHDU(truth.kappa.astype("f4"), patch.header()),
    }


def scans() -> Files:
    """Point sources and a faint glow along scan lines; and along the same lines, spectra."""
    lon, lat = _CENTRE_DEG
    problem, truth = _field(
        "sky-scan", pattern="lines", lon=lon, lat=lat, beam_deg=_BEAM_DEG, diffuse=0.1
    )
    samples = problem.samples
    table = Table(
        {"ra": samples.lon, "dec": samples.lat, "flux": samples.values.astype("f4")},
        units={"ra": "deg", "dec": "deg", "flux": "K"},
    )
    sky_map = problem.targets.sky_map
    sky = fits.PrimaryHDU(truth.sky.reshape(sky_map.shape).astype("f4"), sky_map.header())
    sky.header["BUNIT"] = "K"
    return {
        "scan.fits": fits.BinTableHDU(table),
        "true_sky.fits": sky,
        "spectra.fits": _spectra(samples.lon[::3], samples.lat[::3]),
    }


def _spectra(lon: Array, lat: Array) -> fits.BinTableHDU:
    """The 21 cm line of a disc that is seen half face-on and rotates at up to 100 km/s."""
    along = (lon - _CENTRE_DEG[0]) / _BEAM_DEG
    across = 2 * (lat - _CENTRE_DEG[1]) / _BEAM_DEG
    radius = np.hypot(along, across)
    brightness = 3 * np.exp(-((radius / 4) ** 2))
    rotation_km_s = 100 * along / np.hypot(radius, 1.5)
    middle = (_CHANNELS + 1) / 2
    velocities_km_s = _CHANNEL_KM_S * (middle - np.arange(1, _CHANNELS + 1))
    line = np.exp(-0.5 * ((velocities_km_s - rotation_km_s[:, None]) / 15) ** 2)
    noise = random_stream(_SEED, "example spectra").normal(0, 0.3, line.shape)
    data = (brightness[:, None] * line + noise).astype("f4")
    table = Table({"CRVAL2": lon, "CRVAL3": lat, "DATA": data}, units={"DATA": "K"})
    hdu = fits.BinTableHDU(table, name="SINGLE DISH")
    step_hertz = _HI_HERTZ * _CHANNEL_KM_S / _LIGHT_KM_S
    hdu.header.update(CTYPE1="FREQ-LSR", CRVAL1=_HI_HERTZ, CDELT1=step_hertz, CRPIX1=middle)
    hdu.header.update(CTYPE2="RA", CTYPE3="DEC", RESTFREQ=_HI_HERTZ)
    hdu.header.update(BMAJ=_BEAM_DEG, BMIN=_BEAM_DEG)
    return hdu


def _field(dataset: str, index: int = 0, **parameters: Any) -> tuple[Any, Any]:
    return discover(()).datasets[dataset].value(**parameters).make(index, _SEED)


def _patch(shape: tuple[int, ...], pixel_deg: float) -> SkyMap:
    rows, columns = shape
    return plain_map(_CENTRE_DEG, (rows, columns), pixel_deg)
