"""The names that a challenge shows: of teams and authors, and of methods and datasets."""

import re
import unicodedata
from collections.abc import Mapping

from bench.discovery.entries import CREDITS
from bench.tracks.protocol import FLOOR, GATE, NULL

CONTROLS = frozenset({NULL, FLOOR, GATE})
LONGEST_NAME = 60
_REFERENCE = re.compile(r"&#(\d{1,6});")
_FOLDERS = re.compile(r"(?<![\w.:/])(?:~|\.\.?)?/[^,=]*/")


def team_key(name: str) -> str:
    """What all spellings of one team's name share.

    >>> team_key("Team  Beta") == team_key("teambeta")
    True
    """
    return "".join(unicodedata.normalize("NFKC", name).casefold().split())


def credits_of(by_track: Mapping[str, Mapping[str, str]]) -> dict[str, str]:
    """An entry's credits, from those of its methods. Where they differ, each names its track.

    >>> credits_of({"psf": {"paper": "A", "url": "u"}, "grid": {"paper": "B", "url": "u"}})
    {'paper': 'psf: A; grid: B', 'url': 'u'}
    """
    credits = {}
    for key in CREDITS:
        texts = {track: about.get(key, "") for track, about in by_track.items()}
        named = [f"{track}: {text}" for track, text in texts.items() if text]
        if named:
            first, *others = set(texts.values())
            credits[key] = "; ".join(named) if others else first
    return credits


def for_header(text: str) -> str:
    """Text on one line of ASCII, as FITS needs. Names that differ in an accent stay different.

    >>> for_header("Müller"), from_header("M&#252;ller")
    ('M&#252;ller', 'Müller')
    """
    line = " ".join(text.split())
    return "".join(sign if " " <= sign <= "~" else f"&#{ord(sign)};" for sign in line)


def from_header(text: str) -> str:
    """The inverse of `for_header`."""
    return _REFERENCE.sub(lambda reference: chr(int(reference[1])), text)


def without_folders(label: str) -> str:
    """A label in which each path keeps only its last part.

    >>> without_folders("net:weights=/home/me/net.npz,scale=1/2")
    'net:weights=net.npz,scale=1/2'
    """
    return _FOLDERS.sub("", label)
