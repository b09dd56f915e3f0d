"""Which files make up a plugin's code, and their digest.

A result is reused only while this digest is unchanged, so it errs on the side of too many files.
"""

import ast
import contextlib
import functools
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
_DIGEST_CHARACTERS = 24
_REMEMBERED_FILES = 1024


def locate(module: str, folder: Path | None = None) -> Path | None:
    """The file or folder of a module's top-level package, looking in `folder` first."""
    top = _top_level(module)
    try:
        spec = PathFinder.find_spec(top, [str(folder)]) if folder else None
        if spec is None:
            spec = find_spec(top)
    except (ImportError, ValueError):
        return None
    if spec is None:
        return None
    if spec.submodule_search_locations:
        first_folder, *_ = spec.submodule_search_locations
        return Path(first_folder)
    if spec.has_location and spec.origin:
        return Path(spec.origin)
    return None


def source_files(root: Path, siblings: frozenset[str] = frozenset()) -> dict[str, Path]:
    """The files of a module or package and of the helpers it imports, by relative name.

    A helper is any module that is not an installed library, or that is one of `siblings`,
    the top-level modules of the same distribution.
    """
    files: dict[str, Path] = {}
    pending = [root]
    seen = {root, _ENGINE}
    while pending:
        unit = pending.pop()
        for path in _files_in(unit):
            relative_name = path.relative_to(unit.parent).as_posix()
            files[relative_name] = path
            for helper in _helpers(path, root.parent, siblings):
                if helper not in seen:
                    seen.add(helper)
                    pending.append(helper)
    return dict(sorted(files.items()))


def digest(files: dict[str, Path]) -> str:
    """A digest of the files' names and contents."""
    total = hashlib.sha256()
    for name, path in files.items():
        with path.open("rb") as stream:
            content = hashlib.file_digest(stream, "sha256")
        total.update(name.encode() + content.digest())
    return total.hexdigest()[:_DIGEST_CHARACTERS]


def engine_digest() -> str:
    """A digest of skybench's own code, which holds the scoring."""
    modules = sorted(_ENGINE.rglob("*.py"))
    files = {path.relative_to(_ENGINE).as_posix(): path for path in modules}
    drop_stale_caches(files.values())
    return digest(files)


def drop_stale_caches(files: Iterable[Path]) -> None:
    """Delete compiled code that is older than the last edit of these files.

    Python misses an edit that keeps a file's size within the same second, and numba misses any
    edit to a function that a cached one calls from another file.
    """
    modules = [path for path in files if path.suffix == ".py"]
    edited_ns = max((path.stat().st_ctime_ns for path in modules), default=0)
    for path in modules:
        cache = path.parent / "__pycache__"
        for cached in cache.glob(f"{path.stem}.*"):
            with contextlib.suppress(OSError):
                if cached.stat().st_mtime_ns <= edited_ns:
                    cached.unlink()


def _files_in(unit: Path) -> Iterator[Path]:
    if unit.is_file():
        yield unit
    for folder, subfolders, names in os.walk(unit):
        subfolders[:] = [name for name in subfolders if not name.startswith((".", "__pycache__"))]
        paths = (Path(folder, name) for name in names if not name.startswith("."))
        yield from filter(Path.is_file, paths)


def _helpers(path: Path, folder: Path, siblings: frozenset[str]) -> Iterator[Path]:
    """The modules and packages that a file imports and that count as its own code."""
    if path.suffix != ".py":
        return
    for name in _imports(path.read_bytes()) - sys.stdlib_module_names:
        helper = locate(name, folder)
        if helper and (name in siblings or not _installed(helper)):
            yield helper


def _installed(path: Path) -> bool:
    return not _INSTALLED.isdisjoint(path.parents) or path.parent.name.endswith("-packages")


@functools.lru_cache(maxsize=_REMEMBERED_FILES)
def _imports(source: bytes) -> frozenset[str]:
    """The top-level names that a file imports anywhere, also through `import_module("name")`."""
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):
        return frozenset()
    names: set[str] = set()
    for node in ast.walk(tree):
        match node:
            case ast.Import(names=aliases):
                names.update(alias.name for alias in aliases)
            case ast.ImportFrom(module=str(name), level=0):
                names.add(name)
            case ast.Call(func=function, args=[ast.Constant(value=str(name)), *_]):
                if _is_importer(function):
                    names.add(name)
    return frozenset(_top_level(name) for name in names) - {""}


def _is_importer(function: ast.expr) -> bool:
    match function:
        case ast.Attribute(attr="import_module") | ast.Name(id="import_module" | "__import__"):
            return True
    return False


def _top_level(module: str) -> str:
    top, _, _ = module.partition(".")
    return top
