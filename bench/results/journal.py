"""The journal: a run folder's SQLite file, from which its other files are derived.

Rows are addressed by what they depend on, so a run with another seed or other methods adds to the
journal and loses nothing. It uses SQLite's rollback journal, as WAL does not work on network disks.
"""

import contextlib
import json
import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from bench.core.errors import InputError
from bench.io.write import outputs
from bench.results.outcomes import Outcome, Status

FORMAT = 4
"""Format 1 lacks `controls`, 2 `records` and `trails`, and 3 `kept`. A resumed run gains them."""
FILE_NAME = "journal.sqlite"
_DERIVED = ("run.json", "results.csv", "summary.csv", "jobs.log", "report.html")
_SCHEMA = """
CREATE TABLE IF NOT EXISTS manifest (id INTEGER PRIMARY KEY, json TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS jobs (
    dataset_key TEXT, method_key TEXT, field INTEGER, status TEXT, message TEXT, seconds REAL,
    memory_mb REAL, fingerprint REAL, final INTEGER, metrics TEXT, arrays BLOB,
    PRIMARY KEY (dataset_key, method_key, field)
);
CREATE TABLE IF NOT EXISTS controls (
    dataset_key TEXT, field INTEGER, name TEXT, metrics TEXT, PRIMARY KEY (dataset_key, field, name)
);
CREATE TABLE IF NOT EXISTS records (id INTEGER PRIMARY KEY, json TEXT NOT NULL UNIQUE);
CREATE TABLE IF NOT EXISTS trails (
    dataset_key TEXT, method_key TEXT, field INTEGER, records TEXT, log TEXT, traceback TEXT,
    PRIMARY KEY (dataset_key, method_key, field)
);
CREATE TABLE IF NOT EXISTS kept (
    dataset_key TEXT, method_key TEXT, field INTEGER, content BLOB, view BLOB,
    PRIMARY KEY (dataset_key, method_key, field)
);
"""
_JOB = "dataset_key, method_key, field"
_ONE = "dataset_key = ? AND method_key = ? AND field = ?"
_WITHIN = "dataset_key = ? AND method_key = ? AND field >= ? AND field < ?"


@dataclass(frozen=True)
class Home:
    """Where the rows of one method on one dataset are."""

    folder: Path
    dataset_key: str
    method_key: str
    chosen_keys: Mapping[int, str] = field(default_factory=dict)
    """For a tuned entry, the key of the setting that was chosen for each field."""
    shows_arrays: bool = True
    """False where the pictures that they make would give a secret truth away."""

    def kept(self, index: int, part: str = "content") -> bytes | None:
        """As `Journal.kept`, for the job on one field."""
        with reading(self.folder) as store:
            return store.kept(
                self.dataset_key, self.chosen_keys.get(index, self.method_key), index, part
            )


class Rows(NamedTuple):
    """The jobs of one method on a range of a dataset's fields."""

    dataset_key: str
    method_key: str
    fields: range

    def bounds(self) -> tuple[str, str, int, int]:
        """The values for `_WITHIN`."""
        return self.dataset_key, self.method_key, self.fields.start, self.fields.stop


