import pytest

TRACK = """
    from dataclasses import dataclass
    from pathlib import Path
    import numpy as np
    import bench

    @dataclass(frozen=True)
    class Readings:
        values: np.ndarray
        scale: float
        def mean(self):
            return self.scale * self.values.mean(axis=1)

    class Levels:
        "Levels from <b>readings</b>."
        verbs = ("estimate",)
        def example(self):
            return Noisy().make(0, 0)[0]
        def solve(self, method, problem):
            levels = method.estimate(problem)
            return {"Levels": levels, "total": levels.sum()}
        def null_answer(self, problem):
            return {"Levels": np.zeros(len(problem.values)), "total": 0.0}
        def loss(self, problem, truth, answer):
            return np.mean((answer["Levels"] - truth["Levels"]) ** 2)

    @dataclass
    class Noisy:
        track = "levels"
        fixed: bool = False
        pool: int = 0
        def make(self, index, seed):
            rng = bench.random_stream(seed, index)
            key = (index,) if self.fixed else (rng.integers(self.pool or 2**62),)
            levels = bench.random_stream(0, *key).normal(size=50)
            readings = Readings(rng.normal(levels[:, None], 1, (50, 4)), 1.0)
            return readings, {"Levels": levels, "drawn": rng.random()}

    class Mean:
        about = {"authors": ["A. <One>", "B. Two"], "license": "MIT"}
        def estimate(self, problem):
            return problem.mean()

    class First:
        def estimate(self, problem):
            return problem.values[:, 0]

    bench_tracks = bench.hookimpl(lambda: {"levels": Levels})
    bench_datasets = bench.hookimpl(lambda: {"noisy": Noisy})
    bench_levels_methods = bench.hookimpl(lambda: {"mean": Mean, "first": First})
"""


@pytest.fixture
def levels(write):
    """The file of a small track, with its dataset `noisy` and the methods `mean` and `first`."""
    return write("plugins/levels.py", TRACK)


@pytest.fixture
def race(levels):
    import bench

    def race(*plugins, methods=("mean", "first"), dataset="noisy", **options):
        suite = {"fields": 6, "workers": 1, "methods": list(methods), "datasets": dataset}
        options = {"report": False, "out": "run"} | options
        return bench.run_suite(suite, plugins=[*plugins, levels], **options)

    return race
