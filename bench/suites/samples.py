"""Datasets on which to try a method when the user has named no suite."""

import contextlib
import warnings
from pathlib import Path
from typing import Any

from bench.core.errors import InputError
from bench.discovery import parameters
from bench.discovery.registry import Registry
from bench.io.decoding import read_toml
from bench.suites.dataset_tables import Inherited, dataset_specs
from bench.suites.specs import DatasetSpec

_DEMO = "quick"
_FIELDS = 6


def sample_datasets(registry: Registry, track: str) -> list[DatasetSpec]:
    """Those of the demo that are of this track; or else the track's own that need no parameter."""
    sources: list[tuple[Any, Path]] = []
    if _DEMO in registry.suites:
        path = registry.suites[_DEMO].value
        sources.append((read_toml(path)["datasets"], path.parent))
    for name, entry in registry.datasets.items():
        if entry.track == track and parameters.REQUIRED not in entry.defaults().values():
            sources.append((name, Path.cwd()))
    for items, folder in sources:
        with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore"):
            found = dataset_specs(items, registry, Inherited(folder, _FIELDS, 1, None), "a sample")
            if own := [dataset for dataset in found if dataset.entry.track == track]:
                return own
    return []
