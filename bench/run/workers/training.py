"""Training a method, in a process that then ends. Only the object itself is left."""

import contextlib
import re
from collections.abc import Iterable
from typing import Any

from bench.core.arrays import arrays_in
from bench.core.collecting import collect_as_usual
from bench.core.errors import InputError, Skip, describe
from bench.run.inputs.ledger import Ledger, Surveyor
from bench.run.jobs import Budget, JobFailure, Recipe, Trained
from bench.run.processes import parcel, serve
from bench.run.processes.parcel import Parcel
from bench.run.processes.process import Process, over_memory
from bench.run.processes.tracebacks import without_dump
from bench.run.workers import solving
from bench.run.workers.hosts import IMPORT_SECONDS, Trail
from bench.suites.training_fields import mark_of
from bench.tracks.protocol import Field, Track

_LIMIT = re.compile(r"\(`(timeout|memory)`\)$")
_LARGEST_MODEL_BYTES = 900_000_000
"""A row of the journal holds 1e9."""


def train(
    method: Recipe, track: Track, fields: Iterable[Field], budget: Budget, trail: Trail
) -> Trained:
    """The trained method, or `JobFailure`."""
    ledger = Ledger(method, Surveyor())
    try:
        with contextlib.ExitStack() as stack:
            process = stack.enter_context(contextlib.closing(Process(budget.threads)))
            stack.callback(lambda: trail.output.append(without_dump(process.output.take())))
            process.call(solving.load, method, seconds=IMPORT_SECONDS)
            try:
                listed = _gathered(fields, budget)
                packed = stack.enter_context(contextlib.closing(Parcel(listed)))
                model, cost = packed.hand_to(process, budget, _trained_here, method)
            finally:
                if process.alive:
                    news = process.call(solving.news, seconds=IMPORT_SECONDS)
                    trail.inputs.add(ledger.record(news))
    except JobFailure as failure:
        message = _LIMIT.sub(r"(`training_\1`)", failure.message)
        raise JobFailure(failure.status, f"in training: {message}", failure.traceback) from None
    marks = frozenset(mark_of(track, field) for field in listed) - {None}
    return Trained(model, marks, cost.seconds, cost.remarks)


def _gathered(fields: Iterable[Field], budget: Budget) -> list[Field]:
    """All of them, unless they alone would be over the limit."""
    gathered = []
    total_bytes = 0
    try:
        for field in fields:
            gathered.append(field)
            total_bytes += sum(array.nbytes for array in arrays_in(field))
            if total_bytes > budget.memory_bytes:
                raise over_memory(budget.memory_bytes)
    except Skip as reason:
        raise serve.as_failure(Skip(f"there are no fields to train on, as {reason}")) from None
    except JobFailure:
        raise
    except Exception as error:
        failure = serve.as_failure(error)
        message = f"the dataset failed to make a field, from a seed of 129 bits: {failure.message}"
        raise JobFailure(failure.status, message, failure.traceback) from None
    return gathered


def _trained_here(method: Recipe, *packed: Any) -> tuple[bytes, solving.Cost]:
    import cloudpickle

    collect_as_usual()
    fields = parcel.unpack(*packed)
    with solving.measuring() as cost:
        instance = method.create()
        instance.train(fields)
    try:
        model = cloudpickle.dumps(instance)
    except Exception as error:
        raise InputError(f"the trained object cannot be pickled: {describe(error)}") from None
    if len(model) > _LARGEST_MODEL_BYTES:
        raise InputError(f"the trained object is over {_LARGEST_MODEL_BYTES:,} bytes")
    return model, cost
