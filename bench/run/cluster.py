"""Running tasks on a Dask cluster, through the same workers and limits as on one machine.

Dask only carries tasks and outcomes. This is the client's side; `station` is that of the workers.
"""

import contextlib
import itertools
import time
import uuid
from collections.abc import Generator
from typing import Any, Self

from bench.core.errors import InputError, describe, warn
from bench.core.progress import NOTICES
from bench.discovery.registry import Registry
from bench.results.outcomes import Outcome, Status
from bench.run.cargo import Cargo
from bench.run.jobs import Task
from bench.run.plan import Plan
from bench.run.reuse import Check
from bench.run.station import Station, check_inputs, code_differences, failed_outcomes, run_task

_CONNECT_SECONDS = 20
_TASKS_PER_SLOT = 3
_POLL_SECONDS = 0.002
_CENSUS_SECONDS = 1.0
_REMINDER_SECONDS = 30
_LOST = "the scheduler was lost; run again to resume"


class Cluster:
    """A connection to a scheduler, whose workers have been checked against this machine's code."""

    def __init__(self, address: str, plan: Plan, registry: Registry) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                '--scheduler needs Dask: pip install ".[dask]" in the checkout'
            ) from None
        self._distributed = distributed
        self._address = address
        self._plan = plan
        self._cargo = Cargo.of(plan, registry)
        self._name = f"skybench-{uuid.uuid4().hex}"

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
        with contextlib.suppress(OSError):
            if self._client.status == "running":
                return sum(self._client.nthreads().values())
        raise InputError(_LOST)

    def check(self, checks: list[Check]) -> list[str]:
        """For each record of a job's inputs, what has changed on any worker."""
        self._wait_for_a_worker("has no workers left")
        answers = self._client.run(check_inputs, self._name, checks).values()
        return [next(filter(None, changes), "") for changes in zip(*answers, strict=True)]

    def run(self) -> Generator[list[Outcome], None, None]:
        """Outcomes in batches. Dask hands the tasks of a worker that dies to another."""
        tasks = self._plan.tasks()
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

    def _wait_for_a_result(self, arrivals: Any) -> None:
        next_census = time.monotonic() + _CENSUS_SECONDS
        while not arrivals.has_ready():
            time.sleep(_POLL_SECONDS)
            if time.monotonic() > next_census:
                self._wait_for_a_worker("has no workers left")
                next_census = time.monotonic() + _CENSUS_SECONDS

    def _wait_for_a_worker(self, state: str) -> None:
        """Return at once if there is one. Otherwise say so, and again now and then."""
        if self.slots():
            return
        warn(
            f"the scheduler at {self._address} {state}; waiting for one. "
            "If you stop the run, it resumes from here."
        )
        for seconds in itertools.count(1):
            time.sleep(1)
            if self.slots():
                NOTICES.info(f"a worker has joined, after {seconds} s")
                return
            if seconds % _REMINDER_SECONDS == 0:
                NOTICES.info(f"still waiting for a worker, after {seconds} s")

    def _outcomes_of(self, future: Any, task: Task) -> list[Outcome]:
        try:
            return future.result()
        except self._distributed.KilledWorker as error:
            return failed_outcomes(task, Status.CRASHED, describe(error))
        except Exception as error:
            if self._client.status != "running":
                raise InputError(_LOST) from None
            return failed_outcomes(task, Status.ERROR, f"on the cluster: {describe(error)}")

    def _prepare(self) -> None:
        self._wait_for_a_worker("has no workers yet")
        # The checks go first and alone, so that a worker without skybench is named as well.
        self._require_same_code()
        self._install_stations()

    def _require_same_code(self) -> None:
        answers = self._client.run(code_differences, self._cargo.digests, on_error="return")
        faults = []
        for worker, answer in sorted(answers.items()):
            if isinstance(answer, Exception):
                faults.append(f"the worker {worker} cannot load skybench ({describe(answer)})")
            elif answer:
                faults.append(f"the worker {worker} {answer}")
        if faults:
            raise InputError("; ".join(faults))

    def _install_stations(self) -> None:
        cargo = self._cargo

        class Provision(self._distributed.WorkerPlugin):  # type: ignore[name-defined]
            """Dask runs this on every worker, also on those that join later."""

            def setup(self, worker: Any) -> None:
                self.station = Station(cargo, worker.local_directory)

            def teardown(self, worker: Any) -> None:
                self.station.close()

        self._client.register_plugin(Provision(), name=self._name)
