"""`create_challenge`: a public folder of problems, and a private one of truth."""

import json
import secrets
from importlib import resources
from pathlib import Path
from typing import Any

from bench.challenge import records
from bench.challenge.manifest import FILE_NAME, FORMAT
from bench.core.errors import InputError
from bench.core.progress import Progress
from bench.discovery.registry import Paths, discover
from bench.io.writers import write_bytes, write_fits
from bench.run.plan import Plan
from bench.run.provenance import describe_run
from bench.suites.loading import load_suite
from bench.suites.simulation import each_field, field_header
from bench.tracks import get_track
from bench.tracks.protocol import MAIN


def create_challenge(
    suite: str | Path,
    out: str | Path,
    *,
    fields: int | None = None,
    public_share: float = 0.4,
    plugins: Paths = (),
    progress: Progress | None = None,
) -> tuple[Path, Path]:
    """Write `out/public` and `out/private` from a new secret seed, and return them.

    The first `public_share` of each dataset's fields make the public leaderboard, and the rest
    the final one.
    """
    public, private = Path(out, "public"), Path(out, "private")
    if not 0 < public_share < 1:
        raise InputError("the public share must be between 0 and 1")
    if public.exists() or private.exists():
        raise InputError(f"{out} already holds a challenge, whose truth would be lost")
    registry, seed = discover(plugins), secrets.randbits(128)
    resolved = load_suite(suite, registry, seed=seed, fields=fields)
    for dataset in resolved.datasets:
        if not getattr(dataset.entry.value, "blind", True):
            raise InputError(f"the fields of {dataset.label} give away each other's truth")
        if dataset.fields < 2:
            raise InputError(f"{dataset.label} needs at least 2 fields: a public and a final one")
    private.mkdir(parents=True, mode=0o700)
    shared = {"format": FORMAT, "id": secrets.token_hex(16), "title": resolved.title}
    problems: list[dict[str, Any]] = []
    truths = []
    for dataset, index, stem, field in each_field(resolved, progress):
        track, numbers = get_track(dataset.entry.track), {}
        for name, problem in track.problems(field, blind=True).items():
            numbers[name], file = (
                len(problems),
                f"problems/{stem}{'' if name == MAIN else f'-{name}'}.fits",
            )
            write_fits(public / file, [field_header(dataset, index), *track.problem_hdus(problem)])
            slots = {
                k.upper(): {"shape": s.shape, "required": s.required}
                for k, s in track.slots(problem).items()
            }
            problems.append(
                {"problem": numbers[name], "track": track.name, "file": file, "answer": slots}
            )
        records.write_field(private / f"truth/{stem}.npz", field)
        truths.append(
            {
                "dataset": dataset.label,
                "field": index,
                "file": f"truth/{stem}.npz",
                "problems": numbers,
            }
        )

    splits = {
        d.label: min(max(round(public_share * d.fields), 1), d.fields - 1)
        for d in resolved.datasets
    }
    run = describe_run(Plan(resolved, registry), registry, workers=0) | {"seed": None}
    secret = {"seed": str(seed), "public_fields": splits, "run": run, "fields": truths}
    tracks = dict.fromkeys(problem["track"] for problem in problems)
    pages = [
        resources.files(name) / "format.md"
        for name in (__package__, *(f"bench.tracks.{t}" for t in tracks))
    ]
    write_bytes(public / "FORMAT.md", "\n".join(page.read_text("utf-8") for page in pages))
    for folder, more in ((private, secret), (public, {})):
        manifest = shared | {"side": folder.name, **more, "problems": problems}
        write_bytes(folder / FILE_NAME, json.dumps(manifest, indent=1) + "\n")
    return public, private
