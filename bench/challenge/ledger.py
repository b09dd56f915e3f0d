"""The ledger: a competition's SQLite file, with every entry that arrived and what it scored.

An entry and its results are stored in one transaction, so a crash leaves both or neither. Like a
run's journal it uses SQLite's rollback journal, which also works on network disks.
"""

import contextlib
import json
import sqlite3
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from enum import StrEnum
from pathlib import Path
from typing import NamedTuple

from bench.challenge.manifest import Manifest
from bench.challenge.names import team_key
from bench.core.errors import InputError

FORMAT = 1
LEDGER_FILE = "ledger.sqlite"
_WAIT_SECONDS = 600
_FIRST_FORMAT_WITH_LEDGER = 3
_SCHEMA = """
CREATE TABLE challenge (id TEXT PRIMARY KEY, referee TEXT);
CREATE TABLE entries (
    number INTEGER PRIMARY KEY AUTOINCREMENT, team_key TEXT, team TEXT, received TEXT, digest TEXT,
    kind TEXT, outcome TEXT, message TEXT, about TEXT, UNIQUE (team_key, received, digest)
);
CREATE TABLE scores (
    entry INTEGER, track TEXT, method TEXT, handicap INTEGER, score REAL, PRIMARY KEY (entry, track)
);
CREATE TABLE jobs (
    entry INTEGER, dataset TEXT, field INTEGER, status TEXT, message TEXT, seconds REAL,
    metrics TEXT, PRIMARY KEY (entry, dataset, field)
);
CREATE TABLE controls (
    dataset TEXT, field INTEGER, name TEXT, metrics TEXT, PRIMARY KEY (dataset, field, name)
);
"""


class Kind(StrEnum):
    ANSWERS = "answers"
    CODE = "code"
    BASELINE = "baseline"


class Fate(StrEnum):
    """What became of an entry."""

    ACCEPTED = "accepted"
    WITHDRAWN = "withdrawn"
    LATE = "late"
    EXCESS = "excess"
    INVALID = "invalid"
    UNRUN = "unrun"
    """Code that this machine could not fetch, or could not run safely."""


@dataclass(frozen=True)
class Entry:
    """One arrival. A team, a time and a digest identify it."""

    team: str
    received: datetime
    digest: str
    kind: Kind
    outcome: Fate = Fate.ACCEPTED
    message: str = ""
    about: dict[str, str] = field(default_factory=dict)
    number: int | None = None
    """Counted from 1 as they are stored; a baseline's is negative."""

    @property
    def was_accepted(self) -> bool:
        """Whether it has been scored, and so has used one of its day's entries."""
        return self.outcome in (Fate.ACCEPTED, Fate.WITHDRAWN)


class Score(NamedTuple):
    """An entry on one track's public fields. A smaller handicap outweighs any score."""

    track: str
    method: str
    handicap: int
    score: float | None


class Job(NamedTuple):
    """An entry on one field, public or final."""

    dataset: str
    field: int
    status: str
    message: str
    seconds: float | None
    metrics: dict[str, float]


class Control(NamedTuple):
    """The null, the floor or the gate's limits on one field."""

    dataset: str
    field: int
    name: str
    metrics: dict[str, float]


