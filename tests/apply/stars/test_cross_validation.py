"""`bench cv`."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bench_datasets.star_file import StarFile


@pytest.mark.parametrize(
    ("scheme", "fields", "each"), [("kfold", 10, 20), ("loo", 200, 1), ("jackknife", 10, 100)]
)
def test_schemes_hold_out_what_they_say(stars, scheme, fields, each):
    stars.write("s.fits")
    dataset = StarFile(Path("s.fits").resolve(), scheme=scheme, clip=0)
    problems = [dataset.make(index, 0)[0] for index in range(dataset.count())]
    assert [(len(p.asked), len(p.positions)) for p in problems] == [(each, 200 - each)] * fields
    assert not any(set(p.asked[:, 0]) & set(p.positions[:, 0]) for p in problems)
    assert len({x for p in problems for x in p.asked[:, 0]}) >= 199


def test_an_outlier_is_given_to_methods_but_never_scored(stars):
    stars["T"][7] = 40
    stars.write("s.fits")
    for index in range(10):
        problem, truth = StarFile(Path("s.fits").resolve()).make(index, 0)
        assert truth.values.max() < 1 < problem.values.max()


@pytest.mark.usefixtures("undrawn")
def test_cv_works_on_any_column(stars, cli):
    stars["flux"] = stars["x"] ** 2
    stars["x", "y", "flux"].write("s.csv")
    assert "--values" in cli("cv", "s.csv").err
    assert (
        cli(
            "cv",
            "s.csv",
            "--values",
            "flux",
            "-m",
            "idw",
            "-m",
            "polyfit",
            "--out",
            "r",
            "--workers",
            1,
        ).status
        == 0
    )
    summary = pd.read_csv("r/summary.csv").query("group == 'all' and metric == 'MSE'")
    assert dict(zip(summary["method"], summary["rank"], strict=True)) == {"idw": 2, "polyfit": 1}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["des_00514241", "des_00514850"])
def test_cv_ranks_a_real_exposure(public_data, cli, name):
    done = cli(
        "cv",
        public_data / f"psf/{name}.fits",
        "--x",
        "u",
        "--y",
        "v",
        "--values",
        "e1,e2,T",
        "--out",
        "r",
    )
    assert done.status == 0
    jobs = pd.read_csv("r/results.csv")
    assert np.sqrt(jobs.groupby("method")["MSE_e1"].mean()).max() < 0.15
    assert Path("r/report.html").exists()
