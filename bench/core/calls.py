"""What lasts for one call of a public function: what the user allows, and what has been said."""

import contextlib
import os
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from pathlib import Path


@dataclass(frozen=True)
class Call:
    """One call's consents and memory."""

    accepted: frozenset[str] = frozenset()
    """The doubts that do not stop it."""
    overwrite: bool = False
    notes: list[str] = field(default_factory=list)
    """Its warnings so far."""
    plain_files: dict[Path, os.PathLike[str]] = field(default_factory=dict)
    """Where each input can be read again, although it is compressed or came from a pipe."""


_CURRENT: ContextVar[Call] = ContextVar("call")


def current() -> Call:
    """The call under way. Outside any, nothing is allowed and nothing is remembered."""
    return _CURRENT.get(Call())


@contextlib.contextmanager
def within(
    accept: Iterable[str] = (), *, overwrite: bool = False, notes: list[str] | None = None
) -> Iterator[None]:
    """A call, or a part of the one under way that allows more or has notes of its own."""
    outer = current()
    inner = replace(
        outer,
        accepted=outer.accepted.union(accept),
        overwrite=outer.overwrite or overwrite,
        notes=outer.notes if notes is None else notes,
    )
    token = _CURRENT.set(inner)
    try:
        yield
    finally:
        _CURRENT.reset(token)


def notes() -> list[str]:
    """What the call under way has said so far, each thing once."""
    return list(dict.fromkeys(current().notes))
