"""`new_plugin`: an installable package with a method, metric, dataset or track that works."""

import re
from pathlib import Path

import jinja2

from bench.core.errors import InputError, unknown
from bench.discovery.admission import require_free_column
from bench.discovery.registry import Registry, discover
from bench.discovery.track_classes import hook_of
from bench.io.write import atomic
from bench.scaffold import origin

KINDS = ("method", "metric", "dataset", "track")
_VALID_NAME = re.compile(r"[A-Za-z][A-Za-z0-9]*([-_][A-Za-z0-9]+)*")


def new_plugin(
    name: str, track: str | None = None, parent: str | Path = ".", *, kind: str = "method"
) -> Path:
    """Start a plugin: an installable package that works, with a test and a CI workflow.

    Parameters
    ----------
    name : str
        The name of the folder and of what it offers: letters, digits, `-` and `_`, a letter first.
    track : str, optional
        The track for which a method, a metric or a dataset is written.
    parent : str or Path, optional
        The folder in which to make it. By default, the current one.
    kind : {"method", "metric", "dataset", "track"}, optional
        What it offers. A track comes with a dataset, a suite and two methods.

    Returns
    -------
    Path
        The new folder, `parent/name`.

    Raises
    ------
    InputError
        If the track is unknown or missing, the name is invalid or taken, or the folder exists.
    """
    if kind not in KINDS:
        raise unknown("kind", kind, KINDS)
    registry = discover()
    if (track is None) != (kind == "track"):
        valid = ", ".join(registry.tracks)
        cause = f"needs `track`: {valid}" if track is None else "takes no `track`, as it is one"
        raise InputError(f"a {kind} {cause}")
    folder = Path(parent, name)
    _require_free(name, kind, folder, registry)
    environment = _environment(name, kind, track, registry)
    module = environment.globals["module"]
    paths_by_template = {
        "pyproject.toml.j2": "pyproject.toml",
        "README.md.j2": "README.md",
        "gitignore.j2": ".gitignore",
        "track.py.j2" if kind == "track" else "module.py.j2": f"{module}/__init__.py",
        "test.py.j2": "tests/test_conformance.py",
        "workflow.yml.j2": ".github/workflows/ci.yml",
    }
    if kind in ("dataset", "track"):
        paths_by_template["suite.toml.j2"] = f"{module}/suite.toml"
    for template, path in paths_by_template.items():
        atomic.put(folder / path, environment.get_template(template).render())
    atomic.put(folder / origin.REQUIREMENT_FILE, f"{origin.requirement()}\n")
    return folder


def _require_free(name: str, kind: str, folder: Path, registry: Registry) -> None:
    """Refuse a name that no package can have, or that a folder or an installed plugin has."""
    if not _VALID_NAME.fullmatch(name):
        raise InputError(
            f"{name!r} cannot name a package: use letters, digits, - and _, a letter first"
        )
    if folder.exists():
        raise InputError(f"{folder} already exists")
    tables = {
        "method": [registry.methods],
        "metric": [registry.metrics],
        "dataset": [registry.datasets, registry.suites],
        "track": [registry.tracks, registry.datasets, registry.suites],
    }
    for table in tables[kind]:
        if name in table:
            raise InputError(f"the name {name} is taken by {table[name].plugin}")


def _environment(name: str, kind: str, track: str | None, registry: Registry) -> jinja2.Environment:
    """The templates, which all know the names and the track's starter of that kind."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__name__),
        keep_trailing_newline=True,
        trim_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    words = re.split("[-_]", name.lower())
    environment.globals.update(
        name=name,
        kind=kind,
        track=track or name,
        module="_".join(["skybench", *words]),
        class_name="".join(word.capitalize() for word in [*words, kind]),
    )
    if track is None:
        return environment
    own = registry.track(track)
    if kind == "metric":
        require_free_column(name, own)
    starter = own.text(f"starters/{kind}.py.j2")
    if starter is None:
        raise InputError(f"the {track} track has no {kind} to start from; copy one of its plugin's")
    entry = registry.tracks[track]
    rivals = [each for each in registry.methods.values() if each.track == track]
    environment.globals.update(
        hook=hook_of(entry) if kind == "method" else f"bench_{kind}s",
        is_in_demo=entry.plugin.distribution == "skybench",
        verbs=entry.facts.verbs[0],
        rival=next((each.name for each in rivals if "unavailable" not in each.facts.members), ""),
    )
    environment.globals["starter"] = environment.from_string(starter).render()
    return environment
