"""Running tasks on this machine's cores."""

import os
import queue
import threading
from collections.abc import Callable, Generator, Iterator

from bench.results.outcomes import Outcome
from bench.run.jobs import Task
from bench.run.worker import Worker

_BACKLOG = 1000


def available_cores() -> int:
    """The cores that this process may use, which on a cluster node are fewer than it has."""
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def run_locally(
    tasks: Iterator[Task], notice: Callable[[Outcome], None], workers: int
) -> Generator[list[Outcome], None, None]:
    """Outcomes in batches: all that have arrived since the last batch was taken.

    `notice` hears of an outcome before its worker draws another task.
    """
    arrivals: queue.Queue[Outcome | BaseException | None] = queue.Queue(_BACKLOG)
    drawing, stopping = threading.Lock(), threading.Event()

    def draw() -> Task | None:
        with drawing:
            return next(tasks, None)

    def drive(worker: Worker) -> None:
        try:
            for task in iter(draw, None):
                for outcome in worker.run(task):
                    if stopping.is_set():
                        return
                    notice(outcome)
                    arrivals.put(outcome)
        except BaseException as error:
            arrivals.put(error)
        finally:
            worker.close()
            arrivals.put(None)

    pool = [Worker() for _ in range(workers)]
    threads = [threading.Thread(target=drive, args=(worker,), daemon=True) for worker in pool]
    for thread in threads:
        thread.start()
    try:
        while workers:
            items = [arrivals.get(), *(arrivals.get() for _ in range(arrivals.qsize()))]
            yield [item for item in items if isinstance(item, Outcome)]
            for item in items:
                if isinstance(item, BaseException):
                    raise item
                workers -= item is None
    finally:
        stopping.set()
        for worker, thread in zip(pool, threads, strict=True):
            while thread.is_alive():
                worker.kill()
                for _ in range(arrivals.qsize()):
                    arrivals.get()
                thread.join(0.05)
