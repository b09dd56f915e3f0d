"""A worker: the process that makes a field, keeps its truth, and scores each method on it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from bench.results.outcomes import Outcome, Status
from bench.run import serve
from bench.run.hosts import Hosts
from bench.run.jobs import JobFailure, Task
from bench.run.parcel import Parcel
from bench.run.process import BYTES_PER_MB, Process
from bench.tracks import controls, get_track, scoring
from bench.tracks.protocol import MAIN, Field

_CLOSING_SECONDS = 10


class Worker:
    """The handle on one worker process, which is restarted if it dies."""

    def __init__(self) -> None:
        self._process: Process | None = None

    def run(self, task: Task) -> Iterator[Outcome]:
        """The task's outcomes, each as soon as its job ends."""
        for method in task.methods:
            if self._process is None or not self._process.alive:
                self.close()
                # One thread, so that a field's last bits do not depend on --threads.
                self._process = Process(threads=1)
            job = replace(task, methods=(method,))
            try:
                yield self._process.call(_run_job, job)
            except JobFailure as failure:
                message = f"while making or scoring the field: {failure.message}"
                yield Outcome(task.dataset.key, task.index, method.key, failure.status, message)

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
    fingerprint: float
    controls: dict[str, dict[str, float]]


# The state of a worker process: its methods' processes, and the one field that it holds.
_hosts = Hosts()
_held: dict[tuple[str, int], _Prepared] = {}


def _run_job(task: Task) -> Outcome:
    (method,) = task.methods
    prepared = _prepared(task)
    row = Outcome(
        dataset_key=task.dataset.key,
        index=task.index,
        method_key=method.key,
        status=Status.OK,
        fingerprint=prepared.fingerprint,
        controls=prepared.controls,
    )
    try:
        solutions = {
            name: _hosts.solve(task.track, method, parcel, task.budget)
            for name, parcel in prepared.parcels.items()
        }
        answers = {name: solution.answer for name, solution in solutions.items()}
        track = get_track(task.track)
        metrics, arrays = scoring.scored(track, prepared.field, answers, task.index)
    except Exception as error:
        failure = serve.as_failure(error)
        declined = failure.status is Status.SKIPPED
        return replace(row, status=failure.status, message=failure.message, final=declined)
    main = solutions[MAIN]
    return replace(
        row,
        message=main.remarks,
        seconds=main.seconds,
        memory_mb=main.peak_bytes / BYTES_PER_MB,
        metrics=metrics,
        arrays=arrays,
        final=True,
    )


def _prepared(task: Task) -> _Prepared:
    key = (task.dataset.key, task.index)
    if key not in _held:
        _release_held()
        _held[key] = _prepare(task)
    return _held[key]


def _prepare(task: Task) -> _Prepared:
    track = get_track(task.track)
    dataset = task.dataset.create()
    field = Field(*dataset.make(task.index, task.seed))
    best = controls.best_answer(track, dataset, field, task.index, task.seed)
    references = controls.reference_answers(track, dataset, field, task.index, task.seed)
    control_metrics = controls.scored_controls(track, field, best, references)
    parcels = {name: Parcel(problem) for name, problem in track.problems(field).items()}
    return _Prepared(field, parcels, scoring.fingerprint(field), control_metrics)


def _release_held() -> None:
    for prepared in _held.values():
        for parcel in prepared.parcels.values():
            parcel.close()
    _held.clear()


def _close_hosts() -> None:
    _hosts.close()
