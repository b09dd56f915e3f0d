"""The track's metrics: the errors of the maps, and the statistics of their peaks."""

import math
from collections.abc import Mapping

import numpy as np
from scipy import ndimage

from bench.core.arrays import Array
from bench.science.shear.aperture import Aperture, find_peaks
from bench.tracks.answers import Answer
from bench.tracks.protocol import Metric, Score
from bench.tracks.shear.contract import ShearField, ShearTruth
from bench.tracks.shear.maps import Maps, mass_of
from bench.tracks.shear.peaks import Peaks

UNMASKED = "unmasked"
MASS_THRESHOLD = 0.01
SNR_THRESHOLD = 3.25
MASS_EDGES = np.linspace(0, 0.05, 21)
SNR_STEPS = SNR_THRESHOLD + 0.25 * np.arange(12)
_MATCH_ARCMIN = 2.0
_DRAWN_SIDE = 200
_CURVE_FIELDS = 500
METRICS = {
    "map_rmse": Metric(
        "Map RMSE", "Of the aperture mass, against the noiseless one.", headline=True
    ),
    "shear_rmse": Metric("Shear RMSE", "Of the complex shear, in the masked pixels."),
    "kappa_rmse": Metric("κ RMSE", "Of the convergence, in the observed pixels.", headline=True),
    "kappa_r": Metric(
        "κ correlation", "Pearson's r of the masked maps.", best=np.inf, headline=True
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
        "Completeness", "Noiseless peaks with a peak within 2 arcmin.", best=np.inf
    ),
    "purity": Metric("Purity", "Peaks with a noiseless peak within 2 arcmin.", best=np.inf),
    "mask_bias": Metric(
        "Mask bias",
        "Peaks with the mask over peaks without; 1 is unbiased.",
        best=1.0,
        headline=True,
        from_means=lambda means: means["peaks_e"] / means["peaks_unmasked"],
    ),
}


def score(field: ShearField, truth: ShearTruth, answers: Mapping[str, Answer], index: int) -> Score:
    """One field's metrics, its peak functions, and for the first field its maps."""
    aperture = Aperture(field.pixel_arcmin)
    maps = Maps.of(field, answers, aperture)
    true_mass = aperture.mass(truth.shear).real
    inside = aperture.interior(field.mask.shape)

    peaks = {
        "e": Peaks.of([maps.mass_e], inside, field.pixel_arcmin),
        "b": Peaks.of([maps.mass_b], inside, field.pixel_arcmin),
        "noise": Peaks.of(maps.noise_masses, inside, field.pixel_arcmin),
    }
    if UNMASKED in answers:
        unmasked_mass = mass_of(answers[UNMASKED], aperture)
        peaks["unmasked"] = Peaks.of([unmasked_mass], inside, field.pixel_arcmin)
    significant = {
        "e": Peaks.of([maps.mass_e / maps.noise_rms], inside, field.pixel_arcmin),
        "b": Peaks.of([maps.mass_b / maps.noise_rms], inside, field.pixel_arcmin),
    }

    metrics = {
        "map_rmse": _rms((maps.mass_e - true_mass)[inside]),
        "shear_rmse": _rms((maps.shear - truth.shear)[~field.mask]),
    }
    metrics |= kappa_metrics(maps.kappa_e, truth.kappa, field.mask)
    for name, found in peaks.items():
        metrics[f"peaks_{name}"] = found.density_above(MASS_THRESHOLD)
    for mode, found in significant.items():
        metrics[f"peaks_{mode}_snr"] = found.density_above(SNR_THRESHOLD)
    metrics |= _matches(maps.mass_e, true_mass, inside, field.pixel_arcmin)
    metrics["be_ratio"] = metrics["peaks_b_snr"] / metrics["peaks_e_snr"]
    metrics["mask_bias"] = metrics["peaks_e"] / metrics.get("peaks_unmasked", np.nan)
    if index >= _CURVE_FIELDS:
        return Score(metrics)

    peaks["true"] = Peaks.of([true_mass], inside, field.pixel_arcmin)
    arrays = {name: found.histogram(MASS_EDGES) for name, found in peaks.items()}
    for mode, found in significant.items():
        arrays[f"snr_{mode}"] = np.array([found.density_above(step) for step in SNR_STEPS])
    if index == 0:
        arrays |= _drawn(field, true_mass, maps.mass_e, aperture)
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


def _rms(values: Array) -> float:
    return float(np.sqrt(np.sum(np.abs(values) ** 2) / np.float64(values.size)))


def _matches(mass: Array, true_mass: Array, inside: Array, pixel_arcmin: float) -> dict[str, float]:
    found = find_peaks(mass) & (mass > MASS_THRESHOLD)
    true = find_peaks(true_mass) & (true_mass > MASS_THRESHOLD)

    def share_near(peaks: Array, others: Array) -> float:
        distance = ndimage.distance_transform_edt(~others) if others.any() else np.inf
        counted = peaks & inside
        near = counted & (distance * pixel_arcmin <= _MATCH_ARCMIN)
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
