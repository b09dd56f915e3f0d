"""A suite's table `challenge`: the rules of a competition that is made from it."""

import contextlib
from dataclasses import dataclass, fields
from datetime import UTC, datetime
from typing import Any

from bench.core.errors import InputError, unknown
from bench.discovery import parameters
from bench.suites.sweeps import as_list, require_positive

LATEST = "latest"
BEST = "best"


@dataclass(frozen=True)
class Rules:
    """Without the table there is no deadline, no daily limit and no baseline."""

    deadline: datetime | None = None
    per_day: int | None = None
    counts: str = LATEST
    """Which of a team's entries stands: its latest, or its best on the public fields."""
    baselines: tuple[Any, ...] = ()
    """Methods, written as a suite's are."""


def read_rules(table: Any, where: str) -> Rules:
    """The rules in a suite's table."""
    where = f"{where}: challenge"
    if not isinstance(table, dict):
        raise InputError(f"{where} must be one table, which starts with [challenge]")
    keys = [each.name for each in fields(Rules)]
    for key in table:
        if key not in keys:
            raise unknown("key", key, keys, where)
    per_day = parameters.converted(table.get("per_day"), int | None, f"{where}.per_day")
    require_positive(per_day, f"{where}.per_day")
    counts = str(table.get("counts", LATEST))
    if counts not in (LATEST, BEST):
        raise unknown("value", counts, (LATEST, BEST), f"{where}.counts")
    deadline = moment(table["deadline"], f"{where}.deadline") if "deadline" in table else None
    return Rules(deadline, per_day, counts, tuple(as_list(table.get("baselines", []))))


def moment(given: Any, what: str) -> datetime:
    """A time in UTC. One without a zone is refused, as a guess could make an entry late.

    >>> moment("2027-03-01T13:00+01:00", "it").isoformat()
    '2027-03-01T12:00:00+00:00'
    """
    with contextlib.suppress(ValueError, OverflowError):
        time = datetime.fromisoformat(str(given).strip())
        if time.tzinfo:
            return time.astimezone(UTC)
    raise InputError(
        f"{what} needs a date, a time and a zone, as in 2027-03-01T12:00:00Z for UTC or "
        f"2027-03-01T13:00:00+01:00, but is {given}"
    )
