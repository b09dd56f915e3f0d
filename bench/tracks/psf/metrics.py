"""The track's metrics: Table 12 of Gentile et al. (2013), `sigma2_sys`, and Table 9."""

import functools
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bench.core.arrays import Array
from bench.core.statistics import robust_sigma
from bench.tracks.answers import Answer
from bench.tracks.protocol import MAIN, Metric, Score
from bench.tracks.psf import residuals
from bench.tracks.psf.contract import PSF_COLUMNS, HeldOutStars, PsfTruth, StarField

REQUIREMENTS = {"sigma2_sys": 1e-7, "E_e": 1e-3, "E_R2": 1e-3}
"""What a space-based lensing survey needs."""
EXACT = "exact"
"""The same problem with the true values in place of the fitted ones."""
OF_STATED_ERRORS = ("MSDR", "crps", "coverage95")
_PSF = slice(len(PSF_COLUMNS))
_DRAWN_FIELDS = 3
_DRAWN_STARS = 20_000
_P_SCALE = 1e-3
_LARGEST_STAMP_PIXELS = 48
_LARGEST_DRAWN_ELLIPTICITY = 0.7
_DRAWN_BETAS = (1.1, 50)
_SCALED = "in units of each column's scatter, averaged over the columns."
METRICS = {
    "sigma2_sys": Metric(
        "σ²_sys", "The variance of the shear bias that the residuals cause.", headline=True
    ),
    "P": Metric(
        "P",
        "GREAT10's quality factor, 0.001 / σ²_sys; higher is better.",
        best=np.inf,
        headline=True,
        from_means=lambda means: _P_SCALE / means["sigma2_sys"],
    ),
    "E_e": Metric("E(e)", "Half the RMS residual of |e|.", headline=True),
    "sigma_e": Metric("σ(e)", "The standard error of the residual of |e|, over √2.", headline=True),
    "E_R2": Metric("E(R²)", "The RMS residual of R², over the mean R².", headline=True),
    "sigma_R2": Metric(
        "σ(R²)", "The standard error of the residual of R², over the mean R².", headline=True
    ),
    "MSE": Metric("MSE", f"The mean squared residual, {_SCALED}", headline=True),
    "MAE": Metric("MAE", f"The mean absolute residual, {_SCALED}", headline=True),
    "ME": Metric("ME", f"The mean of measured minus predicted, {_SCALED}", best=0.0, headline=True),
    "T_bias": Metric(
        "Bias in T", "The mean of star minus model in T, over the mean T.", best=0.0, headline=True
    ),
    "T_rms": Metric(
        "RMS in T", "The RMS of star minus model in T, over the mean T.", headline=True
    ),
    "e_rms": Metric("RMS in e", "The RMS of star minus model, in one component.", headline=True),
    "pixel_rms": Metric(
        "Pixel RMS",
        "The RMS of star minus model within two FWHM, over the star's peak.",
        headline=True,
    ),
    "stamp_error": Metric(
        "Stamp error", "The RMS of star minus model in the whole stamp, over the star's own."
    ),
    "stray_light": Metric(
        "Stray light", "The light that the models lack or add, ring by ring, over the stars'."
    ),
    "MSDR": Metric(
        "MSDR", "The mean squared residual over the predicted variance; 1 is honest.", best=1.0
    ),
    "crps": Metric("CRPS", f"The continuous ranked probability score, {_SCALED}"),
    "coverage95": Metric(
        "95% coverage", "The share of stars inside the stated 95% interval.", best=0.95, most=1.0
    ),
}


def describe(name: str) -> Metric:
    """A metric, or one such as `MSE_e1` that is a single column's, in that column's units."""
    if name in METRICS:
        return METRICS[name]
    whole, _, stage = name.rpartition("_")
    if whole in REQUIREMENTS:
        return Metric(f"{METRICS[whole].label} {stage}", f"The part that the {stage} alone causes.")
    statistic, _, column = name.partition("_")
    label = METRICS[statistic].label
    meaning = f"The {label} of the column {column} alone, in its own units."
    return replace(METRICS[statistic], label=f"{label}({column})", meaning=meaning, headline=False)


def null_answer(problem: StarField) -> Answer:
    """The stars' mean everywhere, with their scatter as its error."""
    everywhere = (len(problem.asked), 1)
    return {
        "values": np.tile(np.nanmean(problem.values, axis=0), everywhere),
        "std": np.tile(np.nanstd(problem.values, axis=0), everywhere),
    }


def accuracy(
    problem: StarField, truth: PsfTruth | HeldOutStars, answer: Answer
) -> dict[str, float]:
    """The errors of the predictions, and how honest their stated errors are."""
    if isinstance(truth, HeldOutStars):
        terms = residuals.statistics(truth.values, answer, truth.scatter)
        return residuals.over_columns(terms) | residuals.by_column(terms, problem.columns)
    if truth.exact_stars is None:
        metrics = psf_metrics(answer["values"], truth)
    else:
        metrics = _drawn_errors(answer["values"], truth.values, truth)
    if "std" in answer:
        stars = (truth.values if truth.observed is None else truth.observed)[:, _PSF]
        stated = {name: array[:, _PSF] for name, array in answer.items()}
        scatter = np.array([robust_sigma(column) for column in stars.T])
        found = residuals.over_columns(residuals.statistics(stars, stated, scatter))
        metrics |= {name: found[name] for name in OF_STATED_ERRORS}
    return metrics


