"""GREAT10-like star fields: the 26 sets described by Gentile et al. (2013).

The challenge's own recipe is not used. The default amplitudes were calibrated so that the five
classical methods come near Tables 14 and 15 of that paper; that agreement is no reproduction.
"""

from dataclasses import asdict, dataclass
from typing import ClassVar, NamedTuple

import numpy as np

import bench
from bench import Array, PsfTruth, StarField
from bench_datasets import psf_patterns

FIELD_PIXELS = 4800
STAMP_PIXELS = 48
STAMPS_PER_SIDE = FIELD_PIXELS // STAMP_PIXELS
_ASKED = 1000
_MASK_HALF_WIDTH_PIXELS = 120
_ABERRATION_ELLIPTICITY = 0.02
_ABERRATION_SIZE = 0.01

_SETS = 26
_USUAL_STARS = 1000
_USUAL_FWHM_PIXELS = 3.0
# The sets that depart from the usual.
_AIRY_SETS = (1, 2, 3, 4, 5, 6, 7, 16, 18, 20)
_TURBULENT_SETS = (9, 10, 11, 12, 13, 14, 15, 17, 19, 21)
_STARS_BY_SET = {4: 2000, 12: 2000, 24: 2000, 5: 500, 13: 500, 25: 500}
_FWHM_PIXELS_BY_SET = {6: 1.5, 14: 1.5, 26: 1.5, 7: 6.0, 15: 6.0}
_MASK_ARMS_BY_SET = {2: 4, 10: 4, 22: 4, 3: 6, 11: 6, 23: 6}
_ABERRATION_BY_SET = {
    16: "astigmatism",
    17: "astigmatism",
    18: "defocus",
    19: "defocus",
    20: "coma",
    21: "coma",
}


@dataclass(frozen=True)
class Features:
    """What distinguishes one set.

    Parameters
    ----------
    profile : str
        The stars' profile, "airy" or "moffat".
    stars : int
        The number of stars.
    fwhm_pixels : float
        Their typical FWHM.
    mask_arms : int
        The arms of the mask: 4 for a "+", 6 for a "*", and 0 for no mask.
    turbulent : bool
        Whether the ellipticity has turbulence.
    aberration : str or None
        The telescope's dominant aberration, if it has any.
    """

    profile: str
    stars: int
    fwhm_pixels: float
    mask_arms: int
    turbulent: bool
    aberration: str | None

    @classmethod
    def of(cls, number: int) -> "Features":
        """The features of the set with this number."""
        return cls(
            profile="airy" if number in _AIRY_SETS else "moffat",
            stars=_STARS_BY_SET.get(number, _USUAL_STARS),
            fwhm_pixels=_FWHM_PIXELS_BY_SET.get(number, _USUAL_FWHM_PIXELS),
            mask_arms=_MASK_ARMS_BY_SET.get(number, 0),
            turbulent=number in _TURBULENT_SETS,
            aberration=_ABERRATION_BY_SET.get(number),
        )


class _Term(NamedTuple):
    """What one cause adds at the stars and then at the asked positions."""

    e: Array
    log_size: Array


class _Parts(NamedTuple):
    """A field, cause by cause. The turbulence is in the ellipticity alone."""

    stars: Array
    asked: Array
    smooth: _Term
    scatter: _Term
    optics: _Term
    turbulence: Array


