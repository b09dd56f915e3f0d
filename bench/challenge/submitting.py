"""`submit_to_challenge`: run methods on a challenge's public folder, and write one file."""

import contextlib
import itertools
import queue
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from bench.challenge.manifest import FORMAT, read_manifest
from bench.core.consent import consenting
from bench.core.cores import available_cores
from bench.core.errors import InputError, Skip, warn
from bench.core.progress import Progress
from bench.core.units import parse_bytes
from bench.discovery.entries import CREDITS
from bench.discovery.registry import Paths, Registry, discover
from bench.io import outputs, provenance
from bench.io.headers import header_text
from bench.io.writers import write_fits
from bench.run import training
from bench.run.hosts import Hosts, Trail
from bench.run.jobs import Budget, JobFailure, Recipe
from bench.run.parcel import Parcel
from bench.run.recipes import recipe_of
from bench.run.solving import Solution
from bench.suites.field_files import read_field
from bench.suites.loading import TRAINING_PATIENCE
from bench.suites.method_tables import method_specs
from bench.suites.specs import MethodSpec
from bench.tracks.protocol import Field

# Problems are read a batch at a time: enough to keep the cores busy, and few enough to hold.
_BATCH_PROBLEMS_PER_CORE = 4
_LONGEST_CREDIT = 500


@consenting
def submit_to_challenge(
    public: str | Path,
    methods: Sequence[str],
    out: str | Path,
    *,
    name: str | None = None,
    plugins: Paths = (),
    timeout: float = 600.0,
    memory: str = "4GB",
    training_timeout: float | None = None,
    training_memory: str | None = None,
    progress: Progress | None = None,
    overwrite: bool = False,
) -> list[str]:
    """Solve a challenge's problems, and write the answers as one file to hand in.

    Parameters
    ----------
    public : str or Path
        The challenge's public folder, or the folder that holds it.
    methods : sequence of str
        One method for each track entered, as `NAME` or `NAME:key=value,...`. A track that is left
        out is warned of, and the entry is not ranked there.
    out : str or Path
        The submission, whose name must end in `.fits`.
    name : str, optional
        The entrant's name on the leaderboard. By default, the methods' labels joined by `+`.
    plugins : iterable of str or Path, optional
        Plugin files to load beside the installed plugins.
    timeout : float, optional
        The time limit of each problem, in seconds.
    memory : str, optional
        The memory limit of each problem, with its unit, as in `"500MB"`.
    training_timeout, training_memory : float and str, optional
        The same for a method's training on one dataset's practice fields. By default ten times a
        problem's time, and a problem's memory.
    progress : callable, optional
        Called as `progress(done, total)` with counts of problems.
    overwrite : bool, optional
        Whether a file that is no earlier result of skybench's may be replaced.

    Returns
    -------
    list of str
        A line for each problem that went unsolved, with its file and the cause. The submission is
        written even so, but ranks last unless this list is empty.

    Raises
    ------
    InputError
        If `public` is not a challenge's public folder, two methods are of one track, or a method's
        track is not in the challenge.
    """
    folder, manifest = read_manifest(public, "public")
    if not Path(out).name.lower().endswith(".fits"):
        raise InputError("a submission is an uncompressed FITS file, so --out must end in .fits")
    outputs.require_free([Path(out)], (folder / each["file"] for each in manifest["problems"]))
    registry = discover(plugins)
    budget = Budget(seconds=timeout, memory_bytes=parse_bytes(memory, "--memory"), threads=1)
    training_budget = Budget(
        seconds=training_timeout or TRAINING_PATIENCE * timeout,
        memory_bytes=parse_bytes(training_memory or memory, "--training-memory"),
        threads=1,
    )
    tracks = sorted({problem["track"] for problem in manifest["problems"]})
    specs = method_specs(list(methods), registry, "the submission", tracks=tracks)
    by_track = _methods_by_track(specs, manifest)
    problems = [problem for problem in manifest["problems"] if problem["track"] in by_track]

    entrant = name or "+".join(spec.label for spec in specs)
    cards = {"FORMAT": FORMAT, "CHALLENG": manifest["id"], "ENTRANT": header_text(entrant)}
    cards |= _credits(specs)
    primary = fits.PrimaryHDU(header=fits.Header(cards | {"CREATOR": provenance.creator()}))
    solver = _Solver(folder, by_track, registry, budget)
    solver.train(problems, manifest.get("practice", {}), training_budget)
    answers = solver.solve_all(problems, progress)
    write_fits(Path(out), [primary, *answers])
    return sorted(solver.failures)


def _credits(specs: list[MethodSpec]) -> dict[str, str]:
    """The header's cards that say whose the methods are."""
    cards = {}
    for key in CREDITS:
        if texts := dict.fromkeys(
            filter(None, (spec.entry.facts.about.get(key) for spec in specs))
        ):
            cards[key.upper()] = header_text("; ".join(texts))[:_LONGEST_CREDIT]
    return cards


