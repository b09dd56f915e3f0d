"""A method's label, `NAME:key=value,key=value`: reading one, and writing one."""

import contextlib
import itertools
import re
from collections.abc import Mapping
from typing import Any, Self

from bench.core.errors import InputError

_WORDS = {"true": True, "false": False, "none": None}
_CLOSING = {"[": "]", "(": ")"}
_QUOTED = re.compile(r"""\s*("[^"]*"|'[^']*')\s*(?=[,\])]|$)""")
_MOST_DEPTH = 20
_HINT = 'A list is written key=[1,2], and text with a comma key="a,b".'


class Listed(tuple[Any, ...]):
    """A list in a label, which is one value and no sweep. `text` is how it was written."""

    text = ""

    @classmethod
    def parse(cls, text: str) -> Self:
        """The list in these brackets."""
        listed = cls(_literal(item) for item in _items(text[1:-1], keyed=False))
        listed.text = text
        return listed


class Numeral:
    """A number in a label that Python would spell otherwise, as `007` or `1.10`."""

    text: str
    number: int | float


class _WholeNumeral(Numeral, int):
    pass


class _RealNumeral(Numeral, float):
    pass


def split_label(label: str) -> tuple[str, dict[str, Any]]:
    """The name and the parameters in `NAME:key=value,key=value`.

    >>> split_label("idw:power=3,smoothing=0.5")
    ('idw', {'power': 3, 'smoothing': 0.5})
    >>> split_label('net:layers=[64, [3, 3]],title="a, b"')
    ('net', {'layers': (64, (3, 3)), 'title': 'a, b'})
    """
    name, _, rest = label.partition(":")
    depths = itertools.accumulate((sign in "[(") - (sign in "])") for sign in rest)
    if max(depths, default=0) > _MOST_DEPTH:
        raise InputError(f"{name}: its brackets are nested over {_MOST_DEPTH} deep")
    given: dict[str, Any] = {}
    for item in _items(rest, keyed=True):
        key, equals, text = item.partition("=")
        key = key.strip()
        text = text.strip()
        if not (key and equals and text):
            expected = "expected NAME:key=value,key=value"
            raise InputError(f"{label}: {expected}, but found {item!r}. {_HINT}")
        if key in given:
            raise InputError(f"{label}: {key} is given twice")
        given[key] = _literal(text)
    return name.strip(), given


def join_label(name: str, given: Mapping[str, Any], *, plain: bool = False) -> str:
    """The inverse of `split_label`. If `plain`, text has no quotes, and may not read back."""
    if not given:
        return name
    settings = ",".join(
        f"{key}={value if plain and isinstance(value, str) else _in_label(value)}"
        for key, value in given.items()
    )
    return f"{name}:{settings}"


def spelled(value: Any) -> str:
    """A value as it is typed on the command line."""
    if value is None or isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list | tuple):
        return f"[{','.join(map(_in_label, value))}]"
    return str(value)


def _in_label(value: Any) -> str:
    """In quotes, if it would otherwise be read back as something else."""
    if isinstance(value, Numeral):
        return value.text
    text = spelled(value)
    if isinstance(value, list | tuple | dict):
        return text
    bare = text.strip()
    is_misread = isinstance(value, str) and (not bare or _literal(bare) != text)
    if "," not in text and not is_misread:
        return text
    return f"'{text}'" if '"' in text else f'"{text}"'


def _items(text: str, *, keyed: bool) -> list[str]:
    """Split at the commas, but not within a value that is in quotes or brackets."""
    items = []
    while text:
        head, _, _ = text.partition(",")
        value_start = head.find("=") + 1 if keyed else 0
        enclosed = _enclosed_length(text[value_start:])
        comma = text.find(",", value_start + enclosed)
        end = len(text) if comma < 0 else comma
        items.append(text[:end].strip())
        text = text[end + 1 :]
    return list(filter(None, items))


def _enclosed_length(text: str) -> int:
    """The length of the quotation or the brackets with which the text opens; otherwise 0."""
    if quoted := _QUOTED.match(text):
        return quoted.end()
    opening = text.lstrip()[:1]
    if opening in _CLOSING:
        depth = 0
        for place, character in enumerate(text):
            depth += (character == opening) - (character == _CLOSING[opening])
            if depth == 0 and character == _CLOSING[opening]:
                return place + 1
    return 0


def _literal(text: str) -> Any:
    if _enclosed_length(text) == len(text):
        if text[0] not in _CLOSING:
            return text[1:-1]
        # Round brackets without a comma are arithmetic, as in Python.
        if text[0] == "[" or "," in text:
            return Listed.parse(text)
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return _as_written(kind(text), text)
    return _WORDS.get(text.lower(), text)


def _as_written(number: int | float, text: str) -> Any:
    """The number, which remembers an unusual spelling in case its parameter takes text."""
    if str(number) == text and abs(number) < float("inf"):
        return number
    numeral = _WholeNumeral(number) if isinstance(number, int) else _RealNumeral(number)
    numeral.text = text
    numeral.number = number
    return numeral
