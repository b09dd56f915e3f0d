"""The rows of a data frame, laid out as arrays with a row for each field."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bench.core.arrays import Array
from bench.results.halves import Design
from bench.results.layout import overlap_of

_FIELD = ["dataset", "field"]


def on_common_fields(jobs: pd.DataFrame, methods: int) -> pd.DataFrame:
    """The jobs on those fields that have one of each of so many methods."""
    return jobs[jobs.groupby(_FIELD)["method"].transform("size") == methods]


class Sheet:
    """The fields that some jobs are on, dataset by dataset."""

    def __init__(self, jobs: pd.DataFrame, datasets: Mapping[str, dict[str, Any]]) -> None:
        by_label = jobs.groupby("dataset")["field"].unique()
        self.datasets = [label for label in datasets if label in by_label]
        indices = [np.sort(by_label[label]) for label in self.datasets]
        counts = np.array([len(own) for own in indices], int)
        self.design = Design(counts, np.array([overlap_of(datasets[d]) for d in self.datasets]))
        self.fields = int(counts.sum())
        fields = [np.repeat(self.datasets, counts), np.concatenate([np.empty(0, int), *indices])]
        self._rows = pd.MultiIndex.from_arrays(fields)

    def tables(
        self, frame: pd.DataFrame, key: str, columns: list[str], metrics: list[str]
    ) -> dict[str, Array]:
        """For each metric, a (fields, columns) array; `key` says in which column a row goes."""
        rows = self._rows.get_indexer(pd.MultiIndex.from_frame(frame[_FIELD]))
        is_ours = rows >= 0
        cells = rows[is_ours], pd.Index(columns).get_indexer(frame[key])[is_ours]
        tables = {}
        for metric in metrics:
            tables[metric] = np.full((self.fields, len(columns)), np.nan)
            tables[metric][cells] = frame[metric].to_numpy(float)[is_ours]
        return tables
