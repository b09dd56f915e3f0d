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
_LEAK_FRACTION = 0.1


@dataclass
class _Host:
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
            resident = host.process.resident_bytes()
            peak = max(solution.peak_bytes, host.process.peak_bytes, resident)
            if peak > budget.memory_bytes:
                raise over_memory(budget.memory_bytes)
        except JobFailure as failure:
            if failure.status in (Status.MEMORY, Status.CRASHED):
                host.process.close()
                # Another method of the plugin may be to blame, so it gets a process to itself.
                if len(host.methods) > 1:
                    return self.solve(track, method, parcel, budget)
            raise
        if resident - host.resting_bytes > _LEAK_FRACTION * budget.memory_bytes:
            host.process.close()
        if solution.seconds > budget.seconds:
            raise over_time(budget.seconds)
        return replace(solution, peak_bytes=peak)

    def close(self) -> None:
        while self._hosts:
            self._hosts.popitem()[1].process.close()

    def _prepared(self, track: str, method: Recipe, budget: Budget) -> _Host:
        """A live process in which the method is imported and warm."""
        slot = (method.plugin, budget.threads)
        host = self._hosts.pop(slot, None)
        if host is not None and not host.process.alive:
            host.process.close()
            host = None
        if len(self._hosts) >= _MOST_HOSTS:
            self._hosts.pop(next(iter(self._hosts))).process.close()
        self._hosts[slot] = host = host or _Host(Process(budget.threads))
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
