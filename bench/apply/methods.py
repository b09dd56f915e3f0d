"""The method that a user applies to their own data: a label, a class or an instance."""

import contextlib
import copy
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from bench.core import sources
from bench.core.errors import InputError, InvalidAnswer, ProgramFailure, Skip
from bench.discovery import admission, labels, notebook
from bench.discovery.contents import Contents
from bench.discovery.digests import engine_digest
from bench.discovery.plugin import Plugin
from bench.discovery.registry import Paths, create_method, discover, paths_in

Method = Any
"""A label such as `idw:power=3`, a class, or an instance."""


class OwnLabel(str):
    """The label of a user's own class or instance, which it holds so that it can be applied."""

    method: Method


@dataclass(frozen=True)
class Maker:
    """Makes a method, as often as it is needed and in any process that sees the same files."""

    label: str
    track: str
    plugins: tuple[Path, ...]
    own: Method = field(default=None, repr=False)
    """The class or the instance, if no label can make it."""

    @classmethod
    def of(cls, method: Method, track: str, plugins: Paths) -> Self:
        """One that cannot be made is refused here."""
        files = tuple(Path(path).expanduser().absolute() for path in paths_in(plugins))
        if isinstance(method, OwnLabel):
            method = method.method
        label, own = (method, None) if isinstance(method, str) else _labelled(method, track, files)
        if own is None and labels.split_label(label)[1].get("training_fields"):
            raise InputError(f"{label} cannot be trained here, as your data have no truth")
        maker = cls(label, track, files, own)
        try:
            maker.create()
        except TypeError as error:
            raise InputError(f"{label} cannot be made or copied: {error}") from None
        return maker

    def create(self) -> Any:
        """A new instance. That of the user is copied, and so is left as it was."""
        if self.own is None:
            return create_method(self.label, self.track, plugins=self.plugins)
        return self.own() if isinstance(self.own, type) else copy.deepcopy(self.own)

    def digests(self) -> dict[Plugin | None, str]:
        """Of the code that another machine needs; None stands for the engine."""
        found: dict[Plugin | None, str] = {None: engine_digest()}
        if self.own is None:
            registry = discover(self.plugins)
            plugin = registry.method(labels.split_label(self.label)[0], [self.track]).plugin
            found[plugin] = registry.digests[plugin]
        return found

    def version(self) -> list[str]:
        """It changes with any of the method's code, and with what an instance holds."""
        return [*sorted(self.digests().values()), Contents(self.own).digest]

    def __reduce__(self) -> tuple[Any, ...]:
        # Another process cannot import a notebook's class by its name.
        import cloudpickle

        return _received, (self.label, self.track, self.plugins, cloudpickle.dumps(self.own))


@contextlib.contextmanager
def answer_required(method: str) -> Iterator[None]:
    """A method that declines, or answers outside its contract, leaves the user without a result."""
    try:
        yield
    except (Skip, InvalidAnswer, ProgramFailure) as error:
        raise InputError(f"{method} gave no result: {error}") from None


def _labelled(method: Method, track: str, plugins: Paths) -> tuple[str, Method]:
    """A label, and the method itself unless it is a registered one that the label makes again."""
    cls = method if isinstance(method, type) else type(method)
    registry = discover(plugins)
    if (own_track := admission.track_by_verbs(cls, registry.tracks).name) != track:
        raise InputError(f"{cls.__name__} is a method of the {own_track} track, not of {track}")
    notebook.refuse_weights_for_errors(cls)
    given = {} if method is cls else notebook.stated_parameters(method)
    package = sources.top_level(cls.__module__)
    for name, entry in registry.methods.items():
        is_its_class = sources.top_level(entry.plugin.location) == package and entry.value is cls
        if is_its_class and (method is cls or _are_alike(cls(**given), method)):
            return labels.join_label(name, given), None
    return labels.join_label(cls.__name__, given), method


def _are_alike(first: Any, second: Any) -> bool:
    return Contents(first).digest == Contents(second).digest


def _received(label: str, track: str, plugins: tuple[Path, ...], pickled: bytes) -> Maker:
    import cloudpickle

    return Maker(label, track, plugins, cloudpickle.loads(pickled))
