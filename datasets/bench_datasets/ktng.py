"""The public yardstick of mass mapping: a kappaTNG map under the mask and noise of COSMOS."""

from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import numpy as np

import bench
from bench import ShearField, ShearTruth, Spectrum

_ADDRESS = (
    "https://raw.githubusercontent.com/CosmoStat/jax-lensing"
    "/81da74205678401591fe2d0312ffa7e4902dccb7/data/{folder}/{name}"
)
_FILES = {
    "ktng_kappa360v2.fits": (
        "ktng",
        "4a71d2f19569c4b98159c247f0e50fad9a9aa7920dafc0554e28a9a37355ed24",
    ),
    "ktng_PS_theory.npy": (
        "ktng",
        "87c4b5a821d5105cd0c2bda4e5658b5ae3b88f22730e057c64de7e503399f0f6",
    ),
    "cosmos_full_mask_0.29arcmin360.fits": (
        "COSMOS",
        "d39429caf2a033c2083c176c8c197dcc03fb33464f657af4ed78cacace6d164f",
    ),
    "std1.fits": (
        "COSMOS",
        "feaa05d8987ea31177dffffc0f674cf0da1f679cc22c68c3761a431a2a471429",
    ),
}
"""The convergence, its spectrum, the mask and the noise, each with its folder and checksum."""
_PIXEL_ARCMIN = 0.29


@dataclass(frozen=True)
class KappaTng:
    """A ray-traced kappaTNG map under COSMOS's mask and noise; fetched on first use.

    Each field is a new draw of the noise.

    Attributes
    ----------
    blind : bool
        False: the map is public, so it cannot serve in a challenge.

    Raises
    ------
    InputError
        If a file cannot be fetched, or has the wrong checksum.

    References
    ----------
    Osato, Liu & Haiman (2021), MNRAS 502, 5593; Remy et al. (2023), A&A 672, A51.
    """

    track: ClassVar[str] = "shear"
    about: ClassVar[dict[str, str]] = {"paper": "Osato, Liu & Haiman (2021), MNRAS 502, 5593"}
    blind: ClassVar[bool] = False
    note: ClassVar[str] = (
        "Data: a kappaTNG map (Osato, Liu & Haiman 2021) under the mask and noise of COSMOS "
        "(Schrabback et al. 2010), from jax-lensing (github.com/CosmoStat/jax-lensing, MIT "
        "licence; Remy et al. 2023). All fields share one sky, so the intervals cover only noise."
    )

    def __post_init__(self) -> None:
        _paths()

    def make(self, index: int, seed: int) -> tuple[ShearField, ShearTruth]:
        """Observe the map once.

        Parameters
        ----------
        index : int
            The field's number, from 0.
        seed : int
            The run's seed.

        Returns
        -------
        problem : ShearField
            The noisy, masked shear, with the published spectrum as the prior.
        truth : ShearTruth
            The convergence, less its mean, and the shear.
        """
        kappa_file, spectrum_file, *image_files = _paths()
        kappa, mask, rms = (bench.read_image(path)[0] for path in (kappa_file, *image_files))
        shear = bench.shear_of(kappa)
        g1, g2 = rms * bench.random_stream(seed, "ktng", index).standard_normal((2, *kappa.shape))
        prior = Spectrum(*np.load(spectrum_file))
        field = ShearField(shear + g1 + 1j * g2, mask > 0, 2 * rms**2, _PIXEL_ARCMIN, prior)
        return field, ShearTruth(kappa - kappa.mean(), shear)


def _paths() -> list[Path]:
    return [
        bench.fetch(name, _ADDRESS.format(folder=folder, name=name), checksum)
        for name, (folder, checksum) in _FILES.items()
    ]
