"""Running one method on a user's data, in this process."""

import contextlib
from collections.abc import Iterator

from bench.core.errors import InputError, InvalidAnswer, ProgramFailure, Skip


@contextlib.contextmanager
def answer_required(method: str) -> Iterator[None]:
    """A method that declines, or answers outside its contract, leaves the user without a result."""
    try:
        yield
    except (Skip, InvalidAnswer, ProgramFailure) as error:
        raise InputError(f"{method} gave no result: {error}") from None
