"""The files that a method or dataset names, in its parameters or in its code.

A library in C, a pool's process or another program opens files unheard by the audit hook. And a
cluster's workers must be sent the files before any is opened.
"""

import ast
import contextlib
import functools
import itertools
import os
import re
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from bench.core import sources
from bench.core.syntax import parsed
from bench.discovery.notebook import PickledPlugin
from bench.discovery.plugin import Plugin
from bench.run.jobs import Recipe

_FILE_NAME = re.compile(r"[\w./~+-]*\w\.[A-Za-z]\w{0,11}")
_VARIABLE = re.compile(rb"\b[A-Z][A-Z0-9_]{0,63}\b")
_WORD = re.compile(rb"[\w./~+-]+")
_LONGEST_TEXT = 1000
_MOST_ABSENT = 200
_MOST_IN_A_FOLDER = 10_000
_FOLDER_LEVELS = 3
_LARGEST_PROGRAM_BYTES = 20_000_000
_SCRIPTS_DEEP = 3
_SETTINGS_SUFFIXES = (".json", ".toml", ".yaml", ".yml", ".ini", ".cfg", ".conf", ".config", ".par")
_MOST_WORDS = 20_000
_SYSTEM_FOLDERS = ("/bin", "/lib", "/usr/bin", "/usr/lib", "/usr/local/bin", "/usr/local/lib")
_SCRIPT_SUFFIXES = (".py", ".sh", ".r", ".jl", ".m", ".pl", ".pro")


def named_paths(recipe: Recipe) -> set[Path]:
    """Files and folders, some of which may not exist. A relative one starts where the job runs."""
    paths = set(_named_by_plugin(recipe.plugin))
    for path in recipe.paths().values():
        paths |= {path, *_all_below(path)}
    texts = {text for value in recipe.parameters.values() for text in _texts_in(value)}
    paths |= set(filter(_is_file, _candidates(texts, [Path()])))
    if recipe.is_command:
        paths |= _named_by_command(recipe.create().words)
    settings = [path for path in paths if path.suffix.lower() in _SETTINGS_SUFFIXES]
    return paths | {path for file in filter(_is_file, settings) for path in _named_within(file)}


def named_variables(recipe: Recipe, files: Iterable[Path]) -> set[str]:
    """The words that could be environment variables: in its code, or in a program's `files`."""
    texts, _ = _texts_and_folders(recipe.plugin)
    sources_of_words = [text.encode(errors="replace") for text in texts if text.isidentifier()]
    if recipe.is_command:
        sources_of_words.append(" ".join(recipe.create().words).encode(errors="replace"))
        programs = [path for path in files if _is_file(path) and _is_own_program(path)]
        small = [path for path in programs if path.stat().st_size <= _LARGEST_PROGRAM_BYTES]
        sources_of_words += [path.read_bytes() for path in small]
    names = {word.decode() for text in sources_of_words for word in _VARIABLE.findall(text)}
    unset = sorted(names - os.environ.keys(), key=lambda name: ("_" not in name, name))
    return names.difference(unset[_MOST_ABSENT:])


def is_of_a_library(path: Path) -> bool:
    """Whether code is Python's, skybench's or an installed package's."""
    is_frozen = path.name.startswith("<frozen")
    return is_frozen or sources.is_installed(path) or path.is_relative_to(sources.ENGINE)


def forget_sources() -> None:
    """For a process that outlives a run, and may next be asked about edited code."""
    imported_modules.cache_clear()
    _texts_and_folders.cache_clear()


@functools.cache
def imported_modules(plugin: Plugin) -> frozenset[str]:
    """What its source imports anywhere, which may be only in a process of its own pool."""
    if plugin.distribution == "skybench":
        return frozenset()
    names = frozenset().union(*map(sources.imported_by, plugin.files().values()))
    return names - {sources.ENGINE.name}


def absolute_paths(recipe: Recipe) -> set[Path]:
    """Those that its code or its parameters spell out, from the root."""
    texts, _ = _texts_and_folders(recipe.plugin)
    texts |= frozenset(text for value in recipe.parameters.values() for text in _texts_in(value))
    return {Path(text) for text in texts if text.startswith("/") and text.strip("/")}


@functools.cache
def _texts_and_folders(plugin: Plugin) -> tuple[frozenset[str], frozenset[Path]]:
    """The strings in a plugin's code, and the folders of that code. The built-ins name no file."""
    texts = set(map(str, plugin.texts)) if isinstance(plugin, PickledPlugin) else set()
    folders = {Path()}
    files = plugin.files().values() if plugin.distribution != "skybench" else []
    for path in files:
        if path.suffix == ".py":
            texts.update(_texts_in_source(path))
            folders.add(path.parent)
    return frozenset(texts), frozenset(folders)


def _named_by_plugin(plugin: Plugin) -> Iterator[Path]:
    texts, folders = _texts_and_folders(plugin)
    candidates = set(_candidates(texts, folders))
    yield from filter(_is_file, candidates)
    # A method may use a file only if it exists, so one that appears is a change too.
    absent = (p for p in sorted(candidates) if _looks_like_a_file(p) and not _exists(p))
    yield from itertools.islice(absent, _MOST_ABSENT)


