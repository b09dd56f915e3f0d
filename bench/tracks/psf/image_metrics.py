"""Star minus model, for PSFs that are images: in adaptive moments, and pixel by pixel."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bench.core.arrays import Array
from bench.science.psf.cutouts import Cutouts
from bench.science.psf.moments import adaptive_moments
from bench.tracks.answers import Answer, Slot
from bench.tracks.protocol import Score
from bench.tracks.psf import residuals
from bench.tracks.psf.images import HeldOutImages, StarImages
from bench.tracks.psf.pixel_model import PixelModel

COLUMNS = ("e1", "e2", "T")
_DRAWN_STARS = 20_000
_CORE_FWHM = 2.0
_MOST_TIMES_A_GAUSSIAN = 2
_ALWAYS_FAIR = 0.2
"""The gate's limits. The second holds where the stars are Gaussians themselves."""


def slots(problem: StarImages) -> dict[str, Slot]:
    """An answer holds an image for each asked position."""
    return {"stamps": Slot((len(problem.asked), problem.stars.size, problem.stars.size))}


def solve(method: Any, problem: StarImages) -> Mapping[str, Any]:
    """A method's own images, or else those of the pixel model that it carries over the field."""
    if hasattr(method, "draw_psfs"):
        return {"stamps": method.draw_psfs(problem)}
    model = PixelModel.learnt(problem.stars, problem.positions, problem.covariates, method)
    coefficients = model.predicted(method, problem.asked, problem.asked_covariates)
    return {"stamps": model.drawn(coefficients, problem.asked_offsets, problem.stars.size)}


def null_answer(problem: StarImages) -> Answer:
    """The stars' median moments everywhere. It has no images."""
    typical = np.nanmedian(adaptive_moments(problem.stars.images), axis=0)
    return {"values": np.tile(typical, (len(problem.asked), 1))}


def accuracy(truth: HeldOutImages, answer: Answer) -> dict[str, float]:
    """The metrics of an answer, or of the null."""
    return _compared(truth, answer)[0]


def gate_limits(problem: StarImages, truth: HeldOutImages) -> dict[str, float]:
    """From the round Gaussian of the stars' median size, which has no wings and never varies."""
    variance = null_answer(problem)["values"][0, COLUMNS.index("T")] / 2
    steps = np.arange(problem.stars.size) - (problem.stars.size - 1) / 2
    across, down = (
        np.exp(-((steps - offsets[:, None]) ** 2) / (2 * variance))
        for offsets in problem.asked_offsets.T
    )
    of_gaussian, _ = _pixel_misses(truth.stars, down[:, :, None] * across[:, None, :])
    return {
        name: max(_ALWAYS_FAIR, _MOST_TIMES_A_GAUSSIAN * of_gaussian[name])
        for name in ("stamp_error", "stray_light")
    }


def score(problem: StarImages, truth: HeldOutImages, answer: Answer, index: int) -> Score:
    """The metrics, and for the first fields what the report draws."""
    metrics, arrays = _compared(truth, answer)
    if index * len(problem.asked) >= _DRAWN_STARS:
        return Score(metrics)
    labels = {"asked": problem.asked, "columns": np.array(COLUMNS), "unit": np.array("pixel")}
    return Score(metrics, arrays | labels)


def _compared(truth: HeldOutImages, answer: Answer) -> tuple[dict[str, float], dict[str, Array]]:
    measured = adaptive_moments(truth.stars.images)
    # An image that has no moments counts as one without any size.
    found = (
        np.nan_to_num(adaptive_moments(answer["stamps"]))
        if "stamps" in answer
        else answer["values"]
    )
    terms = residuals.statistics(measured, {"values": found}, truth.scatter)
    metrics = residuals.over_columns(terms) | residuals.by_column(terms, COLUMNS)
    misses = (measured - found)[np.isfinite(measured).all(axis=1)]
    size_misses = misses[:, 2] / np.nanmean(measured[:, 2])
    metrics["T_bias"] = size_misses.mean()
    metrics["T_rms"] = np.sqrt(np.mean(size_misses**2))
    metrics["e_rms"] = np.sqrt(np.mean(misses[:, :2] ** 2))
    arrays = {"truth": measured, "values": found}
    if "stamps" in answer:
        of_pixels, to_draw = _pixel_misses(truth.stars, answer["stamps"])
        metrics |= of_pixels
        arrays |= to_draw
    return metrics, arrays


def _pixel_misses(stars: Cutouts, stamps: Array) -> tuple[dict[str, float], dict[str, Array]]:
    """The metrics of the residuals; and the stars' fluxes and stacked residual, over their peak.

    Each model is scaled and shifted to fit its star, as a PSF has no flux or place of its own.
    """
    good = stars.weights > 0
    stamps = stamps.astype(float)
    waves = 2j * np.pi * np.fft.fftfreq(stars.size)
    slopes = [np.fft.ifft2(np.fft.fft2(stamps) * each).real for each in (waves, waves[:, None])]
    terms = np.stack([stamps, *slopes], axis=-1) * good[..., None]
    terms = terms.reshape(len(stamps), -1, 3)
    images = stars.images.reshape(len(stamps), -1, 1).astype(float)
    fitted = terms @ (np.linalg.pinv(terms) @ images)
    misses = (images - fitted).reshape(stamps.shape)
    steps = np.arange(stars.size) - (stars.size - 1) / 2
    core = np.hypot(steps, steps[:, None]) <= _CORE_FWHM * stars.fwhm
    peaks = stars.images[:, core].max(axis=1).astype(float)
    shares = (peaks**2 * stars.weights[:, core].mean(axis=1))[:, None, None] * good
    relative = misses / peaks[:, None, None]
    stacked = np.sum(shares * relative, axis=0) / np.maximum(shares.sum(axis=0), 1e-300)
    of_peak = stars.images / peaks[:, None, None]
    light = np.sum(shares * of_peak, axis=0) / np.maximum(shares.sum(axis=0), 1e-300)
    rings = np.hypot(steps, steps[:, None]).astype(int).ravel()
    metrics = {
        "pixel_rms": np.sqrt(np.average(relative[:, core] ** 2, weights=shares[:, core])),
        "stamp_error": np.sqrt(np.sum(shares * relative**2) / np.sum(shares * of_peak**2)),
        "stray_light": np.abs(np.bincount(rings, stacked.ravel())).sum() / np.abs(light).sum(),
    }
    return metrics, {"flux": stars.images[:, core].sum(axis=1), "stacked": stacked}