class Journal:
    """An open journal."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection
        self._record_ids: dict[str, int] = {}

    def manifest(self) -> dict[str, Any] | None:
        """That of the latest run into this folder, if one has started."""
        row = self._connection.execute("SELECT json FROM manifest").fetchone()
        return None if row is None else json.loads(row[0])

    def set_manifest(self, manifest: dict[str, Any]) -> None:
        """Replace the manifest, which says which of the rows make up the run."""
        with self._connection:
            self._connection.execute("REPLACE INTO manifest VALUES (1, ?)", (json.dumps(manifest),))

    def add(self, outcomes: Iterable[Outcome]) -> None:
        """Store outcomes, and the controls of their fields, in one transaction."""
        jobs = []
        trails = []
        kept = []
        controls = {}
        with self._connection:
            for outcome in outcomes:
                job = _job_row(outcome)
                jobs.append(job)
                ids = ",".join(str(self._record_id(record)) for record in outcome.records)
                trails.append((*job[:3], ids, outcome.log, outcome.traceback))
                if outcome.kept or outcome.view:
                    kept.append((*job[:3], outcome.kept, outcome.view))
                for name, metrics in outcome.controls.items():
                    controls[outcome.dataset_key, outcome.index, name] = metrics
            control_rows = [(*key, json.dumps(metrics)) for key, metrics in controls.items()]
            self._connection.executemany("REPLACE INTO jobs VALUES (?,?,?,?,?,?,?,?,?,?,?)", jobs)
            self._connection.executemany("REPLACE INTO trails VALUES (?,?,?,?,?,?)", trails)
            self._connection.executemany(
                f"DELETE FROM kept WHERE {_ONE}", [job[:3] for job in jobs]
            )
            self._connection.executemany("REPLACE INTO kept VALUES (?,?,?,?,?)", kept)
            # Merged, as another run's jobs may have metrics that this one lacks.
            self._connection.executemany(
                "INSERT INTO controls VALUES (?,?,?,?) ON CONFLICT (dataset_key, field, name) "
                "DO UPDATE SET metrics = json_patch(metrics, excluded.metrics)",
                control_rows,
            )

    def discard(self, jobs: Iterable[tuple[str, str, int]]) -> None:
        """Delete the jobs of these dataset keys, method keys and fields."""
        listed = list(jobs)
        with self._connection:
            for table in ("jobs", "trails", "kept"):
                self._connection.executemany(f"DELETE FROM {table} WHERE {_ONE}", listed)

    def outcome(self, dataset_key: str, method_key: str, index: int) -> Outcome:
        """A finished job as it was added, but for its controls."""
        job = dataset_key, method_key, index
        query = f"SELECT * FROM jobs JOIN trails USING ({_JOB}) WHERE {_ONE}"
        row = self._connection.execute(query, job).fetchone()
        status, message, seconds, memory_mb, fingerprint, final, metrics, arrays = row[3:-3]
        ids, log, traceback = row[-3:]
        return Outcome(
            dataset_key=dataset_key,
            index=index,
            method_key=method_key,
            status=Status(status),
            message=message,
            seconds=seconds,
            memory_mb=memory_mb,
            fingerprint=fingerprint,
            metrics=json.loads(metrics),
            arrays=arrays,
            final=bool(final),
            records=tuple(self.record(int(number)) for number in ids.split(",")),
            log=log,
            traceback=traceback,
            kept=self.kept(*job),
            view=self.kept(*job, "view"),
        )

    def kept(
        self, dataset_key: str, method_key: str, index: int, part: str = "content"
    ) -> bytes | None:
        """What was kept of one job, if anything: its `content` or its `view`."""
        if self._format() < 4:
            return None
        query = f"SELECT {part} FROM kept WHERE {_ONE}"
        row = self._connection.execute(query, (dataset_key, method_key, index)).fetchone()
        return row and row[0]

    def answered(self, rows: Rows) -> dict[int, bool]:
        """For each field that was solved, whether its answer is kept."""
        query = (
            f"SELECT field, content IS NOT NULL FROM jobs LEFT JOIN kept USING ({_JOB}) "
            f"WHERE {_WITHIN} AND status = '{Status.OK}'"
        )
        return dict(self._connection.execute(query, rows.bounds()))

    def finished(self, rows: Rows) -> dict[tuple[int, ...], list[int]]:
        """The fields whose jobs may be reused, by the numbers of those jobs' records."""
        cursor = self._connection.execute(
            f"SELECT records, field FROM jobs JOIN trails USING ({_JOB}) "
            f"WHERE {_WITHIN} AND final AND records != ''",
            rows.bounds(),
        )
        by_text: dict[str, list[int]] = {}
        for ids, index in cursor:
            by_text.setdefault(ids, []).append(index)
        return {tuple(map(int, ids.split(","))): fields for ids, fields in by_text.items()}

    def record(self, number: int) -> str:
        """A record, as JSON."""
        query = "SELECT json FROM records WHERE id = ?"
        (text,) = self._connection.execute(query, (number,)).fetchone()
        return text

    def records_of(self, rows: Rows) -> set[int]:
        """The numbers of the records of these jobs, whether they finished or not."""
        query = f"SELECT DISTINCT records FROM trails WHERE {_WITHIN} AND records != ''"
        cursor = self._connection.execute(query, rows.bounds())
        return {int(number) for (ids,) in cursor for number in ids.split(",")}

    def logs(self, rows: Rows) -> Iterator[tuple[int, str, str]]:
        """The field, the output and the traceback of each job that left either."""
        if self._format() >= 3:
            yield from self._connection.execute(
                f"SELECT field, log, traceback FROM trails WHERE {_WITHIN} "
                "AND (log != '' OR traceback != '') ORDER BY field",
                rows.bounds(),
            ).fetchall()

    def controls(self, dataset_key: str, fields: range) -> sqlite3.Cursor | None:
        """The field, name and metrics of each control on some fields; None in format 1."""
        if self._format() < 2:
            return None
        return self._connection.execute(
            "SELECT field, name, metrics FROM controls "
            "WHERE dataset_key = ? AND field >= ? AND field < ?",
            (dataset_key, fields.start, fields.stop),
        )

    def arrays(self, home: Home, fields: range) -> dict[int, bytes]:
        """The npz files that the scoring kept, in order of their field."""
        found: dict[int, bytes] = {}
        for key in set(home.chosen_keys.values()) or {home.method_key}:
            rows = self.select("field, arrays", home.dataset_key, key, fields, "arrays IS NOT NULL")
            found |= {i: blob for i, blob in rows if home.chosen_keys.get(i, key) == key}
        return dict(sorted(found.items()))

    def select(
        self, columns: str, dataset_key: str, method_key: str, fields: range, condition: str = "1"
    ) -> sqlite3.Cursor:
        """Some columns of one method's rows on a range of a dataset's fields, in order."""
        return self._connection.execute(
            f"SELECT {columns} FROM jobs WHERE {_WITHIN} AND {condition} ORDER BY field",
            Rows(dataset_key, method_key, fields).bounds(),
        )

    def _format(self) -> int:
        (version,) = self._connection.execute("PRAGMA user_version").fetchone()
        return version

    def _record_id(self, record: str) -> int:
        if record not in self._record_ids:
            self._connection.execute("INSERT OR IGNORE INTO records (json) VALUES (?)", (record,))
            cursor = self._connection.execute("SELECT id FROM records WHERE json = ?", (record,))
            (self._record_ids[record],) = cursor.fetchone()
        return self._record_ids[record]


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
    with claiming(folder), _connected(folder) as connection:
        connection.executescript(f"BEGIN; {_SCHEMA} PRAGMA user_version = {FORMAT}; COMMIT;")
        yield Journal(connection)


