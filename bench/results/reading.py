"""`load_run`: from a run folder's journal to its results."""

import itertools
import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from sqlite3 import Cursor
from typing import Any

import numpy as np
import pandas as pd

from bench.core.arrays import Array
from bench.core.errors import InputError, warn
from bench.results import journal, scores, tuning
from bench.results.journal import Home
from bench.results.layout import CONTROL_COLUMNS, SETTING, fields_of
from bench.results.outcomes import ADDED, FAILURES
from bench.results.runs import Run, with_job_scores
from bench.results.track_records import added_metrics, track_in
from bench.tracks.protocol import NULL

_STORED = ["field", "status", "message", "seconds", "memory_mb", "fingerprint", "metrics"]
_MOST_WARNINGS = 5
_BATCH_ROWS = 5000
Described = dict[str, Any]
"""A dataset or a method, as the manifest has it."""


def load_run(folder: str | Path) -> Run:
    """Open a run folder, also that of an earlier release or of a run that was interrupted.

    Parameters
    ----------
    folder : str or Path
        It holds `journal.sqlite`.

    Returns
    -------
    Run

    Raises
    ------
    InputError
        If the folder holds no finished job, or is of a later format.
    """
    with journal.reading(Path(folder)) as store:
        manifest = store.manifest()
        if manifest is None:
            raise InputError(f"{folder} holds no run yet")
        reader = _Reader(Path(folder), store, manifest)
        jobs = reader.jobs()
        controls = reader.controls()
    for fault in list(reader.null_faults)[:_MOST_WARNINGS]:
        warn(f"on the null's answer {fault}")
    return with_job_scores(Run(manifest, jobs, reader.fingerprints, reader.homes, controls))


