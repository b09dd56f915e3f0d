"""Running tasks on a Dask cluster, through the same workers and limits as on one machine.

Dask only carries tasks and outcomes. This is the client's side; `station` is that of the workers.
"""

import contextlib
import itertools
import uuid
from collections.abc import Generator, Iterator
from typing import Any

from bench.core.errors import InputError, describe
from bench.discovery.registry import Registry
from bench.results.outcomes import Outcome, Status
from bench.run.cluster.cargo import Cargo
from bench.run.cluster.scheduler import LOST, Scheduler
from bench.run.cluster.station import Station, check_inputs, run_task
from bench.run.jobs import Task
from bench.run.plan import Plan
from bench.run.reuse import Check

_TASKS_PER_SLOT = 3


class Cluster(Scheduler):
    """A scheduler on whose workers a run has its stations."""

    _on_stopping = " If you stop the run, it resumes from here."

    def __init__(self, address: str, plan: Plan, registry: Registry) -> None:
        self._plan = plan
        self._cargo = Cargo.of(plan, registry)
        self._name = f"skybench-{uuid.uuid4().hex}"
        super().__init__(address, self._cargo.digests)

    def __exit__(self, *_: object) -> None:
        with contextlib.suppress(Exception):
            self._client.unregister_worker_plugin(self._name)
        super().__exit__()

    def check(self, checks: list[Check]) -> list[str]:
        """For each record of a job's inputs, what has changed on any worker."""
        self._wait_for_a_worker("has no workers left")
        answers = self._client.run(check_inputs, self._name, checks).values()
        return [next(filter(None, changes), "") for changes in zip(*answers, strict=True)]

    def run(self, due: list[Iterator[Task]]) -> Generator[list[Outcome], None, None]:
        """Outcomes in batches. Dask hands the tasks of a worker that dies to another."""
        tasks = itertools.chain(*due)
        arrivals = self._distributed.as_completed(loop=self._client.loop)
        flying: dict[Any, Task] = {}
        while True:
            room = _TASKS_PER_SLOT * max(self.slots(), 1) - len(flying)
            for task in itertools.islice(tasks, max(room, 0)):
                future = self._client.submit(run_task, self._name, task, pure=False)
                flying[future] = task
                arrivals.add(future)
            if not flying:
                yield []
                return
            self._wait_for_a_result(arrivals)
            outcomes = []
            for future in arrivals.next_batch():
                task = flying.pop(future)
                outcomes += self._outcomes_of(future, task)
            for outcome in outcomes:
                self._plan.notice(outcome)
            yield outcomes

    def _outcomes_of(self, future: Any, task: Task) -> list[Outcome]:
        try:
            return future.result()
        except self._distributed.KilledWorker as error:
            return task.failed(Status.CRASHED, describe(error))
        except Exception as error:
            if self._client.status != "running":
                raise InputError(LOST) from None
            return task.failed(Status.ERROR, f"on the cluster: {describe(error)}")

    def _prepare(self) -> None:
        super()._prepare()
        cargo = self._cargo

        class Provision(self._distributed.WorkerPlugin):  # type: ignore[name-defined]
            """Dask runs this on every worker, also on those that join later."""

            def setup(self, worker: Any) -> None:
                self.station = Station(cargo, worker.local_directory)

            def teardown(self, worker: Any) -> None:
                self.station.close()

        name, client_id = self._name, self._client.id

        class Caretaker(self._distributed.SchedulerPlugin):  # type: ignore[name-defined]
            """Removes the stations when their client goes, also if it was killed."""

            def remove_client(self, scheduler: Any, client: str) -> None:
                if client == client_id:
                    scheduler.remove_plugin(name)
                    if name in scheduler.worker_plugins:
                        scheduler.loop.add_callback(scheduler.unregister_worker_plugin, None, name)

        self._client.register_plugin(Caretaker(), name=name)
        self._client.register_plugin(Provision(), name=name)
