"""The plan: each job's key, and which jobs have yet to run."""

import itertools
import math
import pickle
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from bench.core.arrays import Array
from bench.discovery import digests
from bench.discovery.registry import Registry
from bench.results import journal
from bench.results.outcomes import TRAINING, Outcome, Status
from bench.run import seals
from bench.run.inputs import ledger
from bench.run.jobs import Budget, Recipe, Task
from bench.run.recipes import metric_recipes, recipe_of
from bench.run.workers.hosts import MOST_HOSTS
from bench.suites.seeds import dataset_seed
from bench.suites.specs import DatasetSpec, Suite

Pair = tuple[str, str]
"""The keys of a dataset and a method."""


def needs_training(dataset: DatasetSpec, method: Recipe) -> bool:
    """Whether the method, or a reader of its answers, learns from spare fields before the race."""
    return bool(method.training_fields) or dataset.has_reader


class Plan:
    """A suite's jobs. It keeps one byte for each, and makes tasks only as they are drawn.

    Trained methods and kept answers are then read from the journal in `folder`.
    """

    def __init__(
        self, suite: Suite, registry: Registry, folder: Path = Path(), *, keep_answers: bool = False
    ) -> None:
        self.suite = suite
        self.keeps_answers = keep_answers
        self.engine = digests.engine_digest()
        self.methods = {
            spec.label: recipe_of(spec, registry, spec.label) for spec in suite.runnable_methods
        }
        self.datasets: dict[str, Recipe] = {}
        self.metrics: dict[str, tuple[Recipe, ...]] = {}
        """For each track, those that plugins add."""
        self._folder = folder
        self._by_key: dict[str, DatasetSpec] = {}
        self._pending: dict[str, Array] = {}
        """For each dataset, (fields, methods): whether that job has yet to run."""
        for spec in [*suite.datasets, *suite.idle_datasets]:
            recipe = recipe_of(spec, registry, spec.label, self.engine, suite.seed, spec.threads)
            self.datasets[spec.label] = recipe
            self.metrics[spec.entry.track] = metric_recipes(spec.entry.track, registry)
            self._by_key[recipe.key] = spec
            method_count = len(suite.methods_for(spec))
            self._pending[spec.label] = np.ones((spec.fields, method_count), bool)
        self.total = self.remaining
        self.trained: set[Pair] = set()
        """Those whose training in the journal still holds."""
        self._untrainable: dict[Pair, Outcome] = {}
        self._unscored: dict[str, dict[int, list[str]]] = {}
        """By dataset and field, the keys of the methods whose kept answers lack a metric."""
        self._overruns: dict[tuple[str, str], str] = {}
        """For a ladder and a method's key, why the larger sizes are skipped."""
        self._passed_over: list[Outcome] = []

    @property
    def remaining(self) -> int:
        """How many jobs were not struck off."""
        return int(sum(pending.sum() for pending in self._pending.values()))

    @property
    def unscored(self) -> int:
        """How many kept answers are to be scored again."""
        return sum(len(keys) for fields in self._unscored.values() for keys in fields.values())

    def strike_off(self, dataset: DatasetSpec, column: int, fields: list[int]) -> None:
        """Note that these jobs of one of `methods_for(dataset)` need not run."""
        self._pending[dataset.label][fields, column] = False

    def score_again(self, dataset: DatasetSpec, method_key: str, fields: list[int]) -> None:
        """Note that these kept answers lack a metric."""
        for index in fields:
            self._unscored.setdefault(dataset.label, {}).setdefault(index, []).append(method_key)

    def trainings(self) -> list[Task]:
        """A task for each method that needs training or a reader before it races on a dataset."""
        limits = self.suite.training_timeout_seconds, self.suite.training_memory_bytes
        tasks = []
        for dataset in self.suite.datasets:
            budget = Budget(*limits, dataset.threads)
            empty = replace(self._task(dataset, TRAINING), training_budget=budget)
            for column, method in enumerate(self.methods_for(dataset)):
                is_untrained = (empty.dataset.key, method.key) not in self.trained
                has_work = self._pending[dataset.label][:, column].any()
                if needs_training(dataset, method) and is_untrained and has_work:
                    tasks.append(replace(empty, methods=(method,)))
        return tasks

    def lanes(self) -> list[Iterator[Task]]:
        """For each track, a task for each field that some method or some metric still needs."""
        if not (self.remaining or self.unscored):
            return []
        return [self._tasks_on(track) for track in self.metrics]

    def notice(self, outcome: Outcome) -> None:
        """Remember a training that failed, and an overrun, which spares a ladder's larger sizes."""
        dataset = self._by_key[outcome.dataset_key]
        if outcome.index == TRAINING:
            if outcome.status is not Status.OK:
                self._untrainable[outcome.dataset_key, outcome.method_key] = outcome
        elif dataset.ladder and outcome.status in (Status.TIMEOUT, Status.MEMORY):
            reason = f"{outcome.status} at {dataset.label}, which is no larger"
            self._overruns.setdefault((dataset.ladder, outcome.method_key), reason)

    def take_skipped(self) -> list[Outcome]:
        """The outcomes of the jobs passed over since the last call."""
        # One at a time, as the workers' threads may be adding to the list.
        return [self._passed_over.pop() for _ in range(len(self._passed_over))]

    def methods_for(self, dataset: DatasetSpec) -> list[Recipe]:
        """The methods that run on a dataset."""
        return [self.methods[spec.label] for spec in self.suite.methods_for(dataset)]

    def _tasks_on(self, track: str) -> Iterator[Task]:
        """More methods than a worker keeps alive take turns, and each makes the fields again."""
        datasets = [d for d in self._by_key.values() if d.entry.track == track]
        for columns_by_dataset in itertools.zip_longest(*map(self._turns, datasets), fillvalue=[]):
            for dataset, columns in zip(datasets, columns_by_dataset, strict=True):
                yield from self._races(dataset, columns)
        for dataset in datasets:
            yield from self._rescorings(dataset)

    def _turns(self, dataset: DatasetSpec) -> list[list[int]]:
        """The columns of the methods with work to do, in as few even parts as can be alive."""
        columns = np.flatnonzero(self._pending[dataset.label].any(axis=0))
        count = max(1, math.ceil(len(columns) / MOST_HOSTS))
        return [part.tolist() for part in np.array_split(columns, count)]

    def _races(self, dataset: DatasetSpec, columns: list[int]) -> Iterator[Task]:
        untrained = self.methods_for(dataset)
        methods = {column: self._as_trained(dataset, untrained[column]) for column in columns}
        empty = self._task(dataset, 0)
        for index, pending in enumerate(self._pending[dataset.label]):
            due = tuple(
                method
                for column, method in methods.items()
                if pending[column] and not self._passes_over(dataset, index, method)
            )
            if due:
                yield replace(empty, index=index, methods=due)

    def _rescorings(self, dataset: DatasetSpec) -> Iterator[Task]:
        for index, method_keys in sorted(self._unscored.get(dataset.label, {}).items()):
            task = self._task(dataset, index)
            with journal.reading(self._folder) as store:
                rows = [store.outcome(task.dataset.key, key, index) for key in method_keys]
            outdated = {metric.kind for metric in task.metrics}
            rescored = [
                replace(
                    row, records=tuple(r for r in row.records if ledger.owner_of(r) not in outdated)
                )
                for row in rows
            ]
            yield replace(task, rescored=tuple(rescored))

    def _task(self, dataset: DatasetSpec, index: int) -> Task:
        """One without a job yet."""
        return Task(
            dataset=self.datasets[dataset.label],
            seed=dataset_seed(self.suite.seed, dataset.label),
            index=index,
            budget=Budget(self.suite.timeout_seconds, self.suite.memory_bytes, dataset.threads),
            is_blind=dataset.is_blind,
            metrics=self.metrics[dataset.entry.track],
            rank_by=self.suite.rank_by,
            keeps_answers=self.keeps_answers,
        )

    def _as_trained(self, dataset: DatasetSpec, method: Recipe) -> Recipe:
        pair = self.datasets[dataset.label].key, method.key
        if not needs_training(dataset, method) or pair in self._untrainable:
            return method
        with journal.reading(self._folder) as store:
            row = store.outcome(*pair, TRAINING)
        trained, reader = pickle.loads(seals.opened(row.kept) or b"")
        inputs = tuple(record for record in row.records if ledger.owner_of(record) != "machine")
        return replace(method, trained=trained, reader=reader, records=inputs)

    def _passes_over(self, dataset: DatasetSpec, index: int, method: Recipe) -> bool:
        """Whether the job ends as its training did, or is skipped after an overrun, as noted."""
        key = self.datasets[dataset.label].key
        if failure := self._untrainable.get((key, method.key)):
            self._passed_over.append(replace(failure, index=index, log=""))
            return True
        reason = self._overruns.get((dataset.ladder, method.key))
        if reason:
            self._passed_over.append(Outcome(key, index, method.key, Status.SKIPPED, reason))
        return bool(reason)
