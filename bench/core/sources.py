"""Which files make up a module's code: its package, and the local helpers that it imports.

Results and compiled code are reused only while these are unchanged, so it errs on the side of too
many files.
"""

import ast
import contextlib
import functools
import os
import re
import sys
import sysconfig
from collections.abc import Iterator
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path

from bench.core.syntax import parsed

ENGINE = Path(__file__).parents[1]
"""The folder of the package `bench`."""
_INSTALLED = {Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib")}
_REMEMBERED_FILES = 1024
_DEFINITION = re.compile(rb"\n\n\n(?:def|class|@)")
_IMPORTERS = ("import_module", "__import__")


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
        paths = list(files_in(unit))
        files |= {path.relative_to(unit.parent).as_posix(): path for path in paths}
        names = frozenset().union(*map(imported_by, paths))
        helpers = set(_helpers(names, root.parent, siblings)) - seen
        seen |= helpers
        pending += sorted(helpers)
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


def _helpers(names: frozenset[str], folder: Path, siblings: frozenset[str]) -> Iterator[Path]:
    """Those of some imported modules and packages that count as the importer's own code."""
    for name in names:
        helper = locate(name, folder)
        if helper and (name in siblings or not is_installed(helper)):
            yield helper


@functools.lru_cache(maxsize=_REMEMBERED_FILES)
def _imports(source: bytes) -> frozenset[str]:
    """The top-level names that a file imports anywhere, also through `import_module("name")`."""
    # Parsing all would double a command's start, so it stops at the definition after the last one.
    end = _DEFINITION.search(source, max(source.rfind(b"import"), 0))
    has_calls = any(name.encode() in source for name in _IMPORTERS)
    for text in (source[: end.start() if end else None], source):
        with contextlib.suppress(SyntaxError, ValueError):
            return frozenset(map(top_level, _imported_in(parsed(text), has_calls)))
    return frozenset()


def _imported_in(tree: ast.AST, has_calls: bool) -> Iterator[str]:
    """Expressions, which are most of a tree, are searched only if they may hold such a call."""
    nodes = [tree]
    while nodes:
        node = nodes.pop()
        children = ast.iter_child_nodes(node)
        nodes += [child for child in children if has_calls or not isinstance(child, ast.expr)]
        match node:
            case ast.Import(names=names):
                yield from (alias.name for alias in names)
            case ast.ImportFrom(module=str(module), level=0):
                yield module
            case ast.Call(func=function, args=[ast.Constant(value=str(module)), *_]):
                if ast.unparse(function).endswith(_IMPORTERS) and module[:1].isidentifier():
                    yield module
