"""A suite as validated objects: everything that decides what a run does."""

from dataclasses import dataclass
from typing import Any

from bench.discovery.registry import Entry
from bench.suites.claims import Claim


@dataclass(frozen=True)
class MethodSpec:
    """A method with its parameters."""

    label: str
    entry: Entry
    parameters: dict[str, Any]


@dataclass(frozen=True)
class DatasetSpec:
    """A dataset with its parameters, and how it takes part in the suite."""

    label: str
    entry: Entry
    parameters: dict[str, Any]
    fields: int
    threads: int
    tags: tuple[str, ...] = ()
    ladder: str = ""
    """The name of its series of growing sizes, in which a method stops at its first overrun."""
    grows: str = ""
    """The parameter that grows along the ladder."""
    note: str = ""


@dataclass(frozen=True)
class Suite:
    """Everything that decides what a run does."""

    name: str
    title: str
    description: str
    datasets: tuple[DatasetSpec, ...]
    methods: tuple[MethodSpec, ...]
    seed: int
    workers: int | None
    threads: int
    timeout_seconds: float
    memory_bytes: int
    claims: tuple[Claim, ...]
    reference: dict[str, Any]
    """Published values: `source`, then group -> method -> metric -> value."""

    def methods_for(self, dataset: DatasetSpec) -> list[MethodSpec]:
        """The methods of the dataset's track."""
        return [method for method in self.methods if method.entry.track == dataset.entry.track]