def score(
    problem: StarField, truth: PsfTruth | HeldOutStars, answers: Mapping[str, Answer], index: int
) -> Score:
    """One field's metrics, and for the first few its predictions."""
    metrics = accuracy(problem, truth, answers[MAIN])
    shown = {"truth": truth.values, **answers[MAIN]}
    if isinstance(truth, HeldOutStars):
        is_drawn = index * len(problem.asked) < _DRAWN_STARS
    else:
        if truth.exact_stars is not None:
            metrics |= _stage_metrics(problem, truth, answers)
        if truth.observed is not None:
            shown["observed"] = truth.observed
        shown = {name: array[:, _PSF] for name, array in shown.items()}
        is_drawn = index < _DRAWN_FIELDS
    return Score(metrics, _drawn(problem, shown) if is_drawn else {})


def _drawn(problem: StarField, shown: dict[str, Array]) -> dict[str, Array]:
    arrays = {name: array[:_DRAWN_STARS].astype(np.float32) for name, array in shown.items()}
    arrays["asked"] = problem.asked[:_DRAWN_STARS]
    arrays["columns"] = np.array(problem.columns[: shown["values"].shape[1]])
    arrays["unit"] = np.array(problem.unit)
    return arrays


def psf_metrics(predicted: Array, truth: PsfTruth) -> dict[str, float]:
    """The errors of one field's predicted (e1, e2, FWHM)."""
    e, size = _shape_and_size(predicted)
    true_e, true_size = _shape_and_size(truth.values)
    modulus_error = np.abs(e) - np.abs(true_e)
    size_error = (size - true_size) / true_size.mean()
    true_chi = _distortion(true_e)
    shape_term = np.mean(np.abs(_distortion(e) - true_chi) ** 2)
    size_weight = truth.galaxy_distortion_variance + np.mean(np.abs(true_chi) ** 2)
    variance = shape_term + size_weight * np.mean(size_error**2)
    sigma2_sys = variance / truth.galaxy_to_psf_size**4 / truth.polarisability**2
    return {
        "sigma2_sys": sigma2_sys,
        "P": _P_SCALE / sigma2_sys,
        "E_e": np.sqrt(np.mean(modulus_error**2)) / 2,
        "sigma_e": modulus_error.std() / np.sqrt(2 * len(e)),
        "E_R2": np.sqrt(np.mean(size_error**2)),
        "sigma_R2": size_error.std() / np.sqrt(len(e)),
    }


def _shape_and_size(values: Array) -> tuple[Array, Array]:
    """The complex ellipticity, and R^2, which keeps the sign of a negative FWHM."""
    return values[:, 0] + 1j * values[:, 1], values[:, 2] * np.abs(values[:, 2])


def _distortion(e: Array) -> Array:
    """It goes on growing beyond |e| = 1, where the formula would fall back towards 0."""
    return 2 * e / (1 + np.minimum(np.abs(e), 1) ** 2)


def _stage_metrics(
    problem: StarField, truth: PsfTruth, answers: Mapping[str, Answer]
) -> dict[str, float]:
    """What fitting and interpolation each do alone."""
    assert truth.exact_stars is not None
    fitted = np.isfinite(problem.values).all(axis=1)
    stages = {"fitting": _drawn_errors(problem.values[fitted], truth.exact_stars[fitted], truth)}
    if EXACT in answers:
        stages["interpolation"] = _drawn_errors(answers[EXACT]["values"], truth.values, truth)
    metrics: dict[str, float] = {}
    for stage, found in stages.items():
        metrics |= {f"{name}_{stage}": found[name] for name in REQUIREMENTS}
    return metrics


def _drawn_errors(values: Array, true: Array, truth: PsfTruth) -> dict[str, float]:
    """`psf_metrics` of the second moments of the PSFs as they are drawn."""
    typical_fwhm = np.median(truth.values[:, 2])
    size = min(_LARGEST_STAMP_PIXELS, 2 * int(2.5 * typical_fwhm) + 8)

    def moments(psfs: Array) -> Array:
        return _moments(np.ascontiguousarray(psfs, float).tobytes(), psfs.shape[1], size)

    return psf_metrics(moments(values), replace(truth, values=moments(true)))


@functools.lru_cache(maxsize=6)
def _moments(values: bytes, columns: int, size: int) -> Array:
    """(e1, e2, R) of the drawn PSFs. Cached, as every method is scored on the same truth."""
    from bench.science.psf.moments import adaptive_moments
    from bench.science.psf.profiles import star_stamps

    e1, e2, fwhm, *beta = np.frombuffer(values).reshape(-1, columns).T
    # A wild prediction is drawn as the nearest PSF that a stamp can hold.
    shrink = _LARGEST_DRAWN_ELLIPTICITY / np.maximum(np.hypot(e1, e2), _LARGEST_DRAWN_ELLIPTICITY)
    width = np.clip(fwhm, 1, size / 3)
    wings = np.clip(beta[0], *_DRAWN_BETAS) if beta else None
    stamps = star_stamps(e1 * shrink, e2 * shrink, width, wings, size=size)
    moments = adaptive_moments(stamps)
    # An image too thin to have moments counts as one without any size.
    return np.nan_to_num(np.column_stack([moments[:, :2], np.sqrt(moments[:, 2])]))
