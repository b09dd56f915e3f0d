"""Small SDFITS files for the tests, and what is read from their cubes."""

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table, vstack
from astropy.wcs import WCS

import bench

LIGHT = 299_792_458.0
REST = 1.42e9
LINE = np.eye(16, dtype="f4")[8]
EAST, NORTH = 0.025 * (np.indices((5, 5)).reshape(2, -1) - 2)
KERNEL = bench.Kernel.of_width("gauss1d", 4 / 60)
USUAL = {"CTYPE1": "FREQ-OBS", "CRVAL1": REST, "CDELT1": 1e4, "CRPIX1": 9.0, "CTYPE2": "RA"}
USUAL |= {"CTYPE3": "DEC", "RADESYS": "FK5", "EQUINOX": 2000.0, "RESTFREQ": REST}
USUAL |= {"VELDEF": "RADI-LSR", "VFRAME": 0.0, "TSYS": 20.0, "EXPOSURE": 1.0}


def scan(data=1.0, without=(), **columns):
    """25 rows around RA 150, Dec 20."""
    spectrum = np.broadcast_to(data, np.shape(data) or 16).astype("f4")
    table = Table({"DATA": np.tile(spectrum, (25, *[1] * spectrum.ndim))})
    for name, value in ({"CRVAL2": 150 + EAST, "CRVAL3": 20 + NORTH} | USUAL | columns).items():
        if name not in without:
            table[name] = value
    return table


def saved(*scans, name="s.fits", **keywords):
    hdu = fits.BinTableHDU(vstack(scans), name="SINGLE DISH")
    hdu.header.update(keywords)
    hdu.writeto(name, overwrite=True)
    return name


def spectrum_of(path):
    cube, header = fits.getdata(path, header=True)
    x, y = np.round(WCS(header).celestial.world_to_pixel(SkyCoord(150, 20, unit="deg"))).astype(int)
    return cube[..., y, x], header


def positions_in(frame):
    sky = SkyCoord(150 + EAST, 20 + NORTH, unit="deg").transform_to(frame).spherical
    return {"CRVAL2": sky.lon.deg, "CRVAL3": sky.lat.deg}


def middle_of(gridded):
    y, x = np.indices(gridded.weights.shape[-2:])
    weights = gridded.weights.reshape(-1, *x.shape)[0]
    centre = (np.average(axis, weights=weights) for axis in (x, y))
    return gridded.targets.sky_map.wcs.pixel_to_world(*centre)
