"""A shear field and its truth as FITS images."""

from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.table import Table

from bench.io.fits_files import open_hdus
from bench.science.shear.spectrum import Spectrum
from bench.tracks.shear.contract import ShearField, ShearTruth


def problem_hdus(field: ShearField) -> list[Any]:
    images = {"G1": field.shear.real, "G2": field.shear.imag, "MASK": field.mask.astype(np.uint8)}
    header = fits.Header([("PIXEL", field.pixel_arcmin, "[arcmin] a pixel's side")])
    spectrum = Table({"ell": field.spectrum.ell, "cl": field.spectrum.cl})
    hdus = [
        fits.ImageHDU(data, header, name)
        for name, data in (images | {"VARIANCE": field.noise_variance}).items()
    ]
    return [*hdus, fits.BinTableHDU(spectrum, name="SPECTRUM")]


def read_problem(path: Path) -> ShearField:
    with open_hdus(path, None) as numbered:
        hdus = {hdu.name: hdu for _, hdu in numbered}
        g1, g2, mask, variance = (hdus[name].data for name in ("G1", "G2", "MASK", "VARIANCE"))
        spectrum = Spectrum(hdus["SPECTRUM"].data["ell"], hdus["SPECTRUM"].data["cl"])
        return ShearField(g1 + 1j * g2, mask, variance, hdus["G1"].header["PIXEL"], spectrum)


def truth_hdus(truth: ShearTruth) -> list[Any]:
    images = {"KAPPA": truth.kappa, "G1": truth.shear.real, "G2": truth.shear.imag}
    return [fits.ImageHDU(data, name=name) for name, data in images.items()]
