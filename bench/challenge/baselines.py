"""The methods that the organiser runs, to be shown beside the teams."""

from datetime import UTC, datetime
from pathlib import Path

from astropy.io import fits

from bench.challenge.ledger import Entry, Kind, Ledger
from bench.challenge.manifest import Manifest
from bench.challenge.marking import ANSWERS_FILE, Marker
from bench.challenge.names import credits_of, team_key, without_folders
from bench.challenge.solver import Solver
from bench.challenge.submission import Submission, primary_hdu
from bench.core.errors import InputError
from bench.core.progress import NOTICES
from bench.discovery.registry import Registry
from bench.io.scratch import scratch_folder
from bench.run.jobs import Budget
from bench.suites.method_tables import method_specs
from bench.suites.specs import MethodSpec, Suite


def specs_of(suite: Suite, registry: Registry) -> list[MethodSpec]:
    """Those that a suite names. Each must be of one of its tracks."""
    if not suite.challenge.baselines:
        return []
    tracks = list(dict.fromkeys(dataset.entry.track for dataset in suite.datasets))
    items = list(suite.challenge.baselines)
    specs = method_specs(items, registry, "challenge.baselines", tracks=tracks)
    for spec in specs:
        if spec.entry.track not in tracks:
            raise InputError(
                f"the baseline {spec.label} is of the {spec.entry.track} track, for which the "
                "suite lacks a dataset or a method of its own"
            )
    if len({team_key(without_folders(spec.label)) for spec in specs}) < len(specs):
        raise InputError("the baselines' names must differ in more than their case and folders")
    return specs


def enter(
    specs: list[MethodSpec],
    folder: Path,
    public: Manifest,
    registry: Registry,
    marker: Marker,
    ledger: Ledger,
) -> None:
    """Run each as an entrant would, under the limits of the rules, and store its results."""
    rules = public["rules"]
    budget = Budget(rules["timeout"], rules["memory"], threads=1)
    training = Budget(rules["training_timeout"], rules["training_memory"], threads=1)
    for number, (spec, name) in enumerate(zip(specs, rules["baselines"], strict=True), 1):
        NOTICES.info(f"running the baseline {name}")
        problems = [each for each in public["problems"] if each["track"] == spec.entry.track]
        solver = Solver(folder, {spec.entry.track: spec}, registry, budget)
        solver.train(problems, public["practice"], training)
        answers = solver.solve_all(problems, None)
        if solver.failures:
            raise InputError(f"the baseline {name} cannot solve {min(solver.failures)}")
        about = credits_of({spec.entry.track: spec.entry.facts.about})
        with scratch_folder() as scratch:
            file = Path(scratch, ANSWERS_FILE)
            hdus = [primary_hdu(public["id"], name, about), *answers]
            fits.HDUList(hdus).writeto(file, output_verify="silentfix")
            submission = Submission.open(file, public)
            marks = marker.mark(submission)
            now = datetime.now(UTC)
            entry = Entry(name, now, submission.digest, Kind.BASELINE, about=about, number=-number)
            with ledger.transaction():
                marker.store(entry, marks, file.parent)
