"""Refusing a result that is probably wrong, unless the user says that they mean it."""

import functools
from collections.abc import Callable, Sequence
from typing import ParamSpec, TypeVar

from bench.core import calls
from bench.core.arguments import check_options
from bench.core.errors import InputError, unknown

DOUBTS = {
    "cuts": "a flag's meaning is guessed and rules out most rows, or is not known",
    "outliers": "some stars are wildly unlike their neighbours",
    "locus": "sources do not lie on a locus of stars, in size against brightness",
    "misfit": "a PSF, a cluster or a prediction is beyond what the method can describe",
    "mixing": "rows that differ in what they measure would be averaged",
    "calibration": "the shapes may still hold the PSF",
    "signs": "a component of the shear seems to need negating",
    "null-test": "the shear has more B modes than its noise gives",
    "noise": "a map's pixels share their noise, or are not as noisy as its file says",
    "geometry": "the positions or the pixels do not suit the map",
}
"""What `accept` takes."""
Accepted = str | Sequence[str]
"""Names of doubts: a list, or one string with commas."""
_Parameters = ParamSpec("_Parameters")
_Result = TypeVar("_Result")


class Doubt(InputError):
    """A refusal that `accept` lifts."""


def consenting(function: Callable[_Parameters, _Result]) -> Callable[_Parameters, _Result]:
    """Make a function one call, in which its keywords `accept` and `overwrite` hold throughout."""
    keywords = (function.__kwdefaults__ or {}).keys()

    @functools.wraps(function)
    def call(*args: _Parameters.args, **kwargs: _Parameters.kwargs) -> _Result:
        check_options({name: kwargs[name] for name in keywords & kwargs.keys()}, function)
        accepted = _checked(kwargs.get("accept") or ())  # type: ignore[arg-type]
        with calls.within(accepted, overwrite=bool(kwargs.get("overwrite"))):
            return function(*args, **kwargs)

    return call


def is_accepted(name: str) -> bool:
    """Whether the user has said that this doubt is not to stop the call."""
    assert name in DOUBTS
    return name in calls.current().accepted


def doubt(name: str, message: str) -> None:
    """Refuse to go on, with the cause and its cure, unless this doubt is accepted."""
    if not is_accepted(name):
        raise Doubt(f"{message}. If you mean it as it is, add `accept={name!r}`")


def _checked(accept: Accepted) -> list[str]:
    joined = accept if isinstance(accept, str) else ",".join(accept)
    names = [name.strip() for name in joined.split(",") if name]
    for name in names:
        if name not in DOUBTS:
            raise unknown("doubt", name, DOUBTS, "`accept`")
    return names
