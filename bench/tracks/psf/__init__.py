"""The `psf` track: the PSF's shape and size are known at stars and wanted at galaxies."""

from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import Any

import numpy as np

from bench.core.arrays import Array
from bench.core.hooks import hookimpl
from bench.tracks.answers import Answer, Slot
from bench.tracks.protocol import GATE, MAIN, Condition, Field, Metric, Program, Score, Track
from bench.tracks.psf import contract, metrics
from bench.tracks.psf.contract import StarField
from bench.tracks.psf.images import HeldOutImages, StarImages
from bench.tracks.views import View


class _Program(Program):
    def answer_whole_field(self, problem: StarField) -> Answer:
        return self.answer(problem)

    def draw_psfs(self, field: StarImages) -> Array:
        return self.answer(field)["stamps"]


class PsfTrack(Track):
    """The PSF's shape and size are known at stars, and wanted at galaxies."""

    name = "psf"
    title = "PSF interpolation"
    about = MappingProxyType({"paper": "Gentile, Courbin & Meylan (2013), A&A 549, A1"})
    hook = "bench_interpolators"
    verbs = ("fit", "predict")
    other_verbs = (("draw_psfs",),)
    answering_verbs = ("predict", "predict_std", "draw_psfs", "answer_whole_field")
    program = _Program
    ranked_by = ("sigma2_sys", "MSE")
    calibrated_by = ("stamp_error",)
    gate = (
        Condition("sigma2_sys", "its σ²_sys is worse than that of the stars' mean"),
        Condition("MSE", "its MSE is worse than that of the stars' mean"),
        Condition("stamp_error", "its images are twice as far off as a round Gaussian", GATE),
        Condition("stray_light", "it misplaces twice as much light as a round Gaussian", GATE),
    )
    metrics = metrics.METRICS
    figures = "bench.report.figures.psf.sections"

    def metric(self, name: str) -> Metric:
        return self.metrics.get(name) or metrics.describe(name)

    def example(self) -> StarField:
        rng = np.random.default_rng(0)
        positions, asked = rng.uniform(0, 1000, (2, 120, 2))
        waves = np.sin(positions @ rng.normal(0, 0.003, (2, 3)))
        noise = rng.normal(0, 0.05, waves.shape)
        round_psf = [0.0, 0.0, 3.0]
        return StarField(positions, round_psf + 0.05 * (waves + noise), asked[:40])

    def problems(self, field: Field, *, blind: bool = False) -> dict[str, Any]:
        exact = getattr(field.truth, "exact_stars", None)
        if blind or exact is None:
            return {MAIN: field.problem}
        columns = contract.MOFFAT_COLUMNS[: exact.shape[1]]
        without_noise = replace(field.problem, values=exact, errors=None, columns=columns)
        return {MAIN: field.problem, metrics.EXACT: without_noise}

    def solve(self, method: Any, problem: StarField | StarImages) -> Mapping[str, Any]:
        if isinstance(problem, StarImages):
            return _of_images().solve(method, problem)
        return contract.solve(method, problem)

    def slots(self, problem: StarField | StarImages) -> dict[str, Slot]:
        if isinstance(problem, StarImages):
            return _of_images().slots(problem)
        return contract.slots(problem)

    def score(self, field: Field, answers: Mapping[str, Answer], index: int) -> Score:
        if isinstance(field.problem, StarImages):
            return _of_images().score(field.problem, field.truth, answers[MAIN], index)
        return metrics.score(field.problem, field.truth, answers, index)

    def null_answer(self, problem: StarField | StarImages) -> Answer:
        if isinstance(problem, StarImages):
            return _of_images().null_answer(problem)
        return metrics.null_answer(problem)

    def gate_limits(self, field: Field) -> dict[str, float]:
        return _of_images().gate_limits(*field) if isinstance(field.problem, StarImages) else {}

    def secret(self, field: Field) -> list[Array]:
        truth = field.truth
        return [truth.stars.images if isinstance(truth, HeldOutImages) else truth.values]

    def view(self, field: Field, answer: Answer) -> View:
        problem, truth = field
        if isinstance(truth, HeldOutImages):
            stacks = (np.nansum(each, axis=0) for each in (truth.stars.images, answer["stamps"]))
            return View("the mean star, of unit flux", *(stack / stack.sum() for stack in stacks))
        count = min(truth.values.shape[1], len(problem.columns))
        true, given = truth.values[:, :count], answer["values"][:, :count]
        shares = np.nanmean((given - true) ** 2, axis=0) / np.nanvar(true, axis=0)
        worst = np.argmax(np.nan_to_num(shares, posinf=0))
        return View(problem.columns[worst], true[:, worst], given[:, worst], problem.asked)

    def accuracy(self, field: Field, answer: Answer) -> dict[str, float]:
        if isinstance(field.problem, StarImages):
            return _of_images().accuracy(field.truth, answer)
        return metrics.accuracy(field.problem, field.truth, answer)


def _of_images() -> Any:
    """It imports numba, which tables of stars can do without."""
    from bench.tracks.psf import image_metrics

    return image_metrics


TRACK = PsfTrack()


@hookimpl
def bench_tracks() -> dict[str, type]:
    return {TRACK.name: PsfTrack}
