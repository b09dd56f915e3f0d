"""The controls, which say what a loss is worth: doing nothing, and the best that can be done."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bench.core.errors import InputError, InvalidAnswer
from bench.tracks.answers import Answer, validated
from bench.tracks.protocol import FLOOR, GATE, NULL, Field, Track
from bench.tracks.scoring import defined


def control_answers(
    track: Track, dataset: Any, field: Field, index: int, seed: int
) -> dict[str, Answer]:
    """The null's, other people's that come with the data, and the floor's if that is known."""
    given = dataset.reference_answers(index, seed) if hasattr(dataset, "reference_answers") else {}
    if not isinstance(given, dict) or {NULL, FLOOR, GATE} & set(given):
        raise InputError(f"reference_answers must return a dict without {NULL}, {FLOOR} and {GATE}")
    references = {str(k): _checked(track, field, given[k], "reference answer") for k in given}
    best = best_answer(track, dataset, field, index, seed)
    return with_null(track, field, references | ({FLOOR: best} if best else {}))


def best_answer(track: Track, dataset: Any, field: Field, index: int, seed: int) -> Answer | None:
    """The floor's answer to a field, if the dataset knows it."""
    answer = dataset.best_answer(index, seed) if hasattr(dataset, "best_answer") else None
    return None if answer is None else _checked(track, field, answer, "best_answer")


def with_null(track: Track, field: Field, answers: Mapping[str, Answer]) -> dict[str, Answer]:
    """The null's answer, and then these."""
    with np.errstate(all="ignore"):
        return {NULL: track.null_answer(field.problem), **answers}


def scored_controls(
    track: Track, field: Field, answers: Mapping[str, Answer]
) -> dict[str, dict[str, float]]:
    """The metrics of each control's answer, and the limits of the gate."""
    with np.errstate(all="ignore"):
        found = {name: defined(track.accuracy(field, answer)) for name, answer in answers.items()}
        if NULL in found:
            found[NULL] |= track.unread(field)
        if limits := defined(track.gate_limits(field)):
            found[GATE] = limits
    return found


def _checked(track: Track, field: Field, answer: Any, name: str) -> Answer:
    if not isinstance(answer, dict):
        raise InputError(f"the dataset's {name} must be a dict of arrays")
    try:
        return validated(answer, track.slots(field.problem))
    except InvalidAnswer as error:
        raise InputError(f"the dataset's {name} is invalid: {error}") from None
