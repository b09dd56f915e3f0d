"""Print the installed skybench's public names, parameters and flags, one promise a line.

A release keeps every promise of those before it, unless CHANGELOG.md gives the upgrade step. The
values of defaults are no promise.
"""

import inspect
import re
from collections.abc import Callable, Iterable, Iterator
from importlib import import_module
from typing import Any

import typer

import bench
from bench.cli import app

MODULES = (
    "bench",
    "bench.testing",
    "bench_gridders",
    "bench_interpolators",
    "bench_reconstructors",
)
_REQUIRES = " requires only "
_PREDICATE = re.compile(r" (by name|in place|is |requires only|takes argument).*")


_PRIVATE_PARAMETER = re.compile(r"[( ]_\w+[,)]")
"""What takes such a one is not made by users."""


def public_objects() -> Iterator[tuple[str, Any]]:
    """Each public name, and each public member of a class, with its dotted path."""
    for module in map(import_module, MODULES):
        for name in module.__all__:
            value = getattr(module, name)
            yield f"{module.__name__}.{name}", value
            if inspect.isclass(value):
                for member in _own_members(value):
                    yield f"{module.__name__}.{name}.{member}", getattr(value, member, None)


def is_ours(value: Any) -> bool:
    """Whether it is a function or class that skybench defines."""
    defined = inspect.isclass(value) or inspect.isfunction(value) or inspect.ismethod(value)
    return defined and value.__module__.startswith("bench")


def promises() -> list[str]:
    """The whole surface, sorted."""
    lines = [*_library(), *_registered(), *_flags("bench", typer.main.get_command(app))]
    return sorted(set(lines))


def broken(recorded: Iterable[str], today: Iterable[str], changelog: str) -> list[str]:
    """The recorded promises that no longer hold, and of which the changelog does not tell.

    It tells of one by naming its subject in backticks, as in `bench.mass_map(flip_g1)`. A
    function that is gone takes its parameters with it.
    """
    kept = set(today)
    required = dict(line.split(_REQUIRES) for line in kept if _REQUIRES in line)

    def holds(line: str) -> bool:
        path, _, before = line.partition(_REQUIRES)
        if not before or path not in required:
            return line in kept
        if before.isdigit():
            return int(required[path]) <= int(before)
        return set(re.findall(r"\w+", required[path])) <= set(re.findall(r"\w+", before))

    lost = [line for line in recorded if not (holds(line) or _PRIVATE_PARAMETER.search(line))]

    def is_told(line: str) -> bool:
        function, _, _ = _subject(line).partition("(")
        is_gone = function not in kept and f"`{function}`" in changelog
        return is_gone or f"`{_subject(line)}`" in changelog

    return [line for line in lost if not is_told(line)]


def _subject(promise: str) -> str:
    return _PREDICATE.sub("", promise).removeprefix("$ ").split(": ")[-1]


def _own_members(cls: type) -> list[str]:
    ours = [base for base in cls.__mro__ if is_ours(base)]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    return sorted(name for name in names if name == "__call__" or not name.startswith("_"))


def _library() -> Iterator[str]:
    for path, value in public_objects():
        yield path
        if inspect.isclass(value) and issubclass(value, BaseException):
            yield from (f"{path} is a {base.__name__}" for base in value.__mro__[1:-2])
        elif is_ours(value) and not hasattr(value, "__members__"):
            yield from _parameters(path, value)


def _parameters(path: str, function: Callable[..., Any]) -> Iterator[str]:
    required = []
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        yield f"{path}({parameter.name}) by name"
        if parameter.kind not in (parameter.KEYWORD_ONLY, parameter.VAR_KEYWORD):
            yield f"{path}({parameter.name}) in place {place}"
        is_variadic = parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        if parameter.default is parameter.empty and not is_variadic:
            required.append(parameter.name)
        if parameter.kind is parameter.VAR_KEYWORD:
            yield from (f"{path}({name}) by name" for name in _passed_on(function))
    yield f"{path} requires only ({', '.join(required)})"


def _passed_on(function: Callable[..., Any]) -> Iterator[str]:
    """The keywords that its docstring says it takes: by name, or as those of another function."""
    entry = re.search(r"^\*\*\w+\n((?: {4}.*\n)+)", f"{inspect.getdoc(function)}\n", re.M)
    for name in re.findall(r"`(\w+)`", entry[1] if entry else ""):
        if not hasattr(bench, name):
            yield name
        elif inspect.isfunction(other := getattr(bench, name)):
            yield from list(inspect.signature(other).parameters)[1:]
            yield from _passed_on(other)


def _registered() -> Iterator[str]:
    found = bench.list_plugins()
    for kind in ("methods", "datasets", "suites"):
        for item in found[kind]:
            yield f"{kind}: {item['name']}"
            yield from (f"{kind}: {item['name']}:{key}" for key in item.get("parameters", {}))


def _flags(path: str, command: Any) -> Iterator[str]:
    yield f"$ {path}"
    arguments = [p for p in command.params if p.param_type_name == "argument"]
    for place in range(len(arguments)):
        yield f"$ {path} takes argument {place}"
    for parameter in command.params:
        if parameter not in arguments:
            yield from (f"$ {path} {flag}" for flag in parameter.opts)
    yield f"$ {path} requires only {sum(parameter.required for parameter in command.params)}"
    for name, subcommand in getattr(command, "commands", {}).items():
        yield from _flags(f"{path} {name}", subcommand)


if __name__ == "__main__":
    print(*promises(), sep="\n")
