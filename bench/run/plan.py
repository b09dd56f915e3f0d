"""The plan: each job's key, and which jobs have yet to run."""

import hashlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from bench.discovery import digests
from bench.discovery.registry import Registry
from bench.results.journal import Journal
from bench.results.outcomes import Outcome, Status
from bench.run.jobs import Budget, Recipe, Task
from bench.suites.specs import DatasetSpec, MethodSpec, Suite


class Plan:
    """A suite's jobs. It keeps one byte for each, and makes tasks only as they are drawn."""

    def __init__(self, suite: Suite, registry: Registry) -> None:
        self.suite = suite
        self.engine = engine = digests.engine_digest()
        self.methods = {m.label: recipe_of(m, registry, m.label) for m in suite.methods}
        self.datasets = {
            d.label: recipe_of(d, registry, d.label, engine, suite.seed, d.threads)
            for d in suite.datasets
        }
        self._pending = {
            d.label: np.ones((d.fields, len(suite.methods_for(d))), bool) for d in suite.datasets
        }
        self.total = self.remaining
        self._by_key = {self.datasets[d.label].key: d for d in suite.datasets}
        self._overruns: dict[tuple[str, str], str] = {}
        self._passed_over: list[Outcome] = []

    @property
    def remaining(self) -> int:
        return int(sum(pending.sum() for pending in self._pending.values()))

    def resume(self, journal: Journal) -> None:
        """Strike off the jobs whose results the journal holds."""
        for dataset in self.suite.datasets:
            for column, method in enumerate(self.suite.methods_for(dataset)):
                keys = self.datasets[dataset.label].key, self.methods[method.label].key
                for (index,) in journal.select("field", *keys, range(dataset.fields), "final"):
                    self._pending[dataset.label][index, column] = False

    def tasks(self) -> Iterator[Task]:
        """A task for each field that some method still needs."""
        for dataset in self.suite.datasets:
            recipe = self.datasets[dataset.label]
            methods = [self.methods[m.label] for m in self.suite.methods_for(dataset)]
            budget = Budget(self.suite.timeout, self.suite.memory, dataset.threads)
            for index, pending in enumerate(self._pending[dataset.label]):
                due = tuple(
                    method
                    for method, needed in zip(methods, pending, strict=True)
                    if needed and not self._passes_over(dataset, index, method)
                )
                if due:
                    yield Task(dataset.entry.track, recipe, self.suite.seed, index, budget, due)

    def notice(self, outcome: Outcome) -> None:
        """Remember an overrun, so that the method is spared the larger sizes of that ladder."""
        dataset = self._by_key[outcome.dataset_key]
        if dataset.ladder and outcome.status in (Status.TIMEOUT, Status.MEMORY):
            reason = f"{outcome.status} at {dataset.label}, which is no larger"
            self._overruns.setdefault((dataset.ladder, outcome.method_key), reason)

    def take_skipped(self) -> list[Outcome]:
        """The outcomes of the jobs passed over since the last call."""
        return [self._passed_over.pop() for _ in range(len(self._passed_over))]

    def _passes_over(self, dataset: DatasetSpec, index: int, method: Recipe) -> bool:
        reason = self._overruns.get((dataset.ladder, method.key))
        if reason:
            key = self.datasets[dataset.label].key
            self._passed_over.append(Outcome(key, index, method.key, Status.SKIPPED, reason))
        return bool(reason)


def recipe_of(spec: MethodSpec | DatasetSpec, registry: Registry, *also: Any) -> Recipe:
    """Its key covers the parameters, files by their content, the plugin's source, and `also`."""
    entry = spec.entry
    values = {
        key: digests.digest({"": value}) if isinstance(value, Path) and value.is_file() else value
        for key, value in spec.parameters.items()
    }
    identity = [entry.name, values, registry.digests[entry.plugin], *also]
    key = hashlib.sha256(json.dumps(identity, sort_keys=True, default=str).encode()).hexdigest()
    return Recipe(key[:24], entry.plugin, entry.hook, entry.name, spec.parameters)
