"""A job's inputs as a record for the journal, and the check of such a record.

A file is recorded by its content, and by its place from an anchor: a parameter that names it, the
working folder, or the plugin's folder. So a project can be moved without running anything again.
"""

import functools
import hashlib
import json
import os
import platform
from pathlib import Path
from typing import Any

from bench.core import sources
from bench.discovery.notebook import PickledPlugin
from bench.run.inputs import libraries, naming, variables
from bench.run.inputs.recording import SEVERAL, Seen, Stamp, stamp_of
from bench.run.jobs import Recipe

_ABSENT = "absent"
_FOLDER = "folder "
_UNSTEADY = "changed while in use"
"""A state that no file is ever found in."""
_HERE = "working folder"
_PLUGIN = "plugin"
_MIRROR = "mirror"
_ABSOLUTE = ""
_LARGEST_HASHED_BYTES = 1 << 30
_DIGEST_CHARACTERS = 24
_PYTHON = "python"

Place = tuple[str, str]
"""An anchor's name, and the path from it."""


class Surveyor:
    """Finds the state of files and libraries, and remembers it for the length of a run."""

    def __init__(self) -> None:
        self.environment = dict(os.environ)
        self._versions = {_PYTHON: f"{_PYTHON} {platform.python_version()} -"}
        self._states: dict[tuple[Path, Stamp | None], str] = {}
        self._first_stamps: dict[Path, Stamp | None] = {}

    @functools.cached_property
    def _owners(self) -> dict[str, list[str]]:
        return libraries.distributions_by_module()

    def version_of(self, module: str) -> str:
        """That of a top-level module's distribution; empty if it is in none."""
        if module not in self._versions:
            self._versions[module] = libraries.version_of(module, self._owners)
        return self._versions[module]

    def first_stamp(self, path: Path) -> Stamp | None:
        """The file's stamp when this was first asked."""
        return self._first_stamps.setdefault(path, stamp_of(path))

    def state_of(self, path: Path) -> str:
        """A digest of a file's content or of a folder's names."""
        key = path, stamp_of(path.parent if "*" in path.name else path)
        if key not in self._states:
            self._states[key] = _state_of(path)
        return self._states[key]

    def change_in(self, record: str, recipe: Recipe) -> str:
        """In words, one thing that is no longer as the record has it; empty if there is none."""
        inputs = json.loads(record)
        for module, version in inputs["libraries"].items():
            if (found := self.version_of(module)) != version:
                return _library_change(module, version, found)
        recorded = inputs.get("variables", {})
        for name, state in sorted(variables.states_of(recorded, self.environment).items()):
            if state != recorded[name]:
                return f"the environment variable {name} has changed"
        anchors = _anchors(recipe)
        for anchor, relative, state in inputs["files"]:
            path = anchors.get(anchor, Path(anchor)) / relative
            if self.state_of(path) != state:
                return f"{path.name or 'the working folder'} has changed"
        return ""


