"""`enter_challenge`: one entry, judged by the rules, scored, and written into the ledger."""

import contextlib
import shutil
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path

from bench.challenge import admission
from bench.challenge.code.entry_file import CodeEntry
from bench.challenge.code.running import run_entry
from bench.challenge.code.sandbox import Unavailable
from bench.challenge.judge import Judge
from bench.challenge.ledger import Entry, Fate, Kind, Ledger, open_ledger
from bench.challenge.manifest import Manifest, read_manifest
from bench.challenge.marking import ANSWERS_FILE, Marker, Marks
from bench.challenge.submission import Fault, Submission, require_modest_size
from bench.challenge.validating import checked, faults_of, is_code, ordinary_file
from bench.core.errors import InputError
from bench.core.progress import Progress
from bench.discovery.registry import Paths, discover
from bench.io.scratch import scratch_folder
from bench.run.processes.serve import shortened
from bench.suites.challenge_rules import moment


@dataclass(frozen=True)
class Receipt:
    """What became of an entry. All of it may be sent to the team: it has no final score.

    Parameters
    ----------
    number : int
        The entry's number in the ledger.
    team : str
        The team's name, as the entry spells it.
    received : datetime
        When it arrived, in UTC.
    outcome : str
        `accepted`, or else why not: `late`, `excess` (over the daily limit), `invalid`,
        `unrun` (code that this machine cannot fetch, or run safely) or `withdrawn`.
    notes : list of str
        Why it was refused; or the faults that cost it a track, and remarks on its scores.
    scores : dict of str to float
        Its public score on each track on which it counts; NaN where it solved no field.
    verified : bool
        Whether it is code that the organiser ran.
    left_today : int or None
        How many more entries the team has on that day; None if there is no limit.
    is_repeat : bool
        Whether it was in the ledger already, which is then left as it was.
    log : str
        What an entry of code printed, tracebacks included.
    """

    number: int
    team: str
    received: datetime
    outcome: str
    notes: list[str] = field(default_factory=list)
    scores: dict[str, float] = field(default_factory=dict)
    verified: bool = False
    left_today: int | None = None
    is_repeat: bool = False
    log: str = ""

    @property
    def accepted(self) -> bool:
        """Whether it stands."""
        return self.outcome == Fate.ACCEPTED


def enter_challenge(
    challenge: str | Path,
    file: str | Path,
    *,
    team: str | None = None,
    received: str | datetime | None = None,
    trust: bool = False,
    plugins: Paths = (),
    progress: Progress | None = None,
) -> Receipt:
    """Take one entry into a competition, if its rules allow, and score it.

    Any number of calls may run at once. One that is killed stores all of its entry or nothing, and
    can be repeated.

    Parameters
    ----------
    challenge : str or Path
        The folder that holds `public` and `private`.
    file : str or Path
        A submission in FITS; or an entry of code, whose name ends in `.toml`, and which is
        installed and run in a sandbox. An accepted entry is copied into the private folder.
    team : str, optional
        Whose it is. By default, the name in the file.
    received : str or datetime, optional
        When it arrived, with a time zone, as in `"2027-03-01T11:58:00Z"`. By default, now.
    trust : bool, optional
        Where bubblewrap cannot be had, whether to run an entry of code with all your own rights.
    plugins : iterable of str or Path, optional
        Plugin files to load beside the installed plugins, for the tracks and metrics in them.
    progress : callable, optional
        Called as `progress(done, total)` after each field.

    Returns
    -------
    Receipt
        Also for an entry that is refused.

    Raises
    ------
    InputError
        For what is no fault of the entrant's: the folder is no challenge, the file does not exist,
        a plugin is missing, the scoring has changed, or the index is out of reach. The ledger
        then holds nothing of the entry.
    """
    time = datetime.now(UTC) if received is None else moment(received, "`received`")
    private, manifest = read_manifest(challenge, "private")
    path = ordinary_file(file)
    with scratch_folder() as scratch, open_ledger(private, manifest) as ledger:
        files = Path(scratch, "kept")
        files.mkdir()
        given = _copied(path, files, private, manifest)
        name = given.entrant if team is None else shortened(team)
        kind = Kind.CODE if isinstance(given, CodeEntry) else Kind.ANSWERS
        entry = Entry(name, time, given.digest, kind, about=given.about)
        desk = _Desk(ledger, manifest, entry, is_timed=received is not None)
        faults = faults_of(given, name, manifest)
        if receipt := desk.turn_away(faults if any(f.track is None for f in faults) else []):
            return receipt

        registry = discover(plugins)
        with contextlib.closing(Judge(private, manifest, registry)) as judge:
            marker = Marker(private, manifest, registry, judge, ledger)
            log = ""
            if isinstance(given, CodeEntry):
                try:
                    ran = run_entry(given, files, private, manifest, registry, trust, progress)
                except Unavailable as error:
                    return desk.refuse(Fate.UNRUN, [error])
                submission, faults, log = ran.submission, ran.faults, ran.log
                desk.entry = replace(entry, about=ran.about | given.about)
                progress = None
            else:
                submission = given
            if not submission.whole_tracks():
                return replace(desk.refuse(Fate.INVALID, faults), log=log)
            marks = marker.mark(submission, progress)
            return replace(desk.accept(marker, marks, faults, files), log=log)


