"""The hooks that a plugin may implement. Plugins are found in the entry-point group `bench`.

Each returns a dict, whose keys are names. Beside these, each track has a hook for its methods.
"""

import pluggy

hookimpl = pluggy.HookimplMarker("bench")

TRACKS = "bench_tracks"
"""Classes with `verbs`, `example`, `solve`, `null_answer` and `loss`."""
METRICS = "bench_metrics"
"""Classes with a `track` and `loss(problem, truth, answer)`."""
DATASETS = "bench_datasets"
"""Classes with a `track` and `make(index, seed)`, which returns (problem, truth)."""
SUITES = "bench_suites"
"""The paths of TOML files."""
COMMON = (TRACKS, METRICS, DATASETS, SUITES)
