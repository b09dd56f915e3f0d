"""Conformance checks, for `bench check` and for a plugin's own tests.

    @pytest.mark.parametrize("check", bench.testing.checks("my-method"), ids=str)
    def test_conforms(check):
        check()

A class may declare `expected_failures = {"check's name": "the reason"}`, and may raise `bench.Skip`
on a problem that it does not take.
"""

import shlex
import sys
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path

from bench.core.errors import DataWarning, InvalidAnswer, Skip, unknown
from bench.discovery.registry import Paths, discover
from bench.run import serve
from bench.run.jobs import JobFailure, Recipe
from bench.run.plan import recipe_of
from bench.run.process import Process
from bench.suites.loading import method_specs
from bench.tracks import conformance, get_track
from bench.tracks.conformance import CheckFailure

__all__ = ["Check", "CheckFailure", "CheckResult", "Verdict", "checks", "run_checks"]

_MEMORY_BYTES = 4_000_000_000


class Verdict(StrEnum):
    PASSED = "passed"
    FAILED = "failed"
    SKIPPED = "skipped"
    EXPECTED_FAILURE = "expected failure"


@dataclass(frozen=True)
class CheckResult:
    name: str
    verdict: Verdict
    message: str = ""


@dataclass(frozen=True)
class Check:
    """One check of one method. Calling it raises `CheckFailure` if the method fails it."""

    name: str
    _track: str
    _method: Recipe
    _rule: conformance.Rule
    _command: str
    _excuse: str | None

    def __str__(self) -> str:
        return self.name

    def __call__(self) -> None:
        result = self._run()
        if result.verdict is Verdict.FAILED:
            raise CheckFailure(result.message)
        if result.verdict is not Verdict.PASSED and (pytest := sys.modules.get("pytest")):
            (pytest.skip if result.verdict is Verdict.SKIPPED else pytest.xfail)(result.message)

    def _run(self) -> CheckResult:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", DataWarning)
                self._rule(conformance.Subject(get_track(self._track), self._method.create))
        except Skip as reason:
            return CheckResult(self.name, Verdict.SKIPPED, str(reason))
        except (CheckFailure, InvalidAnswer) as error:
            return self._failed(str(error))
        except Exception as error:
            return self._failed(serve.as_failure(error).message)
        return CheckResult(
            self.name, Verdict.PASSED, "though declared to fail" * bool(self._excuse)
        )

    def _failed(self, found: str) -> CheckResult:
        if self._excuse:
            return CheckResult(self.name, Verdict.EXPECTED_FAILURE, self._excuse)
        message = f"Expected: {self._rule.__doc__}\nFound: {found}\nReproduce: {self._command}"
        return CheckResult(self.name, Verdict.FAILED, message)


def checks(method: str, *, plugins: Paths = ()) -> list[Check]:
    """The checks of a registered method, given as `NAME` or `NAME:key=value,...`."""
    files = [str(Path(path)) for path in plugins]
    registry = discover(files)
    (spec,) = method_specs([method], registry, "the method")
    rules = conformance.rules_of(get_track(spec.entry.track))
    excuses = dict(getattr(spec.entry.value, "expected_failures", {}))
    for name in excuses.keys() - rules.keys():
        raise unknown("check", name, rules, f"expected_failures of {method}")
    command = ["bench", "check", method, *(word for file in files for word in ("--plugin", file))]
    recipe = recipe_of(spec, registry)
    return [
        Check(
            name,
            spec.entry.track,
            recipe,
            rule,
            shlex.join([*command, "--only", name]),
            excuses.get(name),
        )
        for name, rule in rules.items()
    ]


def run_checks(
    method: str, *, plugins: Paths = (), only: Sequence[str] = (), timeout: float = 120.0
) -> Iterator[CheckResult]:
    """Run the checks in a child process, so that a crash or a hang fails only its own check."""
    found = {check.name: check for check in checks(method, plugins=plugins)}
    for name in set(only) - found.keys():
        raise unknown("check", name, found)
    process = Process(threads=1)
    try:
        for check in (found[name] for name in only or found):
            process = process if process.alive else Process(threads=1)
            try:
                yield process.call(
                    _run_in_child, check, seconds=timeout, memory_bytes=_MEMORY_BYTES
                )
            except JobFailure as failure:
                yield check._failed(failure.message)
    finally:
        process.close()


def _run_in_child(check: Check) -> CheckResult:
    check._method.load()
    with serve.compiling_is_free():
        return check._run()
