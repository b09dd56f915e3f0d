"""What a run hands to its workers: tasks, and the recipes of their methods and datasets."""

from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from bench.discovery.plugin import Plugin
from bench.discovery.registry import COMMAND_MODULE
from bench.results.outcomes import Status


class JobFailure(Exception):
    """A job ended without an answer."""

    def __init__(self, status: Status, message: str, traceback: str = "") -> None:
        super().__init__(status, message, traceback)
        self.status = status
        self.message = message
        self.traceback = traceback


@dataclass(frozen=True)
class Recipe:
    """How any process makes an instance of a method or dataset."""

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

    @property
    def kind(self) -> str:
        """`dataset` or `method`."""
        return "dataset" if self.hook == "bench_datasets" else "method"

    @property
    def is_built_in(self) -> bool:
        """Whether it comes with skybench."""
        return self.plugin.distribution == "skybench"

    @property
    def is_command(self) -> bool:
        """Whether it runs a program."""
        return self.plugin.location == COMMAND_MODULE

    def paths(self) -> dict[str, Path]:
        """The parameters that are paths."""
        given = {key: value for key, value in self.parameters.items() if isinstance(value, Path)}
        return self.default_paths | given

    def load(self) -> type:
        """The class, whose plugin is imported once in each process."""
        offers = _offers(self.plugin)
        return offers[self.hook][self.name]

    def create(self) -> Any:
        """A new instance of the class."""
        cls = self.load()
        return cls(**self.parameters)


@dataclass(frozen=True)
class Budget:
    """What one job may use."""

    seconds: float
    memory_bytes: int
    threads: int


@dataclass(frozen=True)
class Task:
    """One field, and the methods that have yet to solve it."""

    track: str
    dataset: Recipe
    seed: int
    index: int
    budget: Budget
    methods: tuple[Recipe, ...]
    is_blind: bool = True
    """False if the dataset's fields give away each other's truth."""


@cache
def _offers(plugin: Plugin) -> dict[str, dict[str, Any]]:
    return plugin.load()
