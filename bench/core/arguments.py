"""Arguments as messages name them, and the flags that they are on the command line.

A message puts an argument in backticks, alone or with a value: `where`, or `by='zbin'`.
"""

import ast
import inspect
import re
import shlex
import typing
from collections.abc import Callable, Collection, Container, Mapping, Sequence
from typing import Any

from bench.core.errors import InputError, unknown

_OTHER_FLAGS = {
    "aperture_arcmin": "--aperture",
    "beam_deg": "--beam",
    "method": "-m",
    "methods": "-m",
    "names": "--name",
    "no_keep": "--only",
    "pixel_deg": "--pixel",
    "plugins": "--plugin",
    "star_list": "--stars",
}
_TEXT_KINDS = {str, Sequence[str], type(None)}
_TEXT = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_LITERAL = rf"{_TEXT}|True|False|-?\d+(?:\.\d+)?(?:e[-+]\d+)?"
_ARGUMENT = re.compile(rf"`(?P<name>\w+)(?:=(?P<value>{_LITERAL}))?`(?P<typed> (?:{_TEXT}))?")
"""What the user typed may follow in quotes, and hold backticks of its own."""


def argument(name: str, value: Any) -> str:
    """An argument with its value, for a message.

    >>> argument("by", "zbin")
    "`by='zbin'`"
    """
    return f"`{name}={value!r}`"


def refuse(arguments: Mapping[str, Any], what: str) -> None:
    """Refuse any of these that was given, as it has no meaning for `what`."""
    for name, value in arguments.items():
        if value is not None:
            raise InputError(f"`{name}` does not apply to {what}")


def check_options(
    options: Mapping[str, Any], *takers: Callable[..., Any], but: Container[str] = ()
) -> None:
    """Refuse any that is no keyword of these functions, or is not the text that they declare."""
    declared = {
        name: parameter.annotation
        for taker in takers
        for name, parameter in inspect.signature(taker).parameters.items()
        if parameter.kind is parameter.KEYWORD_ONLY and name not in but
    }
    for name, value in options.items():
        if name not in declared:
            raise unknown("argument", name, declared)
        kinds = set(typing.get_args(declared[name]))
        if str in kinds and kinds <= _TEXT_KINDS and value is not None:
            items = value if isinstance(value, Collection) else [value]
            if not all(isinstance(item, str) for item in items):
                raise InputError(f"`{name}` takes text, not {type(value).__name__}")


def flag_of(name: str) -> str:
    """The flag that stands for an argument."""
    return _OTHER_FLAGS.get(name, f"--{name.replace('_', '-')}")


def as_words(name: str, value: Any) -> list[str]:
    """An argument on the command line. None gives no flag, and a list repeats it."""
    if isinstance(value, list):
        return [word for item in value for word in as_words(name, item)]
    if isinstance(value, bool):
        return [flag_of(name if value else f"no_{name}")]
    return [] if value is None else [flag_of(name), str(value)]


def with_flags(message: str, flags: Container[str]) -> str:
    """A message for the terminal, in which each argument that is one of `flags` is spelled so.

    >>> with_flags("add `where='z > 1'` or `pixel_deg` to `fit`", ["--where", "--pixel"])
    "add --where 'z > 1' or --pixel to `fit`"
    """

    def spelled(match: re.Match[str]) -> str:
        name, value = match["name"], match["value"]
        words = as_words(name, ast.literal_eval(value)) if value else [flag_of(name)]
        return shlex.join(words) + (match["typed"] or "") if words[0] in flags else match[0]

    return _ARGUMENT.sub(spelled, message)
