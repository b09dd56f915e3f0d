"""`new_plugin`: an installable package with a small method that already works."""

import re
from importlib import resources
from pathlib import Path

import jinja2

from bench.core.errors import InputError
from bench.discovery.registry import discover
from bench.io import atomic
from bench.scaffold import origin
from bench.tracks import get_track

_VALID_NAME = re.compile(r"[A-Za-z][A-Za-z0-9]*([-_][A-Za-z0-9]+)*")


def new_plugin(name: str, track: str, parent: str | Path = ".") -> Path:
    """Start a plugin: an installable package with a working method, a test and a CI workflow.

    Parameters
    ----------
    name : str
        The name of the folder and of the method: letters, digits, `-` and `_`, a letter first.
    track : {"psf", "shear", "grid"}
        The track for which the method is written.
    parent : str or Path, optional
        The folder in which to make it. By default, the current one.

    Returns
    -------
    Path
        The new folder, `parent/name`.

    Raises
    ------
    InputError
        If the track is unknown, the name is invalid or is that of an installed method, or the
        folder exists.
    """
    hook = get_track(track).hook
    folder = Path(parent, name)
    _require_free(name, folder)
    words = re.split("[-_]", name.lower())
    module = "_".join(["skybench", *words])
    class_name = "".join(word.capitalize() for word in words) + "Method"
    environment = _environment(track, name=name, hook=hook, module=module, class_name=class_name)
    paths_by_template = {
        "pyproject.toml.j2": "pyproject.toml",
        "README.md.j2": "README.md",
        "module.py.j2": f"{module}/__init__.py",
        "test.py.j2": "tests/test_conformance.py",
        "workflow.yml.j2": ".github/workflows/ci.yml",
    }
    for template, path in paths_by_template.items():
        text = environment.get_template(template).render()
        atomic.put(folder / path, text)
    atomic.put(folder / origin.REQUIREMENT_FILE, f"{origin.requirement()}\n")
    return folder


def _require_free(name: str, folder: Path) -> None:
    """Refuse a name that no package can have, or that a folder or a method has already."""
    if not _VALID_NAME.fullmatch(name):
        raise InputError(
            f"{name!r} cannot name a package: use letters, digits, - and _, a letter first"
        )
    if folder.exists():
        raise InputError(f"{folder} already exists")
    if taken := discover().methods.get(name):
        raise InputError(f"the method name {name} is taken by {taken.plugin}")


def _environment(track: str, **names: str) -> jinja2.Environment:
    """The templates, which all know the track, the names and the track's starter method."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__name__),
        keep_trailing_newline=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.globals.update(names, track=track)
    starter_file = resources.files(f"bench.tracks.{track}") / "starter.py.j2"
    starter = environment.from_string(starter_file.read_text())
    environment.globals["starter"] = starter.render()
    return environment
