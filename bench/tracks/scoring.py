"""From a field and its answers to a row of the journal."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from bench.core.errors import InputError, InvalidAnswer
from bench.tracks.answers import Answer, packed
from bench.tracks.protocol import MAIN, Field, Reader, Track


def scored(
    track: Track,
    field: Field,
    answers: Mapping[str, Answer],
    index: int,
    reader: Reader | None = None,
) -> tuple[dict[str, float], bytes | None]:
    """The metrics that are defined for this field, and the report's arrays as npz."""
    with np.errstate(all="ignore"):
        score = track.score(field, answers, index)
        read = reader(field, answers[MAIN]) if reader else {}
    metrics = defined(score.metrics | read)
    if any(name in score.metrics and name not in metrics for name in track.ranked_by):
        raise InvalidAnswer("the answer is so far off that its error is not a finite number")
    return metrics, packed(score.arrays) if score.arrays else None


def defined(metrics: Mapping[str, float]) -> dict[str, float]:
    """The metrics that are finite, as plain numbers."""
    return {name: float(value) for name, value in metrics.items() if math.isfinite(value)}


def checked_loss(value: Any, name: str) -> float:
    """What a plugin's `loss` returned, as a number that may not be finite."""
    array = np.asarray(value)
    if array.size != 1 or array.dtype.kind not in "biuf":
        found = f"an array of shape {array.shape}" if array.size != 1 else type(value).__name__
        raise InputError(f"{name} must be one number, and is {found}")
    if array < 0:
        raise InputError(f"{name} is negative, but a loss is 0 at best")
    return float(array.item())
