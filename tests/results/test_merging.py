import math
import shutil
import textwrap

import pandas as pd
import pytest

import bench

pytestmark = pytest.mark.usefixtures("undrawn")
PLUGIN = """
    import bench
    from bench_interpolators import Idw

    class Mine(Idw):
        def predict(self, positions):
            return super().predict(positions) * {factor}

    @bench.hookimpl
    def bench_interpolators():
        return {{"mine": Mine}}
"""


@pytest.fixture(scope="module")
def versions(tmp_path_factory, tiny_suite):
    """Runs of one method as its code changes."""
    home = tmp_path_factory.mktemp("versions")

    def run(factor, out, **options):
        (home / "mine.py").write_text(textwrap.dedent(PLUGIN.format(factor=factor)))
        options |= {"methods": ["mine"], "plugins": [home / "mine.py"], "report": False}
        bench.run_suite(tiny_suite, out=home / out, **options)

    for name, factor in {"old": 1, "same": 1.0, "worse": 1.01, "broken": "1 / 0"}.items():
        run(factor, name)
        if name in ("old", "worse"):
            run(factor, shutil.copytree(home / name, home / f"{name}-fewer"), fields=3)
    run(1, "reseeded", seed=1)
    return home


@pytest.fixture
def mine(versions):
    shutil.copytree(versions, ".", dirs_exist_ok=True)


def test_merged_runs_equal_one_run_of_all_their_methods(tiny_suite, tiny_run, cli):
    whole = bench.load_run(tiny_run).summary
    for out, methods in {"a": ["idw"], "b": ["polyfit", "idw"]}.items():
        bench.run_suite(
            tiny_suite, methods=methods, out=shutil.copytree(tiny_run, out), report=False
        )
    assert cli("report", "a", "b").status == 0
    merged = pd.read_csv("runs/merged/summary.csv")
    columns = ["method", "value", "low", "rank"]
    ours, theirs = (
        s.query("metric == 'sigma2_sys'")[columns].reset_index(drop=True) for s in (merged, whole)
    )
    pd.testing.assert_frame_equal(ours, theirs, check_dtype=False)
    assert "run of its own" in cli("report", "a", "b", "--out", "a").err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("other", "words"), [("reseeded", "another seed"), ("old-fewer", "3 in the other")]
)
def test_runs_of_other_fields_are_refused(mine, cli, other, words):
    for command in ("report", "compare"):
        done = cli(command, "old", other)
        assert (done.status, words in done.err) == (2, True)


@pytest.mark.slow
def test_compare_exits_1_only_on_a_loss(mine, cli):
    verdicts = {("old", "same"): 0, ("old", "worse"): 1, ("worse", "old"): 0, ("old", "broken"): 1}
    assert {pair: cli("compare", *pair).status for pair in verdicts} == verdicts
    assert "better" in cli("compare", "worse", "old").out
    cli("report", "old", "worse")
    assert set(pd.read_csv("runs/merged/results.csv")["method"]) == {"mine", "mine (worse)"}


@pytest.mark.slow
def test_a_gross_loss_fails_however_few_the_fields_unless_it_is_tolerated(mine, cli):
    (change,) = bench.compare_runs("old-fewer", "worse-fewer")
    percent, low, _ = change.percent
    assert (percent > 100, math.isnan(low), change.verdict) == (True, True, "worse")
    for tolerance, status in {
        f"{percent - 1}%": 1,
        f"{percent + 1}%": 0,
        "0.05": 1,
        "5": 2,
    }.items():
        assert cli("compare", "old-fewer", "worse-fewer", "--tolerance", tolerance).status == status


def test_a_method_that_vanished_is_named(tiny_suite, tiny_run, cli):
    fewer = shutil.copytree(tiny_run, "fewer")
    bench.run_suite(tiny_suite, methods=["idw"], out=fewer, report=False)
    done = cli("compare", tiny_run, fewer)
    (row,) = [line for line in done.out.splitlines() if "polyfit" in line]
    assert ("vanished" in row, "lacks polyfit" in done.err) == (True, True)


SPOILT_GRIDDER = """
    import bench
    from bench_gridders import Bin

    class Spoilt:
        def __init__(self, gain=1.0, noise=0.0, picky=False):
            self.gain, self.noise, self.picky = gain, noise, picky
        def grid(self, samples, targets, kernel):
            assert not (self.picky and samples.lon[0] < samples.lon[1])
            values = Bin().grid(samples, targets, kernel)
            return self.gain * values + self.noise * bench.random_stream(0).normal(size=len(values))

    @bench.hookimpl
    def bench_gridders():
        return {"spoilt": Spoilt}
"""


@pytest.mark.slow
def test_neither_a_wrong_scale_nor_more_solved_fields_hide_a_gross_loss(write):
    methods = ["spoilt:picky=true", "spoilt", "spoilt:gain=100", "spoilt:noise=100"]
    dataset = {"name": "sky-scan", "size_beams": 8, "samples_per_beam": 60, "noise": 0.05}
    suite = {"fields": 6, "workers": 1, "datasets": dataset}
    options = {"plugins": [write("spoilt.py", SPOILT_GRIDDER)], "report": False}
    bench.run_suite(suite, methods=methods, out="all", **options)
    for name, method in zip(("picky", "good", "scaled", "noisy"), methods, strict=True):
        bench.run_suite(suite, methods=[method], out=shutil.copytree("all", name), **options)

    def verdicts(old, new):
        return {change.metric: change.verdict for change in bench.compare_runs(old, new)}

    assert verdicts("picky", "good") == {"Score": "better"}
    assert verdicts("picky", "noisy")["Score"] == "worse"
    assert verdicts("good", "scaled") == {"Score": "worse", "RMSE": "worse"}
