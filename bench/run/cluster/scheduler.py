"""A connection to a Dask scheduler, whose workers have been checked against this machine's code."""

import contextlib
import itertools
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from typing import Any, Self

from bench.core.errors import OutsideFailure, describe, warn
from bench.core.progress import NOTICES
from bench.discovery.plugin import Plugin
from bench.run.cluster.station import code_differences

_CONNECT_SECONDS = 20
_CALLS_PER_SLOT = 2
_POLL_SECONDS = 0.002
_CENSUS_SECONDS = 1.0
_REMINDER_SECONDS = 30
LOST = "the scheduler was lost; run the command again"


class Scheduler:
    """A context. `digests` are those of the plugins that a worker needs; None is the engine."""

    _on_stopping = ""

    def __init__(self, address: str, digests: dict[Plugin | None, str]) -> None:
        try:
            import distributed
        except ImportError:
            raise OutsideFailure(
                '`scheduler` needs Dask: pip install ".[dask]" in the checkout'
            ) from None
        self._distributed = distributed
        self._address = address
        self._digests = digests

    def __enter__(self) -> Self:
        try:
            self._client = self._distributed.Client(
                self._address, timeout=_CONNECT_SECONDS, set_as_default=False
            )
        except (OSError, ValueError, TypeError) as error:
            raise OutsideFailure(
                f"cannot reach a Dask scheduler at {self._address}: {error}"
            ) from None
        try:
            self._prepare()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._client.close()

    def slots(self) -> int:
        """How many jobs the cluster runs at a time."""
        with contextlib.suppress(OSError):
            if self._client.status == "running":
                return sum(self._client.nthreads().values())
        raise OutsideFailure(LOST)

    def results(self, work: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        """`work(item)` for each, as they finish. Only a few are under way at a time."""
        waiting = iter(items)
        arrivals = self._distributed.as_completed(loop=self._client.loop)
        while True:
            room = _CALLS_PER_SLOT * max(self.slots(), 1) - arrivals.count()
            for item in itertools.islice(waiting, max(room, 0)):
                arrivals.add(self._client.submit(work, item, pure=False))
            if arrivals.is_empty():
                return
            self._wait_for_a_result(arrivals)
            try:
                result = next(arrivals).result()
            except self._distributed.KilledWorker as error:
                raise OutsideFailure(
                    f"the workers died, perhaps for lack of memory: {error}"
                ) from None
            except (OSError, CancelledError) as error:
                raise OutsideFailure(f"the cluster failed: {describe(error)}") from None
            yield result

    def _prepare(self) -> None:
        self._wait_for_a_worker("has no workers yet")
        # The checks go first and alone, so that a worker without skybench is named as well.
        self._require_same_code()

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
        warn(f"the scheduler at {self._address} {state}; waiting for one." + self._on_stopping)
        for seconds in itertools.count(1):
            time.sleep(1)
            if self.slots():
                NOTICES.info(f"a worker has joined, after {seconds} s")
                return
            if seconds % _REMINDER_SECONDS == 0:
                NOTICES.info(f"still waiting for a worker, after {seconds} s")

    def _require_same_code(self) -> None:
        answers = self._client.run(code_differences, self._digests, on_error="return")
        faults = []
        for worker, answer in sorted(answers.items()):
            if isinstance(answer, Exception):
                faults.append(f"the worker {worker} cannot load skybench ({describe(answer)})")
            elif answer:
                faults.append(f"the worker {worker} {answer}")
        if faults:
            raise OutsideFailure("; ".join(faults))
