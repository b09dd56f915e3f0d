"""`new_plugin`: an installable package with a small method that already works."""

import re
from importlib import resources
from pathlib import Path

import jinja2

from bench.core.errors import InputError
from bench.discovery.registry import discover
from bench.io.writers import write_bytes
from bench.tracks import get_track


def new_plugin(name: str, track: str, parent: str | Path = ".") -> Path:
    """Write the folder `parent/name`, whose method is called `name`, and return it."""
    hook, folder = get_track(track).hook, Path(parent, name)
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9]*([-_][A-Za-z0-9]+)*", name):
        raise InputError(
            f"{name!r} cannot name a package: use letters, digits, - and _, a letter first"
        )
    if folder.exists():
        raise InputError(f"{folder} already exists")
    if taken := discover().methods.get(name):
        raise InputError(f"the method name {name} is taken by {taken.plugin}")
    words = re.split("[-_]", name.lower())
    module = "_".join(["skybench", *words])
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__name__),
        keep_trailing_newline=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.globals |= {"name": name, "track": track, "hook": hook, "module": module}
    environment.globals["class_name"] = "".join(map(str.capitalize, words)) + "Method"
    starter = (resources.files(f"bench.tracks.{track}") / "starter.py.j2").read_text()
    environment.globals["starter"] = environment.from_string(starter).render()
    for template, path in {
        "pyproject.toml": "pyproject.toml",
        "README.md": "README.md",
        "module.py": f"{module}/__init__.py",
        "test.py": "tests/test_conformance.py",
        "workflow.yml": ".github/workflows/ci.yml",
    }.items():
        write_bytes(folder / path, environment.get_template(f"{template}.j2").render())
    return folder
