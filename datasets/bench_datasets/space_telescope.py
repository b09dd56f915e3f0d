"""Star images from a space telescope: undersampled, with spikes, and wider the redder they are."""

from dataclasses import astuple, dataclass
from typing import ClassVar, NamedTuple

import numpy as np
import scipy

import bench
from bench import Array
from bench_datasets.optics import zernikes

_FIELD_PIXELS = 2048
_STAMP_PIXELS = 31
_ASKED = 100
_PUPIL_SAMPLES = 64
_SAMPLES_PER_EDGE = 4
"""The pupil is drawn so much finer, and then averaged, so that its edges and struts are smooth."""
_STRUT_WIDTH = 0.03
"""Over the aperture's diameter."""
_FINENESS = 3
_MARGIN_PIXELS = 3
_ABERRATIONS = 8
_POWERS = [(i, degree - i) for degree in range(4) for i in range(degree + 1)]
_FALL_PER_DEGREE = 0.6
_BRIGHTEST_OVER_FAINTEST = 10
_GAIN = 10.0
"""Electrons for each unit. The sky's noise is one unit."""
_MOST_COLOUR = 2.5
_CENTRING_SIGMA_PIXELS = 0.9
_CENTRING_STEPS = 4
_STEP_WAVES = 1e-3


class _Field(NamedTuple):
    """All that is drawn at random. The stars come first, and then the asked positions."""

    positions: Array
    colours: Array
    offsets: Array
    terms: Array
    """(positions, terms): of the polynomial that each aberration is."""
    coefficients: Array
    """(terms, aberrations), in units of their RMS."""
    fluxes: Array
    noise: Array
    """Of unit variance."""


