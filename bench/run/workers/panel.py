"""The metrics that plugins add. Each has its own process, so a fault costs only its column."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from bench.core.errors import InputError
from bench.results.outcomes import ADDED
from bench.run.inputs.ledger import Ledger, Surveyor
from bench.run.inputs.recording import RECORDER
from bench.run.jobs import Budget, JobFailure, Recipe
from bench.run.processes import parcel, serve
from bench.run.processes.parcel import Parcel
from bench.run.processes.process import Process
from bench.run.workers import solving
from bench.run.workers.hosts import IMPORT_SECONDS
from bench.tracks import scoring
from bench.tracks.answers import Answer


@dataclass
class Findings:
    """What the panel says of one answer."""

    losses: dict[str, float | str] = field(default_factory=dict)
    """By each metric's key: its value, or in words why it has none."""
    records: list[str] = field(default_factory=list)
    """Of what each metric depended on."""

    def beside(self, metrics: Mapping[str, Any]) -> dict[str, Any]:
        """A row's metrics, with these added."""
        return (
            {**metrics, ADDED: metrics.get(ADDED, {}) | self.losses} if self.losses else {**metrics}
        )


class Panel:
    """Scores answers. The processes start when they are first needed."""

    def __init__(self, surveyor: Surveyor | None = None) -> None:
        self._surveyor = surveyor or Surveyor()
        self._seats: dict[str, tuple[Process, Ledger]] = {}

    def judge(
        self, metrics: Sequence[Recipe], field: Parcel, answer: Answer, budget: Budget
    ) -> Findings:
        """`field` holds the problem and its truth."""
        findings = Findings()
        for metric in metrics:
            try:
                process, ledger = self._seat(metric)
                try:
                    findings.losses[metric.key] = field.hand_to(
                        process, budget, _loss, metric, answer
                    )
                finally:
                    if process.alive:
                        news = process.call(solving.news, seconds=IMPORT_SECONDS)
                        findings.records.append(ledger.record(news))
            except JobFailure as failure:
                findings.losses[metric.key] = failure.message
        return findings

    def beside_controls(
        self,
        metrics: Sequence[Recipe],
        field: Parcel,
        answers: Mapping[str, Answer],
        scored: Mapping[str, Mapping[str, float]],
        budget: Budget,
    ) -> dict[str, dict[str, Any]]:
        """The controls' metrics as the track has `scored` their `answers`, with these added."""
        found = {name: dict(own) for name, own in scored.items()}
        for name, answer in answers.items():
            found[name] = self.judge(metrics, field, answer, budget).beside(found[name])
        return found

    def close(self) -> None:
        """End every process."""
        while self._seats:
            _, (process, _) = self._seats.popitem()
            process.close()

    def _seat(self, metric: Recipe) -> tuple[Process, Ledger]:
        if metric.key in self._seats:
            process, _ = self._seats[metric.key]
            if process.alive:
                return self._seats[metric.key]
            process.close()
        process = Process(threads=1)
        self._seats[metric.key] = process, Ledger(metric, self._surveyor)
        process.call(solving.load, metric, seconds=IMPORT_SECONDS)
        return self._seats[metric.key]


def loss_of(metric: Any, problem: Any, truth: Any, answer: Answer) -> float:
    """An instance's loss, which must be a number and 0 or more."""
    value = scoring.checked_loss(metric.loss(problem, truth, copy.deepcopy(answer)), "its loss")
    if not math.isfinite(value):
        raise InputError(f"its loss is {value}")
    return value


def _loss(metric: Recipe, answer: Answer, *packed: Any) -> float:
    problem, truth = parcel.unpack(*packed)
    with serve.compiling_is_free(), RECORDER.listening():
        solving.seed_generators()
        return loss_of(metric.create(), problem, truth, answer)
