"""The two naive treatments of a mask, from Section 4.2 of VanderPlas et al. (2012)."""

from dataclasses import dataclass

from bench import Reconstruction, ShearField


@dataclass
class ZeroFill:
    """The data as they are, with no shear in the masked pixels.

    References
    ----------
    VanderPlas, Connolly, Jain & Jarvis (2012), ApJ 744, 180, Section 4.2.
    """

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
