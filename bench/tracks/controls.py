"""The controls, which say what a loss is worth: doing nothing, and the best that can be done."""

from typing import Any

import numpy as np

from bench.core.errors import InputError, InvalidAnswer
from bench.tracks.answers import Answer, validated
from bench.tracks.protocol import Field, Track
from bench.tracks.scoring import defined

NULL = "null"
FLOOR = "floor"


def best_answer(track: Track, dataset: Any, field: Field, index: int, seed: int) -> Answer | None:
    """The floor's answer to a field, if the dataset knows it."""
    answer = dataset.best_answer(index, seed) if hasattr(dataset, "best_answer") else None
    if answer is None:
        return None
    if not isinstance(answer, dict):
        raise InputError("the dataset's best_answer must return a dict of arrays, or None")
    try:
        return validated(answer, track.slots(field.problem))
    except InvalidAnswer as error:
        raise InputError(f"the dataset's best_answer is invalid: {error}") from None


def scored_controls(track: Track, field: Field, best: Answer | None) -> dict[str, dict[str, float]]:
    """The metrics of the null, and of the floor if its answer is given."""
    with np.errstate(all="ignore"):
        answers = {NULL: track.null_answer(field.problem)}
        if best is not None:
            answers[FLOOR] = best
        return {name: defined(track.accuracy(field, answer)) for name, answer in answers.items()}
