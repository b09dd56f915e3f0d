"""The `shear` track: noisy shear with masked holes is wanted whole, with its mass peaks."""

from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any

import numpy as np

from bench.core.arrays import Array, random_stream
from bench.core.hooks import hookimpl
from bench.science.shear.field import ShearField
from bench.science.shear.spectrum import Spectrum
from bench.tracks.answers import Answer, Slot
from bench.tracks.likeness import NOT_SHRUNK
from bench.tracks.protocol import GATE, MAIN, Condition, Field, Program, Reader, Score, Track
from bench.tracks.shear import contract, metrics
from bench.tracks.shear.contract import Reconstruction
from bench.tracks.shear.maps import mass_of
from bench.tracks.shear.s8 import S8Reader, s8_metrics
from bench.tracks.views import View

_NOISE_REALISATIONS = 4
_SECRET_PIXELS = 50


class _Program(Program):
    def reconstruct(self, field: ShearField) -> Reconstruction:
        answer = self.answer(field)
        shear = answer["g1"] + 1j * answer["g2"] if {"g1", "g2"} <= answer.keys() else None
        return Reconstruction(shear, *map(answer.get, ("kappa", "weights", "kappa_err")))


class ShearTrack(Track):
    """Noisy shear with masked holes is wanted whole, with its mass peaks."""

    name = "shear"
    title = "Masked shear"
    about = MappingProxyType({"paper": "VanderPlas, Connolly, Jain & Jarvis (2012), ApJ 744, 180"})
    hook = "bench_reconstructors"
    verbs = ("reconstruct",)
    answering_verbs = verbs
    program = _Program
    ranked_by = ("peak_ap", "map_rmse")
    also_ranked_by = "map_rmse"
    calibrated_by = ("map_rmse", "kappa_std")
    gate = (
        Condition("map_r", "its map follows the sky less than half as well as the data do", GATE),
        Condition("map_rmse", "its map is over three times as far off as the data are", GATE),
        Condition("kappa_std", "its κ is over three times as far off as the data's is", GATE),
        NOT_SHRUNK,
    )
    metrics = metrics.METRICS
    figures = "bench.report.figures.shear.sections"

    def example(self) -> ShearField:
        rng = np.random.default_rng(0)
        spectrum = Spectrum(np.array([10.0, 1e3, 1e4]), np.array([2e-8, 2e-10, 4e-12]))
        mask = rng.random((32, 32)) > 0.2
        empty = ShearField(np.zeros(mask.shape), mask, np.array(0.005), 60 / 64, spectrum)
        return empty.noise(rng)

    def problems(self, field: Field, *, blind: bool = False) -> dict[str, Any]:
        if field.truth.s8 is not None:
            # Such fields come by the hundred, and the reader needs only their maps.
            return {MAIN: field.problem}
        posed = contract.problems(field.problem, _NOISE_REALISATIONS, _secret_stream(field))
        if blind or field.truth.unmasked is None:
            return posed
        return posed | {metrics.UNMASKED: field.truth.unmasked}

    def solve(self, method: Any, problem: ShearField) -> Mapping[str, Any]:
        return contract.solve(method, problem)

    def slots(self, problem: ShearField) -> dict[str, Slot]:
        return contract.slots(problem)

    def score(self, field: Field, answers: Mapping[str, Answer], index: int) -> Score:
        return metrics.score(field.problem, field.truth, answers, index)

    def null_answer(self, problem: ShearField) -> Answer:
        return metrics.null_answer(problem)

    def gate_limits(self, field: Field) -> dict[str, float]:
        return metrics.gate_limits(field.problem, field.truth)

    def reader(self, solved: Iterable[tuple[Field, Answer]]) -> Reader:
        return S8Reader(solved)

    def unread(self, field: Field) -> dict[str, float]:
        truth = field.truth
        return {} if truth.s8 is None else s8_metrics(truth.typical_s8, truth.s8)

    def secret(self, field: Field) -> list[Array]:
        return [field.truth.kappa]

    def view(self, field: Field, answer: Answer) -> View:
        aperture = metrics.aperture_of(field.problem, field.truth.aperture_arcmin)
        return View(
            "aperture mass", aperture.mass(field.truth.shear).real, mass_of(answer, aperture)
        )

    def accuracy(self, field: Field, answer: Answer) -> dict[str, float]:
        return metrics.accuracy(field.problem, field.truth, answer)


def _secret_stream(field: Field) -> np.random.Generator:
    """It follows from the truth, so no method can draw the same noise and recognise it.

    The digits are few, on which all machines agree.
    """
    maps = field.truth.shear, field.problem.shear
    samples = [each.real.flat[:: each.size // _SECRET_PIXELS + 1] for each in maps]
    return random_stream(0, *(f"{value:.3e}" for value in np.concatenate(samples)))


TRACK = ShearTrack()


@hookimpl
def bench_tracks() -> dict[str, type]:
    return {TRACK.name: ShearTrack}
