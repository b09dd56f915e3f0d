"""Which files make up a module's code: its package, and the local helpers that it imports.

Results and compiled code are reused only while these are unchanged, so it errs on the side of too
many files.
"""

import ast
import functools
import os
import sys
import sysconfig
from collections.abc import Iterator
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path

ENGINE = Path(__file__).parents[1]
"""The folder of the package `bench`."""
_INSTALLED = {Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib")}
_REMEMBERED_FILES = 1024


def locate(module: str, folder: Path | None = None) -> Path | None:
    """The file or folder of a module's top-level package, looking in `folder` first."""
    top = top_level(module)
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
    seen = {root, ENGINE}
    while pending:
        unit = pending.pop()
        for path in files_in(unit):
            relative_name = path.relative_to(unit.parent).as_posix()
            files[relative_name] = path
            for helper in _helpers(path, root.parent, siblings):
                if helper not in seen:
                    seen.add(helper)
                    pending.append(helper)
    return dict(sorted(files.items()))


def files_in(unit: Path) -> Iterator[Path]:
    """A file itself, or all files below a folder but the hidden ones and Python's caches."""
    if unit.is_file():
        yield unit
    for folder, subfolders, names in os.walk(unit):
        subfolders[:] = filter(is_content, subfolders)
        paths = (Path(folder, name) for name in filter(is_content, names))
        yield from filter(Path.is_file, paths)


def is_content(name: str) -> bool:
    """Whether a folder's entry is neither hidden nor Python's cache."""
    return not name.startswith((".", "__pycache__"))


def is_installed(path: Path) -> bool:
    """Whether it lies in the standard library or among the installed packages."""
    return any(map(is_site, path.parents)) or not _INSTALLED.isdisjoint(path.parents)


def is_site(folder: Path) -> bool:
    """Whether packages are installed into this very folder."""
    return folder.name in ("site-packages", "dist-packages")


def imported_by(path: Path) -> frozenset[str]:
    """The top-level modules, outside the standard library, that a file imports anywhere."""
    if path.suffix != ".py":
        return frozenset()
    return _imports(path.read_bytes()) - sys.stdlib_module_names


def absolute(path: str | Path) -> Path:
    """A path from the root and without `..`, in which links stay as they are."""
    return Path(os.path.abspath(path))  # noqa: PTH100


def top_level(module: str) -> str:
    """The first part of a dotted name."""
    top, _, _ = module.partition(".")
    return top


def _helpers(path: Path, folder: Path, siblings: frozenset[str]) -> Iterator[Path]:
    """The modules and packages that a file imports and that count as its own code."""
    for name in imported_by(path):
        helper = locate(name, folder)
        if helper and (name in siblings or not is_installed(helper)):
            yield helper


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
    return frozenset(top_level(name) for name in names) - {""}


def _is_importer(function: ast.expr) -> bool:
    match function:
        case ast.Attribute(attr="import_module") | ast.Name(id="import_module" | "__import__"):
            return True
    return False
