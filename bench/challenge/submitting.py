"""`submit_to_challenge`: run methods on a challenge's public folder, and write one file."""

import contextlib
import queue
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from astropy.io import fits

from bench.challenge.manifest import FORMAT, read_manifest
from bench.core.consent import consenting
from bench.core.cores import available_cores
from bench.core.errors import InputError, warn
from bench.core.progress import Progress
from bench.core.units import parse_bytes
from bench.discovery.registry import Paths, Registry, discover
from bench.io import outputs, provenance
from bench.io.headers import header_text
from bench.io.writers import write_fits
from bench.run.hosts import Hosts, Trail
from bench.run.jobs import Budget, JobFailure
from bench.run.parcel import Parcel
from bench.run.plan import recipe_of
from bench.run.solving import Solution
from bench.suites.method_tables import method_specs
from bench.suites.specs import MethodSpec
from bench.tracks import get_track

# Problems are read a batch at a time: enough to keep the cores busy, and few enough to hold.
_BATCH_PROBLEMS_PER_CORE = 4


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
    tracks = sorted({problem["track"] for problem in manifest["problems"]})
    specs = method_specs(list(methods), registry, "the submission", tracks=tracks)
    by_track = _methods_by_track(specs, manifest)
    problems = [problem for problem in manifest["problems"] if problem["track"] in by_track]

    entrant = name or "+".join(spec.label for spec in specs)
    cards = {"FORMAT": FORMAT, "CHALLENG": manifest["id"], "ENTRANT": header_text(entrant)}
    primary = fits.PrimaryHDU(header=fits.Header(cards | {"CREATOR": provenance.creator()}))
    solver = _Solver(by_track, registry, budget)
    answers = solver.solve_all(folder, problems, progress)
    write_fits(Path(out), [primary, *answers])
    return sorted(solver.failures)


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

    def __init__(self, by_track: dict[str, MethodSpec], registry: Registry, budget: Budget) -> None:
        self.failures: list[str] = []
        self._by_track = by_track
        self._registry = registry
        self._budget = budget
        self._free: queue.SimpleQueue[Hosts] = queue.SimpleQueue()

    def solve_all(
        self, folder: Path, problems: list[dict[str, Any]], progress: Progress | None
    ) -> list[fits.ImageHDU]:
        """The arrays of all answers, in the problems' order."""
        cores = available_cores()
        batch_size = _BATCH_PROBLEMS_PER_CORE * cores
        hdus = []
        with self._threads_with_hosts(cores) as threads:
            for start in range(0, len(problems), batch_size):
                batch = problems[start : start + batch_size]
                parcels = [_read_parcel(folder, problem) for problem in batch]
                for answer in threads.map(self._solve, batch, parcels):
                    hdus += answer
                if progress:
                    progress(start + len(batch), len(problems))
        return hdus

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
            recipe = recipe_of(spec, self._registry)
            solution = hosts.solve(problem["track"], recipe, parcel, self._budget, Trail())
        except JobFailure as failure:
            self.failures.append(f"{problem['file']}: {failure.status}: {failure.message}")
            return []
        finally:
            self._free.put(hosts)
            parcel.close()
        return _answer_hdus(solution, problem["problem"], spec.label)


def _read_parcel(folder: Path, problem: dict[str, Any]) -> Parcel:
    track = get_track(problem["track"])
    return Parcel(track.read_problem(folder / problem["file"]))


def _answer_hdus(solution: Solution, problem_number: int, method: str) -> list[fits.ImageHDU]:
    cards = {"PROBLEM": problem_number, "METHOD": header_text(method), "SECONDS": solution.seconds}
    return [
        fits.ImageHDU(array, fits.Header(cards), name.upper())
        for name, array in solution.answer.items()
    ]
