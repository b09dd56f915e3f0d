"""`score`, `over_floor`, `--rank-by` and `--tune`."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, stats

import bench
from bench.discovery.parameters import defaults
from bench.discovery.registry import discover
from bench.report import verdicts
from bench.results import scores, tuning
from bench.results.halves import Design
from bench.suites.method_tables import method_specs
from bench.tracks.psf.metrics import psf_metrics
from bench_datasets.great10 import Great10

SEARCHING = """
    import bench
    from bench_interpolators import Idw

    class Mine(Idw):
        search_space = {space}

    @bench.hookimpl
    def bench_interpolators():
        return {{"mine": Mine}}
"""


def score(losses, null):
    design = Design(np.array([6, 8]), np.zeros(2))
    return scores.over_control(scores.METRICS["score"], losses, null[:, None], design)


@given(st.integers(0, 999), st.floats(-20, 20))
def test_neither_a_datasets_units_nor_another_entrant_changes_a_score(seed, log_unit):
    rng = np.random.default_rng(seed)
    losses, null = rng.lognormal(size=(14, 3)), rng.lognormal(size=14)
    ratios = [losses[rows].mean(axis=0) / null[rows].mean() for rows in (np.s_[:6], np.s_[6:])]
    found = score(losses, null)
    np.testing.assert_allclose(found.value, stats.gmean(ratios))
    units = np.repeat([10**log_unit, 1], [6, 8])
    alone = score(losses[:, :1] * units[:, None], null * units)
    np.testing.assert_allclose(alone.value, found.value[:1])
    np.testing.assert_allclose(alone.interval, np.array(found.interval)[:, :1])


def test_a_runs_scores_are_its_losses_over_those_of_the_stars_mean_and_of_the_floor(tiny_run):
    null, floor = [], []
    for index in range(6):
        problem, truth = Great10(5).make(index, 0)
        mean = np.tile(problem.values.mean(axis=0), (1000, 1))
        null.append(psf_metrics(mean, truth)["sigma2_sys"])
        clean = Great10(5, scatter_ellipticity=0, scatter_size=0).make(index, 0)[1].values
        floor.append(psf_metrics(clean, truth)["sigma2_sys"])
    jobs = pd.read_csv(tiny_run / "results.csv")
    assert set(jobs["method"]) == {"idw", "polyfit"}
    own = jobs.query("method == 'idw'")
    np.testing.assert_allclose(own["score"], own["sigma2_sys"] / null)
    summary = pd.read_csv(tiny_run / "summary.csv").query("group == 'all' and method == 'idw'")
    values = summary.set_index("metric")["value"]
    assert values["score"] == pytest.approx(own["sigma2_sys"].mean() / np.mean(null))
    assert values["over_floor"] == pytest.approx(own["sigma2_sys"].mean() / np.mean(floor))


def test_the_terminal_shows_the_controls_and_what_is_left_to_win(tiny_suite, tiny_run, cli):
    out = cli("run", tiny_suite, "--no-report").out
    assert "better than ignoring the data" not in " ".join(out.split())
    assert "left to win before the floor" in " ".join(out.split())
    controls = [
        line.split() for line in out.splitlines() if line.split()[:1] in (["null"], ["floor"])
    ]
    assert [(row[0], row.index("1.00")) for row in controls] == [("floor", 2), ("null", 1)]


def test_another_metric_can_rank(tiny_suite, tiny_run, cli):
    assert cli("run", tiny_suite, "--rank-by", "E_R2", "--no-report").status == 0
    run = bench.load_run(tiny_run)
    null = run.controls.query("control == 'null'")["E_R2"].mean()
    values = run.summary.query("group == 'all' and method == 'idw'").set_index("metric")["value"]
    assert values["score"] == pytest.approx(values["E_R2"] / null)


@pytest.mark.parametrize(
    ("metric", "words"),
    [("sigma2sys", "Did you mean 'sigma2_sys'"), ("P", "cannot rank"), ("map_rmse", "Valid: ")],
)
def test_a_metric_that_cannot_rank_is_refused(tiny_suite, cli, metric, words):
    done = cli("run", tiny_suite, "--rank-by", metric)
    assert (done.status, words in done.err, Path("runs").exists()) == (2, True, False)


def test_a_metric_that_no_job_has_is_warned_of(tiny_suite, tiny_run, cli):
    assert "no job has crps" in cli("run", tiny_suite, "--rank-by", "crps", "--no-report").err


@given(st.integers(0, 999), st.lists(st.integers(1, 9), min_size=2, max_size=4))
def test_no_field_has_a_say_in_its_own_setting(seed, counts):
    rng = np.random.default_rng(seed)
    losses = {str(n): rng.random((count, 5)) for n, count in enumerate(counts)}
    before = tuning.choose_settings(losses)["0"][0]
    losses["0"][0] = np.where(np.arange(5) == before, np.nan, 1e-9)
    assert tuning.choose_settings(losses)["0"][0] == before


def test_a_setting_that_fails_elsewhere_is_not_chosen():
    losses = np.tile([1.0, 2.0], (9, 1))
    losses[::2, 0] = np.nan
    assert set(tuning.choose_settings({"": losses})[""]) == {1}


@pytest.mark.slow
@pytest.mark.usefixtures("undrawn")
def test_a_sweep_or_a_search_space_becomes_one_entry(write, cli):
    sweep = '[[methods]]\nname = "polyfit"\ndegree = [1, 6]\n[[methods]]\nname = "idw:power=1"\n'
    suite = write("s.toml", f'fields = 3\nworkers = 1\n{sweep}[[datasets]]\nname = "great10"')
    assert cli("run", suite, "--no-report").status == 0
    swept = bench.load_run("runs/s").jobs.query("method == 'polyfit:degree=6'")
    done = cli("run", suite, "--tune")
    assert (done.status, "Tuned settings" in done.out) == (0, True)
    jobs = pd.read_csv("runs/s/results.csv")
    assert list(jobs["method"]) == ["polyfit", "idw:power=1"] * 3
    tuned = jobs.query("method == 'polyfit'")
    assert set(tuned["setting"]) == {"polyfit:degree=6"}
    np.testing.assert_allclose(tuned["sigma2_sys"], swept["sigma2_sys"])
    _, idw = json.loads(Path("runs/s/run.json").read_text())["suite"]["methods"]
    assert len(idw["settings"]) > 2
    assert all(setting["label"].startswith("idw:power=1") for setting in idw["settings"])
    assert "Truth and residuals" in Path("runs/s/report.html").read_text()


def test_tuning_needs_other_fields_that_share_no_held_out_stars(tiny_suite, stars, cli):
    stars.write("s.csv")
    assert "at least two fields" in cli("run", tiny_suite, "--tune", "--fields", 1).err
    assert "--scheme kfold" in cli("cv", "s.csv", "--tune", "--scheme", "jackknife").err


def test_every_built_in_has_a_search_space_of_valid_settings():
    registry = discover()
    for name, entry in registry.methods.items():
        tunable = defaults(entry.value).keys() - {"training_fields", "steps", "pretrained"}
        assert bool(entry.value.search_space) == bool(tunable), name
        if not entry.unavailable():
            (spec,) = method_specs([name], registry, "", tune=True)
            assert (len(spec.settings) > 1) == bool(entry.value.search_space), name


@pytest.mark.parametrize(
    ("space", "words"),
    [
        ("{'powr': [1, 2]}", "Did you mean 'power'"),
        ("{'power': 2}", "a list of values"),
        ("{'power': [1, -1]}", "mine:power=-1"),
        ("'power'", "a list of values"),
    ],
)
def test_a_faulty_search_space_is_refused(write, tiny_suite, cli, space, words):
    plugin = write("mine.py", SEARCHING.format(space=space))
    done = cli("run", tiny_suite, "--plugin", plugin, "-m", "mine", "--tune")
    assert (done.status, words in done.err) == (2, True)


def test_a_run_of_format_1_is_ranked_by_its_own_metrics_and_says_so():
    shutil.copytree(Path(__file__).parents[1] / "released" / "c9e33cb" / "run", "old")
    psf, shear, grid = bench.load_run("old").tracks
    groups = [psf.group("waves"), psf.group("stars"), shear.group("all"), grid.group("all")]
    assert [group.ranked_by for group in groups] == ["sigma2_sys", "MSE", "map_rmse", "rmse"]
    assert [group.ranked_methods()[0] for group in groups[2:]] == ["blur", "convolve"]
    assert "so there is no score" in verdicts.verdict(grid, groups[-1])


FIXED = """
    import bench

    class Fixed:
        def __init__(self, seed=0):
            self.seed = seed
        def reconstruct(self, field):
            assert self.seed >= 0
            return bench.random_stream(self.seed).normal(0, 0.02, (*field.mask.shape, 2)) @ [1, 1j]

    @bench.hookimpl
    def bench_reconstructors():
        return {"fixed": Fixed}
"""


@pytest.mark.slow
def test_a_fixed_answer_fails_the_gate_also_where_the_fields_share_one_sky(write):
    kappa = ndimage.gaussian_filter(np.random.default_rng(0).normal(0, 0.2, (48, 48)), 2)
    fits.writeto("kappa.fits", kappa)
    dataset = {"name": "kappa-map", "path": "kappa.fits", "pixel_arcmin": 1.0}
    suite = {"fields": 6, "workers": 1, "datasets": dataset}
    options = {"plugins": [write("fixed.py", FIXED)], "out": "run", "report": False}
    run = bench.run_suite(suite | {"methods": {"name": "fixed", "seed": [0, 1, 2, 3]}}, **options)
    assert len(run.tracks[0].group("all").gate_faults) == 4
    with pytest.warns(bench.DataWarning, match="fixed:seed=-1 failed on every field"):
        bench.run_suite(
            suite | {"methods": {"name": "fixed", "seed": [0, -1]}}, tune=True, **options
        )
