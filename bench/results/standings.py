"""One track's results, summarised over groups of datasets."""

import io
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bench.core.arrays import Array
from bench.results import journal, ranking
from bench.results.outcomes import FAILURES, Status
from bench.tracks.protocol import Metric, Track

JOB_COLUMNS = ["track", "dataset", "field", "method", "status", "message", "seconds", "memory_mb"]
_COSTS = {
    "seconds": Metric("Time (s)", "The method's own work on one field.", headline=True),
    "memory_mb": Metric("Memory (MB)", "The peak of the method's whole process.", best=None),
}


@dataclass(frozen=True)
class Group:
    """The standings on one dataset, on the datasets with one tag, or on all."""

    name: str
    datasets: list[str]
    fields: int
    methods: list[str]
    """Those that did not skip every field."""
    finished: Array
    failed: Array
    estimates: dict[str, ranking.Estimate]
    ranked_by: str | None
    """None if its datasets share no ranking metric."""

    def ranks(self, metric: str) -> Array:
        # Failures weigh most; then fields not solved, as such a mean is over easier ones.
        handicaps = self.failed * (self.fields + 1) + self.fields - self.finished
        return self.estimates[metric].ranks(handicaps)

    def order(self) -> list[int]:
        """The indices of the methods, best first."""
        if self.ranked_by is None:
            return list(range(len(self.methods)))
        return list(np.lexsort((self.estimates[self.ranked_by].value, self.ranks(self.ranked_by))))

    def ranked_methods(self) -> list[str]:
        """The methods, best first."""
        return [self.methods[index] for index in self.order()]

    def mean(self, method: str, metric: str) -> float:
        """A method's mean; NaN where it has none."""
        value, _, _ = self.lookup(method, metric)
        return value

    def lookup(self, method: str, metric: str) -> tuple[float, float, float]:
        """A mean and its interval; NaN where there is none."""
        if method not in self.methods or metric not in self.estimates:
            return np.nan, np.nan, np.nan
        estimate, index = self.estimates[metric], self.methods.index(method)
        return estimate.value[index], estimate.interval[0][index], estimate.interval[1][index]


class TrackResults:
    """One track's share of a run."""

    def __init__(self, track: Track, suite: dict[str, Any], jobs: pd.DataFrame, homes: Any) -> None:
        self.track, self.suite, self._homes = track, suite, homes
        self.datasets = {d["label"]: d for d in suite["datasets"] if d["track"] == track.name}
        self.methods = {m["label"]: m for m in suite["methods"] if m["track"] == track.name}
        self.tags = list(dict.fromkeys(tag for d in self.datasets.values() for tag in d["tags"]))
        self.jobs = jobs[jobs["track"] == track.name]
        scores = self.jobs.columns[len(JOB_COLUMNS) :]
        self.metrics = [name for name in scores if self.jobs[name].notna().any()]
        self._groups: dict[str, Group] = {}

    def metric(self, name: str) -> Metric:
        return _COSTS.get(name) or self.track.metric(name)

    def has_group(self, name: str) -> bool:
        """Whether the name is `all`, or one of this track's datasets or tags."""
        return name in ("all", *self.tags, *self.datasets)

    def group(self, name: str) -> Group:
        """The standings on a dataset, a tag or `all`."""
        if name not in self._groups:
            members = [k for k, d in self.datasets.items() if name in ("all", k, *d["tags"])]
            self._groups[name] = self.pooled(name, members)
        return self._groups[name]

    def pooled(self, name: str, datasets: list[str]) -> Group:
        """The standings on any set of datasets."""
        counts = [self.datasets[label]["fields"] for label in datasets]
        jobs = self.jobs[self.jobs["dataset"].isin(datasets)]
        skips = jobs.loc[jobs["status"] == Status.SKIPPED, "method"].value_counts()
        methods = [label for label in self.methods if skips.get(label, 0) < sum(counts)]
        jobs = jobs[jobs["method"].isin(methods)]
        starts = np.cumsum([0, *counts[:-1]]) - [self.datasets[d]["first"] for d in datasets]
        starts = starts[pd.Index(datasets).get_indexer(jobs["dataset"])]
        cells = starts + jobs["field"].to_numpy(), pd.Index(methods).get_indexer(jobs["method"])

        def spread(column: pd.Series, fill: float) -> Array:
            table = np.full((sum(counts), len(methods)), fill)
            table[cells] = column.to_numpy(float)
            return table

        solved = jobs[jobs["status"] == Status.OK].groupby("dataset")[self.metrics].count() > 0
        shared = [m for m in self.track.ranked_by if m in self.metrics and solved[m].all()]
        ranked_by = shared[0] if shared else self.track.ranked_by[0] if solved.empty else None
        values = {m: spread(jobs[m], np.nan) for m in self.metrics if solved[m].any()}
        if ranked_by is not None:
            values.setdefault(ranked_by, np.full((sum(counts), len(methods)), np.nan))
        values |= {m: spread(jobs[m], np.nan) for m in _COSTS}
        return Group(
            name,
            datasets,
            sum(counts),
            methods,
            spread(jobs["status"] == Status.OK, 0.0).sum(axis=0).astype(int),
            spread(jobs["status"].isin(FAILURES), 0.0).sum(axis=0).astype(int),
            ranking.estimate(values, np.repeat(np.arange(len(counts)), counts), self.metric),
            ranked_by,
        )

    def headline_groups(self) -> list[Group]:
        """`all`, then the tags that differ from it; without tags, the datasets if they are few."""
        names = self.tags or (list(self.datasets) if len(self.datasets) <= 4 else [])
        groups = [self.group("all")]
        groups += [g for g in map(self.group, names) if g.datasets != groups[0].datasets]
        return [group for group in groups if group.ranked_by and group.methods]

    def arrays(self, dataset: str, method: str) -> dict[int, dict[str, Array]]:
        """The arrays that the scoring kept, by field, counted from the run's first."""
        if (dataset, method) not in self._homes:
            return {}
        folder, *keys = self._homes[dataset, method]
        fields = fields_of(self.datasets[dataset])
        with journal.reading(folder) as store:
            rows = store.select("field, arrays", keys[0], keys[1], fields, "arrays IS NOT NULL")
            return {index - fields.start: dict(np.load(io.BytesIO(blob))) for index, blob in rows}

    def summary_rows(self) -> Iterator[tuple[Any, ...]]:
        for name in dict.fromkeys([*self.datasets, *self.tags, "all"]):
            group = self.group(name)
            for metric, estimate in group.estimates.items():
                ranks = group.ranks(metric)
                for i, method in enumerate(group.methods):
                    if np.isfinite(estimate.value[i]) or metric == group.ranked_by:
                        mean = group.lookup(method, metric)
                        counts = group.finished[i], group.failed[i]
                        yield self.track.name, name, method, metric, *mean, ranks[i], *counts


def fields_of(dataset: dict[str, Any]) -> range:
    return range(dataset["first"], dataset["first"] + dataset["fields"])
