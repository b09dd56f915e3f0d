"""The track's metrics: Table 12 of Gentile et al. (2013), `sigma2_sys`, and Table 9."""

import functools
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bench.core.arrays import Array
from bench.tracks.answers import Answer
from bench.tracks.protocol import MAIN, Metric, Score
from bench.tracks.psf.contract import HeldOutStars, PsfTruth, StarField

REQUIREMENTS = {"sigma2_sys": 1e-7, "E_e": 1e-3, "E_R2": 1e-3}
"""What a space-based lensing survey needs."""
EXACT = "exact"
"""The same problem with the true values in place of the fitted ones."""
_DRAWN_FIELDS = 3
_DRAWN_STARS = 20_000
_SCALED = "in units of each column's scatter, averaged over the columns."
_METRICS = {
    "sigma2_sys": Metric(
        "σ²_sys", "The variance of the shear bias that the residuals cause.", headline=True
    ),
    "P": Metric("P", "1e-3 / σ²_sys.", np.inf, True, lambda means: 1e-3 / means["sigma2_sys"]),
    "E_e": Metric("E(e)", "Half the RMS residual of |e|.", headline=True),
    "sigma_e": Metric("σ(e)", "The standard error of the residual of |e|, over √2."),
    "E_R2": Metric("E(R²)", "The RMS residual of R², over the mean R².", headline=True),
    "sigma_R2": Metric("σ(R²)", "The standard error of the residual of R², over the mean R²."),
    "MSE": Metric("MSE", f"The mean squared residual, {_SCALED}", headline=True),
    "MAE": Metric("MAE", f"The mean absolute residual, {_SCALED}", headline=True),
    "ME": Metric("ME", f"The mean of measured minus predicted, {_SCALED}", 0.0, True),
    "MSDR": Metric(
        "MSDR", "The mean squared residual over the predicted variance; 1 is honest.", 1.0, True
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
    answer, observed = answers[MAIN], None
    if isinstance(truth, HeldOutStars):
        metrics = _held_out_metrics(answer, truth, problem.columns)
        drawn = index * len(problem.asked) < _DRAWN_STARS
    else:
        imaged, observed = truth.exact_stars is not None, truth.observed
        metrics = (
            _imaged_metrics(problem, truth, answers)
            if imaged
            else psf_metrics(answer["values"], truth)
        )
        answer = {name: array[:, :3] for name, array in answer.items()}
        if "std" in answer:
            stars = (truth.values if observed is None else observed)[:, :3]
            metrics["MSDR"] = np.mean(((stars - answer["values"]) / answer["std"]) ** 2)
        drawn = index < _DRAWN_FIELDS
    if not drawn:
        return Score(metrics)
    shown = answer["values"].shape[1]
    kept = {"truth": truth.values[:, :shown], **answer}
    kept |= {} if observed is None else {"observed": observed[:, :shown]}
    arrays = {name: array[:_DRAWN_STARS].astype(np.float32) for name, array in kept.items()}
    arrays["asked"] = problem.asked[:_DRAWN_STARS]
    return Score(
        metrics,
        arrays | {"columns": np.array(problem.columns[:shown]), "unit": np.array(problem.unit)},
    )


def psf_metrics(predicted: Array, truth: PsfTruth) -> dict[str, float]:
    """The errors of one field's predicted (e1, e2, FWHM)."""
    e, true_e = (values[:, 0] + 1j * values[:, 1] for values in (predicted, truth.values))
    true_size = truth.values[:, 2] ** 2
    modulus_error = np.abs(e) - np.abs(true_e)
    size_error = (predicted[:, 2] ** 2 - true_size) / true_size.mean()
    chi, true_chi = (2 * z / (1 + np.abs(z) ** 2) for z in (e, true_e))
    size_weight = truth.galaxy_distortion_variance + np.mean(np.abs(true_chi) ** 2)
    variance = np.mean(np.abs(chi - true_chi) ** 2) + size_weight * np.mean(size_error**2)
    sigma2_sys = variance / truth.galaxy_to_psf_size**4 / truth.polarisability**2
    return {
        "sigma2_sys": sigma2_sys,
        "P": 1e-3 / sigma2_sys,
        "E_e": np.sqrt(np.mean(modulus_error**2)) / 2,
        "sigma_e": modulus_error.std() / np.sqrt(2 * len(e)),
        "E_R2": np.sqrt(np.mean(size_error**2)),
        "sigma_R2": size_error.std() / np.sqrt(len(e)),
    }


def _imaged_metrics(
    problem: StarField, truth: PsfTruth, answers: Mapping[str, Answer]
) -> dict[str, float]:
    """The errors of the drawn images, and what fitting and interpolation each do alone."""
    assert truth.exact_stars is not None
    size = min(48, 2 * int(2.5 * np.median(truth.values[:, 2])) + 8)

    def errors(values: Array, true: Array) -> dict[str, float]:
        found, expected = (
            _moments(np.ascontiguousarray(a, float).tobytes(), a.shape[1], size)
            for a in (values, true)
        )
        return psf_metrics(found, replace(truth, values=expected))

    fitted = np.isfinite(problem.values).all(axis=1)
    stages = {"fitting": errors(problem.values[fitted], truth.exact_stars[fitted])}
    if EXACT in answers:
        stages["interpolation"] = errors(answers[EXACT]["values"], truth.values)
    parts = {
        f"{name}_{stage}": found[name] for stage, found in stages.items() for name in REQUIREMENTS
    }
    return errors(answers[MAIN]["values"], truth.values) | parts


@functools.lru_cache(maxsize=6)
def _moments(values: bytes, columns: int, size: int) -> Array:
    """(e1, e2, R) of the drawn PSFs. Cached, as every method is scored on the same truth."""
    from bench.science.psf.moments import adaptive_moments
    from bench.science.psf.profiles import star_stamps

    e1, e2, fwhm, *beta = np.frombuffer(values).reshape(-1, columns).T
    # A wild prediction is drawn as the nearest PSF that a stamp can hold.
    shrink = 0.7 / np.maximum(np.hypot(e1, e2), 0.7)
    wings = np.clip(beta[0], 1.1, 50) if beta else None
    moments = adaptive_moments(
        star_stamps(e1 * shrink, e2 * shrink, np.clip(fwhm, 1, size / 3), wings, size=size)
    )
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
