"""A worker: the process that makes a field, keeps its truth, and scores each method on it."""

import contextlib
import functools
import json
import pickle
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from bench.core import sources
from bench.core.errors import Skip
from bench.results.outcomes import TRAINING, TRAINING_SECONDS, Outcome, Status
from bench.run.inputs.ledger import Ledger, Surveyor
from bench.run.inputs.recording import RECORDER
from bench.run.jobs import JobFailure, Recipe, Task
from bench.run.processes import output, serve
from bench.run.processes.parcel import Parcel
from bench.run.processes.process import BYTES_PER_MB, Process
from bench.run.workers import training
from bench.run.workers.hosts import Hosts, Trail
from bench.run.workers.machine import describe_machine
from bench.run.workers.nursery import Nursery
from bench.run.workers.panel import Panel
from bench.run.workers.solving import Solution
from bench.run.workers.worst import Worst
from bench.suites.training_fields import mark_of, reader_fields, spare_fields
from bench.tracks import controls, scoring
from bench.tracks.answers import Answer, packed, unpacked
from bench.tracks.protocol import MAIN, Field

_CLOSING_SECONDS = 10
_SPARE_FAILURES = 3


class Worker:
    """The handle on one worker process, which is restarted if it dies.

    With a `nursery`, it and the processes of built-in methods start sooner.
    """

    def __init__(self, address: str = "", *, nursery: Nursery | None = None) -> None:
        self._nursery = nursery
        self._process: Process | None = None
        self._machine = _machine_record(address)

    def run(self, task: Task) -> Iterator[Outcome]:
        """The task's outcomes, each as soon as its job ends."""
        for job in task.jobs():
            process = self._process
            forked = None
            if process is None or not process.alive:
                self.close()
                forked = self._nursery.fork() if self._nursery else None
                # One thread, so that a field's last bits do not depend on `threads`.
                process = self._process = forked or Process(threads=1, folder=task.dataset.folder)
            try:
                if forked:
                    process.call(_fork_common_template)
                outcome = process.call(_run_job, job)
            except JobFailure as failure:
                message = f"while making or scoring the field: {failure.message}"
                (outcome,) = job.failed(failure.status, message)
                if job.methods:
                    log = process.output.peek()
                    outcome = replace(outcome, traceback=failure.traceback, log=log)
            process.output.take()
            # A job that is only scored again was timed elsewhere.
            machine = [self._machine] if job.methods else []
            yield replace(outcome, records=(*outcome.records, *machine))

    def kill(self) -> None:
        """Interrupt it, from any thread."""
        if self._process is not None:
            self._process.kill()

    def close(self) -> None:
        """End the process, after giving it the time to end its methods' processes."""
        process = self._process
        self._process = None
        if process is None:
            return
        try:
            if process.alive:
                process.call(_close_hosts, seconds=_CLOSING_SECONDS)
        except JobFailure:
            pass
        finally:
            process.close()


@dataclass(frozen=True)
class _Prepared:
    """A field, with its problems packed for the methods."""

    field: Field
    parcels: dict[str, Parcel]
    blind: list[str]
    """The names of those that give nothing of the truth away."""
    fingerprint: float
    controls: dict[str, dict[str, Any]]
    whole: Parcel | None
    """The field with its truth, if plugins add metrics."""


# The state of a worker process: its methods' processes, and the one dataset and field it holds.
_surveyor = Surveyor()
_hosts = Hosts(_surveyor)
_panel = Panel(_surveyor)
_worst = Worst()
_dataset: list[tuple[Recipe, Ledger]] = []
_held: dict[tuple[str, int], _Prepared] = {}


@functools.cache
def _machine_record(address: str) -> str:
    named = {"worker": address} if address else {}
    return json.dumps({"of": "machine", **describe_machine(), **named})


def _fork_common_template() -> None:
    _hosts.fork_common_template()


