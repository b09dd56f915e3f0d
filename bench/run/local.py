"""Running tasks on this machine's cores."""

import queue
import threading
from collections.abc import Callable, Generator, Iterator

from bench.results.outcomes import Outcome
from bench.run.jobs import Task
from bench.run.worker import Worker

_BACKLOG = 1000
_JOIN_SECONDS = 0.05

_Arrival = Outcome | BaseException | None
"""What a worker's thread reports: an outcome, the error that ended it, or None as its last word."""


def run_locally(
    tasks: Iterator[Task], notice: Callable[[Outcome], None], workers: int
) -> Generator[list[Outcome], None, None]:
    """Outcomes in batches: all that have arrived since the last batch was taken.

    `notice` hears of an outcome before its worker draws another task.
    """
    arrivals: queue.Queue[_Arrival] = queue.Queue(_BACKLOG)
    drawing = threading.Lock()
    stopping = threading.Event()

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
    running = workers
    try:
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


def _take_waiting(arrivals: queue.Queue[_Arrival]) -> list[_Arrival]:
    return [arrivals.get() for _ in range(arrivals.qsize())]


def _stop(worker: Worker, thread: threading.Thread, arrivals: queue.Queue[_Arrival]) -> None:
    """End a worker's thread, which may be waiting for its process or for room in the queue."""
    while thread.is_alive():
        worker.kill()
        _take_waiting(arrivals)
        thread.join(_JOIN_SECONDS)
