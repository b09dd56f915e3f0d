"""A plugin's track: the five members that its class defines, and the rest by default."""

import json
import numbers
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from bench.core.arrays import Array
from bench.core.errors import InputError, InvalidAnswer
from bench.tracks import fingerprints, scoring, trees
from bench.tracks.answers import Answer, Slot, taken
from bench.tracks.protocol import MAIN, Condition, Field, Metric, Program, Score, Track
from bench.tracks.views import View

MEMBERS = ("verbs", "example", "solve", "null_answer", "loss")
LOSS = "loss"
_LEAST_IMAGE_SIDE = 8


class _Program(Program):
    """It answers the whole problem, whatever the track's verbs."""


class PlainTrack(Track):
    """`given` is the plugin's object. Without it, the track can only be ranked and reported."""

    program = _Program
    ranked_by = (LOSS,)
    gate = (Condition(LOSS, "its loss is far worse than the null's"),)

    def __init__(self, name: str, title: str, meaning: str, given: Any = None) -> None:
        self.name = name
        self.title = title
        self.metrics = {LOSS: Metric(LOSS, meaning, headline=True)}
        self.given = given

    def text(self, name: str) -> str | None:
        text = super().text(name)
        if text is None or name != "format.md":
            return text
        return text.format(name=self.name, title=self.title, loss=self.metrics[LOSS].meaning)

    def example(self) -> Any:
        return self.given.example()

    def solve(self, method: Any, problem: Any) -> Mapping[str, Any]:
        if isinstance(method, Program):
            return method.answer(problem)
        return self._named(self.given.solve(method, problem), "solve")

    def null_answer(self, problem: Any) -> Answer:
        answer = taken(self._named(self.given.null_answer(problem), "null_answer"))
        if len({name.lower() for name in answer if _suits_fits(name)}) < max(len(answer), 1):
            raise InputError(
                f"null_answer of the track {self.name} must name its arrays by distinct ASCII words"
            )
        return answer

    def slots(self, problem: Any) -> dict[str, Slot]:
        return {name: Slot(array.shape) for name, array in self.null_answer(problem).items()}

    def accuracy(self, field: Field, answer: Answer) -> dict[str, float]:
        # A copy, as the answer is kept and the loss might work in place.
        loss = self.given.loss(field.problem, field.truth, taken(answer))
        return {LOSS: scoring.checked_loss(loss, f"the loss of the track {self.name}")}

    def score(self, field: Field, answers: Mapping[str, Answer], index: int) -> Score:
        return Score(self.accuracy(field, answers[MAIN]))

    def secret(self, field: Field) -> list[Array]:
        """What the answer is to estimate, if the truth names it alike; or else all of the truth."""
        wanted = _counterparts(field.truth, self.null_answer(field.problem))
        return list(wanted.values()) or _content(field.truth, "the truth")

    def view(self, field: Field, answer: Answer) -> View | None:
        """The answer's largest array that has its like in the truth."""
        wanted = _counterparts(field.truth, answer)
        if not wanted:
            return None
        name = max(wanted, key=lambda name: answer[name].size)
        is_image = answer[name].ndim == 2 and min(answer[name].shape) >= _LEAST_IMAGE_SIDE
        shape = answer[name].shape if is_image else (-1,)
        return View(name, wanted[name].reshape(shape), answer[name].reshape(shape))

    def fingerprint(self, field: Field) -> float:
        arrays = [*_content(field.problem, "the problem"), *_content(field.truth, "the truth")]
        imaginary = [array.imag for array in arrays if np.iscomplexobj(array)]
        # Each by its place, so that two arrays cannot trade their values unseen.
        parts = enumerate([*arrays, *imaginary], 1)
        return sum(place**0.5 * fingerprints.of_arrays([array]) for place, array in parts)

    def _named(self, answer: Any, member: str) -> Mapping[str, Any]:
        if not isinstance(answer, Mapping):
            found = type(answer).__name__
            raise InvalidAnswer(f"{member} of the track {self.name} gave {found}, not a dict")
        return answer


def _counterparts(truth: Any, answer: Answer) -> dict[str, Array]:
    """The truth's real arrays that have the name and the shape of one of the answer's."""
    found = {}
    for name, given in answer.items():
        true = truth.get(name) if isinstance(truth, Mapping) else getattr(truth, name, truth)
        if isinstance(true, np.ndarray | numbers.Real):
            array = np.asarray(true)
            if array.shape == given.shape and array.size and array.dtype.kind in "biuf":
                found[name] = array
    return found


def _suits_fits(name: Any) -> bool:
    return isinstance(name, str) and name.isascii() and name.isidentifier()


def _content(value: Any, name: str) -> list[Array]:
    """Its arrays, then its single numbers, and last a checksum of its text."""
    tree, arrays = trees.leaves(value, name)
    singles: list[float] = []
    words: list[str] = []

    def visit(node: Any) -> None:
        if isinstance(node, dict):
            # Not the names of classes, which follow those of a plugin's files.
            visit([item for key, item in node.items() if key != "module" or "members" not in node])
        elif isinstance(node, list):
            for item in node:
                visit(item)
        elif isinstance(node, str):
            words.append(node)
        elif isinstance(node, int | float):
            singles.append(node)

    visit(tree)
    return [*arrays, np.array(singles, float), np.array(zlib.crc32(json.dumps(words).encode()))]
