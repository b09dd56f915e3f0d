"""The metrics of stated errors."""

import numpy as np
import pytest
from scipy import integrate, stats

from bench import HeldOutStars, PsfTruth, StarField
from bench.tracks.psf import metrics
from bench.tracks.psf.residuals import gaussian_crps


@pytest.mark.parametrize(("residual", "std"), [(0, 1), (0.7, 0.3), (-4, 2)])
def test_crps_equals_its_integral(residual, std):
    below, _ = integrate.quad(lambda x: stats.norm.cdf(x, scale=std) ** 2, -np.inf, residual)
    above, _ = integrate.quad(lambda x: stats.norm.sf(x, scale=std) ** 2, residual, np.inf)
    assert gaussian_crps(np.array(residual), np.array(std)) == pytest.approx(below + above)


def test_honest_errors_have_the_best_crps_and_cover_95_percent():
    measured = np.random.default_rng(0).normal(0, 2, (20_000, 1))
    measured[::50] = np.nan
    problem = StarField(np.eye(2), np.ones((2, 1)), np.zeros((20_000, 2)), columns=("a",))
    truth = HeldOutStars(measured, np.array([4.0]))
    found = {}
    for std in (0, 1.5, 2, 2.5):
        answer = {"values": np.zeros((20_000, 1)), "std": np.full((20_000, 1), float(std))}
        with np.errstate(all="ignore"):
            found[std] = metrics.accuracy(problem, truth, answer)
    assert min(found, key=lambda std: found[std]["crps"]) == 2
    assert found[2]["coverage95"] == pytest.approx(0.95, abs=0.005)
    assert found[2]["crps_a"] == pytest.approx(2 / np.sqrt(np.pi), rel=0.02)
    assert found[2]["crps"] == pytest.approx(found[2]["crps_a"] / 4)
    assert (found[0]["crps"], found[0]["coverage95"]) == (pytest.approx(found[0]["MAE"]), 0)


@pytest.mark.parametrize("impostor", [[10.0, 0, 2], [0.1, 0, -2], [1e20, 0, 2]])
def test_values_that_describe_no_psf_do_not_pass_for_one(impostor):
    """1 / e has the distortion of e, and a negative FWHM the square of a positive one."""
    truth = PsfTruth(np.array([[0.1, 0, 2]]))
    round_psf = metrics.psf_metrics(np.array([[0, 0, 2]]), truth)["sigma2_sys"]
    assert metrics.psf_metrics(np.array([impostor]), truth)["sigma2_sys"] > 10 * round_psf
