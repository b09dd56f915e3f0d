"""What ASV measures of each of a plugin's methods, on a few fields of its track."""

import copy
import functools
import itertools
import os
import pickle
import time
import traceback
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from bench.core.errors import DataWarning, Skip
from bench.discovery import parameters
from bench.discovery.registry import Registry, discover
from bench.run.workers.solving import seed_generators
from bench.speed.measuring import DISTRIBUTION
from bench.suites.method_tables import method_specs
from bench.suites.samples import sample_datasets
from bench.suites.training_fields import spare_fields
from bench.tracks.answers import Answer
from bench.tracks.protocol import Field, Track, answer_of

_FIELDS = 6


@dataclass(frozen=True)
class _Case:
    """A method with its fields."""

    track: str
    fields: list[Field]
    trained: Any
    """None for a method without `train`."""
    training_seconds: float


def method_names() -> list[str]:
    """Those of the plugin's methods that can run here without parameters."""
    own = [
        e for e in _registry().methods.values() if e.plugin.distribution == os.environ[DISTRIBUTION]
    ]
    usable = [e for e in own if parameters.REQUIRED not in e.defaults().values()]
    return [entry.name for entry in usable if not entry.unavailable()]


class Methods:
    """A subclass gives the methods' names as `params`."""

    params: tuple[list[str]]
    param_names = ("method",)
    timeout = 3600
    rounds = 1
    number = 1
    warmup_time = 0
    repeat = (2, 100, 2.0)
    """At least and at most so many samples, in about so many seconds."""
    _track: Track
    _case: _Case

    def setup_cache(self) -> None:
        """Fields are made, and methods trained, once and in a process that is not measured."""
        for number, name in enumerate(self.params[0]):
            try:
                case: _Case | Exception = _case_of(name)
            except Skip as reason:
                case = NotImplementedError(str(reason))
            except Exception:
                case = RuntimeError(traceback.format_exc())
            Path(f"{number}.pickle").write_bytes(cloudpickle.dumps(case))

    def setup(self, name: str) -> None:
        """ASV calls this before every sample, and takes `NotImplementedError` for a skip."""
        if hasattr(self, "_case"):
            return
        warnings.simplefilter("ignore", DataWarning)
        self._class = _registry().method(name).value
        case = pickle.loads(Path(f"{self.params[0].index(name)}.pickle").read_bytes())
        if isinstance(case, Exception):
            raise case
        self._case = case
        self._track = _registry().track(case.track)
        try:
            self._answer(case.fields[0])
        except Skip as reason:
            raise NotImplementedError(str(reason)) from None

    def time_solve(self, name: str) -> None:
        for field in self._case.fields:
            self._answer(field)

    def peakmem_solve(self, name: str) -> None:
        for field in self._case.fields:
            self._answer(field)

    def track_score(self, name: str) -> float:
        fields = self._case.fields
        own = sum(self._loss(field, self._answer(field)) for field in fields)
        return own / sum(
            self._loss(field, self._track.null_answer(field.problem)) for field in fields
        )

    def track_training_seconds(self, name: str) -> float:
        return self._case.training_seconds

    def track_fields_checksum(self, name: str) -> float:
        return sum(map(self._track.fingerprint, self._case.fields))

    def _answer(self, field: Field) -> Answer:
        seed_generators()
        trained = self._case.trained
        method = self._class() if trained is None else copy.deepcopy(trained)
        return answer_of(self._track, method, copy.deepcopy(field.problem))

    def _loss(self, field: Field, answer: Answer) -> float:
        with np.errstate(all="ignore"):
            metrics = self._track.accuracy(field, answer)
        name = next(name for name in self._track.ranked_by if name in metrics)
        return float(self._track.metric(name).loss(np.array(metrics[name])))


@functools.cache
def _registry() -> Registry:
    return discover()


def _case_of(name: str) -> _Case:
    (method,) = method_specs([name], _registry(), name)
    datasets = sample_datasets(_registry(), method.entry.track)
    if not datasets:
        raise Skip("its track has no dataset that runs without parameters")
    dataset = datasets[0]
    maker = dataset.entry.value(**dataset.parameters)
    indices = itertools.islice(range(dataset.fields), _FIELDS)
    fields = [Field(*maker.make(index, 0)) for index in indices]
    if not method.training_fields:
        return _Case(method.entry.track, fields, None, np.nan)
    spare = list(spare_fields(dataset.track, maker, 0, method.training_fields))
    seed_generators()
    trained = method.entry.value()
    start = time.perf_counter()
    trained.train(spare)
    return _Case(method.entry.track, fields, trained, time.perf_counter() - start)
