"""The processes in which methods run: one for each plugin, kept alive between jobs."""

from dataclasses import dataclass, field, replace

from bench.discovery.plugin import Plugin
from bench.results.outcomes import Status
from bench.run import solving
from bench.run.jobs import Budget, JobFailure, Recipe
from bench.run.parcel import Parcel
from bench.run.process import Process, over_memory, over_time

_IMPORT_SECONDS = 300.0
_WARM_UP_GRACE_SECONDS = 5.0
_MOST_HOSTS = 6
# A process that keeps this share of the memory limit after a job would charge it to the next one.
_LEAK_FRACTION = 0.1


@dataclass
class _Host:
    """A process, the keys of the methods that are warm in it, and its memory when idle."""

    process: Process
    methods: set[str] = field(default_factory=set)
    resting_bytes: int = 0


class Hosts:
    """Runs methods so that whatever one does costs only its own job."""

    def __init__(self) -> None:
        self._hosts: dict[tuple[Plugin, int], _Host] = {}
        self._never_warm: set[str] = set()

    def solve(self, track: str, method: Recipe, parcel: Parcel, budget: Budget) -> solving.Solution:
        """The method's solution, or `JobFailure`."""
        host = self._prepared(track, method, budget)
        try:
            solution = host.process.call(
                solving.solve,
                track,
                method,
                parcel.pickled,
                parcel.spans,
                seconds=budget.seconds,
                memory_bytes=budget.memory_bytes,
                descriptor=parcel.descriptor,
            )
            resident_bytes = host.process.resident_bytes()
            peak_bytes = max(solution.peak_bytes, host.process.peak_bytes, resident_bytes)
            if peak_bytes > budget.memory_bytes:
                raise over_memory(budget.memory_bytes)
        except JobFailure as failure:
            if failure.status in (Status.MEMORY, Status.CRASHED):
                host.process.close()
                # Another method of the plugin may be to blame, so it gets a process to itself.
                if len(host.methods) > 1:
                    return self.solve(track, method, parcel, budget)
            raise
        if resident_bytes - host.resting_bytes > _LEAK_FRACTION * budget.memory_bytes:
            host.process.close()
        if solution.seconds > budget.seconds:
            raise over_time(budget.seconds)
        return replace(solution, peak_bytes=peak_bytes)

    def close(self) -> None:
        """End every process."""
        while self._hosts:
            _, host = self._hosts.popitem()
            host.process.close()

    def _prepared(self, track: str, method: Recipe, budget: Budget) -> _Host:
        """A live process in which the method is imported and warm."""
        host = self._live_host(method.plugin, budget.threads)
        if method.key in host.methods:
            return host
        host.process.call(solving.load, method, seconds=_IMPORT_SECONDS)
        if method.key not in self._never_warm:
            try:
                host.process.call(
                    solving.warm_up,
                    track,
                    method,
                    seconds=budget.seconds + _WARM_UP_GRACE_SECONDS,
                    memory_bytes=budget.memory_bytes,
                )
            except JobFailure:
                # Only the real problem may decide a job's status.
                self._never_warm.add(method.key)
                host.process.close()
                return self._prepared(track, method, budget)
        host.methods.add(method.key)
        host.resting_bytes = host.process.resident_bytes()
        return host

    def _live_host(self, plugin: Plugin, threads: int) -> _Host:
        """The plugin's process, started if need be. The one unused for longest makes room."""
        slot = (plugin, threads)
        # Taken out and put back, so that the hosts stay in the order of their last use.
        host = self._hosts.pop(slot, None)
        if host is not None and not host.process.alive:
            host.process.close()
            host = None
        if len(self._hosts) >= _MOST_HOSTS:
            oldest_slot = next(iter(self._hosts))
            oldest = self._hosts.pop(oldest_slot)
            oldest.process.close()
        if host is None:
            host = _Host(Process(threads))
        self._hosts[slot] = host
        return host
