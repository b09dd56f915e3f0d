"""`create_challenge`: a public folder of problems and rules, and a private one of truth."""

import contextlib
import re
import secrets
import shutil
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from astropy.io import fits

from bench.challenge import baselines, kit, records
from bench.challenge.admission import spelled
from bench.challenge.judge import Judge
from bench.challenge.ledger import LEDGER_FILE, open_ledger
from bench.challenge.manifest import (
    FILE_NAME,
    FORMAT,
    PRIVATE_FORMAT,
    Manifest,
    listed_slots,
    write_manifest,
)
from bench.challenge.marking import Marker
from bench.challenge.names import without_folders
from bench.challenge.rulebook import scoring_of
from bench.core.errors import InputError, warn
from bench.core.progress import Progress
from bench.discovery.registry import Paths, Registry, discover
from bench.io.write import atomic, outputs
from bench.run.plan import Plan
from bench.run.provenance import describe_run
from bench.suites.loading import load_suite
from bench.suites.seeds import secret_seed
from bench.suites.simulation import SuiteField, each_field, each_spare_field
from bench.suites.specs import MethodSpec, Suite
from bench.suites.training_fields import mark_of
from bench.tracks import controls
from bench.tracks.protocol import MAIN

_ID_BYTES = 16
_OWNER_ONLY = 0o700
_FIELD_FILE = r"(problems|practice|truth)/[^/]+/\d{4,}(-[^/]+)?\.(fits|npz)"
_LATER_FILE = (
    r"ledger\.sqlite(-journal)?|entries/baseline-\d+/answers\.fits"
    r"|(README|RULES|FORMAT)\.md|kit/.+|challenge\.json"
)
"""Written once the ledger exists. Without that, such a file is someone's own."""
_HALF_WRITTEN = re.compile(r"(?<![^/])\.\d+\.")


def create_challenge(
    suite: str | Path,
    out: str | Path,
    *,
    fields: int | None = None,
    public_share: float = 0.4,
    practice: int | None = None,
    plugins: Paths = (),
    progress: Progress | None = None,
) -> tuple[Path, Path]:
    """Write a blind challenge, whose fields come from a new secret seed.

    Parameters
    ----------
    suite : str or Path
        A registered suite's name, or a TOML file. Its methods only choose the tracks. Its table
        `challenge` has the rules, which are frozen now, and the baselines, which are run now.
    out : str or Path
        The folder that gets `public` and `private`.
    fields : int, optional
        So many fields of each dataset, 2 or more, in place of the suite's.
    public_share : float, optional
        The share of each dataset's fields, between 0 and 1, that makes the public leaderboard.
        They are its first fields; the rest make the final one. Each gets at least one.
    practice : int, optional
        So many fields of each dataset are published with their truth, for entrants to try their
        methods and to train them. By default as many as the challenge has, or as the suite's
        methods train on if that is more.
    plugins : iterable of str or Path, optional
        Plugin files to load beside the installed plugins.
    progress : callable, optional
        Called as `progress(done, total)` after each field.

    Returns
    -------
    public : Path
        The folder to publish: the problems and the practice fields as FITS, the rules, and a
        starting kit.
    private : Path
        The folder to keep, which holds the truth, the seed and the ledger of entries.

    Raises
    ------
    InputError
        If `out` already holds a finished challenge or other files of its names, or a dataset has
        fewer than two fields or has fields that give away each other's truth, or a
        baseline fails.
    """
    public = Path(out, "public")
    private = Path(out, "private")
    if not 0 < public_share < 1:
        raise InputError("the public share must be between 0 and 1")
    if practice is not None and practice < 0:
        raise InputError(f"the practice fields must be 0 or more, not {practice}")
    registry = discover(plugins)
    resolved = load_suite(suite, registry, seed=secret_seed(), fields=fields)
    _require_fit_for_challenge(resolved)

    with outputs.holding(Path(out)):
        _clear_unfinished(public, private)
        _write_challenge(resolved, registry, public, private, public_share, practice, progress)
    return public, private


def _clear_unfinished(public: Path, private: Path) -> None:
    """Delete what an interrupted call has left. The manifests are written last."""
    folders = public, private
    own = f"{_FIELD_FILE}|{_LATER_FILE}" if (private / LEDGER_FILE).exists() else _FIELD_FILE
    for folder in folders:
        if (folder / FILE_NAME).exists():
            raise InputError(f"{folder} already holds a challenge, which would be lost")
        for path in folder.rglob("*"):
            name = _HALF_WRITTEN.sub("", path.relative_to(folder).as_posix())
            if not (path.is_dir() or re.fullmatch(own, name)):
                raise InputError(f"{path} is in the way; choose another `out`")
    for folder in filter(Path.exists, folders):
        shutil.rmtree(folder)


def _write_challenge(
    suite: Suite,
    registry: Registry,
    public: Path,
    private: Path,
    public_share: float,
    practice: int | None,
    progress: Progress | None,
) -> None:
    methods = baselines.specs_of(suite, registry)
    private.mkdir(mode=_OWNER_ONLY)
    seen: dict[str | None, str] = {}
    problems, truths = _write_fields(suite, public, private, seen, progress)
    practised = _write_practice(suite, methods, public, practice, seen)
    run = describe_run(Plan(suite, registry), registry, workers=0)
    # The leaderboards are described from this, and they are published.
    run["seed"] = None
    shared = {
        "id": secrets.token_hex(_ID_BYTES),
        "title": suite.title,
        "rules": _frozen_rules(suite, methods),
        "problems": problems,
    }
    secret = {
        "seed": str(suite.seed),
        "public_fields": _public_field_counts(suite, public_share),
        "run": run,
        "fields": truths,
    }
    kept: Manifest = {"format": PRIVATE_FORMAT, "side": "private", **shared, **secret}
    published: Manifest = {"format": FORMAT, "side": "public", **shared, "practice": practised}
    with (
        open_ledger(private, kept, new=True) as ledger,
        contextlib.closing(Judge(private, kept, registry)) as judge,
    ):
        marker = Marker(private, kept, registry, judge, ledger)
        baselines.enter(methods, public, published, registry, marker, ledger)
        published["scoring"] = scoring_of(kept, ledger.controls())
    kit.write(public, published, suite, registry)
    write_manifest(private, kept)
    write_manifest(public, published)


