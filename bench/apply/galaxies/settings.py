"""What a mass map is made with, and the cards of the header that record it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bench.apply.methods import Maker
from bench.core.arrays import Array
from bench.io.write import provenance
from bench.science.shear.cosmology import Cosmology
from bench.science.shear.eb import Excess, NullTest
from bench.science.shear.spectrum import Spectrum

Cards = dict[str, tuple[Any, str]]


@dataclass(frozen=True)
class Settings:
    """The user's choices, as `mass_map` takes them."""

    maker: Maker
    linear: Maker | None
    """The filter that gives the S/N, if the method's own would not be Gaussian."""
    pixel_deg: float | None
    prior: Spectrum | None
    aperture_arcmin: float | None
    reduced: bool
    flips: tuple[bool, bool] = (False, False)
    plane_deg: tuple[float, float] | None = None
    """That of the catalogue's `GalaxyColumns`."""
    inputs: Sequence[str] = ()
    where: str | None = None
    group: str = ""
    draws: int | None = None

    def origin(self) -> dict[str, Any]:
        """The cards of the inputs, the cuts and the method, once the map is made."""
        return provenance.cards(self.inputs, self.maker.label, self.where, self.group)

    def spectrum(self) -> Spectrum:
        """The prior, before any scaling."""
        return self.prior or Cosmology().spectrum()

    def cards(
        self, excess: Excess, tested: NullTest, amplitude: float, radius_arcmin: float
    ) -> Cards:
        """These choices, and what the data's modes showed."""
        return {
            "SNRFROM": ((self.linear or self.maker).label, "the linear filter that gives SNR"),
            "APERTURE": (radius_arcmin, "[arcmin] radius of the NFW filter"),
            "PRIORAMP": (amplitude, "factor applied to the prior spectrum"),
            "EBSIGMA": (
                round(excess.amplitude / excess.error, 2),
                "significance of E minus B power",
            ),
            "BSIGMA": (round(tested.sigmas, 2), "significance of B power above the noise"),
            "NULLTEST": (tested.verdict, "the B-mode null test"),
            "BADSIGN": (any(excess.suspected_flips()), "g1 or g2 seems to need negating"),
            "FLIPG1": (self.flips[0], "g1 was negated"),
            "FLIPG2": (self.flips[1], "g2 was negated"),
            "REDUCED": (self.reduced, "the data were taken for reduced shears"),
        }


def data_cards(count: int, counted: str, columns: str, response: tuple[float, float]) -> Cards:
    """What was read; `counted` is "galaxies" or "pixels"."""
    return {
        "NGAL": (count, f"usable {counted}"),
        "COUNTED": (counted, "what NGAL counts"),
        "COLUMNS": (columns, ""),
        "RESPONS1": (response[0], "what the first component was divided by"),
        "RESPONS2": (response[1], "and the second"),
    }


def noise_cards(highest: Array) -> Cards:
    """From the highest S/N of each map of pure noise."""
    return {"NOISETOP": (round(float(np.median(highest)), 1), "usual highest S/N of pure noise")}
