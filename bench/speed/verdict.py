"""Whether one commit's benchmarks are worse than another's.

ASV has one threshold for everything, and believes a single measurement. Here time, memory and
accuracy each have their own, and a slowdown counts only if it survives being measured again.
"""

import itertools
import math
import re
from collections.abc import Callable, Mapping
from typing import Any

Values = dict[str, float | None]
"""By each benchmark's name, with its parameters; None where it failed."""
STEADY_MEMORY = {
    "MALLOC_TRIM_THRESHOLD_": "1000000000",
    "MALLOC_MMAP_THRESHOLD_": "33000000",
    "NUMPY_MADVISE_HUGEPAGE": "0",
}
"""Fresh pages are slow on a virtual machine, so freed ones are kept: one source of noise less."""
_SHORTEST_SECONDS = {"time": 1e-3, "track_training": 1.0}
"""For each kind that is a time. A training is timed only once, so it is noisier."""
_RETRIES = 4
_BEYOND_NOISE = 10
"""So large a slowdown is not measured again."""


def least_values(document: dict[str, Any]) -> Values:
    """Each benchmark's least value in one of ASV's files of results. Skipped ones are left out."""
    found = {}
    for name, row in document["results"].items():
        columns = dict(zip(document["result_columns"], row, strict=False))
        for index, case in enumerate(itertools.product(*columns["params"])):
            value = columns["result"] and columns["result"][index]
            samples = columns.get("samples") and columns["samples"][index]
            if value is None or not math.isnan(value):
                found[f"{name}({', '.join(case)})"] = min(samples) if samples else value
    return found


def regressions(old: Values, new: Values, allowed: Mapping[str, float]) -> dict[str, str]:
    """By how much each that is worse is so. `allowed` has the largest ratio for each kind."""
    lines = {}
    for name, value in new.items():
        kind = next(kind for kind in allowed if f".{kind}_" in name)
        before = old.get(name)
        if value is None:
            lines[name] = "failed to run"
        elif before is not None and not math.isclose(value, before):
            floor = _SHORTEST_SECONDS.get(kind, 0)
            if value > allowed[kind] * max(before, floor):
                lines[name] = f"{before:.4g} -> {value:.4g}, over {allowed[kind]} times"
    return lines


def confirmed(
    measure: Callable[[str, str], Values],
    old: tuple[str, Values],
    new: tuple[str, Values],
    allowed: Mapping[str, float],
) -> dict[str, str]:
    """The regressions between two commits, each given with its values, which are updated.

    `measure(commit, pattern)` takes the suspect times again, in turns, and the least counts.
    """
    (_, before), (_, after) = old, new
    loose = {k: _BEYOND_NOISE if k in _SHORTEST_SECONDS else most for k, most in allowed.items()}
    for attempt in range(_RETRIES):
        worse = regressions(before, after, allowed)
        gross = regressions(before, after, loose)
        suspects = [name for name in worse if name not in gross]
        if not suspects:
            break
        for commit, values in (old, new) if attempt % 2 else (new, old):
            again = measure(commit, "|".join(map(re.escape, suspects)))
            for name in suspects:
                values[name] = min(filter(None, [values[name], again.get(name)]))
    return regressions(before, after, allowed)
