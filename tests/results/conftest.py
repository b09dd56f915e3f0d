import itertools

import numpy as np
import pytest

from bench.results import journal
from bench.results.outcomes import Outcome, Status


def write_run(folder, methods, null=1.0, *, track="psf", counts=None, overlap=0.0, **suite):
    """A run folder with made-up results.

    `methods` has each one's `sigma2_sys` on every field, or a dict of its metrics. NaN is a failed
    job, and a method with fewer values has not run on the last fields. `null` is given alike, and
    `controls` has others than the null.
    """

    def columns(given):
        return given if isinstance(given, dict) else {"sigma2_sys": given}

    def on_field(given, row):
        return {name: float(v[row] if np.ndim(v) else v) for name, v in columns(given).items()}

    lengths = {label: len(next(iter(columns(own).values()))) for label, own in methods.items()}
    counts = counts or [max(lengths.values())]
    prefix = suite.pop("prefix", "d")
    seed = suite.pop("seed", 0)
    controls = {"null": null} | suite.pop("controls", {})
    common = {"track": track, "parameters": {}, "summary": "", "plugin": "made-up"}
    plain = {"first": 0, "tags": [], "note": "", "ladder": "", "fold_overlap": overlap}
    datasets = [
        common
        | plain
        | {"label": f"{prefix}{n}", "name": "d", "key": f"{prefix}{n}", "fields": count}
        for n, count in enumerate(counts)
    ]
    described = [common | {"label": label, "name": label, "key": label} for label in methods]
    suite |= {"name": "s", "title": "s", "description": "", "claims": [], "reference": {}}
    manifest = {"suite": suite | {"datasets": datasets, "methods": described}, "seed": seed}
    manifest |= {"workers": 1, "threads": 1, "notes": [], "plugins": {}, "date": "today"}
    machine = {"cpu": "none", "cores": 1, "system": "none"}
    manifest |= {"machine": machine, "plugin_faults": [], "versions": {}}
    manifest |= {"timeout_seconds": 1, "memory_bytes": 1}
    fields = [(f"{prefix}{n}", index) for n, count in enumerate(counts) for index in range(count)]
    outcomes = []
    for label, own in methods.items():
        for row, (dataset, index) in enumerate(fields[: lengths[label]]):
            metrics = on_field(own, row)
            has_failed = np.isnan(next(iter(metrics.values())))
            outcome = Outcome(
                dataset,
                index,
                label,
                Status.ERROR if has_failed else Status.OK,
                seconds=metrics.pop("seconds", 1.0),
                memory_mb=metrics.pop("memory_mb", None),
                fingerprint=row,
                metrics={} if has_failed else metrics,
                controls={name: on_field(given, row) for name, given in controls.items()},
            )
            outcomes.append(outcome)
    with journal.writing(folder) as store:
        store.set_manifest(manifest)
        store.add(outcomes)
    return folder


@pytest.fixture(scope="session")
def made_up(tmp_path_factory):
    """`write_run`, into a new folder each time."""
    home = tmp_path_factory.mktemp("made-up")
    numbers = itertools.count()
    return lambda *arguments, **more: write_run(home / str(next(numbers)), *arguments, **more)
