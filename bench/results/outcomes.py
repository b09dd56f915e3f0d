"""How a job ended, and what it found: one row of the journal."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any


class Status(StrEnum):
    OK = "ok"
    ERROR = "error"
    TIMEOUT = "timeout"
    MEMORY = "memory"
    CRASHED = "crashed"
    INVALID = "invalid"
    SKIPPED = "skipped"


FAILURES = frozenset(Status) - {Status.OK, Status.SKIPPED}
TRAINING = -1
"""Stands for the field in the row of a method's training."""
TRAINING_SECONDS = "training_seconds"
ADDED = "added"
"""Among the metrics: by each plugin's metric's key, its value, or in words why it has none."""


@dataclass(frozen=True)
class Outcome:
    """One row of the journal."""

    dataset_key: str
    index: int
    method_key: str
    status: Status
    message: str = ""
    seconds: float | None = None
    memory_mb: float | None = None
    fingerprint: float | None = None
    metrics: dict[str, Any] = field(default_factory=dict)
    arrays: bytes | None = None
    """The score's arrays, in NumPy's npz format."""
    final: bool = False
    """Whether a later run may reuse it."""
    controls: dict[str, dict[str, Any]] = field(default_factory=dict)
    """The metrics of the field's controls, by name. All jobs of one field carry the same."""
    records: tuple[str, ...] = ()
    """As JSON: the files and libraries of its `method` and `dataset`, and its `machine`."""
    log: str = ""
    """What the method printed, warnings included."""
    traceback: str = ""
    kept: bytes | None = None
    """The answer in NumPy's npz format, if the run keeps answers; of a training, what it made."""
    view: bytes | None = None
    """A packed `View`, if this may be one of the method's worst fields."""
