"""The files that a run sends to a cluster's workers, and their copies there."""

import contextlib
import filecmp
import itertools
import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from bench.core import limits, sources
from bench.discovery.notebook import PickledPlugin
from bench.discovery.plugin import Plugin
from bench.discovery.registry import Registry
from bench.run.inputs import naming
from bench.run.jobs import Recipe
from bench.run.plan import Plan


@dataclass(frozen=True)
class Cargo:
    """What a worker must have installed, and the files that it is sent instead."""

    digests: dict[Plugin | None, str]
    """None stands for the engine."""
    files: dict[Path, tuple[bytes, int]]
    """The content and the permissions of each, by its absolute path."""
    helper_folders: dict[Plugin, set[Path]]
    """For each plugin that is sent, the folders from which its code is imported."""
    client_folder: Path
    has_relative_paths: bool
    """Whether a job finds any of the files from the working folder."""

    @classmethod
    def of(cls, plan: Plan, registry: Registry) -> Self:
        """The cargo of a plan, read from this machine's disk."""
        datasets = [plan.datasets[dataset.label] for dataset in plan.suite.datasets]
        recipes = [*plan.methods.values(), *datasets, *itertools.chain(*plan.metrics.values())]
        recipes += [dataset.track for dataset in datasets if dataset.track]
        plugins = {recipe.plugin for recipe in recipes}
        code = {plugin: plugin.files() for plugin in plugins if not plugin.distribution}
        needed = {path for files in code.values() for path in files.values()}
        needed |= {plugin.root() for plugin in code}
        needed |= {path for recipe in recipes for path in _given_files(recipe)}
        limits.LOADED_BYTES.enforce(_bytes_of(needed), "the files to send to each worker")
        named = _named_files(recipes) - needed
        spare_bytes = limits.LOADED_BYTES.value - _bytes_of(needed)
        paths = needed | _smallest(named, spare_bytes)
        digests: dict[Plugin | None, str] = {None: plan.engine}
        digests |= {plugin: registry.digests[plugin] for plugin in plugins - code.keys()}
        return cls(
            digests=digests,
            files={
                sources.absolute(path): (path.read_bytes(), path.stat().st_mode) for path in paths
            },
            helper_folders={plugin: _import_folders(files) for plugin, files in code.items()},
            client_folder=Path.cwd(),
            has_relative_paths=any(not path.is_absolute() for path in named)
            or any(recipe.is_command for recipe in recipes),
        )


class Mirror:
    """A worker's copy of a cargo: the client's tree of folders, below one folder of its own."""

    def __init__(self, cargo: Cargo, root: Path) -> None:
        self._root = root
        self._client_folder = cargo.client_folder
        self._helper_folders = cargo.helper_folders
        self._sent = set(cargo.files)
        self._holding = {folder for path in cargo.files for folder in path.parents}
        for path, (content, mode) in cargo.files.items():
            copy = self._copy_of(path)
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(content)
            copy.chmod(mode)
        self._unshared = {path for path in self._sent if not self._is_shared(path)}
        self._folder = ""
        homes = {folder for folders in cargo.helper_folders.values() for folder in folders}
        if cargo.has_relative_paths:
            self._folder = str(self._copy_of(cargo.client_folder))
            Path(self._folder).mkdir(parents=True, exist_ok=True)
            homes.add(cargo.client_folder)
        for folder in homes | {f for f in self._holding if not homes.isdisjoint(f.parents)}:
            self._link_the_rest_of(folder)

    def local(self, recipe: Recipe) -> Recipe:
        """The recipe, with the client's paths replaced by those of the copies."""
        paths = {key: self._local_path(path) for key, path in recipe.paths().items()}
        moved = {key: path for key, path in paths.items() if path != recipe.paths()[key]}
        plugin = self._local_plugin(recipe.plugin)
        track = recipe.track and self.local(recipe.track)
        return replace(recipe.with_paths(moved), plugin=plugin, track=track, folder=self._folder)

    def _local_plugin(self, plugin: Plugin) -> Plugin:
        if plugin not in self._helper_folders:
            return plugin
        folders = sorted(str(self._copy_of(folder)) for folder in self._helper_folders[plugin])
        changes: dict[str, Any] = {"mirror": str(self._root), "helper_folders": tuple(folders)}
        if isinstance(plugin, PickledPlugin):
            changes["helpers"] = tuple(map(self._copy_of, plugin.helpers))
        return replace(plugin, location=str(self._copy_of(plugin.root())), **changes)

    def _local_path(self, given: Path) -> Path:
        path = sources.absolute(self._client_folder / given)
        if path in self._sent:
            return self._copy_of(path)
        if path not in self._holding:
            # What a job wrote below the mirror would go with it.
            return path if self._folder and path.parent.is_dir() else given
        # A folder on a shared disk is used in place, as the method may write to it.
        is_shared = not any(file.is_relative_to(path) for file in self._unshared)
        return path if is_shared and path.is_dir() else self._copy_of(path)

    def _is_shared(self, path: Path) -> bool:
        try:
            return filecmp.cmp(path, self._copy_of(path), shallow=False)
        except OSError:
            return False

    def _link_the_rest_of(self, folder: Path) -> None:
        """Where the disk is shared, what was not sent is still found beside the copies."""
        with contextlib.suppress(OSError):
            for entry in folder.iterdir():
                copy = self._copy_of(entry)
                if entry.name != "__pycache__" and not copy.exists():
                    copy.symlink_to(entry)

    def _copy_of(self, path: Path) -> Path:
        return self._root / path.relative_to(path.anchor)


def _given_files(recipe: Recipe) -> list[Path]:
    paths = recipe.paths().items()
    return [path for key, path in paths if key not in recipe.default_paths and path.is_file()]


def _named_files(recipes: list[Recipe]) -> set[Path]:
    """Those that a job would find among the copies. An environment is too large to send."""
    naming.forget_sources()
    files = set()
    for recipe in recipes:
        fixed = naming.absolute_paths(recipe) - set(recipe.paths().values())
        for path in filter(Path.is_file, naming.named_paths(recipe) - fixed):
            if not naming.is_of_an_environment(path) or _is_below_a_parameter(path, recipe):
                files.add(path)
    return files


def _is_below_a_parameter(path: Path, recipe: Recipe) -> bool:
    return any(map(path.is_relative_to, recipe.paths().values()))


def _smallest(paths: set[Path], most_bytes: float) -> set[Path]:
    """As many as fit. The others must be on a shared disk."""
    chosen = set()
    for path in sorted(paths, key=os.path.getsize):
        most_bytes -= path.stat().st_size
        if most_bytes >= 0:
            chosen.add(path)
    return chosen


def _import_folders(files: dict[str, Path]) -> set[Path]:
    """From files by their names relative to such a folder."""
    return {path.parents[name.count("/")] for name, path in files.items()}


def _bytes_of(paths: set[Path]) -> int:
    return sum(path.stat().st_size for path in paths)
