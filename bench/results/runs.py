"""A run's results in memory: its jobs, and their summary over groups of datasets."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bench.core.arrays import Array
from bench.core.errors import InputError
from bench.results import journal
from bench.results.outcomes import FAILURES
from bench.results.standings import JOB_COLUMNS, TrackResults, fields_of
from bench.tracks import get_track

SUMMARY_COLUMNS = ["track", "group", "method", "metric", "value", "low", "high", "rank"]
SUMMARY_COLUMNS += ["fields", "failed"]


@dataclass(frozen=True)
class Run:
    """The results of one run, or of several that were merged.

    `run_suite` and `load_run` make it.

    Parameters
    ----------
    manifest : dict
        The contents of `run.json`: the suite, the seed, the versions and the machine.
    jobs : pandas.DataFrame
        The rows of `results.csv`, one for each field and method.
    fingerprints : dict of str to ndarray
        For each dataset, a number that identifies each field; NaN where it was never made.
    homes : dict
        For each dataset and method, where in which journal its rows are.
    """

    manifest: dict[str, Any]
    jobs: pd.DataFrame
    fingerprints: dict[str, Array]
    homes: dict[tuple[str, str], tuple[Path, str, str]]

    @property
    def folder(self) -> Path:
        """The run folder; of merged runs, the first."""
        return next(iter(self.homes.values()))[0]

    @property
    def failed(self) -> int:
        """The number of jobs that failed."""
        return int(self.jobs["status"].isin(FAILURES).sum())

    @cached_property
    def tracks(self) -> list[TrackResults]:
        """The share of each track."""
        names = dict.fromkeys(dataset["track"] for dataset in self.manifest["suite"]["datasets"])
        return [
            TrackResults(get_track(name), self.manifest["suite"], self.jobs, self.homes)
            for name in names
        ]

    @cached_property
    def summary(self) -> pd.DataFrame:
        """The rows of `summary.csv`."""
        rows = [row for results in self.tracks for row in results.summary_rows()]
        return pd.DataFrame(rows, columns=SUMMARY_COLUMNS).astype({"rank": "Int64"})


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
    folder = Path(folder)
    frames, fingerprints, homes = [], {}, {}
    with journal.reading(folder) as store:
        manifest = store.manifest()
        if manifest is None:
            raise InputError(f"{folder} holds no run yet")
        for dataset in manifest["suite"]["datasets"]:
            marks = fingerprints[dataset["label"]] = np.full(dataset["fields"], np.nan)
            parts = []
            for method in manifest["suite"]["methods"]:
                if method["track"] == dataset["track"]:
                    home = homes[dataset["label"], method["label"]] = (
                        folder,
                        dataset["key"],
                        method["key"],
                    )
                    for part in _frames(store, home[1], home[2], fields_of(dataset), marks):
                        parts.append(part.assign(method=method["label"]))
            if parts:
                rows = pd.concat(parts).sort_values("field", kind="stable")
                frames.append(rows.assign(track=dataset["track"], dataset=dataset["label"]))
    if not frames:
        raise InputError(f"{folder} holds no finished job yet; run it again to resume")
    jobs = pd.concat(frames, ignore_index=True)
    jobs = jobs[JOB_COLUMNS + [name for name in jobs.columns if name not in JOB_COLUMNS]]
    return Run(manifest, jobs, fingerprints, homes)


def _frames(
    store: journal.Journal, dataset_key: str, method_key: str, fields: range, fingerprints: Array
) -> Iterator[pd.DataFrame]:
    """One method's rows on one dataset, a few thousand at a time; fills in `fingerprints`."""
    names = ["field", "status", "message", "seconds", "memory_mb", "fingerprint", "metrics"]
    cursor = store.select(", ".join(names), dataset_key, method_key, fields)
    while rows := cursor.fetchmany(5000):
        frame = pd.DataFrame(rows, columns=names).astype(dict.fromkeys(names[3:6], float))
        known = frame[frame["fingerprint"].notna()]
        fingerprints[known["field"].to_numpy() - fields.start] = known["fingerprint"].to_numpy()
        metrics = pd.DataFrame([json.loads(text) for text in frame["metrics"]], dtype=float)
        yield pd.concat([frame[names[:5]], metrics], axis=1)
