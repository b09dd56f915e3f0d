"""The track's metrics: the errors of the maps, and the statistics of their peaks."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy

from bench.core.arrays import Array
from bench.science.shear.aperture import Aperture, find_peaks
from bench.science.shear.field import ShearField
from bench.tracks import likeness
from bench.tracks.answers import Answer
from bench.tracks.protocol import MAIN, Metric, Score
from bench.tracks.shear import detection
from bench.tracks.shear.contract import ROTATED, ShearTruth
from bench.tracks.shear.detection import MASS_THRESHOLD, Detections
from bench.tracks.shear.maps import Maps, kappa_in, mass_of, shear_in
from bench.tracks.shear.peaks import Peaks
from bench.tracks.stated_errors import SIGMAS_OF_95_PERCENT, gaussian_crps

UNMASKED = "unmasked"
SNR_THRESHOLD = 3.25
MASS_EDGES = np.linspace(0, 0.05, 21)
SNR_STEPS = SNR_THRESHOLD + 0.25 * np.arange(12)
NOISE_PEAKS_PER_DEG2 = 5.0
"""Where `completeness_fixed` and `purity_fixed` cut, in the usual aperture."""
_FEWEST_APERTURE_PIXELS = 1.5
_COARSE_APERTURE_PIXELS = 3
_LEAST_SHARE_OF_CORRELATION = 0.5
_MOST_TIMES_THE_ERROR = 3
"""The gate's limits, from the data as they are."""
_DRAWN_SIDE = 200
_CURVE_FIELDS = 500
_SHARE: dict[str, Any] = {"best": 1.0, "most": 1.0}
METRICS = {
    "peak_ap": Metric(
        "Peak AP",
        "The average precision of the map's peaks, highest first, each matched to a noiseless peak "
        "of its own within 2 arcmin, or more for a wide aperture; 1 is perfect.",
        headline=True,
        chance="peak_ap_chance",
        **_SHARE,
    ),
    "peak_ap_chance": Metric("Peak AP by chance", "That of the map's mirror images.", best=None),
    "completeness_fixed": Metric(
        "Completeness",
        f"The share of noiseless peaks found above the height that {NOISE_PEAKS_PER_DEG2:g} peaks "
        "per deg², or fewer for a wide aperture, reach in pure noise.",
        headline=True,
        on_trust=True,
        **_SHARE,
    ),
    "purity_fixed": Metric(
        "Purity",
        "The share of the peaks above that height that are true.",
        headline=True,
        on_trust=True,
        **_SHARE,
    ),
    "map_rmse": Metric(
        "Map RMSE",
        "The RMS error of the aperture-mass map, against the noiseless one.",
        headline=True,
    ),
    "s8_error": Metric(
        "Squared S8 error",
        "The squared error in S8 of a reader of the map's peak counts, which was fitted on the "
        "same method's maps of other fields.",
        headline=True,
        on_trust=True,
    ),
    "s8_found": Metric("S8 found", "What that reader makes of the map.", best=None),
    "s8_true": Metric("True S8", "The field's own σ₈ (Ωm / 0.3)^0.5.", best=None),
    "map_r": Metric(
        "Map correlation",
        "Pearson's r between the noiseless aperture mass and that of the convergence.",
        **_SHARE,
    ),
    "shrinkage": likeness.SHRINKAGE,
    "kappa_std": Metric(
        "κ scatter", "The standard deviation of the error of the convergence, in all pixels."
    ),
    "shear_rmse": Metric("Shear RMSE", "The RMS error of the complex shear, in the masked pixels."),
    "kappa_rmse": Metric("κ RMSE", "The RMS error of the convergence, in the observed pixels."),
    "kappa_r": Metric(
        "κ correlation",
        "Pearson's r between the true and the found convergence.",
        headline=True,
        **_SHARE,
    ),
    "crps": Metric(
        "CRPS",
        "The continuous ranked probability score of κ and its stated error; lower is better.",
    ),
    "coverage95": Metric(
        "95% coverage", "The share of pixels inside the stated 95% interval.", best=0.95, most=1.0
    ),
    "peaks_e": Metric("E peaks", "Per deg², above an aperture mass of 0.01.", best=None),
    "peaks_b": Metric("B peaks", "Per deg², above an aperture mass of 0.01.", best=None),
    "peaks_noise": Metric("Noise peaks", "The same, in pure noise.", best=None),
    "peaks_unmasked": Metric("Unmasked peaks", "The same method's, without the mask.", best=None),
    "peaks_e_snr": Metric("E peaks, S/N > 3.25", "Per deg².", best=None),
    "peaks_b_snr": Metric("B peaks, S/N > 3.25", "Per deg².", best=None),
    "be_ratio": Metric(
        "B/E",
        "Of the peaks above S/N 3.25.",
        from_means=lambda m: m["peaks_b_snr"] / m["peaks_e_snr"],
    ),
    "completeness": Metric(
        "Completeness above 0.01", "Noiseless peaks with a peak within 2 arcmin.", **_SHARE
    ),
    "purity": Metric("Purity above 0.01", "Peaks with a noiseless peak within 2 arcmin.", **_SHARE),
    "mask_bias": Metric(
        "Mask bias",
        "Peaks with the mask over peaks without; 1 is unbiased.",
        best=1.0,
        headline=True,
        from_means=lambda means: means["peaks_e"] / means["peaks_unmasked"],
    ),
}


