"""Running tasks on this machine's cores."""

import contextlib
import queue
import threading
from collections.abc import Generator, Iterator

from bench.core import idle_imports
from bench.core.cores import can_fork
from bench.results.outcomes import Outcome
from bench.run.jobs import Task
from bench.run.plan import Plan
from bench.run.workers.nursery import Nursery
from bench.run.workers.worker import Worker

_BACKLOG = 1000
_JOIN_SECONDS = 0.05

_Arrival = Outcome | BaseException | None
"""What a worker's thread reports: an outcome, the error that ended it, or None as its last word."""


class _Lanes:
    """Hands out tasks. A worker stays on one track, and so imports and compiles less."""

    def __init__(self, lanes: list[Iterator[Task]]) -> None:
        self._open = lanes
        self._taken: dict[Worker, Iterator[Task]] = {}
        self._lock = threading.Lock()

    def draw(self, worker: Worker) -> Task | None:
        with self._lock:
            while self._open:
                if self._taken.get(worker) not in self._open:
                    # The first of those that have the fewest workers.
                    self._taken[worker] = min(self._open, key=list(self._taken.values()).count)
                if task := next(self._taken[worker], None):
                    return task
                self._open.remove(self._taken[worker])
            return None


def run_locally(
    plan: Plan, workers: int, due: list[Iterator[Task]]
) -> Generator[list[Outcome], None, None]:
    """Outcomes in batches: all that have arrived since the last batch was taken."""
    arrivals: queue.Queue[_Arrival] = queue.Queue(_BACKLOG)
    lanes = _Lanes(list(due))
    stopping = threading.Event()

    def drive(worker: Worker) -> None:
        try:
            with contextlib.closing(worker):
                while task := lanes.draw(worker):
                    for outcome in worker.run(task):
                        if stopping.is_set():
                            return
                        # Before this worker draws another task.
                        plan.notice(outcome)
                        arrivals.put(outcome)
        except BaseException as error:
            arrivals.put(error)
        finally:
            arrivals.put(None)

    nursery = _nursery_for(plan)
    pool = [Worker(nursery=nursery) for _ in range(workers)]
    threads = [threading.Thread(target=drive, args=(worker,), daemon=True) for worker in pool]
    for thread in threads:
        thread.start()
    running = workers
    try:
        if due:
            idle_imports.catch_up()
        while running:
            items = [arrivals.get()]
            items += _take_waiting(arrivals)
            yield [item for item in items if isinstance(item, Outcome)]
            for item in items:
                if isinstance(item, BaseException):
                    raise item
                if item is None:
                    running -= 1
    finally:
        stopping.set()
        for worker, thread in zip(pool, threads, strict=True):
            _stop(worker, thread, arrivals)
        if nursery:
            nursery.close()


def _nursery_for(plan: Plan) -> Nursery | None:
    """None for a run without built-in methods, or on a system where a fork is not safe."""
    ours = [m for m in plan.methods.values() if m.is_built_in and m.track and m.track.is_built_in]
    return Nursery(ours) if ours and can_fork() else None


def _take_waiting(arrivals: queue.Queue[_Arrival]) -> list[_Arrival]:
    return [arrivals.get() for _ in range(arrivals.qsize())]


def _stop(worker: Worker, thread: threading.Thread, arrivals: queue.Queue[_Arrival]) -> None:
    """End a worker's thread, which may be waiting for its process or for room in the queue."""
    while thread.is_alive():
        worker.kill()
        _take_waiting(arrivals)
        thread.join(_JOIN_SECONDS)
