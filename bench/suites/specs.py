"""A suite as validated objects: everything that decides what a run does."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from bench.core.errors import InputError
from bench.discovery.entries import Entry
from bench.suites.challenge_rules import Rules
from bench.suites.claims import Claim
from bench.tracks.protocol import Track


@dataclass(frozen=True)
class MethodSpec:
    """A method with its parameters."""

    label: str
    entry: Entry
    parameters: dict[str, Any]
    settings: tuple["MethodSpec", ...] = ()
    """Of a tuned entry: the methods that run in its place, and among which it chooses."""

    @property
    def training_fields(self) -> int:
        """How many it is trained on; 0 if it has no `train`, or is to race as it is."""
        usual = self.entry.facts.training_fields
        given = self.parameters | (self.entry.held or {})
        return 0 if usual is None else given.get("training_fields", usual)

    def __post_init__(self) -> None:
        count = self.training_fields
        if self.entry.facts.training_fields is not None and not (type(count) is int and count >= 0):
            raise InputError(f"{self.label}: training_fields must be 0 or more, not {count}")


@dataclass(frozen=True)
class DatasetSpec:
    """A dataset with its parameters, and how it takes part in the suite."""

    label: str
    entry: Entry
    track: Track
    parameters: dict[str, Any]
    fields: int
    threads: int
    tags: tuple[str, ...] = ()
    ladder: str = ""
    """The name of its series of growing sizes, in which a method stops at its first overrun."""
    grows: str = ""
    """The parameter that grows along the ladder."""
    note: str = ""
    fold_overlap: float = 0.0
    """Held-out over training stars, where the fields are the folds of one table."""
    is_blind: bool = True
    """False if its fields give away each other's truth."""
    speed_only: bool = False
    """Whether its answer is trivial, so that it must not count in a score beside other datasets."""
    has_reader: bool = False
    """Whether each method first solves spare fields, on which the track fits its reader."""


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
    training_timeout_seconds: float
    training_memory_bytes: int
    claims: tuple[Claim, ...]
    reference: dict[str, Any]
    """Published values: `source`, then group -> method -> metric -> value."""
    challenge: Rules
    rank_by: str | None = None
    idle_datasets: tuple[DatasetSpec, ...] = ()
    """Those of the tracks for which no method was given."""

    @cached_property
    def runnable_methods(self) -> list[MethodSpec]:
        """The methods, with each tuned entry replaced by its settings."""
        specs = [spec for method in self.methods for spec in method.settings or [method]]
        return list({spec.label: spec for spec in specs}.values())

    def methods_for(self, dataset: DatasetSpec) -> list[MethodSpec]:
        """The methods that run on the dataset."""
        track = dataset.entry.track
        return [method for method in self.runnable_methods if method.entry.track == track]
