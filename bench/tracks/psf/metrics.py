"""The track's metrics: Table 12 of Gentile et al. (2013), `sigma2_sys`, and Table 9."""

import functools
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bench.core.arrays import Array
from bench.tracks.answers import Answer
from bench.tracks.protocol import MAIN, Metric, Score
from bench.tracks.psf.contract import PSF_COLUMNS, HeldOutStars, PsfTruth, StarField

REQUIREMENTS = {"sigma2_sys": 1e-7, "E_e": 1e-3, "E_R2": 1e-3}
"""What a space-based lensing survey needs."""
EXACT = "exact"
"""The same problem with the true values in place of the fitted ones."""
_DRAWN_FIELDS = 3
_DRAWN_STARS = 20_000
_P_SCALE = 1e-3
_LARGEST_STAMP_PIXELS = 48
_LARGEST_DRAWN_ELLIPTICITY = 0.7
_DRAWN_BETAS = (1.1, 50)
_SCALED = "in units of each column's scatter, averaged over the columns."
_METRICS = {
    "sigma2_sys": Metric(
        "σ²_sys", "The variance of the shear bias that the residuals cause.", headline=True
    ),
    "P": Metric(
        "P",
        "1e-3 / σ²_sys.",
        best=np.inf,
        headline=True,
        from_means=lambda means: _P_SCALE / means["sigma2_sys"],
    ),
    "E_e": Metric("E(e)", "Half the RMS residual of |e|.", headline=True),
    "sigma_e": Metric("σ(e)", "The standard error of the residual of |e|, over √2."),
    "E_R2": Metric("E(R²)", "The RMS residual of R², over the mean R².", headline=True),
    "sigma_R2": Metric("σ(R²)", "The standard error of the residual of R², over the mean R²."),
    "MSE": Metric("MSE", f"The mean squared residual, {_SCALED}", headline=True),
    "MAE": Metric("MAE", f"The mean absolute residual, {_SCALED}", headline=True),
    "ME": Metric("ME", f"The mean of measured minus predicted, {_SCALED}", best=0.0, headline=True),
    "MSDR": Metric(
        "MSDR",
        "The mean squared residual over the predicted variance; 1 is honest.",
        best=1.0,
        headline=True,
    ),
}


def describe(name: str) -> Metric:
    """A metric, or one such as `MSE_e1` that is a single column's, in that column's units."""
    if name in _METRICS:
        return _METRICS[name]
    whole, _, stage = name.rpartition("_")
    if whole in REQUIREMENTS:
        return Metric(f"{_METRICS[whole].label} {stage}", "")
    statistic, _, column = name.partition("_")
    return Metric(f"{statistic}({column})", "", _METRICS[statistic].best)


def score(
    problem: StarField, truth: PsfTruth | HeldOutStars, answers: Mapping[str, Answer], index: int
) -> Score:
    """One field's metrics, and for the first few its predictions."""
    answer = answers[MAIN]
    if isinstance(truth, HeldOutStars):
        metrics = _held_out_metrics(answer, truth, problem.columns)
        shown = {"truth": truth.values, **answer}
        is_drawn = index * len(problem.asked) < _DRAWN_STARS
    else:
        given = {"truth": truth.values, **answer}
        if truth.observed is not None:
            given["observed"] = truth.observed
        shown = {name: array[:, : len(PSF_COLUMNS)] for name, array in given.items()}
        if truth.exact_stars is None:
            metrics = psf_metrics(answer["values"], truth)
        else:
            metrics = _imaged_metrics(problem, truth, answers)
        if "std" in answer:
            residual = shown.get("observed", shown["truth"]) - shown["values"]
            metrics["MSDR"] = np.mean((residual / shown["std"]) ** 2)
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
    """The complex ellipticity, and R^2."""
    return values[:, 0] + 1j * values[:, 1], values[:, 2] ** 2


def _distortion(e: Array) -> Array:
    return 2 * e / (1 + np.abs(e) ** 2)


def _imaged_metrics(
    problem: StarField, truth: PsfTruth, answers: Mapping[str, Answer]
) -> dict[str, float]:
    """The errors of the drawn images, and what fitting and interpolation each do alone."""
    assert truth.exact_stars is not None
    typical_fwhm = np.median(truth.values[:, 2])
    size = min(_LARGEST_STAMP_PIXELS, 2 * int(2.5 * typical_fwhm) + 8)

    def moments(values: Array) -> Array:
        return _moments(np.ascontiguousarray(values, float).tobytes(), values.shape[1], size)

    def errors(values: Array, true: Array) -> dict[str, float]:
        return psf_metrics(moments(values), replace(truth, values=moments(true)))

    fitted = np.isfinite(problem.values).all(axis=1)
    stages = {"fitting": errors(problem.values[fitted], truth.exact_stars[fitted])}
    if EXACT in answers:
        stages["interpolation"] = errors(answers[EXACT]["values"], truth.values)
    metrics = errors(answers[MAIN]["values"], truth.values)
    for stage, found in stages.items():
        metrics |= {f"{name}_{stage}": found[name] for name in REQUIREMENTS}
    return metrics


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


def _held_out_metrics(
    answer: Answer, truth: HeldOutStars, columns: tuple[str, ...]
) -> dict[str, float]:
    residual = truth.values - answer["values"]
    terms = {
        "MSE": (residual**2, truth.scatter**2),
        "MAE": (np.abs(residual), truth.scatter),
        "ME": (residual, truth.scatter),
    }
    if "std" in answer:
        terms["MSDR"] = ((residual / answer["std"]) ** 2, np.ones(len(columns)))
    combined: dict[str, float] = {}
    separate: dict[str, float] = {}
    for name, (term, unit) in terms.items():
        means = np.nansum(term, axis=0) / (~np.isnan(term)).sum(axis=0)
        combined[name] = np.nansum(means / unit) / (~np.isnan(means)).sum()
        separate |= {f"{name}_{column}": mean for column, mean in zip(columns, means, strict=True)}
    return combined | separate
