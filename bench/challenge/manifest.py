"""`challenge.json`, which lists a challenge's problems in its public and its private folder."""

import copy
import json
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

from bench.core.errors import InputError
from bench.io.decoding import read_text
from bench.io.write import atomic
from bench.suites.challenge_rules import Rules
from bench.suites.loading import TRAINING_PATIENCE
from bench.tracks import built_in_track
from bench.tracks.answers import Slot

FORMAT = 1
"""Of the public folder and of submissions."""
PRIVATE_FORMAT = 3
"""Format 2 lacks the rules, and 1 also the floor's answers."""
FILE_NAME = "challenge.json"
PUBLIC = "public"
FINAL = "final"
SPLITS = (PUBLIC, FINAL)
"""The two leaderboards. Each field is on one of them."""
Manifest = dict[str, Any]


def read_manifest(folder: str | Path, side: str) -> tuple[Path, Manifest]:
    """The `public` or `private` folder, which may be given by its parent, and its manifest."""
    folder = Path(folder)
    if (folder / side / FILE_NAME).is_file():
        folder = folder / side
    path = folder / FILE_NAME
    if not path.is_file():
        raise InputError(f"{folder} is not a challenge's {side} folder: it has no {FILE_NAME}")
    try:
        manifest = json.loads(read_text(path))
        version = manifest["format"]
        found_side = manifest["side"]
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged: {error}") from None
    if version > (PRIVATE_FORMAT if found_side == "private" else FORMAT):
        raise InputError(f"{folder} has format {version}; upgrade skybench to read it")
    if found_side != side:
        raise InputError(
            f"{folder} is the challenge's {found_side} folder, but this takes the {side} one"
        )
    if "rules" not in manifest:
        _migrate(manifest)
    return folder, manifest


def read_public_beside(private: Path, manifest: Manifest) -> tuple[Path, Manifest]:
    """The public folder that belongs to a private one, and its manifest."""
    folder, public = read_manifest(private.resolve().with_name("public"), "public")
    if public["id"] != manifest["id"]:
        raise InputError(f"{folder} and {private} are of different challenges")
    return folder, public


def write_manifest(folder: Path, manifest: Manifest) -> None:
    """Write the manifest of a public or a private folder."""
    atomic.put(folder / FILE_NAME, json.dumps(manifest, indent=1) + "\n")


def tracks_of(manifest: Manifest) -> list[str]:
    """The names of its tracks."""
    return list(dict.fromkeys(problem["track"] for problem in manifest["problems"]))


def dataset_of(problem: dict[str, Any]) -> str:
    """The name of its dataset's folder."""
    return Path(problem["file"]).parent.name


def listed_slots(slots: dict[str, Slot]) -> dict[str, Any]:
    """The arrays of an answer, as a manifest lists them."""
    listed = {}
    for name, slot in slots.items():
        own = {"shape": list(slot.shape or (1,)), "required": slot.required}
        own |= {"blanks": slot.blanks, "signed": slot.signed}
        listed[name.upper()] = own | {"unless": slot.unless.upper()} if slot.unless else own
    return listed


def slots_of(problem: dict[str, Any]) -> dict[str, Slot]:
    """The arrays of an answer, under their names in a submission."""
    return {
        name: Slot(**listed | {"shape": tuple(listed["shape"])})
        for name, listed in problem["answer"].items()
    }


def fields_of_split(manifest: Manifest, split: str) -> Iterator[dict[str, Any]]:
    """The fields of one leaderboard, as the private manifest lists them."""
    for listed in manifest["fields"]:
        is_public = listed["field"] < manifest["public_fields"][listed["dataset"]]
        if is_public == (split == PUBLIC):
            yield listed


def run_of_split(manifest: Manifest, split: str) -> dict[str, Any]:
    """The manifest of a run on one leaderboard's fields, without anything that is secret."""
    run = copy.deepcopy(manifest["run"])
    suite = run["suite"]
    suite["title"] = f"{manifest['title']}: {split} leaderboard"
    suite["reference"] = {}
    suite["claims"] = []
    for dataset in suite["datasets"]:
        border = manifest["public_fields"][dataset["label"]]
        indices = range(border) if split == PUBLIC else range(border, dataset["fields"])
        dataset["first"] = indices.start
        dataset["fields"] = len(indices)
        dataset["key"] = f"{manifest['id']} {dataset['label']}"
        dataset["parameters"] = {}
        dataset["ladder"] = ""
    return run


def _migrate(manifest: Manifest) -> None:
    """Add what earlier releases did not store: the rules, and what values an answer may hold."""
    manifest["rules"] = asdict(Rules())
    if run := manifest.get("run"):
        manifest["rules"] |= {
            "timeout": run["timeout_seconds"],
            "memory": run["memory_bytes"],
            "training_timeout": TRAINING_PATIENCE * run["timeout_seconds"],
            "training_memory": run["memory_bytes"],
        }
    tracks = filter(None, map(built_in_track, tracks_of(manifest)))
    usual = {track.name: listed_slots(track.slots(track.example())) for track in tracks}
    for problem in manifest["problems"]:
        for name, listed in problem["answer"].items():
            known = usual.get(problem["track"], {}).get(name, {})
            listed |= {key: known[key] for key in ("blanks", "signed") if key in known}
