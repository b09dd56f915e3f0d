"""What a reconstructor must do, also for awkward fields."""

from dataclasses import replace

import numpy as np

from bench.core.arrays import Array
from bench.science.shear.aperture import Aperture
from bench.science.shear.field import ShearField
from bench.science.shear.lensing import shear_of
from bench.tracks.conformance import CheckFailure, Subject, require_close
from bench.tracks.shear.maps import mass_of, shear_in

_WILD = 20.0
_SHAPE = (32, 32)
"""That of the track's example."""
_LENS_X, _LENS_Y = 18, 13


def order(subject: Subject) -> None:
    """Swapping x and y, which negates g1, gives the same aperture mass with x and y swapped."""
    field = _lens(subject)
    swapped = replace(field, shear=-field.shear.conj().T, mask=field.mask.T)
    mass = _mass(subject, field)
    require_close(_mass(subject, swapped).T, mass, 0.05 * np.abs(mass).max())


def constant(subject: Subject) -> None:
    """A constant shear without gaps has no aperture mass in the middle of the field."""
    example = subject.track.example()
    field = replace(example, shear=np.full(_SHAPE, 0.02 + 0.01j), mask=np.ones(_SHAPE, bool))
    require_close(_mass(subject, field)[12:-12, 12:-12], 0.0, 1e-3)


def signs(subject: Subject) -> None:
    """A strong lens gives a positive aperture mass that peaks on it, and a shear like its own."""
    field = _lens(subject)
    answer = subject.solve(field)
    mass = mass_of(answer, Aperture(field.pixel_arcmin))
    y, x = np.unravel_index(mass.argmax(), _SHAPE)
    if np.hypot(x - _LENS_X, y - _LENS_Y) > 2:
        raise CheckFailure(f"the lens is at x, y = {_LENS_X}, {_LENS_Y}, but the peak at {x}, {y}")
    if np.vdot(field.shear, shear_in(answer)).real <= 0:
        raise CheckFailure("kappa is right, but the shear that comes with it is not the lens's")


def zero_shear(subject: Subject) -> None:
    """A shear of exactly zero is data, and gives no mass."""
    field = replace(subject.track.example(), shear=np.zeros(_SHAPE))
    require_close(_mass(subject, field), 0.0, 1e-3)


def odd_shape(subject: Subject) -> None:
    """A field need be neither square nor of an even size."""
    field = _lens(subject)
    part = np.s_[:21, :31]
    cropped = replace(
        field,
        shear=field.shear[part],
        mask=field.mask[part],
        noise_variance=field.noise_variance[part],
    )
    _require_tame(subject, cropped)


def mostly_masked(subject: Subject) -> None:
    """A field with data in only one corner gives a sensible result."""
    field = subject.track.example()
    corner = np.zeros(_SHAPE, bool)
    corner[:7, :7] = True
    _require_tame(subject, replace(field, mask=field.mask & corner))


RULES = (order, constant, signs, zero_shear, odd_shape, mostly_masked)


def _lens(subject: Subject) -> ShearField:
    y, x = np.indices((64, 64))
    kappa = 0.5 * np.exp(-((x - _LENS_X) ** 2 + (y - _LENS_Y) ** 2) / 8)
    shear = shear_of(kappa)[: _SHAPE[0], : _SHAPE[1]]
    example = subject.track.example()
    return replace(example, shear=shear + 0.05 * example.shear)


def _mass(subject: Subject, field: ShearField) -> Array:
    return mass_of(subject.solve(field), Aperture(field.pixel_arcmin))


def _require_tame(subject: Subject, field: ShearField) -> None:
    ratio = np.abs(shear_in(subject.solve(field))).max() / np.abs(field.shear).max()
    if ratio > _WILD:
        raise CheckFailure(f"the shear reaches {ratio:.3g} times the data's largest")
