"""The processes in which methods run: one for each method and setting, kept alive between jobs.

So no method gains from what another has cached, or pays for another's memory or crash. To save the
imports, each is forked from a template that has loaded the plugin, where that is safe. A problem
that a method must not remember is solved in a fork of its process, or else that is started afresh.
"""

import contextlib
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field, replace

import psutil

from bench.discovery.plugin import Plugin
from bench.io.scratch import remove_scratch_of
from bench.results.outcomes import Status
from bench.run.inputs.ledger import Ledger, Surveyor
from bench.run.jobs import Budget, JobFailure, Recipe
from bench.run.processes.parcel import Parcel
from bench.run.processes.process import Process, ThisProcess, over_memory, over_time
from bench.run.processes.tracebacks import without_dump
from bench.run.workers import solving

MOST_HOSTS = 12
IMPORT_SECONDS = 300.0
_WARM_UP_GRACE_SECONDS = 5.0
# A process that keeps this share of the memory limit after a job would charge it to the next one.
_LEAK_FRACTION = 0.1

_Slot = tuple[str, int]
"""A method's key, and its threads."""


@dataclass
class Trail:
    """What a job leaves behind, however it ends."""

    output: list[str] = field(default_factory=list)
    inputs: set[str] = field(default_factory=set)
    """Records of what it depended on."""


@dataclass
class _Host:
    """A process in which one method is warm."""

    process: Process
    ledger: Ledger
    template: Process | None
    resting_bytes: int
    scope: Hashable = None
    """That of the problems which it has seen."""


