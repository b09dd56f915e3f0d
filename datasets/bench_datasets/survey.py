"""An exposure of a ground-based survey, with what the GREAT10 challenge left out."""

from dataclasses import astuple, dataclass
from typing import ClassVar

import numpy as np

import bench
from bench import Array, PsfTruth, StarField
from bench_datasets import psf_patterns

# The mosaic, in x and y.
_CHIPS = (6, 3)
_CHIP_PIXELS = np.array([2048, 4096])
_GAP_PIXELS = 160
_PITCH_PIXELS = _CHIP_PIXELS + _GAP_PIXELS
_FIELD_PIXELS = _PITCH_PIXELS * _CHIPS

_FEWEST_STARS = 50
_MOST_STARS = 1_000_000
_ASKED = 1000
_CLUSTER_SHARE = 0.4
_STARS_PER_CLUSTER = 25
_CLUSTER_SIGMA_PIXELS = 300.0
# Twice the wanted positions and these few more are drawn, as some fall in the gaps.
_SPARE_POSITIONS = 100

# The PSF has three columns: e1, e2 and FWHM.
_COLUMNS = 3
_FWHM_COLUMN = 2
_FWHM_PIXELS = 3.8
_ABERRATION_AMPLITUDE = 0.03
_SMOOTH_RMS = 0.015

# Of e1, e2 and ln FWHM, as fits to Moffat stars have it.
_NOISE_AT_UNIT_SNR = np.array([1.0, 1.0, 1.4])
_BRIGHTEST_SNR = 1000.0
# The range of the |e| that a blend adds, which is also the share by which its FWHM grows.
_WEAKEST_BLEND = 0.1
_STRONGEST_BLEND = 0.4


