"""`submit_to_challenge`: run methods on a challenge's public folder, and write one file."""

import contextlib
import queue
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from astropy.io import fits

from bench.challenge.manifest import FORMAT, read_manifest
from bench.core.errors import InputError, warn
from bench.core.progress import Progress
from bench.core.units import parse_bytes
from bench.discovery.registry import Paths, discover
from bench.io.headers import header_text
from bench.io.writers import write_fits
from bench.run.hosts import Hosts
from bench.run.jobs import Budget, JobFailure
from bench.run.local import available_cores
from bench.run.parcel import Parcel
from bench.run.plan import recipe_of
from bench.suites.loading import method_specs
from bench.tracks import get_track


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
) -> list[str]:
    """Solve the problems with one method for each track entered. Returns why any went unsolved."""
    folder, manifest = read_manifest(public, "public")
    if not Path(out).name.lower().endswith(".fits"):
        raise InputError("a submission is an uncompressed FITS file, so --out must end in .fits")
    registry, budget = discover(plugins), Budget(timeout, parse_bytes(memory, "--memory"), 1)
    specs = method_specs(list(methods), registry, "the submission")
    chosen = {spec.entry.track: spec for spec in specs}
    tracks = {problem["track"] for problem in manifest["problems"]}
    if len(chosen) < len(specs) or not chosen.keys() <= tracks:
        raise InputError(
            f"give at most one method for each of the tracks: {', '.join(sorted(tracks))}"
        )
    if absent := tracks - chosen.keys():
        warn(
            f"no method was given for {', '.join(sorted(absent))}, so the entry is not ranked there"
        )
    problems = [problem for problem in manifest["problems"] if problem["track"] in chosen]
    pool = [Hosts() for _ in range(available_cores())]
    free: queue.SimpleQueue[Hosts] = queue.SimpleQueue()
    failures = []

    def solve(problem: dict[str, Any], parcel: Parcel) -> list[fits.ImageHDU]:
        spec, hosts = chosen[problem["track"]], free.get()
        try:
            solution = hosts.solve(problem["track"], recipe_of(spec, registry), parcel, budget)
        except JobFailure as failure:
            failures.append(f"{problem['file']}: {failure.status}: {failure.message}")
            return []
        finally:
            free.put(hosts)
            parcel.close()
        cards = {
            "PROBLEM": problem["problem"],
            "METHOD": header_text(spec.label),
            "SECONDS": solution.seconds,
        }
        return [
            fits.ImageHDU(array, fits.Header(cards), key.upper())
            for key, array in solution.answer.items()
        ]

    entrant = header_text(name or "+".join(spec.label for spec in specs))
    hdus = [
        fits.PrimaryHDU(
            header=fits.Header({"FORMAT": FORMAT, "CHALLENG": manifest["id"], "ENTRANT": entrant})
        )
    ]
    with contextlib.ExitStack() as stack:
        threads = stack.enter_context(ThreadPoolExecutor(len(pool)))
        for hosts in pool:
            free.put(stack.enter_context(contextlib.closing(hosts)))
        for start in range(0, len(problems), 4 * len(pool)):
            batch = problems[start : start + 4 * len(pool)]
            parcels = [
                Parcel(get_track(p["track"]).read_problem(folder / p["file"])) for p in batch
            ]
            hdus += [hdu for solved in threads.map(solve, batch, parcels) for hdu in solved]
            if progress:
                progress(start + len(batch), len(problems))
    write_fits(Path(out), hdus)
    return sorted(failures)
