"""The errors and the warning that skybench raises, and the wording they share."""

import difflib
import warnings
from collections.abc import Iterable
from inspect import currentframe
from traceback import walk_stack

from bench.core import calls

_LEAST_LIKENESS = 0.5
"""How alike a valid name must be to a mistyped one to be suggested, from 0 to 1."""


class InputError(ValueError):
    """Bad usage or input. The command line prints the message alone and exits with 2."""


class OutsideFailure(InputError):
    """A disk, a cluster or a process has failed, which is no fault of one group's data."""


class Skip(Exception):
    """Raised by a method to decline a problem; the job is `skipped`, with this reason."""


class InvalidAnswer(ValueError):
    """A method's answer has the wrong shape, or no finite value where one is owed."""


class ProgramFailure(RuntimeError):
    """The program of the method `command` ended with a status other than 0."""


class DataWarning(UserWarning):
    """Something the user should know about their data, such as the rows that were dropped."""


class LostGroup(DataWarning):
    """A group of the user's rows has no result, though others have. The command exits with 1."""


def warn(message: str) -> None:
    """Issue a `DataWarning`.

    Parameters
    ----------
    message : str
        What the user should know about their data, and what was done about it.
    """
    issue(message, DataWarning)


def warn_of_loss(message: str) -> None:
    """Issue a `LostGroup`."""
    issue(message, LostGroup)


def issue(message: str, category: type[Warning]) -> None:
    """It is noted for the result, and shown at the user's own line, which has called skybench."""
    calls.current().notes.append(message)
    modules = [frame.f_globals.get("__name__", "") for frame, _ in walk_stack(currentframe())]
    depth = max(number for number, name in enumerate(modules, 1) if name.startswith("bench."))
    warnings.warn(message, category, stacklevel=depth + 1)


def unknown(what: str, name: str, valid: Iterable[str], where: str = "") -> InputError:
    """The error for a mistyped name, with the nearest valid ones.

    Parameters
    ----------
    what : str
        The kind of thing that was named, such as "kernel".
    name : str
        The name that was given.
    valid : iterable of str
        The names that exist, in the order in which to list them.
    where : str
        The file or flag that held the name. If given, it opens the message.

    Returns
    -------
    InputError
        For the caller to raise.
    """
    names = list(dict.fromkeys(valid))
    by_lower = {candidate.lower(): candidate for candidate in names}
    matches = difflib.get_close_matches(name.lower(), by_lower, cutoff=_LEAST_LIKENESS)

    message = f"unknown {what} {name!r}."
    if where:
        message = f"{where}: {message}"
    if matches:
        suggestions = " or ".join(repr(by_lower[match]) for match in matches)
        message += f" Did you mean {suggestions}?"
    return InputError(f"{message} Valid: {listing(names) or 'none'}.")


def listing(names: Iterable[object], most: int = 30) -> str:
    """Names joined by commas, cut short after `most`."""
    words = [str(name) for name in names]
    shown = ", ".join(words[:most])
    if len(words) > most:
        return f"{shown} and {len(words) - most} more"
    return shown


def describe(error: BaseException) -> str:
    """An exception's type and message."""
    kind = type(error).__name__
    return f"{kind}: {error}" if str(error) else kind
