"""`debug_job`: one job of a run, again in this process."""

import contextlib
import copy
import functools
import json
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from bench.core.errors import InputError, Skip, unknown, warn
from bench.core.progress import NOTICES
from bench.discovery import labels, parameters
from bench.discovery.notebook import IN_PYTHON
from bench.discovery.registry import Paths, Registry, discover
from bench.results.layout import SETTING, fields_of
from bench.results.merging import SAME_FINGERPRINT
from bench.results.outcomes import FAILURES
from bench.results.reading import load_run
from bench.results.runs import Run
from bench.run.workers.panel import loss_of
from bench.run.workers.solving import seed_generators
from bench.suites.method_tables import method_specs
from bench.suites.seeds import dataset_seed
from bench.suites.training_fields import reader_fields, spare_fields
from bench.tracks import scoring
from bench.tracks.answers import Answer
from bench.tracks.protocol import MAIN, Field, Track, answer_of


@dataclass(frozen=True)
class Job:
    """A method and a field, ready to be run."""

    track: Track
    create: Callable[[], Any]
    field: Field
    index: int
    metrics: dict[str, type]
    """Those that plugins add."""
    training: Iterable[Field] | None = None
    for_reader: Iterable[Field] | None = None

    def run(self) -> dict[str, float]:
        """The metrics. Whatever the method raises goes to the caller."""
        create = self.create
        if self.training is not None:
            seed_generators()
            trained = create()
            trained.train(self._training_fields())
            create = functools.partial(copy.deepcopy, trained)

        def answer(problem: Any) -> Answer:
            seed_generators()
            return answer_of(self.track, create(), copy.deepcopy(problem))

        answers = {}
        for name, problem in self.track.problems(self.field).items():
            if name != MAIN:
                NOTICES.info(f"on the field's further problem {name}")
            answers[name] = answer(problem)
        reader = None
        if self.for_reader is not None:
            NOTICES.info("on the fields for the reader")
            reader = self.track.reader(_answered(self.for_reader, answer))
        metrics, _ = scoring.scored(self.track, self.field, answers, self.index, reader)
        for name, cls in self.metrics.items():
            metrics[name] = loss_of(cls(), *self.field, answers[MAIN])
        return metrics

    def _training_fields(self) -> list[Field]:
        try:
            return list(self.training or ())
        except Skip as reason:
            raise Skip(f"there are no fields to train on, as {reason}") from None


def _answered(
    fields: Iterable[Field], answer: Callable[[Any], Answer]
) -> Iterator[tuple[Field, Answer]]:
    """Those that the method does not decline."""
    for field in fields:
        with contextlib.suppress(Skip):
            yield field, answer(field.problem)


def debug_job(
    run: str | Path,
    method: Any,
    *,
    dataset: str | None = None,
    field: int | None = None,
    plugins: Paths = (),
) -> dict[str, float]:
    """Run one job of a run again, in this process and without limits.

    Its prints are seen, a breakpoint stops it, and its exception reaches the caller, so that
    `%debug` works in a notebook. A method with `train` is trained first. The run's folder is left
    as it is.

    Parameters
    ----------
    run : str or Path
        The run's folder.
    method : str, class or instance
        As for `run_suite`. Its code is taken as it is now.
    dataset : str, optional
        The dataset's label.
    field : int, optional
        The field's number, from 0. Where these two leave a choice, the first job on which the
        method failed is taken, or else the first of all.
    plugins : iterable of str or Path, optional
        Plugin files to load beside those that the run had.

    Returns
    -------
    dict of str to float
        The job's metrics.

    Raises
    ------
    InputError
        If the run has no such dataset or field, or the method is unknown.
    """
    return find_job(run, method, dataset, field, plugins).run()


