"""The plan: each job's key, and which jobs have yet to run."""

import hashlib
import itertools
import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from bench.core.arrays import Array
from bench.discovery import digests
from bench.discovery.registry import Registry
from bench.results.outcomes import Outcome, Status
from bench.run.hosts import MOST_HOSTS
from bench.run.jobs import Budget, Recipe, Task
from bench.suites.seeds import dataset_seed
from bench.suites.specs import DatasetSpec, MethodSpec, Suite

_KEY_CHARACTERS = 24


class Plan:
    """A suite's jobs. It keeps one byte for each, and makes tasks only as they are drawn."""

    def __init__(self, suite: Suite, registry: Registry) -> None:
        self.suite = suite
        self.engine = digests.engine_digest()
        self.methods = {
            spec.label: recipe_of(spec, registry, spec.label) for spec in suite.runnable_methods
        }
        self.datasets: dict[str, Recipe] = {}
        self._by_key: dict[str, DatasetSpec] = {}
        self._pending: dict[str, Array] = {}
        """For each dataset, (fields, methods): whether that job has yet to run."""
        for spec in [*suite.datasets, *suite.idle_datasets]:
            recipe = recipe_of(spec, registry, spec.label, self.engine, suite.seed, spec.threads)
            self.datasets[spec.label] = recipe
            self._by_key[recipe.key] = spec
            method_count = len(suite.methods_for(spec))
            self._pending[spec.label] = np.ones((spec.fields, method_count), bool)
        self.total = self.remaining
        self._overruns: dict[tuple[str, str], str] = {}
        """For a ladder and a method's key, why the larger sizes are skipped."""
        self._passed_over: list[Outcome] = []

    @property
    def remaining(self) -> int:
        """How many jobs were not struck off."""
        return int(sum(pending.sum() for pending in self._pending.values()))

    def strike_off(self, dataset: DatasetSpec, column: int, fields: list[int]) -> None:
        """Note that these jobs of one of `methods_for(dataset)` need not run."""
        self._pending[dataset.label][fields, column] = False

    def tasks(self, track: str | None = None) -> Iterator[Task]:
        """A task for each field that some method still needs, on one track or on all.

        More methods than a worker keeps alive take turns, and each turn makes the fields again.
        """
        datasets = [d for d in self.suite.datasets if track in (None, d.entry.track)]
        for columns_by_dataset in itertools.zip_longest(*map(self._turns, datasets), fillvalue=[]):
            for dataset, columns in zip(datasets, columns_by_dataset, strict=True):
                yield from self._tasks_of(dataset, columns)

    def lanes(self) -> list[Iterator[Task]]:
        """The same, for each track on its own."""
        tracks = dict.fromkeys(dataset.entry.track for dataset in self.suite.datasets)
        return [self.tasks(track) for track in tracks]

    def notice(self, outcome: Outcome) -> None:
        """Remember an overrun, so that the method is spared the larger sizes of that ladder."""
        dataset = self._by_key[outcome.dataset_key]
        if dataset.ladder and outcome.status in (Status.TIMEOUT, Status.MEMORY):
            reason = f"{outcome.status} at {dataset.label}, which is no larger"
            self._overruns.setdefault((dataset.ladder, outcome.method_key), reason)

    def take_skipped(self) -> list[Outcome]:
        """The outcomes of the jobs passed over since the last call."""
        # One at a time, as the workers' threads may be adding to the list.
        return [self._passed_over.pop() for _ in range(len(self._passed_over))]

    def methods_for(self, dataset: DatasetSpec) -> list[Recipe]:
        """The methods that run on a dataset."""
        return [self.methods[spec.label] for spec in self.suite.methods_for(dataset)]

    def _turns(self, dataset: DatasetSpec) -> list[list[int]]:
        """The columns of the methods with work to do, in as few even parts as can be alive."""
        columns = np.flatnonzero(self._pending[dataset.label].any(axis=0))
        count = max(1, math.ceil(len(columns) / MOST_HOSTS))
        return [part.tolist() for part in np.array_split(columns, count)]

    def _tasks_of(self, dataset: DatasetSpec, columns: list[int]) -> Iterator[Task]:
        recipe = self.datasets[dataset.label]
        methods = self.methods_for(dataset)
        budget = Budget(self.suite.timeout_seconds, self.suite.memory_bytes, dataset.threads)
        seed = dataset_seed(self.suite.seed, dataset.label)
        for index, pending in enumerate(self._pending[dataset.label]):
            due = tuple(
                methods[column]
                for column in columns
                if pending[column] and not self._passes_over(dataset, index, methods[column])
            )
            if due:
                yield Task(dataset.entry.track, recipe, seed, index, budget, due, dataset.is_blind)

    def _passes_over(self, dataset: DatasetSpec, index: int, method: Recipe) -> bool:
        """Whether the job is skipped after an overrun, in which case its outcome is noted."""
        reason = self._overruns.get((dataset.ladder, method.key))
        if reason:
            key = self.datasets[dataset.label].key
            self._passed_over.append(Outcome(key, index, method.key, Status.SKIPPED, reason))
        return bool(reason)


def recipe_of(spec: MethodSpec | DatasetSpec, registry: Registry, *also: Any) -> Recipe:
    """Its key covers the parameters, files by their content, the plugin's source, and `also`."""
    entry = spec.entry
    values = {name: _by_content(value) for name, value in spec.parameters.items()}
    identity = [entry.name, values, registry.digests[entry.plugin], *also]
    text = json.dumps(identity, sort_keys=True, default=str)
    key = hashlib.sha256(text.encode()).hexdigest()
    default_paths = {
        name: default
        for name, default in entry.defaults().items()
        if isinstance(default, Path) and name not in spec.parameters and entry.held is None
    }
    return Recipe(
        key[:_KEY_CHARACTERS], entry.plugin, entry.hook, entry.name, spec.parameters, default_paths
    )


def _by_content(value: Any) -> Any:
    """A file's digest, whatever its name; any other value as it is."""
    if isinstance(value, Path) and value.is_file():
        return digests.digest({"": value})
    return value
