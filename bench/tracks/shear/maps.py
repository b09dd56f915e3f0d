"""The maps that follow from a method's answers, for scoring and for `bench massmap` alike."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bench.core.arrays import Array
from bench.science.shear.aperture import Aperture
from bench.science.shear.field import ShearField
from bench.science.shear.lensing import kaiser_squires, padded_shape, shear_of
from bench.tracks.answers import Answer
from bench.tracks.protocol import MAIN
from bench.tracks.shear.contract import NOISE, ROTATED

_PADDING = 0.5


@dataclass(frozen=True)
class Maps:
    """B maps come from the rotated data, so they are a null test also of an E-only method."""

    shear: Array
    kappa_e: Array
    kappa_b: Array
    mass_e: Array
    mass_b: Array
    noise_masses: list[Array]
    noise_rms: Array

    @classmethod
    def of(cls, field: ShearField, answers: Mapping[str, Answer], aperture: Aperture) -> "Maps":
        """From the answers to `contract.problems`."""
        main = answers[MAIN]
        rotated = answers[ROTATED]
        noise_answers = [answer for name, answer in answers.items() if name.startswith(NOISE)]
        noise_masses = [mass_of(answer, aperture) for answer in noise_answers]
        return cls(
            shear=shear_in(main),
            kappa_e=kappa_in(main),
            kappa_b=kappa_in(rotated),
            mass_e=mass_of(main, aperture),
            mass_b=mass_of(rotated, aperture),
            noise_masses=noise_masses,
            noise_rms=aperture.fitted_noise(noise_masses, field.mask, field.noise_variance),
        )


def mass_of(answer: Answer, aperture: Aperture) -> Array:
    """An answer's E-mode aperture mass: that of its convergence, whatever shear comes with it."""
    if "kappa" in answer:
        return aperture.mass_of_kappa(answer["kappa"])
    return aperture.mass(shear_in(answer), answer.get("weights")).real


def shear_in(answer: Answer) -> Array:
    """An answer's own complex shear, or else that of its convergence with nothing around it."""
    if "g1" in answer and "g2" in answer:
        return answer["g1"].astype(float) + 1j * answer["g2"]
    kappa = answer["kappa"].astype(float)
    rows, columns = kappa.shape
    padded = np.zeros(padded_shape(kappa.shape, _PADDING))
    padded[:rows, :columns] = kappa - kappa.mean()
    return shear_of(padded)[:rows, :columns]


def kappa_in(answer: Answer) -> Array:
    """An answer's own convergence, or else that of its shear."""
    return answer["kappa"] if "kappa" in answer else kaiser_squires(shear_in(answer)).real
