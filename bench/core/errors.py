"""The errors and the warning that skybench raises, and the wording they share."""

import difflib
import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """Bad usage or input. The command line prints the message alone and exits with 2."""


class Skip(Exception):
    """Raised by a method to decline a problem; the job is `skipped`, with this reason."""


class InvalidAnswer(ValueError):
    """A method's answer has the wrong shape, or no finite value where one is owed."""


class DataWarning(UserWarning):
    """Something the user should know about their data, such as the rows that were dropped."""


def warn(message: str) -> None:
    """Issue a `DataWarning`."""
    warnings.warn(message, DataWarning, stacklevel=2)


def unknown(what: str, name: str, valid: Iterable[str], where: str = "") -> InputError:
    """The error for a mistyped name, with the nearest valid ones."""
    names = list(dict.fromkeys(valid))
    by_lower = {candidate.lower(): candidate for candidate in names}
    near = [by_lower[hit] for hit in difflib.get_close_matches(name.lower(), by_lower, cutoff=0.5)]
    message = f"{where + ': ' if where else ''}unknown {what} {name!r}."
    if near:
        message += f" Did you mean {' or '.join(map(repr, near))}?"
    return InputError(f"{message} Valid: {listing(names) or 'none'}.")


def listing(names: Iterable[object], most: int = 30) -> str:
    """Names joined by commas, cut short after `most`."""
    words = [str(name) for name in names]
    return ", ".join(words[:most]) + (f" and {len(words) - most} more" if len(words) > most else "")


def describe(error: BaseException) -> str:
    """An exception's type and message."""
    return f"{type(error).__name__}: {error}" if str(error) else type(error).__name__
