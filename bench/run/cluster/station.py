"""What a run keeps on each Dask worker.

A `Station` holds the files that the run needs, so no shared disk is assumed, and the processes in
which fields are made and solved.
"""

import contextlib
import queue
import tempfile
import threading
from dataclasses import replace
from pathlib import Path
from typing import Any

from bench.discovery.digests import digest, engine_digest
from bench.discovery.plugin import Plugin
from bench.results.outcomes import Outcome, Status
from bench.run.cluster.cargo import Cargo, Mirror
from bench.run.jobs import Task
from bench.run.reuse import Check, check_here
from bench.run.workers.worker import Worker

_IDLE_SECONDS = 60.0


class Station:
    """A run's files and worker processes on one Dask worker, whose threads all share it."""

    def __init__(self, cargo: Cargo, scratch: str) -> None:
        self._fault = code_differences(cargo.digests)
        self._folder = tempfile.TemporaryDirectory(dir=scratch)
        self._mirror = Mirror(cargo, Path(self._folder.name).resolve())
        self._idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()
        self._busy: set[Worker] = set()
        self._closed = False
        self._timer = threading.Timer(0, self._release)

    def run(self, task: Task, address: str) -> list[Outcome]:
        """The task's outcomes. If the station closes meanwhile, the task goes back to Dask."""
        if self._fault:
            message = f"the worker {address}, which joined late, {self._fault}"
            return task.failed(Status.ERROR, message)
        self._timer.cancel()
        worker = self._take_worker(address)
        self._busy.add(worker)
        outcomes = self._run_until_closed(worker, self._local_task(task))
        self._busy.discard(worker)
        self._idle.put(worker)
        self._release_later()
        if self._closed:
            import distributed

            raise distributed.Reschedule
        return outcomes

    def check(self, checks: list[Check]) -> list[str]:
        """What has changed here, for each record of a job's inputs."""
        return check_here([(record, self._mirror.local(recipe)) for record, recipe in checks])

    def close(self) -> None:
        """End all processes, busy or idle, and delete the files."""
        self._closed = True
        self._timer.cancel()
        for worker in list(self._busy):
            worker.kill()
        self._release()
        self._folder.cleanup()

    def _take_worker(self, address: str) -> Worker:
        try:
            return self._idle.get_nowait()
        except queue.Empty:
            return Worker(address)

    def _run_until_closed(self, worker: Worker, task: Task) -> list[Outcome]:
        outcomes = []
        for outcome in worker.run(task):
            if self._closed:
                break
            outcomes.append(outcome)
        return outcomes

    def _release_later(self) -> None:
        # A client that is suspended, or cut off, may be silent for long.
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
        methods = tuple(map(self._mirror.local, task.methods))
        metrics = tuple(map(self._mirror.local, task.metrics))
        dataset = self._mirror.local(task.dataset)
        return replace(task, dataset=dataset, methods=methods, metrics=metrics)


def run_task(station_name: str, task: Task) -> list[Outcome]:
    """What Dask calls on a worker: run the task at the station of this name."""
    import distributed

    worker = distributed.get_worker()
    station = worker.plugins[station_name].station
    return station.run(task, worker.address)


def check_inputs(station_name: str, checks: list[Check], dask_worker: Any) -> list[str]:
    """What Dask calls on every worker: check the records at the station of this name."""
    return dask_worker.plugins[station_name].station.check(checks)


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