class Ledger:
    """An open ledger. Changes belong in a `transaction`."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection

    @contextlib.contextmanager
    def transaction(self) -> Iterator[None]:
        """All of it or none, while other commands wait."""
        with self._connection:
            self._connection.execute("BEGIN IMMEDIATE")
            yield

    def entries(self, team: str | None = None) -> list[Entry]:
        """All, or those of one team however it is spelled, in the order of their arrival."""
        condition, values = ("1", ()) if team is None else ("team_key = ?", (team_key(team),))
        rows = self._connection.execute(
            "SELECT number, team, received, digest, kind, outcome, message, about FROM entries "
            f"WHERE {condition} ORDER BY received, abs(number)",
            values,
        )
        return [
            Entry(
                team=name,
                received=datetime.fromisoformat(received),
                digest=digest,
                kind=Kind(kind),
                outcome=Fate(outcome),
                message=message,
                about=json.loads(about),
                number=number,
            )
            for number, name, received, digest, kind, outcome, message, about in rows
        ]

    def add(self, entry: Entry, scores: Iterable[Score] = (), jobs: Iterable[Job] = ()) -> int:
        """Store an entry, in place of an earlier refusal of the same one; returns its number."""
        key = team_key(entry.team)
        received = entry.received.isoformat(timespec="microseconds")
        self._connection.execute(
            "DELETE FROM entries WHERE team_key = ? AND received = ? AND digest = ? "
            f"AND outcome NOT IN ('{Fate.ACCEPTED}', '{Fate.WITHDRAWN}')",
            (key, received, entry.digest),
        )
        identity = entry.number, key, entry.team, received, entry.digest
        rest = entry.kind.value, entry.outcome.value, entry.message, json.dumps(entry.about)
        query = "INSERT INTO entries VALUES (?,?,?,?,?,?,?,?,?)"
        number = self._connection.execute(query, (*identity, *rest)).lastrowid
        assert number is not None
        self._connection.executemany(
            "INSERT INTO scores VALUES (?,?,?,?,?)", [(number, *score) for score in scores]
        )
        self._connection.executemany(
            "INSERT INTO jobs VALUES (?,?,?,?,?,?,?)",
            [(number, *job[:-1], json.dumps(job.metrics)) for job in jobs],
        )
        return number

    def withdraw(self, entry: Entry) -> None:
        """It no longer stands, but keeps its results."""
        query = f"UPDATE entries SET outcome = '{Fate.WITHDRAWN}' WHERE number = ?"
        self._connection.execute(query, (entry.number,))

    def scores(self, entry: Entry) -> dict[str, Score]:
        """By track."""
        query = "SELECT track, method, handicap, score FROM scores WHERE entry = ? ORDER BY rowid"
        return {row[0]: Score(*row) for row in self._connection.execute(query, (entry.number,))}

    def last_scored(self, track: str) -> int | None:
        """The number of the entry that was scored last on a track."""
        query = "SELECT max(entry) FROM scores WHERE track = ?"
        return self._connection.execute(query, (track,)).fetchone()[0]

    def jobs(self, number: int | None) -> list[Job]:
        """Those of one entry, on the fields of both leaderboards."""
        query = "SELECT dataset, field, status, message, seconds, metrics FROM jobs WHERE entry = ?"
        rows = self._connection.execute(query, (number,))
        return [Job._make([*row[:-1], json.loads(row[-1])]) for row in rows]

    def controls(self) -> list[Control]:
        """Those of every field; none until the first entry into an earlier release's challenge."""
        rows = self._connection.execute("SELECT * FROM controls")
        return [Control._make([*row[:-1], json.loads(row[-1])]) for row in rows]

    def referee(self) -> str | None:
        """The digest of the latest code that is known to score as the stored results were."""
        return self._connection.execute("SELECT referee FROM challenge").fetchone()[0]

    def set_referee(self, digest: str, controls: Iterable[Control]) -> None:
        """Record such code, and the controls if they are the first."""
        self._connection.execute("UPDATE challenge SET referee = ?", (digest,))
        self._connection.executemany(
            "INSERT OR IGNORE INTO controls VALUES (?,?,?,?)",
            [(*control[:-1], json.dumps(control.metrics)) for control in controls],
        )


@contextlib.contextmanager
def open_ledger(private: Path, manifest: Manifest, *, new: bool = False) -> Iterator[Ledger]:
    """That of a private folder. A challenge of an earlier release gets one at its first use."""
    path = private / LEDGER_FILE
    if not (new or path.exists() or manifest["format"] < _FIRST_FORMAT_WITH_LEDGER):
        raise InputError(f"{path} is missing, and with it all entries. Restore it from a backup")
    try:
        connection = sqlite3.connect(path, timeout=_WAIT_SECONDS, isolation_level=None)
        with contextlib.closing(connection):
            ledger = Ledger(connection)
            with ledger.transaction():
                _prepare(connection, path, manifest["id"])
            yield ledger
    except sqlite3.DatabaseError as error:
        raise InputError(f"{path}: {error}") from None


def kept_folder(private: Path, number: int) -> Path:
    """Where an accepted entry's own files are kept."""
    return private / "entries" / (f"{number:05d}" if number > 0 else f"baseline-{-number}")


def _prepare(connection: sqlite3.Connection, path: Path, challenge_id: str) -> None:
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    if version > FORMAT:
        raise InputError(f"{path} has format {version}; upgrade skybench to read it")
    if not version:
        for statement in _SCHEMA.split(";"):
            connection.execute(statement)
        connection.execute("INSERT INTO challenge VALUES (?, NULL)", (challenge_id,))
        connection.execute(f"PRAGMA user_version = {FORMAT}")
    if connection.execute("SELECT id FROM challenge").fetchone() != (challenge_id,):
        raise InputError(f"{path} is the ledger of another challenge")