@contextlib.contextmanager
def claiming(folder: Path) -> Iterator[None]:
    """Hold a folder for a run, unless that would cost a file of the user's."""
    adopt(folder)
    outputs.require_free(folder / name for name in _DERIVED)
    with outputs.holding(folder):
        outputs.start_record(folder, [])
        yield


def adopt(folder: Path) -> None:
    """List the files of a run that is older than the list of what skybench wrote."""
    if (folder / FILE_NAME).is_file():
        with _connected(folder):
            derived = [folder / name for name in _DERIVED]
            outputs.start_record(folder, [*derived, *folder.glob("extract-*.fits")])


def _job_row(outcome: Outcome) -> tuple[Any, ...]:
    return (
        outcome.dataset_key,
        outcome.method_key,
        outcome.index,
        outcome.status.value,
        outcome.message,
        outcome.seconds,
        outcome.memory_mb,
        outcome.fingerprint,
        outcome.final,
        json.dumps(outcome.metrics),
        outcome.arrays,
    )


@contextlib.contextmanager
def _connected(folder: Path) -> Iterator[sqlite3.Connection]:
    path = folder / FILE_NAME
    try:
        with contextlib.closing(sqlite3.connect(path, timeout=60)) as connection:
            (version,) = connection.execute("PRAGMA user_version").fetchone()
            if version > FORMAT:
                raise InputError(f"{path} has format {version}; upgrade skybench to read it")
            if not version and connection.execute("SELECT 1 FROM sqlite_master").fetchone():
                raise InputError(f"{path} is not skybench's journal; choose another folder")
            yield connection
    except sqlite3.DatabaseError as error:
        raise InputError(f"{path}: {error}") from None
