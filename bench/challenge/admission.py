"""Whether the rules let an entry in, whatever it holds."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

from bench.challenge.ledger import Entry, Fate
from bench.challenge.names import CONTROLS, LONGEST_NAME, team_key
from bench.suites.challenge_rules import BEST


def name_fault(team: str, rules: dict[str, Any]) -> str:
    """Why no team can have this name; empty if one can."""
    key = team_key(team)
    if not key:
        return "it names no team"
    if len(team) > LONGEST_NAME:
        return f"its team's name is over {LONGEST_NAME} characters long"
    if key in CONTROLS or key in map(team_key, rules["baselines"]):
        owner = "a control" if key in CONTROLS else "a baseline"
        return f"its team cannot be called {team}, which is the name of {owner}"
    return ""


def earlier_self(entry: Entry, history: Sequence[Entry], *, is_timed: bool) -> Entry | None:
    """The same entry, if it was accepted before. `history` is its team's.

    Without a stated time, the file that the team entered last is not entered again. So a command
    can be repeated when it is not known whether it finished.
    """
    if is_timed:
        same = [e for e in history if e.was_accepted and e.received == entry.received]
    else:
        # The one that was stored last is not the latest, if another is dated ahead.
        standing = [e for e in history if e.outcome == Fate.ACCEPTED]
        same = standing[-1:] + sorted(standing, key=lambda e: e.number or 0)[-1:]
    return next((each for each in same if each.digest == entry.digest), None)


def refused_by_rules(entry: Entry, history: Sequence[Entry], rules: dict[str, Any]) -> Entry | None:
    """The entry with the rule that it breaks, if it breaks one."""
    end = rules["deadline"] and datetime.fromisoformat(rules["deadline"])
    if end and entry.received.replace(microsecond=0) > end:
        cause = f"it arrived at {spelled(entry.received)}, after the deadline of {spelled(end)}"
        return replace(entry, outcome=Fate.LATE, message=cause)
    if left_on_its_day(entry, history, rules) == 0:
        day = entry.received.date()
        cause = (
            f"the daily limit is {rules['per_day']}, which {entry.team} has reached on {day}. "
            f"The next day starts at {day + timedelta(days=1)} 00:00 UTC"
        )
        return replace(entry, outcome=Fate.EXCESS, message=cause)
    return None


def later_entry(entry: Entry, history: Sequence[Entry], rules: dict[str, Any]) -> list[str]:
    """A remark, if the team's latest entry is not this one, as after a mistyped date."""
    later = [e for e in history if e.outcome == Fate.ACCEPTED and e.received > entry.received]
    if rules["counts"] == BEST or not later:
        return []
    last = later[-1]
    return [
        f"entry {last.number} is dated later, {spelled(last.received)}, and stands in its place"
    ]


def left_on_its_day(entry: Entry, history: Sequence[Entry], rules: dict[str, Any]) -> int | None:
    """How many more the team may enter on that day in UTC; None if there is no limit."""
    if rules["per_day"] is None:
        return None
    used = [e for e in history if e.was_accepted and e.received.date() == entry.received.date()]
    return max(rules["per_day"] - len(used), 0)


def spelled(time: datetime) -> str:
    """A time in UTC, with its seconds if it has any.

    >>> spelled(datetime.fromisoformat("2027-03-01T12:00:00Z"))
    '2027-03-01 12:00 UTC'
    """
    return f"{time:%Y-%m-%d %H:%M:%S}".removesuffix(":00") + " UTC"
