"""The hooks that a plugin may implement. Plugins are found in the entry-point group `bench`."""

from pathlib import Path

import pluggy

hookspec = pluggy.HookspecMarker("bench")
hookimpl = pluggy.HookimplMarker("bench")


@hookspec
def bench_interpolators() -> dict[str, type] | None:
    """Methods of the `psf` track: classes with `fit`, `predict` and perhaps `predict_std`."""


@hookspec
def bench_reconstructors() -> dict[str, type] | None:
    """Methods of the `shear` track: classes with `reconstruct`."""


@hookspec
def bench_gridders() -> dict[str, type] | None:
    """Methods of the `grid` track: classes with `grid`."""


@hookspec
def bench_datasets() -> dict[str, type] | None:
    """Datasets: classes with a `track` and `make(index, seed)`, which returns (problem, truth)."""


@hookspec
def bench_suites() -> dict[str, str | Path] | None:
    """Suites: the paths of TOML files."""
