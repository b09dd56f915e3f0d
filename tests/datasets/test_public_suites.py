"""The suites of real data, from a folder that has their files."""

import pytest

import bench

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def offline(public_data, monkeypatch):
    monkeypatch.setenv("BENCH_DATA", str(public_data / "originals"))


def test_on_real_exposures_gp_is_as_good_as_a_peer_and_piff_is_shown(cli):
    done = cli("run", "des", "-m", "gp", "-m", "pykrige:clip=5", "--fields", 6, "--no-report")
    run = bench.load_run("runs/des")
    errors = run.jobs.groupby("method")["MSE"].mean()
    assert errors["gp"] < errors["pykrige:clip=5"]
    assert "Piff, from other stars" in done.out
    assert set(run.summary["method"]) == {"gp", "pykrige:clip=5"}


def test_the_yardstick_agrees_with_the_published_figures(cli):
    done = cli("run", "ktng", "--fields", 2, "--no-report")
    errors = bench.load_run("runs/ktng").jobs.groupby("method")["kappa_rmse"].mean()
    assert errors["ks:smoothing_arcmin=1.015"] == pytest.approx(0.0239, rel=0.02)
    assert errors["wiener"] == pytest.approx(0.0225, rel=0.02)
    assert errors["adaptive-wiener"] < 0.0213
    assert "DeepMass, as published" in done.out