@dataclass(frozen=True)
class Great10:
    """GREAT10-like star catalogues: exact PSFs at the stars, wanted at 1000 other positions.

    A field is 4800 pixels a side. The ellipticity and the logarithm of the FWHM are each a smooth
    random pattern plus scatter from star to star. Some sets add a telescope's aberration to both,
    and some add von Karman turbulence to the ellipticity.

    Parameters
    ----------
    set : int
        Which of the sets, from 1 to 26. It fixes the number of stars, their profile and FWHM, the
        mask, the aberration, and whether there is turbulence.
    smooth_ellipticity : float
        The RMS of the large-scale pattern, in each component of the ellipticity.
    smooth_size : float
        The same for the logarithm of the FWHM.
    scatter_ellipticity : float
        The RMS from star to star, in each component, which no method can predict.
    scatter_size : float
        The same for the logarithm of the FWHM.
    turbulence : float
        The RMS of the turbulence in each component, in the turbulent sets.
    outer_scale_pixels : float
        The outer scale of the turbulence.
    polarisability : float
        The galaxies' shear polarisability. This and the next two are constants of the metric
        `sigma2_sys`, and leave the field as it is.
    galaxy_to_psf_size : float
        A galaxy's radius over the PSF's.
    galaxy_distortion_variance : float
        The mean square of the galaxies' distortion.

    Raises
    ------
    InputError
        If there is no such set, if a parameter is negative, or if the outer scale, the
        polarisability or the ratio of sizes is 0.

    References
    ----------
    Gentile, Courbin & Meylan (2013), A&A 549, A1.
    """

    track: ClassVar[str] = "psf"

    set: int = 1
    smooth_ellipticity: float = 0.05
    smooth_size: float = 0.11
    scatter_ellipticity: float = 1.3e-3
    scatter_size: float = 1.9e-3
    turbulence: float = 0.115
    outer_scale_pixels: float = 480.0
    polarisability: float = PsfTruth.polarisability
    galaxy_to_psf_size: float = PsfTruth.galaxy_to_psf_size
    galaxy_distortion_variance: float = PsfTruth.galaxy_distortion_variance

    def __post_init__(self) -> None:
        if not 1 <= self.set <= _SETS:
            raise bench.InputError(f"set must be from 1 to {_SETS}")
        if min(self.outer_scale_pixels, self.polarisability, self.galaxy_to_psf_size) <= 0:
            raise bench.InputError(
                "the outer scale and the constants of sigma2_sys must be positive"
            )
        for name, value in asdict(self).items():
            if value < 0:
                raise bench.InputError(f"{name} must not be negative")

    @property
    def tags(self) -> tuple[str, ...]:
        """The group in which the set is ranked: "turbulent" or "smooth"."""
        return ("turbulent",) if Features.of(self.set).turbulent else ("smooth",)

    def make(self, index: int, seed: int) -> tuple[StarField, PsfTruth]:
        """Simulate one field.

        Parameters
        ----------
        index : int
            The field's number, from 0.
        seed : int
            The run's seed. The same seed, set and index give the same field.

        Returns
        -------
        problem : StarField
            e1, e2 and FWHM at the stars, and the asked positions, in pixels from 1.
        truth : PsfTruth
            e1, e2 and FWHM at the asked positions.
        """
        stars, asked, smooth, scatter, optics, turbulence = self._draw(index, seed)
        e = smooth.e + scatter.e + optics.e + turbulence
        log_size = smooth.log_size + scatter.log_size + optics.log_size
        at_stars, at_asked = np.split(self._psf(e, log_size), [len(stars)])
        truth = PsfTruth(
            at_asked,
            polarisability=self.polarisability,
            galaxy_to_psf_size=self.galaxy_to_psf_size,
            galaxy_distortion_variance=self.galaxy_distortion_variance,
        )
        return StarField(stars, at_stars, asked), truth

    def best_answer(self, index: int, seed: int) -> dict[str, Array]:
        """The floor: the answer of an oracle that knows all but what no star can reveal.

        It knows the smooth pattern and the aberration exactly, and the turbulence's covariance, by
        which it predicts the turbulence from the stars. The scatter from star to star is left.

        Parameters
        ----------
        index : int
            The field's number, from 0.
        seed : int
            The run's seed.

        Returns
        -------
        dict
            `values`: e1, e2 and FWHM at the asked positions.
        """
        stars, asked, smooth, scatter, optics, turbulence = self._draw(index, seed)
        count = len(stars)
        e = smooth.e[count:] + optics.e[count:]
        log_size = smooth.log_size[count:] + optics.log_size[count:]
        if Features.of(self.set).turbulent and self.turbulence:
            seen = turbulence[:count] + scatter.e[:count]
            noise = (self.scatter_ellipticity / self.turbulence) ** 2
            e += psf_patterns.predicted_turbulence(
                stars, seen, asked, self.outer_scale_pixels, noise
            )
        return {"values": self._psf(e, log_size)}

    def _draw(self, index: int, seed: int) -> _Parts:
        features = Features.of(self.set)
        stars, asked = _places(features, bench.random_stream(seed, "places", self.set, index))
        positions = np.vstack([stars, asked])
        unit_positions = 2 * positions / FIELD_PIXELS - 1
        rng = bench.random_stream(seed, "psf", self.set, index)

        e1_pattern = psf_patterns.smooth_pattern(unit_positions, rng)
        e2_pattern = psf_patterns.smooth_pattern(unit_positions, rng)
        size_pattern = psf_patterns.smooth_pattern(unit_positions, rng)
        smooth = _Term(
            self.smooth_ellipticity * (e1_pattern + 1j * e2_pattern),
            self.smooth_size * (size_pattern - size_pattern.mean()),
        )
        e1_scatter, e2_scatter, size_scatter = rng.standard_normal((len(positions), 3)).T
        scatter = _Term(
            self.scatter_ellipticity * (e1_scatter + 1j * e2_scatter),
            self.scatter_size * size_scatter,
        )
        optics = _Term(np.zeros(len(positions), complex), np.zeros(len(positions)))
        if features.aberration:
            e, size = psf_patterns.aberration(features.aberration, unit_positions, rng)
            optics = _Term(_ABERRATION_ELLIPTICITY * e, _ABERRATION_SIZE * size)
        turbulence = np.zeros(len(positions), complex)
        if features.turbulent:
            screens = psf_patterns.von_karman(positions, self.outer_scale_pixels, rng)
            turbulence = self.turbulence * psf_patterns.as_complex(screens)
        return _Parts(stars, asked, smooth, scatter, optics, turbulence)

    def _psf(self, e: Array, log_size: Array) -> Array:
        """(n, 3): e1, e2 and FWHM."""
        e = psf_patterns.bounded(e)
        fwhm_pixels = Features.of(self.set).fwhm_pixels * np.exp(log_size)
        return np.column_stack([e.real, e.imag, fwhm_pixels])


def _places(features: Features, rng: np.random.Generator) -> tuple[Array, Array]:
    """Stars on separate stamps, and asked positions, counted from 1. The mask hides both."""
    shuffled = rng.permutation(STAMPS_PER_SIDE**2)
    cells = np.column_stack(np.divmod(shuffled, STAMPS_PER_SIDE))
    middles = (cells + 0.5) * STAMP_PIXELS + 0.5
    positions = middles + rng.uniform(-0.5, 0.5, cells.shape)
    visible = positions[_outside_mask(positions, features.mask_arms)]
    stars = visible[: features.stars]
    asked = visible[features.stars : features.stars + _ASKED]
    return stars, asked


def _outside_mask(positions: Array, arms: int) -> Array:
    """True beside the bars that cross in the field's middle, each of which is two arms."""
    offsets = positions - FIELD_PIXELS / 2
    outside = np.ones(len(positions), bool)
    for bar in range(arms // 2):
        angle = 2 * np.pi * bar / arms
        normal = [np.cos(angle), np.sin(angle)]
        outside &= np.abs(offsets @ normal) > _MASK_HALF_WIDTH_PIXELS
    return outside
