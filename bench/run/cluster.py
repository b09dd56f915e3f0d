"""Running tasks on a Dask cluster, through the same workers and limits as on one machine.

Dask only carries tasks and outcomes. On each of its workers a `_Station` holds the files that the
run needs, so no shared disk is assumed, and the processes in which fields are made and solved.
"""

import contextlib
import itertools
import queue
import tempfile
import threading
import uuid
from collections.abc import Generator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from bench.core import limits
from bench.core.errors import InputError, describe, warn
from bench.discovery.digests import digest, engine_digest
from bench.discovery.plugin import Plugin
from bench.discovery.registry import Registry
from bench.results.outcomes import Outcome, Status
from bench.run.jobs import Recipe, Task
from bench.run.plan import Plan
from bench.run.worker import Worker

_CONNECT_SECONDS = 20
_IDLE_SECONDS = 60.0
_TASKS_PER_SLOT = 3


class Cluster:
    """A connection to a scheduler, whose workers have been checked against this machine's code."""

    def __init__(self, address: str, plan: Plan, registry: Registry) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                '--scheduler needs Dask: pip install ".[dask]" in the checkout'
            ) from None
        self._distributed, self._address, self._plan = distributed, address, plan
        self._cargo, self._name = _Cargo.of(plan, registry), f"skybench-{uuid.uuid4().hex}"

    def __enter__(self) -> Self:
        try:
            self._client = self._distributed.Client(
                self._address, timeout=_CONNECT_SECONDS, set_as_default=False
            )
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"cannot reach a Dask scheduler at {self._address}: {error}") from None
        try:
            self._prepare()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        with contextlib.suppress(Exception):
            self._client.unregister_worker_plugin(self._name)
        self._client.close()

    def slots(self) -> int:
        """How many jobs the cluster runs at a time."""
        return sum(self._client.nthreads().values())

    def run(self) -> Generator[list[Outcome], None, None]:
        """Outcomes in batches. Dask hands the tasks of a worker that dies to another."""
        tasks, arrivals = self._plan.tasks(), self._distributed.as_completed(loop=self._client.loop)
        flying: dict[Any, Task] = {}
        while True:
            room = _TASKS_PER_SLOT * max(self.slots(), 1) - len(flying)
            for task in itertools.islice(tasks, max(room, 0)):
                future = self._client.submit(_run_task, self._name, task, pure=False)
                flying[future] = task
                arrivals.add(future)
            if not flying:
                yield []
                return
            outcomes = []
            for future in arrivals.next_batch():
                task = flying.pop(future)
                try:
                    outcomes += future.result()
                except self._distributed.KilledWorker as error:
                    outcomes += _failed(task, Status.CRASHED, describe(error))
                except Exception as error:
                    if self._client.status != "running":
                        raise InputError("the scheduler was lost; run again to resume") from None
                    outcomes += _failed(task, Status.ERROR, f"on the cluster: {describe(error)}")
            for outcome in outcomes:
                self._plan.notice(outcome)
            yield outcomes

    def _prepare(self) -> None:
        if not self.slots():
            warn(f"the scheduler at {self._address} has no workers yet; waiting for one")
            self._client.wait_for_workers(1)
        # The checks go first and alone, so that a worker without skybench is named as well.
        answers = self._client.run(_differences, self._cargo.digests, on_error="return")
        faults = [
            f"the worker {worker} "
            + (
                f"cannot load skybench ({describe(found)})"
                if isinstance(found, Exception)
                else found
            )
            for worker, found in sorted(answers.items())
            if found
        ]
        if faults:
            raise InputError("; ".join(faults))
        cargo = self._cargo

        class Provision(self._distributed.WorkerPlugin):  # type: ignore[name-defined]
            """Dask runs this on every worker, also on those that join later."""

            def setup(self, worker: Any) -> None:
                self.station = _Station(cargo, worker.local_directory)

            def teardown(self, worker: Any) -> None:
                self.station.close()

        self._client.register_plugin(Provision(), name=self._name)