class Ledger:
    """The inputs of one method or dataset in one process. Open it before that is loaded."""

    def __init__(self, recipe: Recipe, surveyor: Surveyor) -> None:
        self._recipe = recipe
        self._surveyor = surveyor
        self._anchors = _anchors(recipe)
        self._named = {path: surveyor.first_stamp(path) for path in naming.named_paths(recipe)}
        self._spelled_out = naming.absolute_paths(recipe)
        self._at_opening = {path: stamp_of(path) for path in self._named}
        self._record = ""

    def record(self, news: Seen | None) -> str:
        """The inputs so far, as JSON, given the process's news."""
        if news is not None:
            self._drop_outputs(news)
            versions, loose_files = self._libraries(news)
            files = self._files(news, loose_files)
            inputs = {"of": self._recipe.kind, "libraries": versions, "files": files}
            inputs["variables"] = self._variables(news)
            self._record = json.dumps(inputs, sort_keys=True)
        return self._record

    def _drop_outputs(self, news: Seen) -> None:
        """Forget the named files that turn out to be written, and not read."""
        self._named = {p: stamp for p, stamp in self._named.items() if not self._is_output(p, news)}

    def _is_output(self, path: Path, news: Seen) -> bool:
        name = str(sources.absolute(path))
        if name in news.written:
            # One that was made just once, such as a model, may be read another time.
            was_made_once = news.written[name]
            return not was_made_once
        if "*" in path.name and any(Path(file).match(name) for file in news.written):
            return True
        # A program writes its log unseen, but that has grown by the end of the first job.
        is_first_job = not self._record
        return is_first_job and _has_grown(path, self._at_opening[path])

    def _libraries(self, news: Seen) -> tuple[dict[str, str], list[Path]]:
        """The modules' versions, and the files of those that are installed without any."""
        modules = {_PYTHON, *news.modules, *naming.imported_modules(self._recipe.plugin)}
        versions = {module: self._surveyor.version_of(module) for module in modules}
        loose_files: list[Path] = []
        for module, file in news.modules.items():
            path = Path(file)
            if not versions[module]:
                del versions[module]
                unit = path.parent if path.name == "__init__.py" else path
                if sources.is_site(unit.parent):
                    loose_files += sources.files_in(unit)
        return versions, loose_files

    def _variables(self, news: Seen) -> dict[str, str]:
        """Those that its own code read or names; libraries read many that change no result."""
        if self._recipe.is_built_in and not self._recipe.is_command:
            return {}
        home = self._recipe.plugin.root()
        names = naming.named_variables(self._recipe, self._named)
        for file, read in news.variables.items():
            if Path(file).is_relative_to(home) or not naming.is_of_a_library(Path(file)):
                names |= read
        return variables.states_of(names, self._surveyor.environment)

    def _files(self, news: Seen, loose_files: list[Path]) -> list[list[str]]:
        stamps = {path: self._surveyor.first_stamp(path) for path in loose_files}
        stamps |= {Path(name): stamp for name, stamp in news.read.items()}
        states: dict[Place, str] = {}
        for path, stamp in [*stamps.items(), *self._named.items()]:
            if self._is_the_pickle(path):
                continue
            state = self._surveyor.state_of(path)
            # A folder's stamp also changes with what does not count, such as Python's cache.
            is_steady = stamp_of(path) == stamp or path.is_dir()
            # One that this process has made, such as a model, counts as it was left.
            is_steady |= stamp != SEVERAL and str(sources.absolute(path)) in news.written
            place = self._place(path)
            if states.get(place) != _UNSTEADY:
                states[place] = state if is_steady else _UNSTEADY
        return [[*place, state] for place, state in sorted(states.items())]

    def _is_the_pickle(self, path: Path) -> bool:
        """Its bytes differ in every run, and its content is in the job's key."""
        plugin = self._recipe.plugin
        return isinstance(plugin, PickledPlugin) and path == Path(plugin.location)

    def _place(self, path: Path) -> Place:
        absolute = sources.absolute(path)
        for key, given in self._recipe.paths().items():
            if absolute.is_relative_to(named := sources.absolute(given)):
                return f"parameter {key}", str(absolute.relative_to(named))
        if not path.is_absolute():
            return _HERE, str(path)
        # A path that the code spells out in full does not move with the plugin.
        if not any(map(path.is_relative_to, self._spelled_out)):
            for anchor in (_PLUGIN, _MIRROR) if self._recipe.plugin.mirror else (_PLUGIN,):
                if path.is_relative_to(self._anchors[anchor]):
                    return anchor, str(path.relative_to(self._anchors[anchor]))
        return _ABSOLUTE, str(path)


def owner_of(record: str) -> str:
    """The `kind` of the recipe whose record it is, or `machine`."""
    return json.loads(record)["of"]


def files_of(record: dict[str, Any]) -> dict[str, str]:
    """The digest of each file in a parsed record, by a name for people; but not a plugin's code."""
    return {
        f"{anchor}: {relative}".removeprefix(": ").removesuffix(": ."): state
        for anchor, relative, state in record["files"]
        if not state.startswith((_ABSENT, _FOLDER))
        and not (anchor == _PLUGIN and relative.endswith(".py"))
    }


def versions_of(record: dict[str, Any]) -> set[tuple[str, str]]:
    """The name and the version of each distribution in a parsed record."""
    described = [part for text in record["libraries"].values() for part in text.split(", ") if part]
    return {(name, version) for name, version, _ in map(str.split, described)}


def _anchors(recipe: Recipe) -> dict[str, Path]:
    here = Path(recipe.folder)
    anchors = {f"parameter {key}": here / path for key, path in recipe.paths().items()}
    anchors[_HERE] = here
    anchors[_PLUGIN] = recipe.plugin.root().parent
    anchors[_MIRROR] = Path(recipe.plugin.mirror or "/")
    return anchors


def _has_grown(path: Path, before: Stamp | None) -> bool:
    now = stamp_of(path)
    if now is None or path.is_dir():
        return False
    return before is None or (now.inode == before.inode and now.size > before.size)


def _state_of(path: Path) -> str:
    try:
        if path.is_dir() or ("*" in path.name and not path.exists()):
            entries = path.iterdir() if path.is_dir() else path.parent.glob(path.name)
            names = sorted(filter(sources.is_content, (entry.name for entry in entries)))
            return _FOLDER + hashlib.sha256(ascii(names).encode()).hexdigest()[:_DIGEST_CHARACTERS]
        if not path.is_file():
            return _ABSENT
        status = path.stat()
        if status.st_size > _LARGEST_HASHED_BYTES:
            return f"{status.st_size} bytes of {status.st_mtime_ns}"
        with path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()[:_DIGEST_CHARACTERS]
    except (OSError, ValueError):
        return _ABSENT


def _library_change(module: str, old: str, new: str) -> str:
    if not (old and new):
        return f"{module} was {'installed' if new else 'removed'}"
    name, old_version, *_ = old.split()
    _, new_version, *_ = new.split()
    if old_version == new_version:
        return f"{name} was installed again, with other files"
    return f"{name} went from {old_version} to {new_version}"
