"""What an interpolator must do, also for awkward stars."""

from dataclasses import replace

import numpy as np

from bench.core.arrays import Array
from bench.tracks.conformance import CheckFailure, Subject, require_close
from bench.tracks.psf.contract import StarField

_WILD_RANGES = 3.0


def order(subject: Subject) -> None:
    """Shuffling the stars changes nothing; shuffling the asked positions shuffles the answer."""
    field = subject.track.example()
    rng = np.random.default_rng(0)
    stars = rng.permutation(len(field.values))
    asked = rng.permutation(len(field.asked))
    shuffled = StarField(field.positions[stars], field.values[stars], field.asked[asked])
    require_close(_predicted(subject, shuffled), _predicted(subject, field)[asked], 1e-5)


def constant(subject: Subject) -> None:
    """A column that is the same at every star is predicted as that value."""
    field = subject.track.example()
    field.values[:, 1] = 0.25
    require_close(_predicted(subject, field)[:, 1], 0.25, 1e-6)


def one_column(subject: Subject) -> None:
    """Any number of columns is accepted, one too."""
    field = subject.track.example()
    _require_tame(subject, replace(field, values=field.values[:, :1], columns=("T",)))


def errors(subject: Subject) -> None:
    """fit takes the values' errors as a third argument, though it may ignore them."""
    field = subject.track.example()
    sigmas = np.linspace(0.002, 0.01, field.values.size).reshape(field.values.shape)
    _require_tame(subject, replace(field, errors=sigmas))


def duplicates(subject: Subject) -> None:
    """Two stars at one position, with different values, give a sensible prediction."""
    field = subject.track.example()
    field.positions[:10] = field.positions[10:20]
    field.values[:10] = field.values[10:20] + 0.002
    _require_tame(subject, field)


def collinear(subject: Subject) -> None:
    """Stars on one line give a sensible prediction, also away from it."""
    field = subject.track.example()
    line = field.positions[:, :1] * [1.0, 0.5]
    ramp = [0, 0, 3] + line[:, :1] / 1e4
    _require_tame(subject, replace(field, positions=line, values=ramp))


def few_stars(subject: Subject) -> None:
    """Five stars give a sensible prediction, unless the method raises bench.Skip."""
    field = subject.track.example()
    _require_tame(subject, replace(field, positions=field.positions[:5], values=field.values[:5]))


def far_origin(subject: Subject) -> None:
    """Adding 1e6 to all positions changes nothing."""
    field = subject.track.example()
    moved = replace(field, positions=field.positions + 1e6, asked=field.asked + 1e6)
    require_close(_predicted(subject, moved), _predicted(subject, field), 1e-4)


RULES = (order, constant, one_column, errors, duplicates, collinear, few_stars, far_origin)


def _predicted(subject: Subject, field: StarField) -> Array:
    return subject.solve(field)["values"]


def _require_tame(subject: Subject, field: StarField) -> None:
    away = np.abs(_predicted(subject, field) - field.values.mean(axis=0))
    ranges = (away / np.ptp(field.values, axis=0)).max()
    if ranges > _WILD_RANGES:
        raise CheckFailure(f"a prediction is {ranges:.3g} times the stars' range from their mean")
