"""`submit_to_challenge`: run methods on a challenge's public folder, and write one file."""

from collections.abc import Sequence
from pathlib import Path

from bench.challenge.manifest import read_manifest, tracks_of
from bench.challenge.names import credits_of, without_folders
from bench.challenge.solver import Solver
from bench.challenge.submission import primary_hdu
from bench.core.consent import consenting
from bench.core.errors import InputError, warn
from bench.core.progress import Progress
from bench.core.units import parse_bytes
from bench.discovery.registry import Paths, discover
from bench.io.write import outputs
from bench.io.write.writers import write_fits
from bench.run.jobs import Budget
from bench.suites.loading import TRAINING_PATIENCE
from bench.suites.method_tables import method_specs
from bench.suites.specs import MethodSpec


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
        written even so, but an unsolved problem costs it that track.

    Raises
    ------
    InputError
        If `public` is not a challenge's public folder, two methods are of one track, or a method's
        track is not in the challenge.
    """
    folder, manifest = read_manifest(public, "public")
    if not Path(out).name.lower().endswith(".fits"):
        raise InputError("a submission is an uncompressed FITS file, so `out` must end in .fits")
    outputs.require_free([Path(out)], (folder / each["file"] for each in manifest["problems"]))
    registry = discover(plugins)
    budget = Budget(seconds=timeout, memory_bytes=parse_bytes(memory, "`memory`"), threads=1)
    training_budget = Budget(
        seconds=training_timeout or TRAINING_PATIENCE * timeout,
        memory_bytes=parse_bytes(training_memory or memory, "`training_memory`"),
        threads=1,
    )
    tracks = sorted(tracks_of(manifest))
    specs = method_specs(list(methods), registry, "the submission", tracks=tracks)
    by_track = _methods_by_track(specs, tracks)
    problems = [problem for problem in manifest["problems"] if problem["track"] in by_track]

    entrant = name or "+".join(without_folders(spec.label) for spec in specs)
    solver = Solver(folder, by_track, registry, budget)
    solver.train(problems, manifest.get("practice", {}), training_budget)
    answers = solver.solve_all(problems, progress)
    about = credits_of({spec.entry.track: spec.entry.facts.about for spec in specs})
    write_fits(Path(out), [primary_hdu(manifest["id"], entrant, about), *answers])
    return sorted(solver.failures)


def _methods_by_track(specs: list[MethodSpec], tracks: list[str]) -> dict[str, MethodSpec]:
    by_track = {spec.entry.track: spec for spec in specs}
    if len(by_track) < len(specs) or not by_track.keys() <= set(tracks):
        raise InputError(f"give at most one method for each of the tracks: {', '.join(tracks)}")
    if left_out := ", ".join(track for track in tracks if track not in by_track):
        warn(f"no method was given for {left_out}, so the entry is not ranked there")
    return by_track
