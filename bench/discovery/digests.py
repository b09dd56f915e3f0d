"""Which files make up a plugin's code, and their digest.

A result is reused only while this digest is unchanged, so it errs on the side of too many files.
"""

import ast
import contextlib
import hashlib
import os
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from importlib import resources
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path

_ENGINE = Path(str(resources.files("bench")))
_INSTALLED = {Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib")}


def locate(module: str, folder: Path | None = None) -> Path | None:
    """The file or folder of a module's top-level package, looking in `folder` first."""
    top = module.partition(".")[0]
    try:
        spec = (PathFinder.find_spec(top, [str(folder)]) if folder else None) or find_spec(top)
    except (ImportError, ValueError):
        return None
    if spec is not None and spec.submodule_search_locations:
        return Path(next(iter(spec.submodule_search_locations)))
    return Path(spec.origin) if spec is not None and spec.has_location and spec.origin else None


def source_files(root: Path, siblings: frozenset[str] = frozenset()) -> dict[str, Path]:
    """The files of a module or package and of the helpers it imports, by relative name.

    A helper is any module that is not an installed library, or that is one of `siblings`,
    the top-level modules of the same distribution.
    """
    files: dict[str, Path] = {}
    pending, seen = [root], {root, _ENGINE}
    while pending:
        unit = pending.pop()
        for path in _files_in(unit):
            files[path.relative_to(unit.parent).as_posix()] = path
            for name in _imports(path) - sys.stdlib_module_names:
                helper = locate(name, root.parent)
                if helper and helper not in seen and (name in siblings or not _installed(helper)):
                    seen.add(helper)
                    pending.append(helper)
    return dict(sorted(files.items()))


def digest(files: dict[str, Path]) -> str:
    """A digest of the files' names and contents."""
    total = hashlib.sha256()
    for name, path in files.items():
        with path.open("rb") as stream:
            total.update(name.encode() + hashlib.file_digest(stream, "sha256").digest())
    return total.hexdigest()[:24]


def engine_digest() -> str:
    """A digest of skybench's own code, which holds the scoring."""
    files = {path.relative_to(_ENGINE).as_posix(): path for path in sorted(_ENGINE.rglob("*.py"))}
    drop_stale_caches(files.values())
    return digest(files)


def drop_stale_caches(files: Iterable[Path]) -> None:
    """Delete compiled code that is older than the last edit of these files.

    Python misses an edit that keeps a file's size within the same second, and numba misses any
    edit to a function that a cached one calls from another file.
    """
    modules = [path for path in files if path.suffix == ".py"]
    edited = max((path.stat().st_ctime_ns for path in modules), default=0)
    for path in modules:
        for cached in (path.parent / "__pycache__").glob(f"{path.stem}.*"):
            with contextlib.suppress(OSError):
                if cached.stat().st_mtime_ns <= edited:
                    cached.unlink()


def _files_in(unit: Path) -> Iterator[Path]:
    if unit.is_file():
        yield unit
    for folder, subfolders, names in os.walk(unit):
        subfolders[:] = [name for name in subfolders if not name.startswith((".", "__pycache__"))]
        paths = (Path(folder, name) for name in names if not name.startswith("."))
        yield from filter(Path.is_file, paths)


def _installed(path: Path) -> bool:
    return not _INSTALLED.isdisjoint(path.parents) or path.parent.name.endswith("-packages")


def _imports(path: Path) -> set[str]:
    """The top-level names that a file imports anywhere, also through `import_module("name")`."""
    if path.suffix != ".py":
        return set()
    try:
        tree = ast.parse(path.read_bytes())
    except (SyntaxError, ValueError):
        return set()
    names: set[str] = set()
    for node in ast.walk(tree):
        match node:
            case ast.Import(names=aliases):
                names.update(alias.name for alias in aliases)
            case (
                ast.ImportFrom(module=str(name), level=0)
                | ast.Call(
                    func=ast.Attribute(attr="import_module")
                    | ast.Name(id="import_module" | "__import__"),
                    args=[ast.Constant(value=str(name)), *_],
                )
            ):
                names.add(name)
    return {name.partition(".")[0] for name in names} - {""}