def aperture_of(field: ShearField, radius_arcmin: float | None = None) -> Aperture:
    """That of the given radius; by default the usual one, unless the pixels are too coarse."""
    if radius_arcmin is None:
        radius_arcmin = Aperture.radius_arcmin
        if radius_arcmin / field.pixel_arcmin < _FEWEST_APERTURE_PIXELS:
            radius_arcmin = _COARSE_APERTURE_PIXELS * field.pixel_arcmin
    return Aperture(field.pixel_arcmin, radius_arcmin)


def null_answer(field: ShearField) -> Answer:
    """No shear anywhere."""
    return {"g1": np.zeros(field.mask.shape), "g2": np.zeros(field.mask.shape)}


def gate_limits(field: ShearField, truth: ShearTruth) -> dict[str, float]:
    """From the data as they are; but the error allowed is that of no map, if that is larger."""
    aperture = aperture_of(field, truth.aperture_arcmin)
    true_mass = aperture.mass(truth.shear).real
    inside = aperture.interior(field.mask.shape)
    data = {"g1": field.shear.real, "g2": field.shear.imag}
    mass, kappa = mass_of(data, aperture), kappa_in(data)
    map_rmse = max(_rms((mass - true_mass)[inside]), _rms(true_mass[inside]))
    kappa_std = max(np.std(kappa - truth.kappa), np.std(truth.kappa))
    return {
        "map_r": _LEAST_SHARE_OF_CORRELATION
        * likeness.correlation(mass[inside], true_mass[inside]),
        "map_rmse": _MOST_TIMES_THE_ERROR * map_rmse,
        "shrinkage": likeness.MOST_SHRINKAGE,
        "kappa_std": _MOST_TIMES_THE_ERROR * kappa_std,
    }


def accuracy(field: ShearField, truth: ShearTruth, answer: Answer) -> dict[str, float]:
    """The errors of the maps, and the average precision of their peaks."""
    aperture = aperture_of(field, truth.aperture_arcmin)
    mass = mass_of(answer, aperture)
    true_mass = aperture.mass(truth.shear).real
    inside = aperture.interior(field.mask.shape)
    kappa = kappa_in(answer)
    # Weights can hide a part of the shear from the aperture, but not from the convergence.
    unweighted = aperture.mass_of_kappa(kappa) if "weights" in answer else mass
    judged = [mass, unweighted] if "weights" in answer else [mass]
    metrics = {
        "map_rmse": _rms((mass - true_mass)[inside]),
        "map_r": likeness.correlation(unweighted[inside], true_mass[inside]),
        "shrinkage": max(likeness.shrinkage(each[inside], true_mass[inside]) for each in judged),
        "kappa_std": float(np.std(kappa - truth.kappa)),
        "shear_rmse": _rms((shear_in(answer) - truth.shear)[~field.mask]),
    }
    metrics |= kappa_metrics(kappa, truth.kappa, field.mask)
    if "kappa_err" in answer:
        errors = (kappa - truth.kappa)[field.mask]
        metrics |= _of_stated_errors(errors - errors.mean(), answer["kappa_err"][field.mask])
    true = detection.true_peaks(true_mass, inside, aperture)
    metrics["peak_ap"] = Detections.of(mass, inside, true, aperture).average_precision()
    metrics["peak_ap_chance"] = detection.average_precision_by_chance(mass, inside, true, aperture)
    return metrics


def score(field: ShearField, truth: ShearTruth, answers: Mapping[str, Answer], index: int) -> Score:
    """One field's metrics, its peak functions, and for the first field its maps.

    A challenge poses the main problem alone, which gives no B modes and no S/N.
    """
    aperture = aperture_of(field, truth.aperture_arcmin)
    maps = Maps.of(field, answers, aperture) if ROTATED in answers else None
    mass = maps.mass_e if maps else mass_of(answers[MAIN], aperture)
    true_mass = aperture.mass(truth.shear).real
    inside = aperture.interior(field.mask.shape)
    true = detection.true_peaks(true_mass, inside, aperture)
    detections = Detections.of(mass, inside, true, aperture)

    metrics = accuracy(field, truth, answers[MAIN])
    arrays = {"precision": detections.curve()}
    if maps:
        unmasked = mass_of(answers[UNMASKED], aperture) if UNMASKED in answers else None
        counted = _peak_counts(maps, unmasked, true_mass, detections, aperture)
        metrics |= counted.metrics
        arrays |= counted.arrays
    metrics |= _matches(mass, true_mass, inside, aperture)
    if index == 0:
        arrays |= _drawn(field, true_mass, mass, aperture)
    return Score(metrics, arrays if index < _CURVE_FIELDS else {})