@dataclass(frozen=True)
class _Cargo:
    """What a worker must have installed, and the files that it is sent instead."""

    digests: dict[Plugin | None, str]
    """None stands for the engine."""
    files: dict[str, dict[str, bytes]]
    """For the path of each plugin file and data file: it and its helpers, by relative name."""

    @classmethod
    def of(cls, plan: Plan, registry: Registry) -> Self:
        recipes = [*plan.methods.values(), *plan.datasets.values()]
        plugins = {recipe.plugin for recipe in recipes}
        data = {
            v for r in recipes for v in r.parameters.values() if isinstance(v, Path) and v.is_file()
        }
        paths = {p.location: p.files() for p in plugins if not p.distribution}
        paths |= {str(path): {path.name: path} for path in data}
        size = sum(path.stat().st_size for group in paths.values() for path in group.values())
        limits.LOADED_BYTES.enforce(size, "the files to send to each worker")
        files = {
            key: {name: path.read_bytes() for name, path in group.items()}
            for key, group in paths.items()
        }
        return cls(
            {None: plan.engine} | {p: registry.digests[p] for p in plugins if p.distribution}, files
        )


class _Station:
    def __init__(self, cargo: _Cargo, scratch: str) -> None:
        self._fault = _differences(cargo.digests)
        self._folder = tempfile.TemporaryDirectory(dir=scratch)
        self._moved: dict[str, Path] = {}
        for number, (origin, group) in enumerate(cargo.files.items()):
            home = Path(self._folder.name, str(number))
            self._moved[origin] = home / Path(origin).name
            for name, content in group.items():
                (home / name).parent.mkdir(parents=True, exist_ok=True)
                (home / name).write_bytes(content)
        self._idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()
        self._busy: set[Worker] = set()
        self._closed, self._timer = False, threading.Timer(0, self._release)

    def run(self, task: Task, address: str) -> list[Outcome]:
        if self._fault:
            return _failed(
                task, Status.ERROR, f"the worker {address}, which joined late, {self._fault}"
            )
        self._timer.cancel()
        try:
            worker = self._idle.get_nowait()
        except queue.Empty:
            worker = Worker()
        self._busy.add(worker)
        here = replace(
            task, dataset=self._local(task.dataset), methods=tuple(map(self._local, task.methods))
        )
        outcomes = list(itertools.takewhile(lambda _: not self._closed, worker.run(here)))
        self._busy.discard(worker)
        self._idle.put(worker)
        # A client that is killed never says that it is done.
        self._timer = threading.Timer(0 if self._closed else _IDLE_SECONDS, self._release)
        self._timer.daemon = True
        self._timer.start()
        if self._closed:
            import distributed

            raise distributed.Reschedule
        return outcomes

    def close(self) -> None:
        self._closed = True
        self._timer.cancel()
        for worker in list(self._busy):
            worker.kill()
        self._release()
        self._folder.cleanup()

    def _release(self) -> None:
        with contextlib.suppress(queue.Empty):
            while True:
                self._idle.get_nowait().close()

    def _local(self, recipe: Recipe) -> Recipe:
        values = {
            k: self._moved.get(str(v), v) if isinstance(v, Path) else v
            for k, v in recipe.parameters.items()
        }
        sent = self._moved.get(recipe.plugin.location)
        return replace(
            recipe, plugin=Plugin(str(sent)) if sent else recipe.plugin, parameters=values
        )


def _run_task(name: str, task: Task) -> list[Outcome]:
    import distributed

    worker = distributed.get_worker()
    return worker.plugins[name].station.run(task, worker.address)


def _differences(digests: dict[Plugin | None, str]) -> str:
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


def _failed(task: Task, status: Status, message: str) -> list[Outcome]:
    return [Outcome(task.dataset.key, task.index, m.key, status, message) for m in task.methods]