def _candidates(texts: Iterable[str], folders: Iterable[Path]) -> Iterator[Path]:
    """Each text as a path or a pattern, from these folders and from the subfolders it names."""
    usable = {text for text in texts if 0 < len(text) < _LONGEST_TEXT and text.isprintable()}
    names = [Path(text) for text in usable if text.strip("./")]
    starts = set(folders)
    for _ in range(_FOLDER_LEVELS):
        starts |= {start / name for start in starts for name in names if _is_folder(start / name)}
    for start, name in itertools.product(starts, names):
        with contextlib.suppress(OSError, ValueError, RuntimeError, NotImplementedError):
            path = start / name.expanduser()
            if "*" not in path.name:
                yield path
            elif _looks_like_a_file(path):
                yield path
                yield from itertools.islice(path.parent.glob(path.name), _MOST_IN_A_FOLDER)


def _texts_in_source(path: Path) -> Iterator[str]:
    """Its strings; in an f-string, a star stands for what is filled in."""
    try:
        tree = parsed(path.read_bytes())
    except (SyntaxError, ValueError):
        return
    for node in ast.walk(tree):
        match node:
            case ast.Constant(value=str(text)) if "*" not in text:
                yield text
            case ast.JoinedStr(values=parts):
                pattern = "".join(str(p.value) if type(p) is ast.Constant else "*" for p in parts)
                yield pattern.removeprefix("*/")
            case ast.BinOp(op=ast.Add(), right=ast.Constant(value=str(ending))):
                yield f"*{ending}"
            case ast.Call(func=ast.Attribute(attr="with_suffix"), args=[ast.Constant(str(suffix))]):
                yield path.stem + suffix


def _texts_in(value: Any) -> Iterator[str]:
    if isinstance(value, str | Path):
        yield str(value)
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _texts_in(item)


def _named_by_command(words: list[str]) -> set[Path]:
    """The program, the files among its arguments, and those whose names stand in any of these."""
    arguments = [part for word in words for part in [word, *re.split(r"[=\s]", word)]]
    newest = {Path(shutil.which(words[0]) or words[0])}
    newest |= set(filter(_is_file, _candidates(arguments, [Path()])))
    if "-m" in words[:-1]:
        module = sources.top_level(words[words.index("-m") + 1])
        newest |= set(filter(_is_file, [Path(f"{module}.py"), *_all_below(Path(module))]))
    folders = [f for f in _candidates(arguments, [Path()]) if not is_of_an_environment(f / "file")]
    paths = {path for folder in folders for path in _all_below(folder)}
    for _ in range(_SCRIPTS_DEEP):
        paths |= newest
        newest = {path for script in newest for path in _named_by_program(script)} - paths
    paths |= newest
    return paths | {site for program in paths for site in _sites_of(program)}


def _named_by_program(path: Path) -> Iterator[Path]:
    if _is_own_program(path):
        if path.suffix == ".py":
            yield from sources.source_files(path).values()
        yield from _named_within(path)


def _is_own_program(path: Path) -> bool:
    is_code = path.suffix.lower() in _SCRIPT_SUFFIXES or shutil.which(path.absolute())
    return bool(is_code) and not is_of_an_environment(path)


def _named_within(path: Path) -> Iterator[Path]:
    """The files whose names stand in a script, a compiled program or a file of settings."""
    if path.stat().st_size > _LARGEST_PROGRAM_BYTES:
        return
    found = {word.decode() for word in _WORD.findall(path.read_bytes())}
    words = set(sorted(found, key=lambda word: ("." not in word, word))[:_MOST_WORDS])
    # In a script, "$HERE/weights.txt" names a file beside it.
    tails = {word.split("/", 1)[-1] for word in words}
    yield from filter(_is_file, _candidates(words | tails, [Path(), path.parent]))


def is_of_an_environment(path: Path) -> bool:
    """Whether it belongs to the system, or to a venv or a conda environment."""
    folders = path.absolute().parents
    of_system = any(str(folder) in _SYSTEM_FOLDERS for folder in folders)
    marks = (folder / name for folder in folders for name in ("pyvenv.cfg", "conda-meta"))
    return of_system or any(map(_exists, marks))


def _sites_of(program: Path) -> Iterator[Path]:
    """Where its environment keeps its packages. The folder's names hold their versions."""
    if program.parent.name == "bin":
        yield from program.parent.parent.glob("lib/python*/site-packages")
        yield from program.parent.parent.glob("conda-meta")


def _all_below(folder: Path) -> Iterator[Path]:
    if _is_folder(folder):
        for path in itertools.islice(sources.files_in(folder), _MOST_IN_A_FOLDER):
            yield from (path, path.parent)


def _looks_like_a_file(path: Path) -> bool:
    return bool(_FILE_NAME.fullmatch(path.name.replace("*", "x")))


def _is_file(path: Path) -> bool:
    return _exists(path) and path.is_file() and not path.is_relative_to("/proc")


def _is_folder(path: Path) -> bool:
    return _exists(path) and path.is_dir()


def _exists(path: Path) -> bool:
    """Any text may be asked about, also one that is too long for a name."""
    try:
        return path.exists()
    except (OSError, ValueError):
        return False
