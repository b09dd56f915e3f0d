"""What a run hands to its workers: tasks, and the recipes of their methods and datasets."""

from dataclasses import dataclass
from functools import cache
from typing import Any

from bench.discovery.plugin import Plugin
from bench.results.outcomes import Status


class JobFailure(Exception):
    """A job ended without an answer."""

    def __init__(self, status: Status, message: str) -> None:
        super().__init__(status, message)
        self.status = status
        self.message = message


@dataclass(frozen=True)
class Recipe:
    """How any process makes an instance of a method or dataset."""

    key: str
    """A digest of all that its results depend on."""
    plugin: Plugin
    hook: str
    name: str
    parameters: dict[str, Any]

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


@cache
def _offers(plugin: Plugin) -> dict[str, dict[str, Any]]:
    return plugin.load()
