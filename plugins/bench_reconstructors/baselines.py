"""The naive treatments of a mask and of noise, which any method should beat."""

from dataclasses import dataclass
from typing import ClassVar

from scipy import ndimage

from bench import InputError, Reconstruction, ShearField
from bench_reconstructors.credit import OURS

_REACH_SIGMAS = 4


@dataclass
class ZeroFill:
    """The data as they are, with no shear in the masked pixels.

    References
    ----------
    VanderPlas, Connolly, Jain & Jarvis (2012), ApJ 744, 180, Section 4.2.
    """

    about = OURS | {"paper": "VanderPlas, Connolly, Jain & Jarvis (2012), ApJ 744, 180"}

    search_space: ClassVar[dict] = {}

    def reconstruct(self, field: ShearField) -> Reconstruction:
        """Copy the shear.

        Parameters
        ----------
        field : ShearField
            The observed shear, which is 0 in the masked pixels.

        Returns
        -------
        Reconstruction
            The same shear.
        """
        return Reconstruction(field.shear.copy())


@dataclass
class Reweight:
    """The data as they are, with the aperture renormalised over the observed pixels.

    References
    ----------
    VanderPlas, Connolly, Jain & Jarvis (2012), ApJ 744, 180, Section 4.2 and Eq. 21.
    """

    about = OURS | {"paper": "VanderPlas, Connolly, Jain & Jarvis (2012), ApJ 744, 180"}

    search_space: ClassVar[dict] = {}

    def reconstruct(self, field: ShearField) -> Reconstruction:
        """Copy the shear, and give the mask as its weights.

        Parameters
        ----------
        field : ShearField
            The observed shear and its mask.

        Returns
        -------
        Reconstruction
            The same shear, with a weight of 1 in the observed pixels and 0 in the others.
        """
        return Reconstruction(field.shear.copy(), weights=field.mask.astype(float))


@dataclass
class GaussianSmoothing:
    """The zero-filled data, smoothed with a Gaussian.

    Parameters
    ----------
    sigma_arcmin : float
        The Gaussian's standard deviation.
    """

    about = OURS

    sigma_arcmin: float = 1.0

    search_space: ClassVar = {"sigma_arcmin": [0.5, 0.75, 1, 1.5, 2, 3]}

    def __post_init__(self) -> None:
        if not self.sigma_arcmin > 0:
            raise InputError("sigma_arcmin must be positive")

    def reconstruct(self, field: ShearField) -> Reconstruction:
        """Smooth the shear, taking it to be 0 beyond the field as in its masked pixels.

        Parameters
        ----------
        field : ShearField
            The observed shear.

        Returns
        -------
        Reconstruction
            The smoothed shear.
        """
        sigma_pixels = self.sigma_arcmin / field.pixel_arcmin
        radius = min(round(_REACH_SIGMAS * sigma_pixels), max(field.mask.shape))
        shear = ndimage.gaussian_filter(field.shear, sigma_pixels, mode="constant", radius=radius)
        return Reconstruction(shear)
