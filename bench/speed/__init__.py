"""`compare_speed`: ASV over a plugin's own commits, with benchmarks made from the registry."""

import math
import re
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from bench.core.errors import InputError, warn
from bench.core.progress import NOTICES
from bench.speed import verdict
from bench.speed.commits import Repository
from bench.speed.measuring import Stopwatch
from bench.speed.verdict import Values

_ALLOWED = {"time": 1.5, "peakmem": 1.25, "track_training": 1.5, "track": 1.05}
_QUANTITIES = {
    "time_solve": "time",
    "peakmem_solve": "memory",
    "track_score": "score",
    "track_training_seconds": "training",
}
_FIELDS = "track_fields_checksum"
_BENCHMARK = re.compile(r"\.(?P<function>\w+)\(['\"](?P<method>.*)['\"]\)")


@dataclass(frozen=True)
class Measured:
    """One quantity of one method, at two commits.

    Parameters
    ----------
    method : str
        Its name.
    quantity : {"time", "memory", "score", "training"}
        The seconds that it takes for a few fields, its process's peak in bytes, its loss on them
        over the null's, or the seconds of its training.
    old, new : float
        NaN where it failed, or the commit lacks it.
    is_worse : bool
        Whether it has regressed.
    since : str
        With a history, the first commit at which it had.
    """

    method: str
    quantity: str
    old: float
    new: float
    is_worse: bool
    since: str = ""


def compare_speed(
    folder: str | Path = ".", *, base: str | None = None, history: int | None = None
) -> list[Measured]:
    """Measure a plugin's methods as they are now and at an earlier commit, with ASV.

    Each commit is built and run in this environment. A method has regressed if it is gone or fails,
    or if its time or its training's has grown 1.5 times, its memory 1.25 times or its loss 1.05
    times. A slowdown counts only if it survives being measured again.

    Parameters
    ----------
    folder : str or Path, optional
        The plugin's, which holds its `pyproject.toml` and lies in a git repository. Changes that
        are not committed count.
    base : str, optional
        The commit to compare with. By default the oldest of the history; without one, HEAD if
        there are changes, and otherwise the commit before it.
    history : int, optional
        Measure so many of the last commits too, and draw them in `.asv/skybench/html`.

    Returns
    -------
    list of Measured
        For each method, its time, its memory and its score.

    Raises
    ------
    InputError
        If the folder is no plugin under git, a commit cannot be built, or there is no method.
    """
    if history is not None and history < 1:
        raise InputError(f"`history` must be 1 or more, not {history}")
    repository = Repository(Path(folder))
    new = repository.working_tree()
    past = repository.last_commits(history) if history else []
    old = repository.resolve(base) if base else repository.usual_base(new, past)
    NOTICES.info(f"comparing {repository.name_of(new)} with {repository.name_of(old)}")
    with tempfile.TemporaryDirectory(prefix="bench-speed-") as scratch:
        stopwatch = Stopwatch(repository, Path(scratch))
        after = stopwatch.measure(new)
        before = _on_the_same_fields(stopwatch.measure(old), after)
        # A method that is gone, or that now declines its fields, has failed.
        after |= {name: None for name in before.keys() - after.keys() if ".time_" in name}
        if not after:
            raise InputError(f"{folder} offers no method that runs without parameters")
        worse = verdict.confirmed(stopwatch.measure, (old, before), (new, after), _ALLOWED)
        first_seen = dict.fromkeys(worse, new)
        for commit in reversed([each for each in past if each not in (old, new)]):
            then = verdict.regressions(before, stopwatch.measure(commit), _ALLOWED)
            first_seen |= dict.fromkeys(then.keys() & worse.keys(), commit)
        if history:
            NOTICES.info(f"the history is in {stopwatch.publish()}")
    since = {
        name: repository.name_of(commit) if history else "" for name, commit in first_seen.items()
    }
    return list(_rows(before, after, since))


def _rows(before: Values, after: Values, worse_since: dict[str, str]) -> Iterator[Measured]:
    names = {_parts_of(name): name for name in after}
    for method in dict.fromkeys(method for _, method in names):
        for function, quantity in _QUANTITIES.items():
            if name := names.get((function, method)):
                old, new = (math.nan if v is None else v for v in (before.get(name), after[name]))
                yield Measured(
                    method, quantity, old, new, name in worse_since, worse_since.get(name, "")
                )


def _parts_of(name: str) -> tuple[str, str]:
    """The function and the method in a benchmark's name."""
    match = _BENCHMARK.search(name)
    assert match is not None
    return match["function"], match["method"]


def _on_the_same_fields(before: Values, after: Values) -> Values:
    """The old values, without those of a method whose dataset the plugin has changed since."""
    changed = set()
    for name, new in after.items():
        function, method = _parts_of(name)
        old = before.get(name)
        if function == _FIELDS and old and new and not math.isclose(old, new):
            changed.add(method)
            warn(f"the fields of {method} have changed, so it is not compared")
    return {name: old for name, old in before.items() if _parts_of(name)[1] not in changed}