def _peak_counts(
    maps: Maps, unmasked: Array | None, true_mass: Array, detections: Detections, aperture: Aperture
) -> Score:
    """The peaks of the E map, beside those of the B map, of pure noise and without the mask."""
    inside = aperture.interior(true_mass.shape)

    def peaks_of(*masses: Array) -> Peaks:
        return Peaks.of(list(masses), inside, aperture.pixel_arcmin)

    peaks = {
        "e": peaks_of(maps.mass_e),
        "b": peaks_of(maps.mass_b),
        "noise": peaks_of(*maps.noise_masses),
    }
    if unmasked is not None:
        peaks["unmasked"] = peaks_of(unmasked)
    significant = {
        "e": peaks_of(maps.mass_e / maps.noise_rms),
        "b": peaks_of(maps.mass_b / maps.noise_rms),
    }
    noise_density = NOISE_PEAKS_PER_DEG2 * (Aperture.radius_arcmin / aperture.radius_arcmin) ** 2
    noise_height = peaks["noise"].height_at_density(noise_density)

    metrics = {}
    arrays = {"true": peaks_of(true_mass).histogram(MASS_EDGES)}
    metrics["completeness_fixed"], metrics["purity_fixed"] = detections.above(noise_height)
    for name, found in peaks.items():
        metrics[f"peaks_{name}"] = found.density_above(MASS_THRESHOLD)
        arrays[name] = found.histogram(MASS_EDGES)
    for mode, found in significant.items():
        metrics[f"peaks_{mode}_snr"] = found.density_above(SNR_THRESHOLD)
        arrays[f"snr_{mode}"] = np.array([found.density_above(step) for step in SNR_STEPS])
    metrics["be_ratio"] = metrics["peaks_b_snr"] / metrics["peaks_e_snr"]
    metrics["mask_bias"] = metrics["peaks_e"] / metrics.get("peaks_unmasked", np.nan)
    return Score(metrics, arrays)


def kappa_metrics(kappa: Array, truth: Array, mask: Array) -> dict[str, float]:
    """Defined as in published comparisons on the COSMOS footprint, to be set beside them."""
    error = kappa - truth
    first = mask * kappa - np.mean(mask * kappa)
    second = mask * truth - np.mean(mask * truth)
    return {
        "kappa_rmse": _rms((error - np.mean(mask * error))[mask]),
        "kappa_r": np.sum(first * second) / np.sqrt(np.sum(first**2) * np.sum(second**2)),
    }


def _of_stated_errors(errors: Array, stated: Array) -> dict[str, float]:
    return {
        "crps": float(gaussian_crps(errors, stated).mean()),
        "coverage95": float(np.mean(np.abs(errors) <= SIGMAS_OF_95_PERCENT * stated)),
    }


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.abs(values) ** 2))) if values.size else np.nan


def _matches(mass: Array, true_mass: Array, inside: Array, aperture: Aperture) -> dict[str, float]:
    found = find_peaks(mass) & (mass > MASS_THRESHOLD)
    true = find_peaks(true_mass) & (true_mass > MASS_THRESHOLD)

    def share_near(peaks: Array, others: Array) -> float:
        distance = scipy.ndimage.distance_transform_edt(~others) if others.any() else np.inf
        counted = peaks & inside
        near = counted & (
            distance * aperture.pixel_arcmin <= detection.match_radius_arcmin(aperture)
        )
        return near.sum() / counted.sum()

    return {"completeness": share_near(true, found), "purity": share_near(found, true)}


def _drawn(
    field: ShearField, true_mass: Array, mass: Array, aperture: Aperture
) -> dict[str, Array]:
    step = math.ceil(max(mass.shape) / _DRAWN_SIDE)
    images = {
        "true": true_mass,
        "data": aperture.mass(field.shear).real,
        "method": mass,
        "mask": field.mask,
    }
    drawn = {}
    for name, image in images.items():
        drawn[f"map_{name}"] = image[::step, ::step].astype(np.float16)
    typical_variance = 1 / np.mean(1 / field.noise_variance)
    drawn["setup"] = np.array([field.pixel_arcmin, step, typical_variance])
    drawn["spectrum"] = np.array([field.spectrum.ell, field.spectrum.cl])
    return drawn