@dataclass(frozen=True)
class Survey:
    """A mosaic with noisy, clustered stars, outliers, chip steps and wind-stretched turbulence.

    The camera has 6 by 3 chips of 2048 by 4096 pixels, with gaps between them. The PSF has a FWHM
    of about 3.8 pixels, and is wanted at 1000 positions that are spread evenly over the chips.

    Parameters
    ----------
    stars : int
        The number of stars, from 50 to a million. About 40% of them lie in clusters.
    faintest_snr : float
        The S/N of the faintest stars. The number above an S/N falls as its inverse, up to 1000.
    outlier_share : float
        The share of the stars that are blends: elongated and larger, with ordinary errors.
    turbulence : float
        The RMS of the von Karman turbulence in each component of e, and in ln FWHM.
    outer_scale_spacings : float
        Its outer scale, in mean distances between stars.
    wind_stretch : float
        The length of its pattern along the wind over that across it; 1 is isotropic.
    chip_step : float
        The RMS of each chip's own offset in each component of e, and in ln FWHM.

    Raises
    ------
    InputError
        If `stars` is out of range, if a parameter is negative, or if the S/N, the outer scale or
        the stretch is 0.
    """

    track: ClassVar[str] = "psf"

    stars: int = 2000
    faintest_snr: float = 40.0
    outlier_share: float = 0.01
    turbulence: float = 0.015
    outer_scale_spacings: float = 10.0
    wind_stretch: float = 2.0
    chip_step: float = 0.002

    def __post_init__(self) -> None:
        if not _FEWEST_STARS <= self.stars <= _MOST_STARS or min(astuple(self)) < 0:
            raise bench.InputError("stars must be from 50 to 1e6, and nothing may be negative")
        if min(self.faintest_snr, self.outer_scale_spacings, self.wind_stretch) <= 0:
            raise bench.InputError("the S/N, the outer scale and the stretch must be positive")

    def make(self, index: int, seed: int) -> tuple[StarField, PsfTruth]:
        """Simulate one exposure.

        Parameters
        ----------
        index : int
            The field's number, from 0.
        seed : int
            The run's seed. The same seed, index and parameters give the same field.

        Returns
        -------
        problem : StarField
            The measured e1, e2 and FWHM at the stars, their errors, and the asked positions, in
            pixels.
        truth : PsfTruth
            The values at the asked positions, both exact and with an ordinary star's noise.
        """
        key = (index, *astuple(self))
        places_rng = bench.random_stream(seed, "places", *key)
        psf_rng = bench.random_stream(seed, "psf", *key)
        noise_rng = bench.random_stream(seed, "noise", *key)

        star_positions = _on_chips(self.stars, _CLUSTER_SHARE, places_rng)
        asked_positions = _on_chips(_ASKED, 0, places_rng)
        positions = np.vstack([star_positions, asked_positions])
        true = self._psf(positions, psf_rng)
        errors = self._errors(len(positions), noise_rng)
        measured = true + errors * noise_rng.standard_normal(true.shape)
        self._add_blends(measured, true[:, _FWHM_COLUMN], noise_rng)

        stars = slice(None, self.stars)
        asked = slice(self.stars, None)
        problem = StarField(positions[stars], measured[stars], positions[asked], errors[stars])
        return problem, PsfTruth(true[asked], observed=measured[asked])

    def _psf(self, positions: Array, rng: np.random.Generator) -> Array:
        """(n, 3): e1, e2 and FWHM."""
        terms = _optics(positions, rng)
        terms += self._atmosphere(positions, rng)
        terms += self._chip_offsets(positions, rng)
        terms[:, _FWHM_COLUMN] = _FWHM_PIXELS * np.exp(terms[:, _FWHM_COLUMN])
        return terms

    def _atmosphere(self, positions: Array, rng: np.random.Generator) -> Array:
        """(n, 3): the turbulence in e1, e2 and ln FWHM, under a wind from any direction."""
        rotation = np.exp(2j * np.pi * rng.random())
        turned = psf_patterns.as_complex(positions) * rotation
        squeezed = np.column_stack([turned.real / self.wind_stretch, turned.imag])
        equal_area = squeezed * self.wind_stretch**0.5
        spacing_pixels = np.sqrt(_FIELD_PIXELS.prod() / self.stars)
        outer_scale_pixels = self.outer_scale_spacings * spacing_pixels
        screens = psf_patterns.von_karman(equal_area, outer_scale_pixels, rng, fields=_COLUMNS)
        return self.turbulence * screens

    def _chip_offsets(self, positions: Array, rng: np.random.Generator) -> Array:
        """(n, 3): what each position's chip adds to e1, e2 and ln FWHM."""
        offsets = rng.normal(0, self.chip_step, (*_CHIPS, _COLUMNS))
        chip_x, chip_y = (positions // _PITCH_PIXELS).astype(int).T
        return offsets[chip_x, chip_y]

    def _errors(self, count: int, rng: np.random.Generator) -> Array:
        """(count, 3): the standard deviations of e1, e2 and FWHM, for stars of random S/N."""
        # The number of stars above an S/N falls as its inverse.
        snr = 1 / rng.uniform(1 / _BRIGHTEST_SNR, 1 / self.faintest_snr, (count, 1))
        errors = _NOISE_AT_UNIT_SNR / snr
        errors[:, _FWHM_COLUMN] *= _FWHM_PIXELS
        return errors

    def _add_blends(self, measured: Array, fwhm_pixels: Array, rng: np.random.Generator) -> None:
        """Make some stars binaries or blends: elongated and larger, which their errors omit."""
        blended = np.flatnonzero(rng.random(self.stars) < self.outlier_share)
        strength = rng.uniform(_WEAKEST_BLEND, _STRONGEST_BLEND, len(blended))
        angle = rng.uniform(0, 2 * np.pi, len(blended))
        unit_change = np.column_stack([np.cos(angle), np.sin(angle), fwhm_pixels[blended]])
        measured[blended] += strength[:, None] * unit_change


def _optics(positions: Array, rng: np.random.Generator) -> Array:
    """(n, 3): an aberration and a smooth pattern, in e1, e2 and ln FWHM."""
    unit_positions = 2 * positions / _FIELD_PIXELS - 1
    kind = rng.choice(psf_patterns.ABERRATIONS)
    e, size = psf_patterns.aberration(kind, unit_positions, rng)
    aberration = np.column_stack([e.real, e.imag, size])
    patterns = [psf_patterns.smooth_pattern(unit_positions, rng) for _ in range(_COLUMNS)]
    return _ABERRATION_AMPLITUDE * aberration + _SMOOTH_RMS * np.column_stack(patterns)


def _on_chips(count: int, cluster_share: float, rng: np.random.Generator) -> Array:
    """Positions outside the gaps, of which about `cluster_share` lie in clusters."""
    drawn = rng.uniform(0, _FIELD_PIXELS, (2 * count + _SPARE_POSITIONS, 2))
    members = np.flatnonzero(rng.random(len(drawn)) < cluster_share)
    clusters = int(count * cluster_share / _STARS_PER_CLUSTER) + 1
    centres = rng.uniform(0, _FIELD_PIXELS, (clusters, 2))
    member_centres = rng.choice(centres, len(members))
    drawn[members] = rng.normal(member_centres, _CLUSTER_SIGMA_PIXELS) % _FIELD_PIXELS
    on_a_chip = (drawn % _PITCH_PIXELS < _CHIP_PIXELS).all(axis=1)
    return drawn[on_a_chip][:count]
