"""One track's results, summarised over groups of datasets."""

import io
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bench.core.arrays import Array
from bench.results import journal, scores
from bench.results.estimates import Design, Estimate, estimates_of, means_leaving_out
from bench.results.groups import Group
from bench.results.journal import Home
from bench.results.layout import CONTROL_COLUMNS, JOB_COLUMNS, SETTING, fields_of, overlap_of
from bench.results.outcomes import FAILURES, Status
from bench.results.scores import OVER_FLOOR, SCORE
from bench.tracks.controls import FLOOR, NULL
from bench.tracks.protocol import Metric, Track

_COSTS = {
    "seconds": Metric("Time (s)", "The method's own work on one field."),
    "memory_mb": Metric("Memory (MB)", "The peak of the method's whole process.", best=None),
}
_MOST_HEADLINE_DATASETS = 4


class TrackResults:
    """One track's share of a run."""

    def __init__(
        self,
        track: Track,
        manifest: dict[str, Any],
        jobs: pd.DataFrame,
        controls: pd.DataFrame,
        homes: Mapping[tuple[str, str], Home],
    ) -> None:
        self.track = track
        self.suite = suite = manifest["suite"]
        self.datasets = {d["label"]: d for d in suite["datasets"] if d["track"] == track.name}
        self.methods = {m["label"]: m for m in suite["methods"] if m["track"] == track.name}
        self.tags = list(dict.fromkeys(tag for d in self.datasets.values() for tag in d["tags"]))
        self.jobs = jobs[jobs["track"] == track.name]
        self.controls = controls[controls["dataset"].isin(self.datasets)]
        measured = self.jobs.drop(columns=[*JOB_COLUMNS, *scores.METRICS, SETTING], errors="ignore")
        self.metrics = [name for name in measured if measured[name].notna().any()]
        self.times_are_ours = bool(manifest["workers"])
        """False in a challenge, whose entrants state their own."""
        self._homes = homes
        self._groups: dict[str, Group] = {}

    def metric(self, name: str) -> Metric:
        """How to read one of the track's metrics, or one that all tracks have."""
        return _COSTS.get(name) or scores.METRICS.get(name) or self.track.metric(name)

    @cached_property
    def losses(self) -> dict[str, str]:
        """The metric whose loss ranks each dataset on which a job was solved."""
        rank_by = self.suite.get("rank_by")
        found = {}
        for label, jobs in self.jobs.groupby("dataset", sort=False):
            if name := scores.ranking_metric(self.track, rank_by, jobs):
                found[label] = name
        return found

    def has_group(self, name: str) -> bool:
        """Whether the name is `all`, or one of this track's datasets or tags."""
        return name in ("all", *self.tags, *self.datasets)

    def group(self, name: str) -> Group:
        """The standings on a dataset, a tag or `all`."""
        if name not in self._groups:
            members = [k for k, d in self.datasets.items() if name in ("all", k, *d["tags"])]
            self._groups[name] = self.pooled(name, members)
        return self._groups[name]

    def headline_groups(self) -> list[Group]:
        """`all`, then the tags that differ from it; without tags, the datasets if they are few."""
        few_datasets = list(self.datasets) if len(self.datasets) <= _MOST_HEADLINE_DATASETS else []
        whole = self.group("all")
        parts = [
            g for g in map(self.group, self.tags or few_datasets) if g.datasets != whole.datasets
        ]
        return [group for group in (whole, *parts) if group.ranked_by and group.methods]

    def second_standings(self, group: Group) -> Group | None:
        """The group ranked by the track's other goal, if it has one and that is not the first."""
        metric = self.track.also_ranked_by
        if metric is None or metric in group.losses or metric not in group.estimates:
            return None
        return self.pooled(group.name, group.datasets, metric)

    def pooled(self, name: str, datasets: list[str], loss: str | None = None) -> Group:
        """The standings on any set of datasets, perhaps by another metric's loss."""
        sheet = _Sheet([self.datasets[label] for label in datasets])
        jobs = self.jobs[self.jobs["dataset"].isin(datasets)]
        skips = jobs.loc[jobs["status"] == Status.SKIPPED, "method"].value_counts()
        methods = [label for label in self.methods if skips.get(label, 0) < sheet.fields]
        jobs = jobs[jobs["method"].isin(methods)]
        measured = [metric for metric in self.metrics if jobs[metric].notna().any()]
        values = sheet.tables(jobs, "method", methods, [*measured, *_COSTS])
        controls = self.controls[self.controls["dataset"].isin(datasets)]
        control_metrics = list(controls.columns.drop(CONTROL_COLUMNS))
        control_names = [NULL, FLOOR, *sorted(set(controls["control"]) - {NULL, FLOOR})]
        control_values = sheet.tables(controls, "control", control_names, control_metrics)

        by_dataset = [loss or self.losses.get(label) for label in datasets]
        if not any(by_dataset):
            # Nothing was solved, and the failures still get their rows.
            by_dataset = [self.track.ranked_by[0]] * len(datasets)
            values[self.track.ranked_by[0]] = np.full((sheet.fields, len(methods)), np.nan)
        losses = self._losses(values, by_dataset, sheet.design, len(methods))
        control_losses = self._losses(control_values, by_dataset, sheet.design, len(control_names))
        null, floor, *_ = control_losses.T
        relative = _over_controls(losses, null, floor, sheet.design)
        estimates = relative | estimates_of(values, sheet.design, self.metric)
        names = list(dict.fromkeys(filter(None, by_dataset)))
        ranked_by = SCORE if SCORE in estimates else names[0] if len(names) == 1 else None
        statuses = jobs.assign(ok=jobs["status"] == Status.OK, failed=jobs["status"].isin(FAILURES))
        counts = statuses.groupby("method")[["ok", "failed"]].sum().reindex(methods, fill_value=0)
        control_rows = self._control_rows(
            control_names, control_values, control_losses, sheet.design
        )
        # A control counts only if the methods' losses could be divided by it.
        for metric, control in scores.CONTROL_OF.items():
            if metric not in relative:
                control_rows.pop(control, None)
        return Group(
            name=name,
            datasets=datasets,
            fields=sheet.fields,
            methods=methods,
            finished=counts["ok"].to_numpy(int),
            failed=counts["failed"].to_numpy(int),
            unmeasured=np.isnan(losses).sum(axis=0),
            estimates=estimates,
            losses=names,
            ranked_by=ranked_by,
            controls=control_rows,
            over_chance=self._over_chance(values, losses, by_dataset, sheet.design),
        )

    def job_scores(self) -> pd.DataFrame:
        """Each job's `score` and `over_floor` on its own field, where the control is known."""
        ratios = pd.DataFrame(np.nan, self.jobs.index, list(scores.METRICS))
        for label, name in self.losses.items():
            if name not in self.controls:
                continue
            loss = self.metric(name).loss
            jobs = self.jobs[self.jobs["dataset"] == label]
            controls = self.controls[self.controls["dataset"] == label]
            for metric, control in scores.CONTROL_OF.items():
                by_field = controls[controls["control"] == control].set_index("field")[name]
                unit = loss(jobs["field"].map(by_field).astype(float))
                ratios.loc[jobs.index, metric] = loss(jobs[name]) / np.where(unit > 0, unit, np.nan)
        return ratios

    def arrays(self, dataset: str, method: str) -> dict[int, dict[str, Array]]:
        """The arrays that the scoring kept, by field, counted from the run's first."""
        home = self._homes.get((dataset, method))
        if home is None:
            return {}
        fields = fields_of(self.datasets[dataset])
        with journal.reading(home.folder) as store:
            blobs = store.arrays(home, fields)
        return {index - fields.start: dict(np.load(io.BytesIO(blobs[index]))) for index in blobs}

    def summary_rows(self) -> Iterator[tuple[Any, ...]]:
        """The track's rows of `summary.csv`."""
        for name in dict.fromkeys([*self.datasets, *self.tags, "all"]):
            group = self.group(name)
            for metric, estimate in group.estimates.items():
                ranks = group.ranks(metric)
                is_ranking = metric in (group.ranked_by, *group.losses)
                for index, method in enumerate(group.methods):
                    if is_ranking or np.isfinite(estimate.value[index]):
                        mean = group.lookup(method, metric)
                        counts = group.finished[index], group.failed[index]
                        yield self.track.name, name, method, metric, *mean, ranks[index], *counts

    def _losses(
        self, values: dict[str, Array], by_dataset: list[str | None], design: Design, columns: int
    ) -> Array:
        """(fields, columns): in each dataset's rows, the loss of that dataset's metric."""
        losses = np.full((design.counts.sum(), columns), np.nan)
        for rows, name in zip(design.datasets, by_dataset, strict=True):
            if name in values:
                losses[rows] = self.metric(name).loss(values[name][rows])
        return losses

    def _over_chance(
        self, values: dict[str, Array], losses: Array, by_dataset: list[str | None], design: Design
    ) -> Estimate | None:
        names = [self.metric(name).chance if name else None for name in by_dataset]
        if not any(name in values for name in names):
            return None
        by_chance = self._losses(values, names, design, losses.shape[1])
        return scores.over_control(scores.METRICS[SCORE], losses, by_chance, design)

    def _control_rows(
        self, names: list[str], values: dict[str, Array], losses: Array, design: Design
    ) -> dict[str, dict[str, float]]:
        """The metrics of the null, the floor, and each reference that answered every field."""
        null, floor, *_ = losses.T
        relative = _over_controls(losses, null, floor, design)
        means = {name: means_leaving_out(table)[0] for name, table in values.items()}
        with np.errstate(all="ignore"):
            for name in means:
                if np.isfinite(means[name]).any() and (rule := self.metric(name).from_means):
                    means[name] = rule(means)
        means |= {name: estimate.value for name, estimate in relative.items()}
        return {
            control: {name: float(mean[column]) for name, mean in means.items()}
            for column, control in enumerate(names)
            if control in (NULL, FLOOR) or np.isfinite(losses[:, column]).all()
        }


