import pandas as pd
import pytest

import bench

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


@pytest.fixture
def mine(write, tiny_suite):
    def run(factor, out, **options):
        plugin = write("mine.py", PLUGIN.format(factor=factor))
        bench.run_suite(tiny_suite, methods=["mine"], plugins=[plugin], out=out, **options)

    return run


def test_merged_runs_equal_one_run_of_all_their_methods(tiny_suite, cli):
    whole = bench.run_suite(tiny_suite, out="whole").summary
    bench.run_suite(tiny_suite, methods=["idw"], out="a")
    bench.run_suite(tiny_suite, methods=["polyfit", "idw"], out="b")
    assert cli("report", "a", "b").status == 0
    merged = pd.read_csv("runs/merged/summary.csv")
    columns = ["method", "value", "low", "rank"]
    ours, theirs = (
        s.query("metric == 'sigma2_sys'")[columns].reset_index(drop=True) for s in (merged, whole)
    )
    pd.testing.assert_frame_equal(ours, theirs, check_dtype=False)
    assert "run of its own" in cli("report", "a", "b", "--out", "a").err


@pytest.mark.parametrize(
    ("options", "words"), [({"seed": 1}, "another seed"), ({"fields": 3}, "3 in the other")]
)
def test_runs_of_other_fields_are_refused(mine, cli, options, words):
    mine(1, "a"), mine(1, "b", **options)
    for command in ("report", "compare"):
        done = cli(command, "a", "b")
        assert (done.status, words in done.err) == (2, True)


def test_compare_exits_1_only_on_a_loss(mine, cli):
    mine(1, "old"), mine(1.0, "same"), mine(1.01, "worse"), mine("1 / 0", "broken")
    verdicts = {("old", "same"): 0, ("old", "worse"): 1, ("worse", "old"): 0, ("old", "broken"): 1}
    assert {pair: cli("compare", *pair).status for pair in verdicts} == verdicts
    assert "better" in cli("compare", "worse", "old").out
    cli("report", "old", "worse")
    assert set(pd.read_csv("runs/merged/results.csv")["method"]) == {"mine", "mine (worse)"}
