"""A shear field and its truth as FITS images."""

from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.table import Table

from bench.io.fits_files import open_hdus
from bench.science.shear.field import ShearField
from bench.science.shear.spectrum import Spectrum
from bench.tracks.shear.contract import ShearTruth


def problem_hdus(field: ShearField) -> list[Any]:
    """The images `G1`, `G2`, `MASK` and `VARIANCE`, and the table `SPECTRUM`."""
    images = {
        "G1": field.shear.real,
        "G2": field.shear.imag,
        "MASK": field.mask.astype(np.uint8),
        "VARIANCE": field.noise_variance,
    }
    header = fits.Header([("PIXEL", field.pixel_arcmin, "[arcmin] a pixel's side")])
    hdus = [fits.ImageHDU(data, header, name) for name, data in images.items()]
    spectrum = Table({"ell": field.spectrum.ell, "cl": field.spectrum.cl})
    return [*hdus, fits.BinTableHDU(spectrum, name="SPECTRUM")]


def read_problem(path: Path) -> ShearField:
    """The inverse of `problem_hdus`."""
    with open_hdus(path) as numbered:
        hdus = {hdu.name: hdu for hdu in numbered.values()}
        prior = hdus["SPECTRUM"].data
        return ShearField(
            shear=hdus["G1"].data + 1j * hdus["G2"].data,
            mask=hdus["MASK"].data,
            noise_variance=hdus["VARIANCE"].data,
            pixel_arcmin=hdus["G1"].header["PIXEL"],
            spectrum=Spectrum(prior["ell"], prior["cl"]),
        )


def truth_hdus(problem: ShearField, truth: ShearTruth) -> list[Any]:
    """The images `KAPPA`, `G1` and `G2`."""
    images = {"KAPPA": truth.kappa, "G1": truth.shear.real, "G2": truth.shear.imag}
    header = fits.Header()
    if truth.aperture_arcmin:
        header["APERTURE"] = truth.aperture_arcmin, "[arcmin] in which maps are judged"
    if truth.s8 is not None:
        header["S8"] = truth.s8, "sigma8 (omega_m / 0.3)^0.5"
        header["MEANS8"] = truth.typical_s8, "its mean over the dataset"
    return [fits.ImageHDU(data, header, name) for name, data in images.items()]


def read_truth(path: Path) -> ShearTruth:
    """The inverse of `truth_hdus`."""
    with open_hdus(path) as numbered:
        hdus = {hdu.name: hdu for hdu in numbered.values()}
        kappa, g1, g2 = (hdus[name].data.astype(float) for name in ("KAPPA", "G1", "G2"))
        numbers = map(hdus["KAPPA"].header.get, ("APERTURE", "S8", "MEANS8"))
        return ShearTruth(kappa, g1 + 1j * g2, None, *numbers)
