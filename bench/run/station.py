"""What a run keeps on each Dask worker.

A `Station` holds the files that the run needs, so no shared disk is assumed, and the processes in
which fields are made and solved.
"""

import contextlib
import queue
import tempfile
import threading
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from bench.core import limits
from bench.discovery.digests import digest, engine_digest
from bench.discovery.plugin import Plugin
from bench.discovery.registry import Registry
from bench.results.outcomes import Outcome, Status
from bench.run.jobs import Recipe, Task
from bench.run.plan import Plan
from bench.run.worker import Worker

_IDLE_SECONDS = 60.0


@dataclass(frozen=True)
class Cargo:
    """What a worker must have installed, and the files that it is sent instead."""

    digests: dict[Plugin | None, str]
    """None stands for the engine."""
    files: dict[str, dict[str, bytes]]
    """For the path of each plugin file and data file: it and its helpers, by relative name."""

    @classmethod
    def of(cls, plan: Plan, registry: Registry) -> Self:
        """The cargo of a plan, read from this machine's disk."""
        recipes = [*plan.methods.values(), *plan.datasets.values()]
        plugins = {recipe.plugin for recipe in recipes}
        groups = {plugin.location: plugin.files() for plugin in plugins if not plugin.distribution}
        for path in _data_files(recipes):
            groups[str(path)] = {path.name: path}
        files = _read_groups(groups)
        digests: dict[Plugin | None, str] = {None: plan.engine}
        for plugin in plugins:
            if plugin.distribution:
                digests[plugin] = registry.digests[plugin]
        return cls(digests, files)


class Station:
    """A run's files and worker processes on one Dask worker, whose threads all share it."""

    def __init__(self, cargo: Cargo, scratch: str) -> None:
        self._fault = code_differences(cargo.digests)
        self._folder = tempfile.TemporaryDirectory(dir=scratch)
        self._moved = _unload(cargo, Path(self._folder.name))
        self._idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()
        self._busy: set[Worker] = set()
        self._closed = False
        self._timer = threading.Timer(0, self._release)

    def run(self, task: Task, address: str) -> list[Outcome]:
        """The task's outcomes. If the station closes meanwhile, the task goes back to Dask."""
        if self._fault:
            message = f"the worker {address}, which joined late, {self._fault}"
            return failed_outcomes(task, Status.ERROR, message)
        self._timer.cancel()
        worker = self._take_worker()
        self._busy.add(worker)
        outcomes = self._run_until_closed(worker, self._local_task(task))
        self._busy.discard(worker)
        self._idle.put(worker)
        self._release_later()
        if self._closed:
            import distributed

            raise distributed.Reschedule
        return outcomes

    def close(self) -> None:
        """End all processes, busy or idle, and delete the files."""
        self._closed = True
        self._timer.cancel()
        for worker in list(self._busy):
            worker.kill()
        self._release()
        self._folder.cleanup()

    def _take_worker(self) -> Worker:
        try:
            return self._idle.get_nowait()
        except queue.Empty:
            return Worker()

    def _run_until_closed(self, worker: Worker, task: Task) -> list[Outcome]:
        outcomes = []
        for outcome in worker.run(task):
            if self._closed:
                break
            outcomes.append(outcome)
        return outcomes

    def _release_later(self) -> None:
        # A client that is killed never says that it is done.
        delay_seconds = 0 if self._closed else _IDLE_SECONDS
        self._timer = threading.Timer(delay_seconds, self._release)
        self._timer.daemon = True
        self._timer.start()

    def _release(self) -> None:
        with contextlib.suppress(queue.Empty):
            while True:
                self._idle.get_nowait().close()

    def _local_task(self, task: Task) -> Task:
        """The task, with the client's paths replaced by those of the copies here."""
        dataset = self._local_recipe(task.dataset)
        methods = tuple(self._local_recipe(method) for method in task.methods)
        return replace(task, dataset=dataset, methods=methods)

    def _local_recipe(self, recipe: Recipe) -> Recipe:
        values = {name: self._local_value(value) for name, value in recipe.parameters.items()}
        plugin_copy = self._moved.get(recipe.plugin.location)
        plugin = Plugin(str(plugin_copy)) if plugin_copy else recipe.plugin
        return replace(recipe, plugin=plugin, parameters=values)

    def _local_value(self, value: Any) -> Any:
        if isinstance(value, Path):
            return self._moved.get(str(value), value)
        return value


def run_task(station_name: str, task: Task) -> list[Outcome]:
    """What Dask calls on a worker: run the task at the station of this name."""
    import distributed

    worker = distributed.get_worker()
    station = worker.plugins[station_name].station
    return station.run(task, worker.address)


def code_differences(digests: dict[Plugin | None, str]) -> str:
    """How this machine's code differs from the client's; empty if it does not."""
    faults = []
    for plugin, wanted in digests.items():
        try:
            found = digest(plugin.files()) if plugin else engine_digest()
        except ModuleNotFoundError:
            faults.append(f"lacks the plugin {plugin}")
            continue
        if found != wanted:
            faults.append(f"has another version of {plugin or 'skybench'}")
    return " and ".join(faults)


def failed_outcomes(task: Task, status: Status, message: str) -> list[Outcome]:
    """The same failure for each of the task's methods."""
    dataset_key = task.dataset.key
    return [
        Outcome(dataset_key, task.index, method.key, status, message) for method in task.methods
    ]


def _data_files(recipes: list[Recipe]) -> set[Path]:
    """The files that the recipes' parameters name."""
    values = [value for recipe in recipes for value in recipe.parameters.values()]
    return {value for value in values if isinstance(value, Path) and value.is_file()}


def _read_groups(groups: dict[str, dict[str, Path]]) -> dict[str, dict[str, bytes]]:
    paths = [path for group in groups.values() for path in group.values()]
    total_bytes = sum(path.stat().st_size for path in paths)
    limits.LOADED_BYTES.enforce(total_bytes, "the files to send to each worker")
    contents = {}
    for origin, group in groups.items():
        contents[origin] = {name: path.read_bytes() for name, path in group.items()}
    return contents


def _unload(cargo: Cargo, folder: Path) -> dict[str, Path]:
    """Write the cargo's files, and return the new place of each of the client's paths."""
    moved = {}
    for number, (origin, group) in enumerate(cargo.files.items()):
        home = folder / str(number)
        moved[origin] = home / Path(origin).name
        for name, content in group.items():
            path = home / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
    return moved
