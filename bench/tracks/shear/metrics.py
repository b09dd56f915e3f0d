"""The track's metrics: the errors of the maps, and the statistics of their peaks."""

from collections.abc import Mapping

import numpy as np
from scipy import ndimage

from bench.core.arrays import Array
from bench.science.shear.aperture import Aperture, find_peaks
from bench.tracks.answers import Answer
from bench.tracks.protocol import Metric, Score
from bench.tracks.shear.contract import ShearField, ShearTruth
from bench.tracks.shear.maps import Maps, mass_of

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
    "kappa_r": Metric("κ correlation", "Pearson's r of the masked maps.", np.inf, True),
    "peaks_e": Metric("E peaks", "Per deg², above an aperture mass of 0.01.", None),
    "peaks_b": Metric("B peaks", "Per deg², above an aperture mass of 0.01.", None),
    "peaks_noise": Metric("Noise peaks", "The same, in pure noise.", None),
    "peaks_unmasked": Metric("Unmasked peaks", "The same method's, without the mask.", None),
    "peaks_e_snr": Metric("E peaks, S/N > 3.25", "Per deg².", None),
    "peaks_b_snr": Metric("B peaks, S/N > 3.25", "Per deg².", None),
    "be_ratio": Metric(
        "B/E",
        "Of the peaks above S/N 3.25.",
        from_means=lambda m: m["peaks_b_snr"] / m["peaks_e_snr"],
    ),
    "completeness": Metric("Completeness", "Noiseless peaks with a peak within 2 arcmin.", np.inf),
    "purity": Metric("Purity", "Peaks with a noiseless peak within 2 arcmin.", np.inf),
    "mask_bias": Metric(
        "Mask bias",
        "Peaks with the mask over peaks without; 1 is unbiased.",
        1.0,
        True,
        lambda means: means["peaks_e"] / means["peaks_unmasked"],
    ),
}


def score(field: ShearField, truth: ShearTruth, answers: Mapping[str, Answer], index: int) -> Score:
    aperture = Aperture(field.pixel_arcmin)
    maps, inside = Maps.of(field, answers, aperture), aperture.interior(field.mask.shape)
    area = inside.sum() * (field.pixel_arcmin / 60) ** 2
    true_mass = aperture.mass(truth.shear).real

    def heights(*images: Array) -> Array:
        return np.concatenate([image[find_peaks(image) & inside] for image in images])

    peaks = {
        "e": heights(maps.mass_e),
        "b": heights(maps.mass_b),
        "noise": heights(*maps.noise_masses),
    }
    if UNMASKED in answers:
        peaks["unmasked"] = heights(mass_of(answers[UNMASKED], aperture))
    areas = dict.fromkeys(peaks, area) | {"noise": area * len(maps.noise_masses)}
    significances = {
        "e": heights(maps.mass_e / maps.noise_rms),
        "b": heights(maps.mass_b / maps.noise_rms),
    }
    cumulative = {
        mode: (snr > SNR_STEPS[:, None]).sum(axis=1) / area for mode, snr in significances.items()
    }

    metrics = {
        "map_rmse": _rms((maps.mass_e - true_mass)[inside]),
        "shear_rmse": _rms((maps.shear - truth.shear)[~field.mask]),
        **kappa_metrics(maps.kappa_e, truth.kappa, field.mask),
        **{
            f"peaks_{name}": (found > MASS_THRESHOLD).sum() / areas[name]
            for name, found in peaks.items()
        },
        **{f"peaks_{mode}_snr": counts[0] for mode, counts in cumulative.items()},
        **_matches(maps.mass_e, true_mass, inside, field.pixel_arcmin),
    }
    metrics["be_ratio"] = metrics["peaks_b_snr"] / metrics["peaks_e_snr"]
    metrics["mask_bias"] = metrics["peaks_e"] / metrics.get("peaks_unmasked", np.nan)
    if index >= _CURVE_FIELDS:
        return Score(metrics)
    peaks["true"], areas["true"] = heights(true_mass), area
    arrays = {
        name: np.histogram(found, MASS_EDGES)[0] / areas[name] for name, found in peaks.items()
    }
    arrays |= {f"snr_{mode}": counts for mode, counts in cumulative.items()}
    return Score(
        metrics, arrays | (_drawn(field, true_mass, maps.mass_e, aperture) if index == 0 else {})
    )


def kappa_metrics(kappa: Array, truth: Array, mask: Array) -> dict[str, float]:
    """Defined as in published comparisons on the COSMOS footprint, to be set beside them."""
    error = kappa - truth
    first, second = (mask * image - np.mean(mask * image) for image in (kappa, truth))
    return {
        "kappa_rmse": _rms((error - np.mean(mask * error))[mask]),
        "kappa_r": np.sum(first * second) / np.sqrt(np.sum(first**2) * np.sum(second**2)),
    }


def _rms(values: Array) -> float:
    return float(np.sqrt(np.sum(np.abs(values) ** 2) / np.float64(values.size)))


def _matches(mass: Array, true_mass: Array, inside: Array, pixel_arcmin: float) -> dict[str, float]:
    found, true = (find_peaks(image) & (image > MASS_THRESHOLD) for image in (mass, true_mass))

    def share_near(peaks: Array, others: Array) -> float:
        distance = ndimage.distance_transform_edt(~others) if others.any() else np.inf
        return (peaks & inside & (distance * pixel_arcmin <= _MATCH_ARCMIN)).sum() / (
            peaks & inside
        ).sum()

    return {"completeness": share_near(true, found), "purity": share_near(found, true)}


def _drawn(
    field: ShearField, true_mass: Array, mass: Array, aperture: Aperture
) -> dict[str, Array]:
    step = -(-max(mass.shape) // _DRAWN_SIDE)
    images = {
        "true": true_mass,
        "data": aperture.mass(field.shear).real,
        "method": mass,
        "mask": field.mask,
    }
    drawn = {
        f"map_{name}": image[::step, ::step].astype(np.float16) for name, image in images.items()
    }
    setup = [field.pixel_arcmin, step, 1 / np.mean(1 / field.noise_variance)]
    return drawn | {
        "setup": np.array(setup),
        "spectrum": np.array([field.spectrum.ell, field.spectrum.cl]),
    }
