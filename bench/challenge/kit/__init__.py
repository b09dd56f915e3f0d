"""What a public folder holds beside its fields: a guide, the rules, and an entry to start from."""

import json
import re
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2

from bench.challenge import rulebook
from bench.challenge.manifest import Manifest, tracks_of
from bench.discovery.registry import Registry
from bench.discovery.track_classes import hook_of
from bench.io.write import atomic
from bench.suites.specs import Suite

_PACKAGE = "kit/my-entry"
_TEMPLATES = {
    "README.md": "README.md.j2",
    "kit/ENTRY.toml": "ENTRY.toml.j2",
    "kit/by_hand.py": "by_hand.py.j2",
    f"{_PACKAGE}/pyproject.toml": "pyproject.toml.j2",
}
_PRACTICE_TEMPLATES = {"kit/practice.py": "practice.py.j2", "kit/practice.toml": "practice.toml.j2"}


def write(public: Path, manifest: Manifest, suite: Suite, registry: Registry) -> None:
    """Write them all, for the challenge of this public manifest."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__name__),
        keep_trailing_newline=True,
        trim_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters["quoted"] = lambda text: json.dumps(text, ensure_ascii=False)
    tracks = [_starter(name, registry, environment) for name in tracks_of(manifest)]
    track_of = {Path(each["file"]).parent.name: each["track"] for each in manifest["problems"]}
    plugins = [registry.tracks[track["name"]].plugin for track in tracks]
    plugins += [registry.metrics[suite.rank_by].plugin] if suite.rank_by in registry.metrics else []
    values = {
        "title": manifest["title"],
        "description": suite.description,
        "rank_by": suite.rank_by,
        "tracks": tracks,
        "practice": {folder: track_of[folder] for folder in manifest["practice"]},
        "plugin_files": sorted({str(each) for each in plugins if not each.distribution}),
        "packages": sorted({each.distribution for each in plugins} - {"", "skybench"}),
    }
    templates = _TEMPLATES | (_PRACTICE_TEMPLATES if manifest["practice"] else {})
    files = {path: environment.get_template(t).render(values) for path, t in templates.items()}
    files[f"{_PACKAGE}/my_entry/__init__.py"] = ""
    for track in tracks:
        module = environment.get_template("module.py.j2").render(track=track)
        files[f"{_PACKAGE}/my_entry/{track['module']}.py"] = module

    rules = rulebook.sections(manifest["rules"], manifest["scoring"])
    files["RULES.md"] = f"# The rules of {manifest['title']}\n\n{rulebook.as_markdown(rules)}"
    general = resources.files("bench.challenge").joinpath("format.md").read_text("utf-8")
    own = [registry.track(track["name"]).text("format.md") or "" for track in tracks]
    scoring = rulebook.as_markdown({rulebook.SCORING: rules[rulebook.SCORING]})
    files["FORMAT.md"] = "\n".join([general, *own, scoring])
    for path, text in files.items():
        atomic.put(public / path, text)


def _starter(name: str, registry: Registry, environment: jinja2.Environment) -> dict[str, Any]:
    """A track's method to start from, as `bench new` writes it, and its names."""
    entry = registry.tracks[name]
    words = re.findall(r"[a-z0-9]+", name.lower())
    class_name = "My" + "".join(map(str.capitalize, words))
    template = environment.from_string(registry.track(name).text("starters/method.py.j2") or "")
    return {
        "name": name,
        "method": "-".join(["my", *words]),
        "module": "_".join(["my", *words]),
        "class_name": class_name,
        "hook": hook_of(entry),
        "is_blank": entry.plugin.distribution != "skybench",
        "code": template.render(class_name=class_name, verbs=entry.facts.verbs[0]),
    }