def _copied(path: Path, files: Path, private: Path, manifest: Manifest) -> Submission | CodeEntry:
    """The entry, read from a copy. So what is checked is what is scored, and what is kept."""
    if is_code(path):
        return CodeEntry.read(path, manifest).copied(files, private)
    try:
        require_modest_size(path.stat().st_size, manifest["problems"])
    except InputError as error:
        return Submission(path, manifest["problems"], faults=[Fault(None, str(error))])
    return checked(Path(shutil.copyfile(path, files / ANSWERS_FILE)), manifest)


@dataclass
class _Desk:
    """Decides on one entry. The rules are applied again at the end, for those stored since."""

    ledger: Ledger
    manifest: Manifest
    entry: Entry
    is_timed: bool

    def turn_away(self, faults: Sequence[Fault]) -> Receipt | None:
        """The receipt of an entry that need not be scored, which any of these faults makes so."""
        with self.ledger.transaction():
            receipt = self._by_the_rules()
        return receipt or (self.refuse(Fate.INVALID, faults) if faults else None)

    def refuse(self, outcome: Fate, causes: Sequence[object]) -> Receipt:
        """Record that it is not accepted."""
        with self.ledger.transaction():
            refused = replace(self.entry, outcome=outcome, message=_lines(causes))
            return self._by_the_rules() or self._stored(refused)

    def accept(self, marker: Marker, marks: Marks, faults: Sequence[Fault], files: Path) -> Receipt:
        """Record it with its results."""
        with self.ledger.transaction():
            if receipt := self._by_the_rules():
                return receipt
            history = self.ledger.entries(self.entry.team)
            overtaken = admission.later_entry(self.entry, history, self.manifest["rules"])
            entry = replace(self.entry, message=_lines([*faults, *marks.remarks, *overtaken]))
            return self._receipt(replace(entry, number=marker.store(entry, marks, files)))

    def _by_the_rules(self) -> Receipt | None:
        history = self.ledger.entries(self.entry.team)
        history = [entry for entry in history if entry.kind != Kind.BASELINE]
        if earlier := admission.earlier_self(self.entry, history, is_timed=self.is_timed):
            return replace(self._receipt(earlier), is_repeat=True)
        if refused := admission.refused_by_rules(self.entry, history, self.manifest["rules"]):
            return self._stored(refused)
        return None

    def _stored(self, refused: Entry) -> Receipt:
        return self._receipt(replace(refused, number=self.ledger.add(refused)))

    def _receipt(self, entry: Entry) -> Receipt:
        assert entry.number is not None
        scores = self.ledger.scores(entry).values()
        history = self.ledger.entries(entry.team)
        return Receipt(
            number=entry.number,
            team=entry.team,
            received=entry.received,
            outcome=entry.outcome.value,
            notes=entry.message.splitlines(),
            scores={
                each.track: float("nan" if each.score is None else each.score) for each in scores
            },
            verified=entry.kind == Kind.CODE and entry.was_accepted,
            left_today=admission.left_on_its_day(entry, history, self.manifest["rules"]),
        )


def _lines(causes: Sequence[object]) -> str:
    return "\n".join(map(str, causes))