def _frozen_rules(suite: Suite, methods: list[MethodSpec]) -> dict[str, Any]:
    """As plain values. The limits are in seconds and bytes."""
    rules = suite.challenge
    return {
        "deadline": rules.deadline and rules.deadline.isoformat(),
        "per_day": rules.per_day,
        "counts": rules.counts,
        "baselines": [without_folders(method.label) for method in methods],
        "timeout": suite.timeout_seconds,
        "memory": suite.memory_bytes,
        "training_timeout": suite.training_timeout_seconds,
        "training_memory": suite.training_memory_bytes,
    }


def _require_fit_for_challenge(suite: Suite) -> None:
    for dataset in suite.datasets:
        if not dataset.is_blind:
            raise InputError(f"the fields of {dataset.label} give away each other's truth")
        metric = dataset.track.metrics.get(suite.rank_by or "")
        if metric and metric.on_trust:
            raise InputError(
                f"{suite.rank_by} cannot rank a challenge, as it rests on further problems, which "
                "a challenge does not pose"
            )
        if without_folders(dataset.label) != dataset.label:
            raise InputError(f"{dataset.label} would publish a path; give that dataset a label")
        if dataset.fields < 2:
            raise InputError(f"{dataset.label} needs at least 2 fields: a public and a final one")
    deadline = suite.challenge.deadline
    if deadline and deadline < datetime.now(UTC):
        warn(f"the deadline, {spelled(deadline)}, has passed already")


def _write_fields(
    suite: Suite,
    public: Path,
    private: Path,
    seen: dict[str | None, str],
    progress: Progress | None,
) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    """Write every problem and every truth, and return the manifest's lists of the two."""
    problems: list[dict[str, Any]] = []
    truths = []
    for made in each_field(suite, progress):
        track = made.dataset.track
        _require_unseen(made, seen)
        seen[mark_of(track, made.field)] = made.dataset.label
        number = len(problems)
        problems.append({"problem": number, **_write_problem(public, made)})
        truths.append({**_write_truth(private, made), "problems": {MAIN: number}})
    return problems, truths


def _write_practice(
    suite: Suite,
    also_trained: list[MethodSpec],
    public: Path,
    asked: int | None,
    seen: dict[str | None, str],
) -> dict[str, list[str]]:
    """Write the practice fields with their truth, and return the problems' files by folder."""
    if asked == 0:
        return {}
    counts = {}
    for dataset in suite.datasets:
        own = [m for m in (*suite.methods, *also_trained) if m.entry.track == dataset.entry.track]
        counts[dataset.label] = asked or max([dataset.fields, *(m.training_fields for m in own)])
    files: dict[str, list[str]] = {}
    for made in each_spare_field(suite, counts):
        _require_unseen(made, seen)
        track = made.dataset.track
        file = f"practice/{made.stem}.fits"
        _write_hdus(public / file, made, track.files.problem_hdus(made.field.problem))
        _write_hdus(
            public / f"practice/{made.stem}-truth.fits", made, track.files.truth_hdus(*made.field)
        )
        files.setdefault(Path(made.stem).parent.name, []).append(file)
    return files


def _require_unseen(made: SuiteField, seen: dict[str | None, str]) -> None:
    """`seen` has the dataset of each truth that the challenge must keep."""
    mark = mark_of(made.dataset.track, made.field)
    if mark and mark in seen:
        raise InputError(
            f"a field of {made.dataset.label} has the same truth as one of {seen[mark]}, and "
            "would give it away"
        )


def _write_hdus(path: Path, made: SuiteField, hdus: list[Any]) -> None:
    with atomic.replacing(path) as scratch:
        whole = fits.HDUList([made.primary_hdu(), *hdus])
        whole.writeto(scratch, overwrite=True, output_verify="silentfix")


def _write_problem(public: Path, made: SuiteField) -> dict[str, Any]:
    """Write a field's problem, and return what the manifest says of it."""
    track = made.dataset.track
    file = f"problems/{made.stem}.fits"
    _write_hdus(public / file, made, track.files.problem_hdus(made.field.problem))
    slots = listed_slots(track.slots(made.field.problem))
    return {"track": track.name, "file": file, "answer": slots}


def _write_truth(private: Path, made: SuiteField) -> dict[str, Any]:
    """Write a field with its truth and its floor, and return what the manifest says of it."""
    file = f"truth/{made.stem}.npz"
    records.write(private / file, tuple(made.field))
    listed = {"dataset": made.dataset.label, "field": made.index, "file": file}
    track = made.dataset.track
    if best := controls.best_answer(track, made.maker, made.field, made.index, made.seed):
        floor_file = f"truth/{made.stem}-floor.npz"
        records.write(private / floor_file, best)
        listed["floor"] = floor_file
    return listed


def _public_field_counts(suite: Suite, public_share: float) -> dict[str, int]:
    """How many of each dataset's fields are public, leaving at least one to either split."""
    counts = {}
    for dataset in suite.datasets:
        wanted = max(round(public_share * dataset.fields), 1)
        counts[dataset.label] = min(wanted, dataset.fields - 1)
    return counts