class _Sheet:
    """Lays the rows of a data frame out as arrays with a row for each field of some datasets."""

    def __init__(self, datasets: list[dict[str, Any]]) -> None:
        counts = np.array([dataset["fields"] for dataset in datasets])
        self.design = Design(counts, np.array([overlap_of(dataset) for dataset in datasets]))
        self.fields = int(counts.sum())
        self._labels = pd.Index([dataset["label"] for dataset in datasets])
        firsts = np.array([dataset["first"] for dataset in datasets])
        self._offsets = np.cumsum(counts) - counts - firsts

    def tables(
        self, frame: pd.DataFrame, key: str, columns: list[str], metrics: list[str]
    ) -> dict[str, Array]:
        """For each metric, a (fields, columns) array; `key` says in which column a row goes."""
        offsets = self._offsets[self._labels.get_indexer(frame["dataset"])]
        cells = offsets + frame["field"].to_numpy(int), pd.Index(columns).get_indexer(frame[key])
        tables = {}
        for metric in metrics:
            tables[metric] = np.full((self.fields, len(columns)), np.nan)
            tables[metric][cells] = frame[metric].to_numpy(float)
        return tables


def _over_controls(losses: Array, null: Array, floor: Array, design: Design) -> dict[str, Estimate]:
    """`score` and `over_floor`, each if its control is known wherever there is a loss."""
    solved = np.isfinite(losses).any(axis=1) | np.isnan(losses).all()
    found = {}
    for name, control in ((SCORE, null), (OVER_FLOOR, floor)):
        if np.isfinite(control[solved]).all() and (control[solved] > 0).any():
            found[name] = scores.over_control(
                scores.METRICS[name], losses, control[:, None], design
            )
    return found
