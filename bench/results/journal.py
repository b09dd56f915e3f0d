"""The journal: a run folder's SQLite file, from which its other files are derived.

Rows are addressed by what they depend on, so a run with another seed or other methods adds to the
journal and loses nothing. It uses SQLite's rollback journal, as WAL does not work on network disks.
"""

import contextlib
import json
import sqlite3
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from bench.core.errors import InputError
from bench.results.outcomes import Outcome

FORMAT = 1
FILE_NAME = "journal.sqlite"
_SCHEMA = """
CREATE TABLE IF NOT EXISTS manifest (id INTEGER PRIMARY KEY, json TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS jobs (
    dataset_key TEXT, method_key TEXT, field INTEGER, status TEXT, message TEXT, seconds REAL,
    memory_mb REAL, fingerprint REAL, final INTEGER, metrics TEXT, arrays BLOB,
    PRIMARY KEY (dataset_key, method_key, field)
);
"""


class Journal:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection

    def manifest(self) -> dict[str, Any] | None:
        row = self._connection.execute("SELECT json FROM manifest").fetchone()
        return None if row is None else json.loads(row[0])

    def set_manifest(self, manifest: dict[str, Any]) -> None:
        with self._connection:
            self._connection.execute("REPLACE INTO manifest VALUES (1, ?)", (json.dumps(manifest),))

    def add(self, outcomes: Iterable[Outcome]) -> None:
        """Store outcomes in one transaction."""
        rows = (
            (
                *(o.dataset_key, o.method_key, o.index, o.status.value, o.message, o.seconds),
                *(o.memory_mb, o.fingerprint, o.final, json.dumps(o.metrics), o.arrays),
            )
            for o in outcomes
        )
        with self._connection:
            self._connection.executemany("REPLACE INTO jobs VALUES (?,?,?,?,?,?,?,?,?,?,?)", rows)

    def select(
        self, columns: str, dataset_key: str, method_key: str, fields: range, condition: str = "1"
    ) -> sqlite3.Cursor:
        """Some columns of one method's rows on a range of a dataset's fields, in order."""
        return self._connection.execute(
            f"SELECT {columns} FROM jobs WHERE dataset_key = ? AND method_key = ? "
            f"AND field >= ? AND field < ? AND {condition} ORDER BY field",
            (dataset_key, method_key, fields.start, fields.stop),
        )


@contextlib.contextmanager
def reading(folder: Path) -> Iterator[Journal]:
    """The journal of an existing run."""
    if not (folder / FILE_NAME).is_file():
        raise InputError(f"{folder} is not a run folder: it has no {FILE_NAME}")
    with _connected(folder) as connection:
        yield Journal(connection)


@contextlib.contextmanager
def writing(folder: Path) -> Iterator[Journal]:
    """The journal of a run that starts or resumes, with the folder locked against another."""
    folder.mkdir(parents=True, exist_ok=True)
    # SQLite's lock is portable, and is released by the system when the process dies.
    with contextlib.closing(sqlite3.connect(folder / ".lock", timeout=1)) as lock:
        try:
            lock.execute("PRAGMA journal_mode = OFF")
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            raise InputError(
                f"cannot lock {folder} ({error}): another run is using it, or its file system "
                "has no locks. Choose another --out."
            ) from None
        with _connected(folder) as connection:
            connection.executescript(f"BEGIN; {_SCHEMA} PRAGMA user_version = {FORMAT}; COMMIT;")
            yield Journal(connection)


@contextlib.contextmanager
def _connected(folder: Path) -> Iterator[sqlite3.Connection]:
    path = folder / FILE_NAME
    try:
        with contextlib.closing(sqlite3.connect(path, timeout=60)) as connection:
            (version,) = connection.execute("PRAGMA user_version").fetchone()
            if version > FORMAT:
                raise InputError(f"{path} has format {version}; upgrade skybench to read it")
            yield connection
    except sqlite3.DatabaseError as error:
        raise InputError(f"{path}: {error}") from None
