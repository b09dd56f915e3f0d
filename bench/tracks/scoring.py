"""From a field and its answers to a row of the journal."""

import dataclasses
import io
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from bench.core.arrays import Array, arrays_in
from bench.core.errors import InvalidAnswer
from bench.tracks.answers import Answer
from bench.tracks.protocol import Field, Track

_SAMPLED = 4096


def scored(
    track: Track, field: Field, answers: Mapping[str, Answer], index: int
) -> tuple[dict[str, float], bytes | None]:
    """The metrics that are defined for this field, and the report's arrays as npz."""
    with np.errstate(all="ignore"):
        score = track.score(field, answers, index)
    metrics = defined(score.metrics)
    if any(name in score.metrics and name not in metrics for name in track.ranked_by):
        raise InvalidAnswer("the answer is so far off that its error is not a finite number")
    if not score.arrays:
        return metrics, None
    stream = io.BytesIO()
    np.savez(stream, **score.arrays)  # type: ignore[arg-type]
    return metrics, stream.getvalue()


def defined(metrics: Mapping[str, float]) -> dict[str, float]:
    """The metrics that are finite, as plain numbers."""
    return {name: float(value) for name, value in metrics.items() if math.isfinite(value)}


def fingerprint(field: Field) -> float:
    """A number that tells fields apart, yet agrees to rounding error between machines."""
    total = 0.0
    for array in [*arrays_in(field), _settings(field.problem)]:
        step = max(1, array.size // _SAMPLED)
        sample = np.nan_to_num(array.flat[::step].real.astype(float))
        if length := math.sqrt(sample @ sample):
            direction = sample @ np.cos(np.arange(sample.size)) / length
            total += direction + math.log(length)
    return total


def _settings(problem: Any) -> Array:
    """The plain numbers that a problem and its parts hold, such as a kernel's radius."""
    parts = [problem, *filter(dataclasses.is_dataclass, vars(problem).values())]
    return np.array([v for part in parts for v in vars(part).values() if isinstance(v, float)])
