"""Which jobs leave a picture: those that are among their method's worst so far, at one worker."""

import heapq
from collections.abc import Mapping
from typing import Any

import numpy as np

from bench.results.outcomes import ADDED, Outcome
from bench.run.jobs import Task
from bench.tracks.protocol import NULL
from bench.tracks.views import WORST_FIELDS


class Worst:
    """Of n fields only about 3 ln n are ever among the worst three, and the final three are."""

    def __init__(self) -> None:
        self._scores: dict[tuple[str, str], list[float]] = {}

    def admits(self, row: Outcome, task: Task) -> bool:
        """Whether the job is one of them, which is then remembered."""
        score = _score(row, task)
        worst = self._scores.setdefault((row.dataset_key, row.method_key), [])
        if len(worst) < WORST_FIELDS:
            heapq.heappush(worst, score)
            return True
        return heapq.heappushpop(worst, score) < score


def _score(row: Outcome, task: Task) -> float:
    """The loss that ranks, over the null's."""
    track = task.dataset.load_track()

    def loss(metrics: Mapping[str, Any]) -> float:
        added = {m.name: metrics.get(ADDED, {}).get(m.key) for m in task.metrics}
        if isinstance(value := added.get(task.rank_by or ""), float):
            return value
        for name in (task.rank_by or "", *track.ranked_by):
            if name in row.metrics:
                return float(track.metric(name).loss(np.array(metrics.get(name, 0.0))))
        return 0.0

    return loss(row.metrics) / (loss(row.controls[NULL]) or 1.0)
