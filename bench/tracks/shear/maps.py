"""The maps that follow from a method's answers, for scoring and for `bench massmap` alike."""

from collections.abc import Mapping
from dataclasses import dataclass

from bench.core.arrays import Array
from bench.science.shear.aperture import Aperture
from bench.science.shear.lensing import kaiser_squires
from bench.tracks.answers import Answer
from bench.tracks.protocol import MAIN
from bench.tracks.shear.contract import ROTATED, ShearField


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
        main, rotated = answers[MAIN], answers[ROTATED]
        noise = [mass_of(a, aperture) for name, a in answers.items() if name.startswith("noise")]
        return cls(
            _shear(main),
            _kappa(main),
            _kappa(rotated),
            mass_of(main, aperture),
            mass_of(rotated, aperture),
            noise,
            aperture.fitted_noise(noise, field.mask, field.noise_variance),
        )


def mass_of(answer: Answer, aperture: Aperture) -> Array:
    return aperture.mass(_shear(answer), answer.get("weights")).real


def _shear(answer: Answer) -> Array:
    return answer["g1"].astype(float) + 1j * answer["g2"]


def _kappa(answer: Answer) -> Array:
    return answer["kappa"] if "kappa" in answer else kaiser_squires(_shear(answer)).real
