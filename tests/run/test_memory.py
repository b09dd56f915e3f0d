"""A method gains nothing by remembering earlier problems, or by working after the timer stops."""

from pathlib import Path

import numpy as np
import pytest

import bench
from bench.tracks import built_in_track
from bench.tracks.protocol import Field
from bench_datasets.shear_mocks import ShearMock

slow = pytest.mark.slow
PLUGIN = """
    import threading, time
    from dataclasses import dataclass
    import numpy as np
    import bench
    {top}
    SEEN = {{}}

    @dataclass
    class Stars:
        remembers: bool = False
        def fit(self, positions, values, errors=None):
            self.mean = values.mean(axis=0)
            if self.remembers:
                SEEN.update(zip(map(tuple, positions), values))
        def predict(self, positions):
            return np.array([SEEN.get(tuple(place), self.mean) for place in positions])

    @dataclass
    class Shear:
        remembers: bool = False
        def reconstruct(self, field):
            # Only the first problem with a mask can be the real one.
            is_null = self.remembers and field.mask.tobytes() in SEEN
            SEEN[field.mask.tobytes()] = True
            return field.shear * (1e-3 if is_null else 1)

    @dataclass
    class Halves:
        track = "psf"
        half: int = 0
        def make(self, index, seed):
            places = np.roll(bench.random_stream(seed, index).random((40, 2)), 20 * self.half, 0)
            values = [0, 0, 3] + places[:, :1] * [0.1, 0.1, 0.1]
            problem = bench.StarField(places[:20], values[:20], places[20:])
            return problem, bench.PsfTruth(values[20:])

    class Later:
        def __init__(self, shape):
            self.shape = shape
        def __array__(self, dtype=None, copy=None):
            time.sleep(0.2)
            return np.ones(self.shape)

    class Lazy:
        def grid(self, samples, targets, kernel):
            return Later(len(targets.lon))

    @bench.hookimpl
    def bench_interpolators():
        return {{"stars": Stars}}

    @bench.hookimpl
    def bench_reconstructors():
        return {{"shear": Shear}}

    @bench.hookimpl
    def bench_gridders():
        return {{"lazy": Lazy}}

    @bench.hookimpl
    def bench_datasets():
        return {{"halves": Halves}}
"""
THREAD = "threading.Thread(target=time.sleep, args=[600], daemon=True).start()"


@pytest.fixture
def race(write):
    def race(name, dataset, top="", **suite):
        methods = [name] if name == "lazy" else {"name": name, "remembers": [False, True]}
        suite |= {"workers": 1, "methods": methods, "datasets": dataset}
        plugin = write("mine.py", PLUGIN.format(top=top))
        run = bench.run_suite(suite, plugins=[plugin], report=False)
        assert run.failed == 0, list(run.jobs["message"])
        return [jobs for _, jobs in run.jobs.groupby("method")]

    return race


@pytest.mark.parametrize("top", ["", pytest.param(THREAD, marks=slow)], ids=["forked", "restarted"])
def test_no_fold_is_answered_from_the_stars_of_another(race, stars, top):
    stars.write("s.csv")
    honest, remembering = race("stars", {"name": "stars", "path": "s.csv", "folds": 3}, top)
    np.testing.assert_array_equal(remembering["MSE"], honest["MSE"])


def test_nor_one_dataset_from_another_with_the_same_random_numbers(race):
    honest, remembering = race("stars", {"name": "halves", "half": [0, 1]}, fields=2)
    np.testing.assert_array_equal(remembering["sigma2_sys"], honest["sigma2_sys"])


@slow
def test_the_null_problems_cannot_be_known_by_their_turn(race):
    honest, remembering = race("shear", {"name": "shear-mock", "pixels": 48}, fields=2)
    metrics = ["peak_ap", "peaks_noise", "peaks_b", "completeness_fixed"]
    assert honest["peaks_noise"].min() > 0
    np.testing.assert_array_equal(remembering[metrics], honest[metrics])


def test_nor_can_their_noise_be_drawn_from_what_a_method_is_given():
    problem, truth = ShearMock(pixels=32).make(0, 0)
    _, other_truth = ShearMock(pixels=32).make(1, 0)

    def noise(problem, truth):
        return built_in_track("shear").problems(Field(problem, truth))["noise0"].shear

    np.testing.assert_array_equal(noise(problem, truth), noise(problem, truth))
    assert not np.allclose(noise(problem, truth), noise(problem, other_truth))
    # Fields that share one sky still have their own.
    turned = problem.noise(np.random.default_rng(0))
    assert not np.allclose(noise(problem, truth), noise(turned, truth))


@pytest.mark.slow
def test_turning_an_answer_into_an_array_is_timed(race):
    (jobs,) = race("lazy", {"name": "sky-scan", "size_beams": 6}, fields=1)
    assert jobs["seconds"].min() >= 0.2


@slow
def test_nor_is_the_noise_of_ones_own_samples_remembered_from_field_to_field(write):
    source = """
        import bench, numpy as np
        SEEN = []
        class Counter:
            def grid(self, samples, targets, kernel):
                assert samples.lon.sum() not in SEEN
                SEEN.append(samples.lon.sum())
                return np.zeros(len(targets.lon))
        bench_gridders = bench.hookimpl(lambda: {"counter": Counter})
    """
    extract = Path(__file__).parents[1] / "released/6595635/products/samples.fits"
    dataset = {"name": "own-samples", "path": str(extract)}
    suite = {"fields": 3, "workers": 1, "methods": "counter", "datasets": dataset}
    run = bench.run_suite(suite, plugins=[write("counter.py", source)], report=False)
    assert list(run.jobs["status"]) == ["ok"] * 3