def find_job(
    folder: str | Path, method: Any, dataset: str | None, index: int | None, plugins: Paths
) -> Job:
    """The job that `debug_job` runs."""
    run = load_run(folder)
    suite = run.manifest["suite"]
    if run.manifest["seed"] is None:
        raise InputError(f"{folder} holds a challenge's standings, whose seed is secret")
    known: dict[str, Any] = next((m for m in suite["methods"] if m["label"] == method), {})
    registry = discover(_plugin_files(run.manifest, known, plugins))
    if known.get("plugin", "").startswith(IN_PYTHON) and known["name"] not in registry.methods:
        raise InputError(f"{method} was given in Python, so call bench.debug_job on it there")
    tracks = [known["track"]] if known else list(dict.fromkeys(run.jobs["track"]))
    spec, *_ = method_specs(
        [_readable(known) if known else method], registry, "`method`", tracks=tracks
    )
    spec = replace(spec, label=method) if known else spec
    described, index, setting = _chosen(run, spec.label, spec.entry.track, dataset, index)
    if setting:
        _, given = labels.split_label(setting)
        item = setting if isinstance(method, str) else {"name": method, **given}
        spec, *_ = method_specs([item], registry, "`method`", tracks=tracks)
    NOTICES.info(f"{spec.label} on {described['label']}, field {index}")
    seed = dataset_seed(run.manifest["seed"], described["label"])
    maker = _dataset_of(described, registry)
    field = Field(*maker.make(index, seed))
    track = registry.track(spec.entry.track)
    stored = run.fingerprints[described["label"]][index - described["first"]]
    if abs(track.fingerprint(field) - stored) > SAME_FINGERPRINT:
        warn("the dataset has changed since the run, so this is not the field that it had")
    create = functools.partial(spec.entry.value, **spec.parameters)
    if spec.entry.held is not None:
        create = functools.partial(copy.deepcopy, method)
    metrics = {entry.name: entry.value for entry in registry.metrics_of(track.name)}
    count = spec.training_fields
    training = spare_fields(track, maker, seed, count) if count else None
    for_reader = reader_fields(track, maker, seed) if getattr(maker, "reader_fields", 0) else None
    return Job(track, create, field, index, metrics, training, for_reader)


def _readable(method: dict[str, Any]) -> str:
    """A stored method's label, with the quotes around text that a sweep's labels leave out."""
    label: str = method["label"]
    stored = method["parameters"]
    given = {key: stored[key] for key in re.findall(r"[:,](\w+)=", label) if key in stored}
    is_plain = labels.join_label(method["name"], given, plain=True) == label
    return labels.join_label(method["name"], given) if is_plain else label


def _plugin_files(manifest: dict[str, Any], method: dict[str, Any], given: Paths) -> list[Path]:
    """Those given, and then the run's own, unless one of the same name is given."""
    files = list(map(Path, given))
    names = {path.name for path in files}
    suite = manifest["suite"]
    tracks = list(manifest.get("tracks", {}).values())
    owners = [*tracks, *suite["datasets"], *([method] if method else suite["methods"])]
    owners += [metric for track in tracks for metric in track["metrics"].values()]
    for path in dict.fromkeys(Path(o["plugin_file"]) for o in owners if "plugin_file" in o):
        if path.name not in names and path.is_file():
            files.append(path)
        elif path.name not in names:
            warn(f"the run's plugin {path} is gone; name it with `plugins`")
    return files


def _chosen(
    run: Run, label: str, track: str, dataset: str | None, index: int | None
) -> tuple[dict[str, Any], int, str]:
    """The dataset, the field, and for a tuned entry the label of the setting that it had there."""
    datasets = {d["label"]: d for d in run.manifest["suite"]["datasets"] if d["track"] == track}
    if not datasets:
        raise InputError(f"{label} belongs to the {track} track, which {run.folder} lacks")
    if dataset is not None and dataset not in datasets:
        raise unknown("dataset", dataset, datasets, "`dataset`")
    jobs = run.jobs[(run.jobs["method"] == label) & (run.jobs["track"] == track)]
    jobs = jobs if dataset is None else jobs[jobs["dataset"] == dataset]
    jobs = jobs if index is None else jobs[jobs["field"] == index]
    failed_first = pd.concat([jobs[jobs["status"].isin(FAILURES)], jobs])
    if len(failed_first):
        job = failed_first.iloc[0]
        return datasets[job["dataset"]], int(job["field"]), job.get(SETTING, "")
    described = datasets[dataset or next(iter(datasets))]
    fields = fields_of(described)
    if index is not None and index not in fields:
        raise InputError(f"{described['label']} has the fields {fields[0]} to {fields[-1]} here")
    return described, fields[0] if index is None else index, ""


def _dataset_of(described: dict[str, Any], registry: Registry) -> Any:
    name = described["name"]
    if name not in registry.datasets:
        raise unknown("dataset", name, registry.datasets, "the run")
    cls = registry.datasets[name].value
    # The manifest holds the defaults too, and as text those that JSON has no type for.
    defaults = json.loads(json.dumps(parameters.defaults(cls), default=str))
    stored = described["parameters"]
    given = {key: value for key, value in stored.items() if (key, value) not in defaults.items()}
    return cls(**parameters.checked(cls, given, name))
