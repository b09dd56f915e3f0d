"""The environment variables that a plugin reads. Python has no audit event for those."""

import hashlib
import os
import sys
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from bench.core.cores import THREAD_VARIABLES

_GO_BETWEENS = ("os", "collections.abc", "posixpath")
_IGNORED = {"_", "PWD", "OLDPWD", "SHLVL", *THREAD_VARIABLES}
"""The shell's own bookkeeping, and what a run sets for each job."""
_DIGEST_CHARACTERS = 6
"""Enough to notice a change, and too few to give a token away."""
_NAMES = "(one that was set or unset)"
"""Stands for the list of all names, on which code that goes through them depends."""


def on_variable_read(note: Callable[[str, str], None]) -> None:
    """From now on, call `note(file, name)` whenever code in a file looks at `os.environ`."""
    plain: Any = type(os.environ)

    def note_caller(name: str) -> None:
        frame = sys._getframe(2)
        while frame.f_back and frame.f_globals.get("__name__") in _GO_BETWEENS:
            frame = frame.f_back
        note(frame.f_code.co_filename, name)

    class Watched(plain):
        def __getitem__(self, name: Any) -> Any:
            if isinstance(name, str | bytes):
                note_caller(os.fsdecode(name))
            return super().__getitem__(name)

        def __iter__(self) -> Any:
            note_caller(_NAMES)
            return super().__iter__()

    os.environ.__class__ = os.environb.__class__ = Watched


def states_of(names: Iterable[str], environment: Mapping[str, str]) -> dict[str, str]:
    """A digest of each one's value, as that may be a password; empty where it is not set."""
    values = {**environment, _NAMES: " ".join(sorted(environment.keys() - _IGNORED))}
    return {name: _digest(values.get(name)) for name in set(names) - _IGNORED}


def _digest(value: str | None) -> str:
    if value is None:
        return ""
    return hashlib.sha256(os.fsencode(value)).hexdigest()[:_DIGEST_CHARACTERS]
