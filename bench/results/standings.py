"""One track's results, summarised over groups of datasets."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bench.core.arrays import Array
from bench.results import gates, journal, scores
from bench.results.estimates import Estimate, estimates_of, plain_means
from bench.results.groups import Group
from bench.results.halves import Design
from bench.results.journal import Home
from bench.results.layout import CONTROL_COLUMNS, JOB_COLUMNS, SETTING, fields_of, overlap_of
from bench.results.outcomes import FAILURES, TRAINING_SECONDS, Status
from bench.results.scores import OVER_FLOOR, SCORE
from bench.results.sheet import Sheet, on_common_fields
from bench.tracks.answers import unpacked
from bench.tracks.protocol import FLOOR, GATE, NULL, Metric, Track
from bench.tracks.views import View

_COSTS = {
    "seconds": Metric("Time (s)", "The method's own work on one field."),
    "memory_mb": Metric("Memory (MB)", "The peak of the method's whole process.", best=None),
}
_COMMON = _COSTS | scores.METRICS
_COMMON[TRAINING_SECONDS] = Metric("Training (s)", "Spent once on each dataset.", best=None)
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
        self.can_be_debugged = manifest["seed"] is not None
        self.is_secret = not all(home.shows_arrays for home in homes.values())
        """Whether no picture of the truth may be drawn."""
        self._homes = homes
        self._groups: dict[str, Group] = {}

    def metric(self, name: str) -> Metric:
        """How to read one of the track's metrics, or one that all tracks have."""
        return _COMMON.get(name) or self.track.metric(name)

    @cached_property
    def losses(self) -> dict[str, str]:
        """The metric whose loss ranks each dataset on which a job was solved."""
        rank_by = self.suite.get("rank_by")
        found = {}
        for label, jobs in self.jobs.groupby("dataset", sort=False):
            if name := scores.ranking_metric(self.track, rank_by, jobs):
                found[label] = name
        return found

    def noun(self, datasets: Iterable[str]) -> str:
        """`fold` if all these datasets are cross-validations, and otherwise `field`."""
        return "fold" if all(overlap_of(self.datasets[label]) for label in datasets) else "field"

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
        """The standings on any set of datasets, perhaps by another metric's loss.

        Of an unfinished run, they are on the fields that all its methods have been given.
        """
        jobs = self.jobs[self.jobs["dataset"].isin(datasets)]
        tried = set(jobs.loc[jobs["status"] != Status.SKIPPED, "method"])
        given = on_common_fields(jobs, jobs["method"].nunique())
        return self._group(name, datasets, given, [m for m in self.methods if m in tried], loss)

    def head_to_head(self, group: Group, pair: tuple[str, str]) -> Group:
        """The standings of two methods, on those of a group's fields that both have solved."""
        jobs = self.jobs[self.jobs["dataset"].isin(group.datasets) & self.jobs["method"].isin(pair)]
        solved = on_common_fields(jobs[jobs["status"] == Status.OK], len(pair))
        return self._group(group.name, group.datasets, solved, list(pair))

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
        if home is None or self.is_secret:
            return {}
        fields = fields_of(self.datasets[dataset])
        with journal.reading(home.folder) as store:
            blobs = store.arrays(home, fields)
        return {index - fields.start: unpacked(blobs[index]) for index in blobs}

    def view(self, dataset: str, method: str, field: int) -> View | None:
        """That of one job, if it was among the method's worst as it ran."""
        npz = None if self.is_secret else self._homes[dataset, method].kept(field, "view")
        return View.unpacked(npz) if npz else None

    def folder_of(self, dataset: str, method: str) -> Path:
        """The run folder that holds these jobs."""
        return self._homes[dataset, method].folder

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

    def _group(
        self,
        name: str,
        datasets: list[str],
        jobs: pd.DataFrame,
        methods: list[str],
        loss: str | None = None,
    ) -> Group:
        """The standings of these methods, on the fields that the jobs are on."""
        planned = sum(self.datasets[label]["fields"] for label in datasets)
        if jobs.empty:
            return Group(name, datasets, planned)
        sheet = Sheet(jobs, self.datasets)
        jobs = jobs[jobs["method"].isin(methods)]
        measured = [metric for metric in self.metrics if jobs[metric].notna().any()]
        values = sheet.tables(jobs, "method", methods, [*measured, *_COSTS])
        controls = self.controls[self.controls["dataset"].isin(datasets)]
        control_metrics = list(controls.columns.drop(CONTROL_COLUMNS))
        control_names = list(dict.fromkeys([NULL, FLOOR, GATE, *sorted(set(controls["control"]))]))
        control_values = sheet.tables(controls, "control", control_names, control_metrics)

        by_dataset = [loss or self.losses.get(label) for label in sheet.datasets]
        if not any(by_dataset):
            # Nothing was solved, and the failures still get their rows.
            by_dataset = [self.track.ranked_by[0]] * len(by_dataset)
            values[self.track.ranked_by[0]] = np.full((sheet.fields, len(methods)), np.nan)
        names = list(dict.fromkeys(filter(None, by_dataset)))
        geometric = not all(self.metric(name).is_share for name in names)
        losses = self._losses(values, by_dataset, sheet.design, len(methods))
        control_losses = self._losses(control_values, by_dataset, sheet.design, len(control_names))
        for_speed = [self.datasets[label].get("speed_only", False) for label in sheet.datasets]
        if not all(for_speed):
            # Without a loss to divide by, they have no share in the score.
            control_losses[np.repeat(for_speed, sheet.design.counts)] = 0
        relative = _over_controls(losses, control_losses, sheet.design, geometric)
        estimates = relative | estimates_of(values, sheet.design, self.metric)
        ranked_by = SCORE if SCORE in estimates else names[0] if len(names) == 1 else None
        statuses = jobs.assign(ok=jobs["status"] == Status.OK, failed=jobs["status"].isin(FAILURES))
        counts = statuses.groupby("method")[["ok", "failed"]].sum().reindex(methods, fill_value=0)
        control_rows = self._control_rows(
            control_names, control_values, control_losses, sheet.design, geometric
        )
        # A control counts only if the methods' losses could be divided by it.
        for metric, control in scores.CONTROL_OF.items():
            if metric not in relative:
                control_rows.pop(control, None)
        faults = self._gate_faults(values, control_values, control_names, by_dataset, sheet.design)
        return Group(
            name=name,
            datasets=datasets,
            planned=planned,
            methods=methods,
            field_losses=losses,
            null_losses=control_losses[:, control_names.index(NULL)],
            finished=counts["ok"].to_numpy(int),
            failed=counts["failed"].to_numpy(int),
            gate_faults={methods[index]: fault for index, fault in sorted(faults.items())},
            estimates=estimates,
            losses=names,
            ranked_by=ranked_by,
            controls=control_rows,
            noun=self.noun(datasets),
            over_chance=self._over_chance(values, losses, by_dataset, sheet.design, geometric),
        )

    def _losses(
        self, values: dict[str, Array], by_dataset: list[str | None], design: Design, columns: int
    ) -> Array:
        """(fields, columns): in each dataset's rows, the loss of that dataset's metric."""
        losses = np.full((design.counts.sum(), columns), np.nan)
        for rows, name in zip(design.datasets, by_dataset, strict=True):
            if name in values:
                losses[rows] = self.metric(name).loss(values[name][rows])
        return losses

    def _gate_faults(
        self,
        values: dict[str, Array],
        control_values: dict[str, Array],
        control_names: list[str],
        by_dataset: list[str | None],
        design: Design,
    ) -> dict[int, str]:
        """For each method that fails the gate, by its column, the first reason."""
        faults: dict[int, str] = {}
        for condition in self.track.gate:
            name = condition.metric
            if name in values and name in control_values:
                metric = self.metric(name)
                limits = metric.loss(control_values[name][:, control_names.index(condition.limit)])
                also_ranks = [own == name for own in by_dataset]
                losses = metric.loss(values[name])
                fails = gates.fails(losses, limits, design, also_ranks, is_share=metric.is_share)
                faults = dict.fromkeys(np.flatnonzero(fails).tolist(), condition.fault) | faults
        return faults

    def _over_chance(
        self,
        values: dict[str, Array],
        losses: Array,
        by_dataset: list[str | None],
        design: Design,
        geometric: bool,
    ) -> Estimate | None:
        chances = {name: self.metric(name).chance for name in by_dataset if name}
        tables = {name: values[chance] for name, chance in chances.items() if chance in values}
        if not tables:
            return None
        by_chance = self._losses(tables, by_dataset, design, losses.shape[1])
        metric = scores.METRICS[SCORE]
        return scores.over_control(metric, losses, by_chance, design, geometric=geometric)

    def _control_rows(
        self,
        names: list[str],
        values: dict[str, Array],
        losses: Array,
        design: Design,
        geometric: bool,
    ) -> dict[str, dict[str, float]]:
        """The metrics of the null, the floor, and each reference that answered every field."""
        relative = _over_controls(losses, losses, design, geometric)
        means = {name: plain_means(table) for name, table in values.items()}
        with np.errstate(all="ignore"):
            for name in means:
                if np.isfinite(means[name]).any() and (rule := self.metric(name).from_means):
                    means[name] = rule(means)
        means |= {name: estimate.value for name, estimate in relative.items()}
        gaps = np.isnan(losses).sum(axis=0)
        return {
            control: {name: float(mean[column]) for name, mean in means.items()}
            for column, control in enumerate(names)
            if control in (NULL, FLOOR) or (control != GATE and not gaps[column])
        }


def _over_controls(
    losses: Array, control_losses: Array, design: Design, geometric: bool
) -> dict[str, Estimate]:
    """`score` and `over_floor`, each if its control is known wherever there is a loss."""
    null, floor, *_ = control_losses.T
    solved = np.isfinite(losses).any(axis=1) | np.isnan(losses).all()
    found = {}
    for name, control in ((SCORE, null), (OVER_FLOOR, floor)):
        if np.isfinite(control[solved]).all() and (control[solved] > 0).any():
            found[name] = scores.over_control(
                scores.METRICS[name], losses, control[:, None], design, geometric=geometric
            )
    return found
