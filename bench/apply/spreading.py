"""One method at work on many parts of a user's data: here, on all cores, or on a Dask cluster."""

import contextlib
import functools
import itertools
import multiprocessing
import os
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from typing import Any

from bench.apply.methods import Maker, answer_required
from bench.core import calls
from bench.core.cores import can_fork
from bench.core.errors import DataWarning, OutsideFailure, warn

_CALLS_PER_PROCESS = 2
Work = Callable[[Any], Any]
Spread = Callable[[Work, Iterable[Any]], Iterator[Any]]
"""Like `map`, but results come as they finish. What it is given and returns must be picklable."""


@contextlib.contextmanager
def spreading(maker: Maker, scheduler: str | None, processes: int = 1) -> Iterator[Spread]:
    """On the scheduler if there is one, and else in so many processes."""
    with contextlib.ExitStack() as stack:
        results: Spread = map
        if scheduler is not None:
            from bench.run.cluster.scheduler import Scheduler

            results = stack.enter_context(Scheduler(scheduler, maker.digests())).results
        elif processes > 1:
            results = functools.partial(_in_processes, processes)
        said: set[str] = set()

        def spread(work: Work, items: Iterable[Any]) -> Iterator[Any]:
            noted = functools.partial(_noted, maker.label, calls.current().accepted, work)
            for result, notes in results(noted, items):
                for note in notes - said:
                    warn(note)
                said.update(notes)
                yield result

        yield spread


def _noted(method: str, accepted: frozenset[str], work: Work, item: Any) -> tuple[Any, set[str]]:
    """The result, and what was said of the data."""
    with (
        warnings.catch_warnings(record=True) as caught,
        calls.within(accepted, notes=[]),
        answer_required(method),
    ):
        warnings.simplefilter("always", DataWarning)
        result = work(item)
    return result, {str(each.message) for each in caught if each.category is DataWarning}


def _in_processes(count: int, work: Work, items: Iterable[Any]) -> Iterator[Any]:
    # A fork needs no imports, and no guard in the user's script.
    context = multiprocessing.get_context("fork" if can_fork() else "spawn")
    pool = futures.ProcessPoolExecutor(count, context, initializer=_settle)
    waiting = iter(items)
    flying: set[futures.Future[Any]] = set()
    try:
        while True:
            room = _CALLS_PER_PROCESS * count - len(flying)
            flying |= {pool.submit(work, item) for item in itertools.islice(waiting, room)}
            if not flying:
                return
            done, flying = futures.wait(flying, return_when=futures.FIRST_COMPLETED)
            yield from (future.result() for future in done)
    except futures.BrokenExecutor:
        raise OutsideFailure(
            "a process died, perhaps for lack of memory; try `workers=1`"
        ) from None
    finally:
        pool.shutdown(cancel_futures=True)


def _settle() -> None:
    """Keep to one thread, and end with the parent, however that ends."""
    import threadpoolctl

    def follow_parent() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    threadpoolctl.threadpool_limits(1)
    threading.Thread(target=follow_parent, daemon=True).start()