def _run_job(task: Task) -> Outcome:
    ledger = _ledger_of(task.dataset)
    if task.rescored:
        return _rescored(task)
    (method,) = task.methods
    row = Outcome(task.dataset.key, task.index, method.key, Status.OK)
    if task.index != TRAINING:
        prepared = _prepared(task)
        row = replace(row, fingerprint=prepared.fingerprint, controls=prepared.controls)
    trail = Trail(inputs=set(method.records))
    try:
        row = (_trained if task.index == TRAINING else _solved)(row, task, trail)
    except Exception as error:
        failure = serve.as_failure(error)
        row = replace(row, status=failure.status, message=failure.message)
        row = replace(row, traceback=failure.traceback, final=failure.status is Status.SKIPPED)
    log = output.bounded("\n".join(filter(None, trail.output)))
    records = (ledger.record(RECORDER.news()), *sorted(trail.inputs), *row.records)
    return replace(row, log=log, records=records)


def _trained(row: Outcome, task: Task, trail: Trail) -> Outcome:
    (method,) = task.methods
    _release_held()
    with RECORDER.listening():
        track = task.dataset.load_track()
        dataset = task.dataset.create()
    trained = reader = None
    if method.training_fields:
        assert task.training_budget is not None
        spare = _recorded(spare_fields(track, dataset, task.seed, method.training_fields))
        trained = training.train(method, track, spare, task.training_budget, trail)
    if getattr(dataset, "reader_fields", 0):
        ready = replace(method, trained=trained)
        spare = _recorded(reader_fields(track, dataset, task.seed))
        reader = track.reader(_spare_answers(ready, spare, task, trail))
    seconds = trained.seconds if trained else None
    return replace(row, seconds=seconds, kept=pickle.dumps((trained, reader)), final=True)


def _recorded(fields: Iterator[Field]) -> Iterator[Field]:
    """The same, with what the dataset reads to make each."""
    while True:
        with RECORDER.listening():
            field = next(fields, None)
        if field is None:
            return
        yield field


def _spare_answers(
    method: Recipe, fields: Iterator[Field], task: Task, trail: Trail
) -> Iterator[tuple[Field, Answer]]:
    """The reader's fields that the method solves, unless its failures come to outnumber them."""
    scope = None if method.is_built_in else (task.dataset.key, None)
    spare_failures = _SPARE_FAILURES
    for field in fields:
        try:
            with contextlib.closing(Parcel(field.problem)) as parcel:
                solution = _hosts.solve(method, parcel, task.budget, trail, scope=scope)
        except JobFailure as failure:
            spare_failures -= 1
            if spare_failures < 0:
                message = f"on most fields for the reader: {failure.message}"
                raise JobFailure(failure.status, message, failure.traceback) from None
        else:
            spare_failures += 1
            yield field, solution.answer


def _solved(row: Outcome, task: Task, trail: Trail) -> Outcome:
    (method,) = task.methods
    prepared = _prepared(task)
    track = task.dataset.load_track()
    if method.trained and mark_of(track, prepared.field) in method.trained.marks:
        raise Skip("the dataset gave it this very truth to train on")
    solutions = _solutions(task, prepared, trail)
    answers = {name: solution.answer for name, solution in solutions.items()}
    with RECORDER.listening():
        metrics, arrays = scoring.scored(track, prepared.field, answers, task.index, method.reader)
    main = solutions[MAIN]
    remarks = [main.remarks]
    if method.trained:
        metrics[TRAINING_SECONDS] = method.trained.seconds
        remarks.insert(0, method.trained.remarks)
    row = replace(
        row,
        message="; ".join(filter(None, remarks)),
        seconds=main.seconds,
        memory_mb=main.peak_bytes / BYTES_PER_MB,
        metrics=metrics,
        arrays=arrays,
        final=True,
        kept=packed(main.answer) if task.keeps_answers else None,
    )
    return _completed(row, task, main.answer)