@dataclass(frozen=True)
class SpaceTelescope:
    """Noisy, diffraction-limited stars, whose aberrations vary over the field.

    Each star has a colour, which is its covariate, and shines at one wavelength that follows from
    it. The PSF is wanted as images at 100 other positions and colours.

    Parameters
    ----------
    stars : int
        Their number, from 10 to 5000, on a chip of 2048 pixels a side.
    faintest_flux : float
        In units of the sky's noise in a pixel, which are 10 electrons each. The number above a
        flux falls as its inverse, up to ten times this.
    diffraction : float
        The wavelength over the aperture for a star of colour 0, in pixels, from 1 to 3. Below 2
        the stars are undersampled.
    colour_effect : float
        The share by which a unit of colour lengthens the wavelength, up to 0.1. Colours have an RMS
        of 1.
    obscuration : float
        The secondary mirror's diameter over the primary's, up to 0.8.
    struts : int
        Their number, up to 8. Each makes two spikes.
    aberration : float
        The RMS, in waves, of the constant part of defocus, astigmatism, coma, trefoil and spherical
        aberration. Each is a cubic over the field, whose terms fall by 0.6 with each degree.
    diffusion : float
        The sigma by which charge spreads in the detector, in pixels, from 0.2 to 1.

    Raises
    ------
    InputError
        If a parameter is out of range.
    """

    track: ClassVar[str] = "psf"

    stars: int = 150
    faintest_flux: float = 2000.0
    diffraction: float = 1.5
    colour_effect: float = 0.03
    obscuration: float = 0.33
    struts: int = 3
    aberration: float = 0.018
    diffusion: float = 0.45

    def __post_init__(self) -> None:
        ranges = {
            "stars": (10, 5000),
            "faintest_flux": (50, 1e9),
            "diffraction": (1, 3),
            "colour_effect": (0, 0.1),
            "obscuration": (0, 0.8),
            "struts": (0, 8),
            "aberration": (0, 0.2),
            "diffusion": (0.2, 1),
        }
        for name, (least, most) in ranges.items():
            if not least <= getattr(self, name) <= most:
                raise bench.InputError(f"{name} must be from {least:g} to {most:g}")

    def make(self, index: int, seed: int) -> tuple["bench.StarImages", "bench.HeldOutImages"]:
        """Simulate one field.

        Parameters
        ----------
        index : int
            The field's number, from 0.
        seed : int
            The run's seed.

        Returns
        -------
        problem : StarImages
            Stamps of 31 pixels without sky, with their true centres and their colours.
        truth : HeldOutImages
            The PSFs at the asked positions and colours, centred and without noise.
        """
        field = self._drawn(index, seed)
        known, asked = slice(self.stars), slice(self.stars, None)
        images = self.images(field.terms @ field.coefficients, field.colours, field.offsets)
        clean = field.fluxes * images[known]
        noisy = clean + field.noise * np.sqrt(1 + clean / _GAIN)
        fwhm = float(np.hypot(self.diffraction, 2.355 * self.diffusion))
        stars = bench.Cutouts(
            noisy.astype("f4"), np.ones(noisy.shape), field.offsets[known], fwhm, _GAIN
        )
        colours = field.colours[:, None]
        problem = bench.StarImages(
            field.positions[known],
            stars,
            field.positions[asked],
            field.offsets[asked],
            colours[known],
            colours[asked],
        )
        true = images[asked]
        held = bench.Cutouts(true.astype("f4"), np.ones(true.shape), field.offsets[asked], fwhm)
        moments = bench.adaptive_moments(true)
        if np.isnan(moments).all():
            raise bench.InputError("such narrow stars have no adaptive moments; raise diffusion")
        # A change of e by some amount is as large as one of T by twice that share.
        scatter = np.array([1, 1, 2 * np.nanmean(moments[:, 2])]) * np.nanstd(moments[:, :2])
        return problem, bench.HeldOutImages(held, np.maximum(scatter, 1e-4))

    def best_answer(self, index: int, seed: int) -> dict[str, Array]:
        """The floor: the answer of an oracle that knows the telescope, but not its aberrations.

        It fits their polynomials to the stars' pixels, with their true prior, and with the images
        taken to be linear in them around the truth. It is told each star's flux and centre.

        Parameters
        ----------
        index : int
            The field's number, from 0.
        seed : int
            The run's seed.

        Returns
        -------
        dict
            `stamps`: the PSF at the asked positions.
        """
        field = self._drawn(index, seed)
        known, asked = slice(self.stars), slice(self.stars, None)
        waves = field.terms[known] @ field.coefficients
        steps = _STEP_WAVES * np.eye(_ABERRATIONS + 1, _ABERRATIONS, -1)
        clean, *moved = (
            field.fluxes * self.images(waves + step, field.colours[known], field.offsets[known])
            for step in steps
        )
        slopes = (np.array(moved) - clean) / _STEP_WAVES / np.sqrt(1 + clean / _GAIN)
        terms = field.terms[known]
        by_star = np.einsum("anyx,bnyx->nab", slopes, slopes)
        information = np.einsum("ns,nt,nab->satb", terms, terms, by_star)
        pulls = terms.T @ np.einsum("anyx,nyx->na", slopes, field.noise)
        count = field.coefficients.size
        precision = information.reshape(count, count) + np.eye(count)
        errors = np.linalg.solve(precision, (pulls - field.coefficients).ravel())
        found = field.terms[asked] @ (field.coefficients + errors.reshape(pulls.shape))
        return {"stamps": self.images(found, field.colours[asked], field.offsets[asked])}

    def images(self, waves: Array, colours: Array, offsets: Array) -> Array:
        """Draw PSFs as the pixels would record them.

        Parameters
        ----------
        waves : Array
            (n, 8): the Zernike coefficients from Noll's 4 to 11 on a full disc, in waves of a star
            of colour 0.
        colours : Array
            (n,).
        offsets : Array
            (n, 2): the x and y of each core's centroid, in pixels from the stamp's middle.

        Returns
        -------
        Array
            (n, 31, 31) images of a unit flux, of which a few percent fall outside.
        """
        across = (np.arange(_PUPIL_SAMPLES) + 0.5) / _PUPIL_SAMPLES - 0.5
        pupil = self._pupil()
        lit = pupil > 0
        shapes = zernikes(2 * (across + 1j * across[:, None])[lit])
        reach = _FINENESS * (_STAMP_PIXELS // 2 + _MARGIN_PIXELS)
        places = np.arange(-reach, reach + 1) / _FINENESS
        pixels = np.arange(_STAMP_PIXELS) - _STAMP_PIXELS // 2

        images = []
        for own_waves, colour, offset in zip(waves, colours, offsets, strict=True):
            redness = 1 + self.colour_effect * colour
            width = self.diffraction * redness
            wavefront = np.zeros(pupil.shape, complex)
            wavefront[lit] = pupil[lit] * np.exp(2j * np.pi * (own_waves @ shapes) / redness)
            transform = np.exp(2j * np.pi * np.outer(places, across) / width)
            light = np.abs(transform @ wavefront @ transform.T) ** 2
            light /= pupil.sum() * (_PUPIL_SAMPLES * _FINENESS * width) ** 2
            shifts = offset - _core_centroid(light, places)
            along_x, along_y = (self._caught(pixels[:, None] - places - s) for s in shifts)
            images.append(along_y @ light @ along_x.T)
        return np.array(images)

    def _drawn(self, index: int, seed: int) -> _Field:
        rng = bench.random_stream(seed, "space-telescope", index, *astuple(self))
        count = self.stars + _ASKED
        positions = rng.uniform(0, _FIELD_PIXELS, (count, 2))
        offsets = (positions + 0.5) % 1 - 0.5
        offsets[self.stars :] = 0
        x, y = 2 * positions.T / _FIELD_PIXELS - 1
        terms = [_FALL_PER_DEGREE ** (i + j) * x**i * y**j for i, j in _POWERS]
        faintness = rng.uniform(1 / _BRIGHTEST_OVER_FAINTEST, 1, (self.stars, 1, 1))
        return _Field(
            positions=positions,
            colours=rng.standard_normal(count).clip(-_MOST_COLOUR, _MOST_COLOUR),
            offsets=offsets,
            terms=self.aberration * np.column_stack(terms),
            coefficients=rng.standard_normal((len(_POWERS), _ABERRATIONS)),
            fluxes=self.faintest_flux / faintness,
            noise=rng.standard_normal((self.stars, _STAMP_PIXELS, _STAMP_PIXELS)),
        )

    def _pupil(self) -> Array:
        """The open share of each sample. The first strut points along +y."""
        samples = _PUPIL_SAMPLES * _SAMPLES_PER_EDGE
        across = (np.arange(samples) + 0.5) / samples - 0.5
        place = across + 1j * across[:, None]
        is_open = (np.abs(place) < 0.5) & (np.abs(place) >= self.obscuration / 2)
        for strut in range(self.struts):
            turned = place * np.exp(-2j * np.pi * strut / self.struts)
            is_open &= (np.abs(turned.real) > _STRUT_WIDTH / 2) | (turned.imag < 0)
        return is_open.reshape(2 * (_PUPIL_SAMPLES, _SAMPLES_PER_EDGE)).mean(axis=(1, 3))

    def _caught(self, distances: Array) -> Array:
        """The share of its charge that light gives to a row of pixels so far from it."""
        upper, lower = (scipy.special.ndtr((distances + e) / self.diffusion) for e in (0.5, -0.5))
        return upper - lower


def _core_centroid(light: Array, places: Array) -> Array:
    """The x and y of the centroid under a Gaussian weight that is centred on it."""
    centre = np.zeros(2)
    for _ in range(_CENTRING_STEPS):
        x, y = places - centre[:, None]
        along_x, along_y = np.exp(-0.5 * (np.array([x, y]) / _CENTRING_SIGMA_PIXELS) ** 2)
        moments = [along_y @ light @ (x * along_x), (y * along_y) @ light @ along_x]
        centre += 1.5 * np.array(moments) / (along_y @ light @ along_x)
    return centre