class _Reader:
    """Reads the rows that a manifest names, and notes their fingerprints and homes."""

    def __init__(self, folder: Path, store: journal.Journal, manifest: dict[str, Any]) -> None:
        self._folder = folder
        self._store = store
        self._manifest = manifest
        self._suite = suite = manifest["suite"]
        self.fingerprints = {d["label"]: np.full(d["fields"], np.nan) for d in suite["datasets"]}
        self.null_faults: dict[str, None] = {}
        self.homes: dict[tuple[str, str], Home] = {}

    def jobs(self) -> pd.DataFrame:
        by_dataset: dict[str, list[pd.DataFrame]] = {label: [] for label in self.fingerprints}
        for method in self._suite["methods"]:
            datasets = [d for d in self._suite["datasets"] if d["track"] == method["track"]]
            read = self._tuned if "settings" in method else self._plain
            for label, rows in read(method, datasets):
                if len(rows):
                    names = {"track": method["track"], "dataset": label, "method": method["label"]}
                    by_dataset[label].append(rows.assign(**names))
        frames = [pd.concat(parts) for parts in by_dataset.values() if parts]
        if not frames:
            raise InputError(f"{self._folder} holds no finished job yet; run it again to resume")
        in_order = [frame.sort_values("field", kind="stable") for frame in frames]
        return pd.concat(in_order, ignore_index=True)

    def controls(self) -> pd.DataFrame:
        frames = []
        for dataset in self._suite["datasets"]:
            if cursor := self._store.controls(dataset["key"], fields_of(dataset)):
                batches = self._batches(cursor, ["field", "control", "metrics"], dataset)
                frames += [batch.assign(dataset=dataset["label"]) for batch in batches]
        if not frames:
            return pd.DataFrame(columns=CONTROL_COLUMNS)
        joined = pd.concat(frames, ignore_index=True)
        return joined[CONTROL_COLUMNS + list(joined.columns.drop(CONTROL_COLUMNS))]

    def _plain(
        self, method: Described, datasets: list[Described]
    ) -> Iterator[tuple[str, pd.DataFrame]]:
        for dataset in datasets:
            home = Home(self._folder, dataset["key"], method["key"])
            self.homes[dataset["label"], method["label"]] = home
            yield dataset["label"], self._rows(dataset, method["key"])

    def _tuned(
        self, method: Described, datasets: list[Described]
    ) -> Iterator[tuple[str, pd.DataFrame]]:
        settings = method["settings"]
        tried = {d["label"]: self._rows_of_settings(d, settings) for d in datasets}
        losses = {d["label"]: self._losses(d, tried[d["label"]], len(settings)) for d in datasets}
        choices = tuning.choose_settings(losses)
        _warn_of_failed_settings(settings, list(tried.values()))
        for dataset in datasets:
            label = dataset["label"]
            keys = [settings[index]["key"] for index in choices[label]]
            home = Home(self._folder, dataset["key"], method["key"])
            by_field = dict(zip(fields_of(dataset), keys, strict=True))
            self.homes[label, method["label"]] = replace(home, chosen_keys=by_field)
            rows = tuning.chosen_jobs(tried[label], choices[label], dataset["first"])
            yield label, rows.assign(**{SETTING: [settings[i]["label"] for i in rows["method"]]})

    def _rows_of_settings(self, dataset: Described, settings: list[Described]) -> pd.DataFrame:
        """The jobs of all settings, each numbered in the column `method`."""
        parts = [self._rows(dataset, s["key"]).assign(method=n) for n, s in enumerate(settings)]
        return pd.concat([part for part in parts if len(part)] or parts, ignore_index=True)

    def _losses(self, dataset: Described, jobs: pd.DataFrame, settings: int) -> Array:
        track = track_in(self._manifest, dataset["track"])
        table = np.full((dataset["fields"], settings), np.nan)
        if name := scores.ranking_metric(track, self._suite.get("rank_by"), jobs):
            cells = jobs["field"] - dataset["first"], jobs["method"]
            table[cells] = track.metric(name).loss(jobs[name].to_numpy())
        return table

    def _rows(self, dataset: Described, method_key: str) -> pd.DataFrame:
        fields = fields_of(dataset)
        cursor = self._store.select(", ".join(_STORED), dataset["key"], method_key, fields)
        batches = list(self._batches(cursor, _STORED, dataset))
        if not batches:
            return pd.DataFrame({"field": np.empty(0, int), "status": np.empty(0, str)})
        rows = pd.concat(batches, ignore_index=True)
        rows = rows.astype(dict.fromkeys(["seconds", "memory_mb", "fingerprint"], float))
        made = rows[rows["fingerprint"].notna()]
        self.fingerprints[dataset["label"]][made["field"] - fields.start] = made["fingerprint"]
        return rows.drop(columns="fingerprint")

    def _batches(
        self, cursor: Cursor, names: list[str], dataset: Described
    ) -> Iterator[pd.DataFrame]:
        """A few thousand rows at a time, with their JSON of `metrics` spread into columns."""
        added = added_metrics(self._manifest, dataset["track"])
        while rows := cursor.fetchmany(_BATCH_ROWS):
            frame = pd.DataFrame(rows, columns=names)
            metrics = [json.loads(text) for text in frame.pop("metrics")]
            faults = [_name_added(own, added) for own in metrics]
            if "control" in frame:
                of_null = itertools.compress(faults, frame["control"] == NULL)
                self.null_faults |= dict.fromkeys(itertools.chain(*of_null))
            elif any(faults):
                pairs = zip(frame["message"], faults, strict=True)
                frame["message"] = ["; ".join(filter(None, [text, *own])) for text, own in pairs]
            yield pd.concat([frame, pd.DataFrame(metrics, dtype=float)], axis=1)


def _name_added(metrics: dict[str, Any], added: dict[str, Described]) -> list[str]:
    """Put the values of the run's added metrics under their names; returns why any has none."""
    by_key = metrics.pop(ADDED, {})
    faults = []
    for name, metric in added.items():
        value = by_key.get(metric["key"])
        if isinstance(value, str):
            faults.append(f"the metric {name} failed: {value}")
        elif value is not None:
            metrics[name] = value
    return faults


def _warn_of_failed_settings(settings: list[Described], tried: list[pd.DataFrame]) -> None:
    """They are never chosen, so no row of the results would show them."""
    jobs = pd.concat([part for part in tried if len(part)] or tried)
    for number, own in jobs.groupby("method"):
        if own["status"].isin(FAILURES).all():
            label = settings[number]["label"]
            warn(f"the setting {label} failed on every field: {own['message'].iloc[0]}")
