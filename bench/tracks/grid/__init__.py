"""The `grid` track: irregular samples on the sphere are wanted as a map or a cube."""

from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import Any

import numpy as np

from bench.core.arrays import Array
from bench.core.errors import Skip
from bench.core.hooks import hookimpl
from bench.science.grid.kernels import Kernel
from bench.tracks.answers import Answer, Slot
from bench.tracks.grid import metrics
from bench.tracks.grid.contract import GridProblem, Samples, Targets
from bench.tracks.likeness import NOT_SHRUNK
from bench.tracks.protocol import GATE, MAIN, Condition, Field, Program, Score, Track
from bench.tracks.views import View


class _Program(Program):
    def grid(self, samples: Samples, targets: Targets, kernel: Kernel) -> Array:
        return self.answer(GridProblem(samples, targets, kernel))["values"]


class GridTrack(Track):
    """Irregular samples on the sphere are wanted as a map or a cube."""

    name = "grid"
    title = "Gridding"
    about = MappingProxyType({"paper": "Winkel, Lenz & Flöer (2016), A&A 591, A12"})
    hook = "bench_gridders"
    verbs = ("grid",)
    answering_verbs = verbs
    program = _Program
    ranked_by = ("pattern_rmse", "rmse")
    calibrated_by = ("rmse",)
    gate = (
        Condition("rmse", "its RMSE is worse than that of samples picked at random", GATE),
        Condition("rim_rmse", "the rim of its map is far from the sky", GATE),
        NOT_SHRUNK,
    )
    metrics = metrics.METRICS
    figures = "bench.report.figures.grid.sections"

    def example(self) -> GridProblem:
        from bench.io.sky.sky_maps import plain_map

        lon, lat = np.random.default_rng(0).uniform(-0.5, 0.5, (2, 1500))
        targets = Targets.from_header(plain_map((150.0, 0.0), (12, 12), 0.07))
        samples = Samples(150 + lon, lat, np.cos(4 * lon) + lat)
        return GridProblem(samples, targets, Kernel.gauss1d(0.05))

    def problems(self, field: Field, *, blind: bool = False) -> dict[str, Any]:
        problem, truth = field
        if blind or truth.noise is None:
            return {MAIN: problem}
        values = {metrics.NOISELESS: problem.samples.values - truth.noise}
        if truth.extended is not None:
            values[metrics.SOURCES] = values[metrics.NOISELESS] - truth.extended
        samples = {name: replace(problem.samples, values=own) for name, own in values.items()}
        return {MAIN: problem} | {name: replace(problem, samples=samples[name]) for name in samples}

    def solve(self, method: Any, problem: GridProblem) -> Mapping[str, Any]:
        if problem.passes == 1:
            return {"values": method.grid(problem.samples, problem.targets, problem.kernel)}
        if not hasattr(method, "stream"):
            raise Skip("it has no `stream`, and these samples come in chunks")
        stream = method.stream(problem.targets, problem.kernel)
        for _ in range(problem.passes):
            stream.add(problem.samples)
        return {"values": stream.result()}

    def slots(self, problem: GridProblem) -> dict[str, Slot]:
        shape = (len(problem.targets.lon), *problem.samples.values.shape[1:])
        return {"values": Slot(shape, blanks=True)}

    def score(self, field: Field, answers: Mapping[str, Answer], index: int) -> Score:
        return metrics.score(field.problem, field.truth, answers, index)

    def null_answer(self, problem: GridProblem) -> Answer:
        return metrics.null_answer(problem)

    def gate_limits(self, field: Field) -> dict[str, float]:
        return metrics.gate_limits(field.problem, field.truth)

    def secret(self, field: Field) -> list[Array]:
        return [field.truth.sky]

    def view(self, field: Field, answer: Answer) -> View:
        targets = field.problem.targets
        maps = [
            each.reshape(len(each), -1).mean(axis=1) for each in (field.truth.sky, answer["values"])
        ]
        sky, gridded = maps
        if targets.sky_map:
            return View("brightness", sky.reshape(targets.shape), gridded.reshape(targets.shape))
        return View("brightness", sky, gridded, np.column_stack([targets.lon, targets.lat]))

    def accuracy(self, field: Field, answer: Answer) -> dict[str, float]:
        return metrics.accuracy(field.problem, field.truth, answer)


TRACK = GridTrack()


@hookimpl
def bench_tracks() -> dict[str, type]:
    return {TRACK.name: GridTrack}