class Hosts:
    """Runs methods so that whatever one does costs only its own job."""

    def __init__(self, surveyor: Surveyor | None = None) -> None:
        self._surveyor = surveyor or Surveyor()
        self._hosts: dict[_Slot, _Host] = {}
        self._templates: dict[tuple[Plugin, str, int], Process] = {}
        self._common: Process | None = None
        self._never_warm: set[str] = set()
        self._restarted: set[str] = set()

    def solve(
        self,
        method: Recipe,
        parcel: Parcel,
        budget: Budget,
        trail: Trail,
        *,
        scope: Hashable = None,
        apart: bool = False,
    ) -> solving.Solution:
        """The method's solution, or `JobFailure`.

        Its process has seen no problem of another `scope`. With `apart`, it will not have seen this
        one either, if it can be forked.
        """
        # The reader is the referee's, and stays out of the method's process.
        method = replace(method, reader=None)
        lasting = self._prepared(method, budget, trail, scope)
        with _in_use(lasting, budget, scope, apart) as host:
            try:
                solution = self._solve(host, method, parcel, budget, trail)
            except JobFailure as failure:
                if failure.status in (Status.MEMORY, Status.CRASHED):
                    host.process.close()
                if method.is_command:
                    # The frames would be those that wait for the program.
                    failure.traceback = ""
                raise
            finally:
                trail.output.append(without_dump(host.process.output.take()))
                if method.is_command and not host.process.alive:
                    remove_scratch_of(host.process.pid)
        if solution.seconds > budget.seconds:
            raise over_time(budget.seconds)
        return solution

    def fork_common_template(self) -> None:
        """Copy this process as it is now, to save the built-in methods their common imports.

        Call it only in a worker, before that has made any field.
        """
        if solving.is_alone():
            self._common = Process(threads=1, template=ThisProcess())

    def close(self) -> None:
        """End every process."""
        while self._hosts:
            _, host = self._hosts.popitem()
            host.process.close()
        self._close_unused_templates()
        if self._common:
            self._common.close()

    def _solve(
        self, host: _Host, method: Recipe, parcel: Parcel, budget: Budget, trail: Trail
    ) -> solving.Solution:
        process = host.process
        try:
            solution = parcel.hand_to(process, budget, solving.solve, method)
        finally:
            # A job that is declined is reused too, so it needs its inputs as well.
            if process.alive:
                news = process.call(solving.news, seconds=IMPORT_SECONDS)
                trail.inputs.add(host.ledger.record(news))
        resident_bytes = process.family.resident_bytes()
        peak_bytes = max(solution.peak_bytes, process.peak_bytes, resident_bytes)
        if peak_bytes > budget.memory_bytes:
            raise over_memory(budget.memory_bytes)
        if resident_bytes - host.resting_bytes > _LEAK_FRACTION * budget.memory_bytes:
            process.close()
        return replace(solution, peak_bytes=peak_bytes)

    def _prepared(self, method: Recipe, budget: Budget, trail: Trail, scope: Hashable) -> _Host:
        """A live process in which the method is imported and warm."""
        slot = (method.key, budget.threads)
        # Taken out and put back, so that the hosts stay in the order of their last use.
        host = self._hosts.pop(slot, None)
        if host and host.process.alive and host.scope in (None, scope):
            self._hosts[slot] = host
            return host
        if host:
            host.process.close()
        self._make_room(budget)
        self._hosts[slot] = self._started(method, budget, trail)
        self._close_unused_templates()
        return self._hosts[slot]

    def _started(self, method: Recipe, budget: Budget, trail: Trail) -> _Host:
        ledger = Ledger(method, self._surveyor)
        process, template = self._loaded(replace(method, trained=None), budget.threads, trail)
        if method.key not in self._never_warm:
            try:
                is_stale = process.call(
                    solving.warm_up,
                    method,
                    seconds=budget.seconds + _WARM_UP_GRACE_SECONDS,
                    memory_bytes=budget.memory_bytes,
                )
            except JobFailure:
                # Only the real problem may decide a job's status.
                self._never_warm.add(method.key)
                process.close()
                remove_scratch_of(process.pid)
                return self._started(method, budget, trail)
            if is_stale and method.key not in self._restarted:
                self._restarted.add(method.key)
                process.close()
                return self._started(method, budget, trail)
            # What it printed is about a problem that the author has never seen.
            process.output.take()
        return _Host(process, ledger, template, process.family.resident_bytes())

    def _loaded(self, method: Recipe, threads: int, trail: Trail) -> tuple[Process, Process | None]:
        """A new process that has imported the plugin, and the template that it came from."""
        assert method.track is not None
        slot = (method.plugin, method.track.name, threads)
        template = self._templates.get(slot)
        if template is None or not template.alive:
            if template:
                self._templates.pop(slot).close()
            # A stranger's plugin may count on being the first to import NumPy or numba.
            is_ours = method.is_built_in and method.track.is_built_in
            shares = is_ours and threads == 1 and self._common and self._common.alive
            template = Process(threads, template=self._common if shares else None)
            try:
                can_fork = template.call(solving.load, method, seconds=IMPORT_SECONDS)
            except JobFailure:
                template.close()
                raise
            finally:
                trail.output.append(template.output.take())
            if not can_fork:
                return template, None
            self._templates[slot] = template
        return Process(threads, template=template), template

    def _make_room(self, budget: Budget) -> None:
        """End the hosts unused for longest, while they are too many or memory is short."""
        while self._hosts:
            memory = psutil.virtual_memory()
            is_short = memory.available < min(budget.memory_bytes, memory.total / 4)
            if len(self._hosts) < MOST_HOSTS and not is_short:
                return
            oldest_slot = next(iter(self._hosts))
            self._hosts.pop(oldest_slot).process.close()

    def _close_unused_templates(self) -> None:
        used = [host.template for host in self._hosts.values()]
        for slot, template in list(self._templates.items()):
            if template not in used:
                self._templates.pop(slot).close()


@contextlib.contextmanager
def _in_use(host: _Host, budget: Budget, scope: Hashable, apart: bool) -> Iterator[_Host]:
    """The host that is to see one problem: this one, or a fork of it that then ends."""
    if apart and host.process.call(solving.can_be_forked, seconds=IMPORT_SECONDS):
        with contextlib.closing(Process(budget.threads, template=host.process)) as fork:
            yield replace(host, process=fork)
    else:
        host.scope = scope
        yield host
