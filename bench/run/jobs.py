"""What a run hands to its workers: tasks, and the recipes of their methods and datasets."""

import pickle
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

from bench.core import hooks
from bench.discovery.plugin import Plugin
from bench.discovery.registry import COMMAND_MODULE
from bench.discovery.track_classes import track_from
from bench.results.outcomes import ADDED, Outcome, Status
from bench.tracks.protocol import Reader, Track


class JobFailure(Exception):
    """A job ended without an answer."""

    def __init__(self, status: Status, message: str, traceback: str = "") -> None:
        super().__init__(status, message, traceback)
        self.status = status
        self.message = message
        self.traceback = traceback


@dataclass(frozen=True)
class Trained:
    """What a method's training has left."""

    model: bytes
    """The trained object's pickle."""
    marks: frozenset[str | None]
    """Those of the truths that it has seen."""
    seconds: float
    remarks: str
    """Its warnings."""


@dataclass(frozen=True)
class Recipe:
    """How any process makes an instance of a method, a dataset, a metric or a track."""

    key: str
    """A digest of its code and parameters. What else a job depends on is recorded as it runs."""
    plugin: Plugin
    hook: str
    name: str
    parameters: dict[str, Any]
    default_paths: dict[str, Path] = field(default_factory=dict)
    """The parameters that are left at a default which is a path."""
    folder: str = ""
    """The working folder, where it is not that of this process."""
    track: "Recipe | None" = None
    training_fields: int = 0
    trained: Trained | None = None
    reader: Reader | None = None
    """What the track has fitted on this method's answers."""
    records: tuple[str, ...] = ()
    """Of what those two depended on, as do the jobs that use them."""

    @property
    def kind(self) -> str:
        """Whose a record of inputs is. A job has one method and one dataset, but many metrics."""
        kinds = {hooks.DATASETS: "dataset", hooks.METRICS: f"metric {self.key}"}
        return kinds.get(self.hook, "method")

    @property
    def is_built_in(self) -> bool:
        """Whether it comes with skybench."""
        return self.plugin.distribution == "skybench"

    @property
    def is_command(self) -> bool:
        """Whether it runs a program."""
        return self.plugin.location == COMMAND_MODULE

    def paths(self) -> dict[str, Path]:
        """The parameters that are paths. Those in a list are named as in `files[0]`."""
        found = dict(self.default_paths)
        for key, value in self.parameters.items():
            found |= {name: item for name, item in _items(key, value) if isinstance(item, Path)}
        return found

    def with_paths(self, paths: dict[str, Path]) -> "Recipe":
        """With some of `paths()` replaced."""
        parameters = self.parameters | {k: paths[k] for k in self.default_paths.keys() & paths}
        for key, value in self.parameters.items():
            items = [paths.get(name, item) for name, item in _items(key, value)]
            parameters[key] = type(value)(items) if type(value) in (list, tuple) else items[0]
        return replace(self, parameters=parameters)

    def load(self) -> type:
        """The class, whose plugin is imported once in each process."""
        if self.is_command:
            from bench.discovery.command import command_for

            return command_for(self.load_track())
        return _offers(self.plugin)[self.hook][self.name]

    def load_track(self) -> Track:
        """The track to which it belongs."""
        assert self.track is not None
        return _track(self.track.plugin, self.track.name)

    def create(self) -> Any:
        """A new instance of the class, or a copy of the trained one."""
        cls = self.load()
        return pickle.loads(self.trained.model) if self.trained else cls(**self.parameters)


@dataclass(frozen=True)
class Budget:
    """What one job may use."""

    seconds: float
    memory_bytes: int
    threads: int


@dataclass(frozen=True)
class Task:
    """One field, and the jobs that are due on it; or with the index `TRAINING`, a training."""

    dataset: Recipe
    seed: int
    index: int
    budget: Budget
    methods: tuple[Recipe, ...] = ()
    is_blind: bool = True
    """False if the dataset's fields give away each other's truth."""
    metrics: tuple[Recipe, ...] = ()
    """Those that plugins add to the track."""
    rank_by: str | None = None
    keeps_answers: bool = False
    rescored: tuple[Outcome, ...] = ()
    """Finished jobs, whose kept answers only need those metrics."""
    training_budget: Budget | None = None

    def jobs(self) -> list["Task"]:
        """A task for each job."""
        solving = [replace(self, methods=(method,), rescored=()) for method in self.methods]
        return solving + [replace(self, methods=(), rescored=(row,)) for row in self.rescored]

    def failed(self, status: Status, message: str) -> list[Outcome]:
        """The same failure for each job. One that had its answer loses only the added metrics."""
        key = self.dataset.key
        failures = [
            Outcome(key, self.index, method.key, status, message) for method in self.methods
        ]
        added = {ADDED: {metric.key: message for metric in self.metrics}}
        return failures + [replace(row, metrics=row.metrics | added) for row in self.rescored]


def _items(key: str, value: Any) -> list[tuple[str, Any]]:
    if type(value) in (list, tuple):
        return [(f"{key}[{number}]", item) for number, item in enumerate(value)]
    return [(key, value)]


@cache
def _offers(plugin: Plugin) -> dict[str, dict[str, Any]]:
    return plugin.load()


@cache
def _track(plugin: Plugin, name: str) -> Track:
    return track_from(name, _offers(plugin)[hooks.TRACKS][name])
