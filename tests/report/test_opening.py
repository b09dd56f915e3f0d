"""What a reader sees first, what is folded away, and what the figures are made from."""

import re
from pathlib import Path

import numpy as np
import pytest

import bench
from bench.report import standings_chart
from bench.report.figures.psf.predictions import kept_predictions

pytestmark = pytest.mark.usefixtures("undrawn")


def unfolded(page):
    """The page without what its closed folds hide."""
    return re.sub(r"(?s)<details><summary>.*?</details>", "", page)


def test_a_verdict_one_figure_and_the_leaderboard_are_all_that_is_open(tiny_run):
    page = bench.write_report(tiny_run).read_text()
    shown = unfolded(re.sub(r'<details class="card">.*?</details>', "", page, flags=re.S))
    assert shown.index("polyfit wins") < shown.index("<img") < shown.index("<table")
    assert (shown.count("<img"), shown.count("<table")) == (1, 1)
    assert page.count("<img") > 2
    assert page.count("<details") == page.count("</details>")
    assert len(re.findall(r">[\d.]+ m?s\b", shown)) == 2


def test_a_bar_is_the_paired_gap_to_the_first(tiny_run):
    run = bench.load_run(tiny_run)
    group = run.tracks[0].group("all")
    first, second = (standings_chart._with_gap(group, index) for index in group.order())
    assert np.ptp(first) == 0
    assert first[0] < second[1] < second[0] < second[2]
    _, own_low, own_high = group.lookup("idw", "score")
    assert (own_low, own_high) != second[1:]


@pytest.mark.slow
@pytest.mark.parametrize(
    "change", [{"metric": "MSRD"}, {"group": "rough"}, {"method": "rbf"}, {"over": "rbf"}]
)
def test_a_claim_that_cannot_be_tested_is_named(tiny_run, change):
    claim = {"text": "Sound", "group": "all", "method": "idw", "metric": "score", "below": 1}
    suite = {"fields": 6, "methods": ["idw", "polyfit"], "datasets": "great10:set=5"}
    suite["claims"] = [claim, claim | change | {"text": "Amiss"}]
    bench.run_suite(suite, out=tiny_run)
    shown = unfolded(Path(tiny_run, "report.html").read_text())
    assert "Of 1 claim tested, 1 holds." in shown
    assert "to test these claims: “Amiss”." in shown
    renamed = bench.write_report(tiny_run, names={"idw": " I  D W"}, format="md")
    assert "Of 1 claim tested" in renamed.read_text()


@pytest.mark.slow
def test_only_the_folds_of_one_exposure_are_drawn_together(stars):
    suite = {"fields": 2, "methods": "idw", "datasets": "gaps", "workers": 1}
    (apart,) = bench.run_suite(suite, report=False).tracks
    assert len(kept_predictions(apart, "gaps")["idw"]) == 2
    stars.write("stars.fits")
    (folds,) = bench.cross_validate("stars.fits", methods=["idw"], workers=1, report=False).tracks
    (pooled,) = kept_predictions(folds, *folds.datasets)["idw"]
    assert len(pooled.asked) > 0.9 * len(stars)