def _methods_by_track(specs: list[MethodSpec], manifest: dict[str, Any]) -> dict[str, MethodSpec]:
    by_track = {spec.entry.track: spec for spec in specs}
    tracks = {problem["track"] for problem in manifest["problems"]}
    if len(by_track) < len(specs) or not by_track.keys() <= tracks:
        valid = ", ".join(sorted(tracks))
        raise InputError(f"give at most one method for each of the tracks: {valid}")
    left_out = ", ".join(sorted(tracks - by_track.keys()))
    if left_out:
        warn(f"no method was given for {left_out}, so the entry is not ranked there")
    return by_track


class _Solver:
    """Solves problems on all cores, and notes why any went unsolved."""

    def __init__(
        self, folder: Path, by_track: dict[str, MethodSpec], registry: Registry, budget: Budget
    ) -> None:
        self.failures: list[str] = []
        self._folder = folder
        self._by_track = by_track
        self._tracks = {name: registry.track(name) for name in by_track}
        self._registry = registry
        self._budget = budget
        self._recipes: dict[str, Recipe | JobFailure] = {}
        """For each dataset's folder, the method as it was trained, or why it could not be."""
        self._free: queue.SimpleQueue[Hosts] = queue.SimpleQueue()

    def train(
        self, problems: list[dict[str, Any]], practice: dict[str, list[str]], budget: Budget
    ) -> None:
        """Make each method ready. One with `train` is given each dataset's practice fields."""
        for dataset, name in {_dataset_of(each): each["track"] for each in problems}.items():
            recipe = self._recipes[dataset] = recipe_of(self._by_track[name], self._registry)
            if recipe.training_fields:
                fields = self._practice_fields(name, practice.get(dataset, []))
                wanted = itertools.islice(fields, recipe.training_fields)
                try:
                    trained = training.train(recipe, self._tracks[name], wanted, budget, Trail())
                    self._recipes[dataset] = replace(recipe, trained=trained)
                except JobFailure as failure:
                    self._recipes[dataset] = failure

    def solve_all(
        self, problems: list[dict[str, Any]], progress: Progress | None
    ) -> list[fits.ImageHDU]:
        """The arrays of all answers, in the problems' order."""
        cores = available_cores()
        batch_size = _BATCH_PROBLEMS_PER_CORE * cores
        hdus = []
        with self._threads_with_hosts(cores) as threads:
            for start in range(0, len(problems), batch_size):
                batch = problems[start : start + batch_size]
                parcels = list(map(self._parcel, batch))
                for answer in threads.map(self._solve, batch, parcels):
                    hdus += answer
                if progress:
                    progress(start + len(batch), len(problems))
        return hdus

    def _practice_fields(self, track: str, files: list[str]) -> Iterator[Field]:
        if not files:
            raise Skip("the challenge has no practice fields of this dataset")
        for file in files:
            yield read_field(self._tracks[track], self._folder / file)

    def _parcel(self, problem: dict[str, Any]) -> Parcel:
        return Parcel(self._tracks[problem["track"]].read_problem(self._folder / problem["file"]))

    @contextlib.contextmanager
    def _threads_with_hosts(self, count: int) -> Iterator[ThreadPoolExecutor]:
        """On the way out the hosts close first, so that no thread is waited for in mid-job."""
        with contextlib.ExitStack() as stack:
            threads = stack.enter_context(ThreadPoolExecutor(count))
            for _ in range(count):
                hosts = stack.enter_context(contextlib.closing(Hosts()))
                self._free.put(hosts)
            yield threads

    def _solve(self, problem: dict[str, Any], parcel: Parcel) -> list[fits.ImageHDU]:
        spec = self._by_track[problem["track"]]
        hosts = self._free.get()
        try:
            recipe = self._recipes[_dataset_of(problem)]
            if isinstance(recipe, JobFailure):
                raise recipe
            solution = hosts.solve(recipe, parcel, self._budget, Trail())
        except JobFailure as failure:
            self.failures.append(f"{problem['file']}: {failure.status}: {failure.message}")
            return []
        finally:
            self._free.put(hosts)
            parcel.close()
        return _answer_hdus(solution, problem["problem"], spec.label)


def _dataset_of(problem: dict[str, Any]) -> str:
    """The name of its dataset's folder."""
    return Path(problem["file"]).parent.name


def _answer_hdus(solution: Solution, problem_number: int, method: str) -> list[fits.ImageHDU]:
    cards = {"PROBLEM": problem_number, "METHOD": header_text(method), "SECONDS": solution.seconds}
    return [
        fits.ImageHDU(np.atleast_1d(array), fits.Header(cards), name.upper())
        for name, array in solution.answer.items()
    ]