def _rescored(task: Task) -> Outcome:
    (row,) = task.rescored
    assert row.kept is not None
    answer = unpacked(row.kept)
    return _completed(replace(row, controls=_prepared(task).controls), task, answer)


def _completed(row: Outcome, task: Task, answer: Answer) -> Outcome:
    """With the metrics that plugins add, and with a view if it is among the method's worst."""
    prepared = _prepared(task)
    if prepared.whole:
        findings = _panel.judge(task.metrics, prepared.whole, answer, task.budget)
        records = (*row.records, *findings.records)
        row = replace(row, metrics=findings.beside(row.metrics), records=records)
    if not _worst.admits(row, task):
        return row
    with warnings.catch_warnings(action="ignore"):
        view = task.dataset.load_track().view(prepared.field, answer)
    return replace(row, view=view.packed() if view else None)


def _solutions(task: Task, prepared: _Prepared, trail: Trail) -> dict[str, Solution]:
    """The answers to a field's problems, in none of which a plugin gains by its memory.

    One dataset may give away another, and a fold the next. The further problems that hide the truth
    go before the main one, so that a method cannot know them by their turn.
    """
    (method,) = task.methods
    if method.is_built_in and not method.trained:
        return {name: _solution(task, prepared, name, trail) for name in prepared.parcels}
    scope = task.dataset.key, None if task.is_blind else task.index

    def solution(name: str) -> Solution:
        apart = name != MAIN or not task.is_blind
        return _solution(task, prepared, name, trail, scope=scope, apart=apart)

    try:
        solutions = {name: solution(name) for name in prepared.blind if name != MAIN}
    except JobFailure:
        # The author would rather hear of the real problem, if that fails too.
        solution(MAIN)
        raise
    return solutions | {name: solution(name) for name in prepared.parcels if name not in solutions}


def _solution(task: Task, prepared: _Prepared, name: str, trail: Trail, **how: Any) -> Solution:
    (method,) = task.methods
    start = len(trail.output)
    try:
        return _hosts.solve(method, prepared.parcels[name], task.budget, trail, **how)
    finally:
        if any(trail.output[start:]) and (name != MAIN or any(trail.output[:start])):
            which = "own problem" if name == MAIN else f"further problem {name}"
            trail.output.insert(start, f"[on the field's {which}]")


def _ledger_of(dataset: Recipe) -> Ledger:
    """What datasets have read stays on record, as they may cache it; but not their own files."""
    if not _dataset or _dataset[0][0].key != dataset.key:
        own_files = [path for recipe, _ in _dataset for path in recipe.paths().values()]
        RECORDER.forget(map(sources.absolute, own_files))
        _dataset[:] = [(dataset, Ledger(dataset, _surveyor))]
    return _dataset[0][1]


def _prepared(task: Task) -> _Prepared:
    key = (task.dataset.key, task.index)
    if key not in _held:
        _release_held()
        _held[key] = _prepare(task)
    return _held[key]


def _prepare(task: Task) -> _Prepared:
    with RECORDER.listening():
        track = task.dataset.load_track()
        dataset = task.dataset.create()
        field = Field(*dataset.make(task.index, task.seed))
        # Before the track's own code sees the field, which it might change.
        fingerprint = track.fingerprint(field)
        parcels = {name: Parcel(problem) for name, problem in track.problems(field).items()}
        whole = Parcel(field) if task.metrics else None
        answers = controls.control_answers(track, dataset, field, task.index, task.seed)
        scored = controls.scored_controls(track, field, answers)
    if whole:
        scored = _panel.beside_controls(task.metrics, whole, answers, scored, task.budget)
    blind = list(track.problems(field, blind=True))
    return _Prepared(field, parcels, blind, fingerprint, scored, whole)


def _release_held() -> None:
    for prepared in _held.values():
        for parcel in prepared.parcels.values():
            parcel.close()
        if prepared.whole:
            prepared.whole.close()
    _held.clear()


def _close_hosts() -> None:
    _hosts.close()
    _panel.close()
