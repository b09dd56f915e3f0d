"""Conformance checks, for `bench check` and for a plugin's own tests.

    @pytest.mark.parametrize("check", bench.testing.checks("my-method"), ids=str)
    def test_conforms(check):
        check()

A class may declare `expected_failures = {"check's name": "the reason"}`, and may raise `bench.Skip`
on a problem that it does not take.
"""

import copy
import functools
import shlex
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Any

from bench.core.errors import DataWarning, InvalidAnswer, Skip, unknown
from bench.discovery.registry import Paths, discover
from bench.run.jobs import JobFailure, Recipe
from bench.run.processes import serve
from bench.run.processes.process import Process
from bench.run.recipes import recipe_of
from bench.suites.method_tables import method_specs
from bench.suites.samples import sample_datasets
from bench.suites.training_fields import spare_fields
from bench.tracks import conformance
from bench.tracks.conformance import CheckFailure

__all__ = ["Check", "CheckFailure", "CheckResult", "Verdict", "checks", "run_checks"]

_MEMORY_BYTES = 4_000_000_000
_MOST_TRAINING_FIELDS = 10


class Verdict(StrEnum):
    """How a check ended.

    `SKIPPED` means that the method declined the problem, and `EXPECTED_FAILURE` that it failed a
    check which its class lists in `expected_failures`.
    """

    PASSED = "passed"
    FAILED = "failed"
    SKIPPED = "skipped"
    EXPECTED_FAILURE = "expected failure"


@dataclass(frozen=True)
class CheckResult:
    """The result of one check.

    Parameters
    ----------
    name : str
        The check's name.
    verdict : Verdict
        How it ended.
    message : str, optional
        For a failure: what was expected, what was found, and the command that reproduces it. For
        a skip or an expected failure, the method's reason. A pass has one only if the check was
        declared to fail.
    """

    name: str
    verdict: Verdict
    message: str = ""


@dataclass(frozen=True)
class Check:
    """One check of one method. Calling it raises `CheckFailure` if the method fails it.

    Checks come from `checks`, and are not made directly.

    Parameters
    ----------
    name : str
        The check's name, which `str` also gives, and which `bench check --only` takes.
    """

    name: str
    _datasets: tuple[Recipe, ...]
    _method: Recipe
    _rule: conformance.Rule
    _command: str
    _excuse: str | None

    def __str__(self) -> str:
        return self.name

    def __call__(self) -> None:
        """Run the check in this process.

        Under pytest, a skip or an expected failure is reported as such.

        Raises
        ------
        CheckFailure
            If the method fails it, and its class does not declare that it will.
        """
        result = self._run()
        if result.verdict is Verdict.FAILED:
            raise CheckFailure(result.message)
        pytest = sys.modules.get("pytest")
        if pytest is None:
            return
        if result.verdict is Verdict.SKIPPED:
            pytest.skip(result.message)
        elif result.verdict is Verdict.EXPECTED_FAILURE:
            pytest.xfail(result.message)

    def _run(self) -> CheckResult:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", DataWarning)
                subject = conformance.Subject(self._method.load_track(), self._maker())
                self._rule(subject)
        except Skip as reason:
            return CheckResult(self.name, Verdict.SKIPPED, str(reason))
        except (CheckFailure, InvalidAnswer) as error:
            return self._failed(str(error))
        except Exception as error:
            return self._failed(serve.as_failure(error).message)
        remark = "though declared to fail" if self._excuse else ""
        return CheckResult(self.name, Verdict.PASSED, remark)

    def _maker(self) -> Callable[[], Any]:
        """A method with `train` is first given a few fields of a dataset of its track."""
        method = self._method
        if not method.training_fields:
            return method.create
        count = min(method.training_fields, _MOST_TRAINING_FIELDS)
        for dataset in self._datasets:
            try:
                fields = list(spare_fields(method.load_track(), dataset.create(), 0, count))
            except Skip:
                continue
            trained = method.create()
            trained.train(fields)
            return functools.partial(copy.deepcopy, trained)
        raise Skip("no dataset of its track has fields to train on")

    def _failed(self, found: str) -> CheckResult:
        if self._excuse:
            return CheckResult(self.name, Verdict.EXPECTED_FAILURE, self._excuse)
        message = f"Expected: {self._rule.__doc__}\nFound: {found}\nReproduce: {self._command}"
        return CheckResult(self.name, Verdict.FAILED, message)


def checks(method: str, *, plugins: Paths = ()) -> list[Check]:
    """List the checks of a method: those of all tracks, and those of its own.

    Parameters
    ----------
    method : str
        A registered method, as `NAME` or `NAME:key=value,...`.
    plugins : iterable of str or Path, optional
        Plugin files to load beside the installed plugins.

    Returns
    -------
    list of Check
        Each is run by calling it.

    Raises
    ------
    InputError
        If the method is unknown, or its `expected_failures` names a check that does not exist.
    """
    files = [str(Path(path)) for path in plugins]
    registry = discover(files)
    (spec,) = method_specs([method], registry, "the method")
    rules = conformance.rules_of(registry.track(spec.entry.track))
    excuses = dict(getattr(spec.entry.value, "expected_failures", {}))
    for name in excuses.keys() - rules.keys():
        raise unknown("check", name, rules, f"expected_failures of {method}")
    command = ["bench", "check", method]
    for file in files:
        command += ["--plugin", file]
    recipe = recipe_of(spec, registry)
    samples = sample_datasets(registry, spec.entry.track) if spec.training_fields else []
    datasets = tuple(recipe_of(dataset, registry) for dataset in samples)
    return [
        Check(
            name=name,
            _datasets=datasets,
            _method=recipe,
            _rule=rule,
            _command=shlex.join([*command, "--only", name]),
            _excuse=excuses.get(name),
        )
        for name, rule in rules.items()
    ]


def run_checks(
    method: str, *, plugins: Paths = (), only: Sequence[str] = (), timeout: float = 120.0
) -> Iterator[CheckResult]:
    """Run the checks in a child process, so that a crash or a hang fails only its own check.

    Parameters
    ----------
    method : str
        A registered method, as `NAME` or `NAME:key=value,...`.
    plugins : iterable of str or Path, optional
        Plugin files to load beside the installed plugins.
    only : sequence of str, optional
        The names of the checks to run, in this order. By default, all.
    timeout : float, optional
        The time limit of each check, in seconds. Its memory limit is 4 GB.

    Yields
    ------
    CheckResult
        That of each check, as soon as it ends.

    Raises
    ------
    InputError
        If the method or one of the names in `only` is unknown.
    """
    found = {check.name: check for check in checks(method, plugins=plugins)}
    for name in set(only) - found.keys():
        raise unknown("check", name, found)
    chosen = [found[name] for name in only or found]
    process = Process(threads=1)
    try:
        for check in chosen:
            if not process.alive:
                process = Process(threads=1)
            yield _run_within_limits(check, process, timeout)
    finally:
        process.close()


def _run_within_limits(check: Check, process: Process, seconds: float) -> CheckResult:
    try:
        return process.call(_run_in_child, check, seconds=seconds, memory_bytes=_MEMORY_BYTES)
    except JobFailure as failure:
        return check._failed(failure.message)


def _run_in_child(check: Check) -> CheckResult:
    check._method.load()
    with serve.compiling_is_free():
        return check._run()
