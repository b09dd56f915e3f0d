"""From an entry of code to a submission, like any other but for its measured times."""

import itertools
import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from astropy.io import fits

from bench.challenge.code.entry_file import CodeEntry
from bench.challenge.code.environment import Installer
from bench.challenge.code.sandbox import EntryFailure, Sandbox
from bench.challenge.code.visits import Visit, garbled
from bench.challenge.manifest import Manifest, dataset_of, read_public_beside, tracks_of
from bench.challenge.marking import ANSWERS_FILE
from bench.challenge.names import credits_of
from bench.challenge.submission import Fault, Submission, answer_hdus, primary_hdu
from bench.core.progress import NOTICES, Progress
from bench.discovery.entries import CREDITS
from bench.discovery.registry import Registry
from bench.io.scratch import scratch_folder
from bench.io.write import atomic
from bench.run.jobs import Budget
from bench.run.processes.serve import shortened
from bench.suites.field_files import read_field
from bench.tracks.protocol import Track

_FOLDERS = re.compile(r'(?<=File ")[^"]*/')
SETUP_GRACE_SECONDS = 60
"""To be built or imported, code has so much longer than for a problem."""
WARM_UP_GRACE_SECONDS = 10
"""For the imports that a method makes only when it is first used."""


@dataclass
class Ran:
    """What came of running an entry."""

    submission: Submission
    faults: list[Fault]
    about: dict[str, str]
    """What its classes say of their authors."""
    log: str


def run_entry(
    entry: CodeEntry,
    files: Path,
    private: Path,
    manifest: Manifest,
    registry: Registry,
    trust: bool,
    progress: Progress | None,
) -> Ran:
    """Install and run it, and write its answers, log and packages into the folder `files`.

    Raises `Unavailable` if there is no sandbox, unless the entry is trusted.
    """
    folder, public = read_public_beside(private, manifest)
    runner = _Runner(folder, public, manifest["rules"], registry, progress)
    with scratch_folder() as scratch:
        home, work = (Path(scratch, name).resolve() for name in ("home", "work"))
        home.mkdir()
        work.mkdir()
        runner.run(entry, Sandbox.find(home, private, trust=trust), work)
    hdus = [primary_hdu(manifest["id"], entry.entrant, entry.about), *runner.answers]
    fits.HDUList(hdus).writeto(files / ANSWERS_FILE, output_verify="silentfix")
    # It is sent to the team, who need not know where anything is kept.
    log = _FOLDERS.sub("", "\n".join(filter(str.strip, runner.log)))
    atomic.put(files / "log.txt", f"{log}\n")
    atomic.put(files / "packages.txt", "".join(f"{pin}\n" for pin in runner.packages))
    return Ran(
        Submission.open(files / ANSWERS_FILE, manifest),
        runner.faults,
        credits_of(runner.about),
        log,
    )


@dataclass
class _Runner:
    """Gives each method a process, and its track's problems one by one."""

    folder: Path
    public: Manifest
    rules: dict[str, Any]
    registry: Registry
    progress: Progress | None
    answers: list[fits.ImageHDU] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)
    about: dict[str, dict[str, str]] = field(default_factory=dict)
    log: list[str] = field(default_factory=list)
    packages: list[str] = field(default_factory=list)
    _entered: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        rules = self.rules
        self._solving = Budget(rules["timeout"], rules["memory"], threads=1)
        self._setting_up = replace(self._solving, seconds=rules["timeout"] + SETUP_GRACE_SECONDS)
        self._training = Budget(rules["training_timeout"], rules["training_memory"], threads=1)

    def run(self, entry: CodeEntry, bare: Sandbox, work: Path) -> None:
        """The first failure on a track ends that track."""
        plugins = {self.registry.tracks[name].plugin for name in tracks_of(self.public)}
        ours = {"skybench", *(plugin.distribution for plugin in plugins)} - {""}
        from_files = [plugin for plugin in plugins if not plugin.distribution]
        NOTICES.info("installing the entry's packages")
        installer = Installer(bare, work, self._setting_up.seconds, self.rules["memory"], self.log)
        try:
            sandbox, python = installer.install(entry, ours)
        except EntryFailure as failure:
            self.faults.append(Fault(None, shortened(str(failure))))
            return
        self.packages = installer.packages
        sandbox = sandbox.showing(file for plugin in from_files for file in plugin.files().values())
        for label in entry.methods:
            visit = Visit(sandbox, python, self.rules["memory"])
            track = None
            try:
                track, training_fields = self._load(visit, label, [p.location for p in from_files])
                self.answers += self._solve(visit, label, track, training_fields)
            except EntryFailure as failure:
                cause = f"{label} failed{'' if track else ' to load'}: {failure}"
                self.faults.append(Fault(track.name if track else None, shortened(cause)))
            finally:
                self.log.append(visit.close())

    def _load(self, visit: Visit, label: str, plugins: list[str]) -> tuple[Track, int]:
        """The method's track, and the number of fields that it trains on."""
        tracks = tracks_of(self.public)
        match visit.ask(self._setting_up, "load", label, tracks, plugins):
            case {"track": str(name), "training_fields": int(count), "about": dict(about)}:
                if name not in tracks:
                    raise EntryFailure(f"it is of the {name} track, which this challenge lacks")
                if name in self._entered:
                    raise EntryFailure(f"it is the entry's second method on the {name} track")
                self._entered.add(name)
                self.about[name] = {k: shortened(str(about[k])) for k in CREDITS if about.get(k)}
                return self.registry.track(name), max(count, 0)
        raise garbled()

    def _solve(
        self, visit: Visit, label: str, track: Track, training_fields: int
    ) -> list[fits.ImageHDU]:
        problems = [each for each in self.public["problems"] if each["track"] == track.name]
        hdus = []
        for dataset, own in itertools.groupby(problems, dataset_of):
            self._make_ready(visit, track, dataset, training_fields)
            for listed in own:
                problem = track.files.read_problem(self.folder / listed["file"])
                try:
                    answer, seconds = visit.solve(self._solving, problem, track.slots(problem))
                except EntryFailure as failure:
                    raise EntryFailure(f"on problem {listed['problem']}, {failure}") from None
                hdus += answer_hdus(answer, listed["problem"], label, seconds)
                if self.progress:
                    self.progress(listed["problem"] + 1, len(self.public["problems"]))
        return hdus

    def _make_ready(self, visit: Visit, track: Track, dataset: str, training_fields: int) -> None:
        """Train it, and warm it up on a problem of the same kind that is not scored."""
        practice = [self.folder / file for file in self.public.get("practice", {}).get(dataset, [])]
        if training_fields:
            if not practice:
                raise EntryFailure(f"it has to be trained, but {dataset} has no practice fields")
            fields = [read_field(track, file) for file in practice[:training_fields]]
            try:
                visit.ask(self._training, "train", fields)
            except EntryFailure as failure:
                raise EntryFailure(f"in training, {failure}") from None
        example = track.files.read_problem(practice[0]) if practice else track.example()
        first_use = replace(self._solving, seconds=self._solving.seconds + WARM_UP_GRACE_SECONDS)
        try:
            visit.ask(first_use, "warm_up", example)
        except EntryFailure as failure:
            raise EntryFailure(f"on the problem that warms it up, {failure}") from None
