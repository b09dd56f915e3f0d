"""The track's metrics, after Appendix A of Winkel, Lenz & Flöer (2016)."""

from collections.abc import Mapping

import numpy as np

from bench.core.arrays import Array
from bench.core.errors import InvalidAnswer
from bench.science.grid.kernels import FWHM_PER_SIGMA
from bench.science.grid.point_sources import PointSources
from bench.tracks import likeness
from bench.tracks.answers import Answer
from bench.tracks.grid.contract import GridProblem, GridTruth
from bench.tracks.protocol import MAIN, Metric, Score

NOISELESS = "noiseless"
"""The same problem without its noise."""
SOURCES = "sources"
"""And without any smooth sky, which would hide how sharp a map is."""
METRICS = {
    "pattern_rmse": Metric(
        "Pattern RMSE",
        "The RMS error against the beam-convolved sky, after the best monotonic rescaling of the "
        "map's values, so that no gain, offset or clipping can lower it. A missing value counts as "
        "the samples' mean.",
        chance="pattern_rmse_chance",
    ),
    "pattern_rmse_chance": Metric(
        "Pattern RMSE by chance", "The same, against the sky turned upside down.", best=None
    ),
    "rmse": Metric(
        "RMSE",
        "The RMS error against the beam-convolved sky; a missing value counts as 0.",
        headline=True,
    ),
    "rim_rmse": Metric(
        "Rim RMSE", "The RMS error at the targets that are not scored but have a value."
    ),
    "shrinkage": likeness.SHRINKAGE,
    "flux_ratio": Metric("Flux ratio", "The map's sum over the sky's.", best=1.0, headline=True),
    "resolution": Metric("Resolution", "The sources' FWHM in the map, in beams.", headline=True),
    "signal_resolution": Metric("Signal resolution", "The same in a map without noise.", best=None),
    "resolution_ratio": Metric("Resolution ratio", "That over √(beam² + kernel²).", best=None),
    "noise_rms": Metric(
        "Noise", "The map's noise RMS over one sample's.", headline=True, on_trust=True
    ),
    "aliasing": Metric(
        "Aliasing",
        "Without noise, the largest departure from the sky convolved with beam and kernel, "
        "over that sky's peak.",
        best=None,
    ),
    "coverage": Metric(
        "Coverage",
        "The share of the scored targets with a value.",
        best=1.0,
        most=1.0,
        headline=True,
    ),
}
_FEWEST_RANKED_PIXELS = 30
_RIM_SLACK = 3
_SCATTER_VALUES = 1_000_000
_DRAWN_PIXELS = 70_000
_SPECTRUM_BINS = 24
_NARROWEST_BEAMS = 0.7
_WIDEST_BEAMS = 1.2
"""The resolution is looked for between these, plus the kernel's width."""
_WIDEST_KERNEL_BEAMS = 5.0
_AT_THE_BOUND = 1e-3


def null_answer(problem: GridProblem) -> Answer:
    """The samples' mean in each channel, everywhere."""
    mean = _sample_mean(problem)
    return {"values": np.broadcast_to(mean, (len(problem.targets.lon), *mean.shape))}


def gate_limits(problem: GridProblem, truth: GridTruth) -> dict[str, float]:
    """The RMSE is that of a map whose every pixel is a sample picked at random.

    The null's would be too strict, as an honest map that keeps the noise may be further off. The
    rim, where samples thin out, may be a few times worse still.
    """
    values = problem.samples.values
    some = values[:: values.size // _SCATTER_VALUES + 1]
    mean = _sample_mean(problem)
    deviations = some - mean
    scatter = _rms(deviations[np.isfinite(deviations)])
    return {
        "rmse": np.hypot(_rms(truth.sky[truth.scored] - mean), scatter),
        "rim_rmse": _RIM_SLACK * np.hypot(_rms(truth.sky - mean), scatter),
        "shrinkage": likeness.MOST_SHRINKAGE,
    }


def accuracy(problem: GridProblem, truth: GridTruth, answer: Answer) -> dict[str, float]:
    """The errors of the map, its flux and its coverage."""
    given = answer["values"][truth.scored]
    sky = truth.sky[truth.scored]
    present = np.isfinite(given)
    if not present.any():
        raise InvalidAnswer("every scored target is NaN")
    metrics = {"rmse": _rms(np.where(present, given, 0) - sky), "coverage": present.mean()}
    metrics["flux_ratio"] = given[present].sum() / sky[present].sum()
    metrics["shrinkage"] = likeness.shrinkage(given[present], sky[present])
    rim_errors = (answer["values"] - truth.sky)[~truth.scored]
    if np.isfinite(rim_errors).any():
        metrics["rim_rmse"] = _rms(rim_errors[np.isfinite(rim_errors)])
    ranked = _among_sources(problem, truth)
    patterns = _pattern_errors(problem, answer["values"][ranked], truth.sky[ranked])
    beyond = truth.scored & ~ranked
    blank = ~np.isfinite(answer["values"][beyond])
    if not blank.any():
        return metrics | patterns
    # Beyond the sources no value earns anything, but a blank still costs what it does among them.
    misses = (truth.sky[beyond] - _sample_mean(problem))[blank]
    penalty = np.sqrt(np.sum(misses**2) / truth.sky[ranked].size)
    return metrics | {name: float(np.hypot(error, penalty)) for name, error in patterns.items()}


def score(
    problem: GridProblem, truth: GridTruth, answers: Mapping[str, Answer], index: int
) -> Score:
    """One field's metrics, and for the first field its maps and their power spectra."""
    metrics = accuracy(problem, truth, answers[MAIN])
    given = answers[MAIN]["values"][truth.scored]
    present = np.isfinite(given)
    if truth.sources is None or given.ndim > 1:
        return Score(metrics)

    beam = truth.sources.beam_fwhm
    kernel = problem.kernel
    lon = problem.targets.lon[truth.scored]
    lat = problem.targets.lat[truth.scored]
    expected = float(np.hypot(beam, kernel.fwhm)) if kernel.name == "gauss1d" else np.nan
    if truth.extended is None:
        width = _resolution(truth.sources, lon[present], lat[present], given[present], kernel.fwhm)
        metrics |= {"resolution": width / beam, "resolution_ratio": width / expected}
    maps = {"sky": truth.sky, "gridded": answers[MAIN]["values"]}
    if truth.noise is not None and NOISELESS in answers:
        maps["signal"] = answers[NOISELESS]["values"]
        maps["noise"] = maps["gridded"] - maps["signal"]
        metrics["noise_rms"] = _rms(maps["noise"][truth.scored][present]) / _rms(truth.noise)
        of_sources = answers.get(SOURCES, answers[NOISELESS])["values"][truth.scored]
        signal = np.nan_to_num(of_sources[present])
        width = _resolution(truth.sources, lon[present], lat[present], signal, kernel.fwhm)
        metrics["signal_resolution"] = width / beam
        if kernel.name == "gauss1d":
            smoothed = truth.sources.seen(lon, lat, expected)
            departure = (of_sources - smoothed) / smoothed.max()
            metrics["aliasing"] = np.nanmax(np.abs(departure))
    return Score(metrics, _drawn(problem, truth, maps, beam) if index == 0 else {})


def _among_sources(problem: GridProblem, truth: GridTruth) -> Array:
    """The scored targets in the box that holds the sources.

    A mock may keep its sources away from the edges, and setting that rim to 0 takes no skill.
    """
    scored = np.zeros(len(truth.sky), bool)
    scored[truth.scored] = True
    sky_map = problem.targets.sky_map
    if truth.sources is None or sky_map is None or not len(truth.sources.lon):
        return scored
    x, y = sky_map.to_pixels(truth.sources.lon, truth.sources.lat)
    rows, columns = np.indices(sky_map.shape).reshape(2, -1)
    inside = scored & (columns >= x.min()) & (columns <= x.max())
    inside &= (rows >= y.min()) & (rows <= y.max())
    return inside if inside.sum() >= _FEWEST_RANKED_PIXELS else scored


def _pattern_errors(problem: GridProblem, given: Array, sky: Array) -> dict[str, float]:
    """None for a sky without a pattern, as in a test of speed, which `rmse` then ranks."""
    if not np.ptp(sky):
        return {}
    blank = np.zeros(()) if np.isfinite(given).all() else _sample_mean(problem)
    skies = {"pattern_rmse": sky, "pattern_rmse_chance": sky[::-1]}
    return {name: _rms(_recalibrated(given, each, blank) - each) for name, each in skies.items()}


def _sample_mean(problem: GridProblem) -> Array:
    values = problem.samples.values
    present = np.isfinite(values)
    return np.asarray(values.sum(axis=0, where=present, dtype=float) / present.sum(axis=0))


def _recalibrated(given: Array, sky: Array, blank: Array) -> Array:
    """The rising function of the map's values that is nearest to the sky (isotonic regression).

    A rising function of a rescaled or clipped map is also one of the map itself, so such a copy
    cannot come nearer than its original. Only information can.
    """
    present = np.isfinite(given)
    recalibrated = np.array(np.broadcast_to(blank, given.shape), float)
    if not present.any():
        return recalibrated
    recalibrated[present] = likeness.recalibrated(given[present], sky[present])
    return recalibrated


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values, dtype=float))))


def _resolution(
    sources: PointSources, lon: Array, lat: Array, given: Array, kernel_fwhm: float
) -> float:
    """The width at which the sources, freely scaled, best match the map; NaN if too wide."""
    from scipy.optimize import minimize_scalar

    narrowest = _NARROWEST_BEAMS * sources.beam_fwhm
    widest = _WIDEST_BEAMS * sources.beam_fwhm + kernel_fwhm
    view = sources.viewer(lon, lat, widest)

    def mismatch(fwhm: float) -> float:
        model = view(fwhm)
        return -((model @ given) ** 2) / (model @ model)

    options = {"xatol": 1e-5 * widest}
    best = minimize_scalar(mismatch, bounds=(narrowest, widest), method="bounded", options=options)
    if best.x < (1 - _AT_THE_BOUND) * widest:
        return best.x
    if kernel_fwhm >= _WIDEST_KERNEL_BEAMS * sources.beam_fwhm:
        return np.nan
    # The method has smoothed with more than the kernel that it was given.
    return _resolution(sources, lon, lat, given, kernel_fwhm + max(kernel_fwhm, sources.beam_fwhm))


def _drawn(
    problem: GridProblem, truth: GridTruth, maps: dict[str, Array], beam: float
) -> dict[str, Array]:
    """The set-up in beams, and for a modest map its picture and power spectra."""
    kernel = problem.kernel
    setup = {"kernel": kernel.fwhm / beam, "support": kernel.radius / kernel.fwhm * FWHM_PER_SIGMA}
    if truth.line_spacing:
        setup["spacing"] = truth.line_spacing / beam
    arrays = {name: np.array(value).round(3) for name, value in setup.items()}
    sky_map = problem.targets.sky_map
    if sky_map is None or len(truth.sky) > _DRAWN_PIXELS:
        return arrays
    images = {name: values.reshape(sky_map.shape) for name, values in maps.items()}
    arrays |= {name: images[name].astype(np.float32) for name in ("sky", "gridded")}
    arrays["pixel_deg"] = np.array(sky_map.pixel_deg)
    return arrays | _power_spectra(images, beam / sky_map.pixel_deg)


def _power_spectra(images: dict[str, Array], pixels_per_beam: float) -> dict[str, Array]:
    """Each image's power in rings of frequency, and those frequencies in cycles per beam."""
    rows, columns = images["sky"].shape
    frequencies = np.hypot(np.fft.fftfreq(rows)[:, None], np.fft.fftfreq(columns))
    count = min(_SPECTRUM_BINS, max(rows, columns) // 2)
    rings = np.ceil(frequencies.ravel() * 2 * count).astype(int)

    def ring_means(values: Array) -> Array:
        return np.bincount(rings, values.ravel())[1:count] / np.bincount(rings)[1:count]

    window = np.outer(np.hanning(rows), np.hanning(columns))
    spectra = {"frequency": ring_means(frequencies) * pixels_per_beam}
    for name, image in images.items():
        modes = np.fft.fft2(np.nan_to_num(image) * window)
        spectra[f"power_{name}"] = ring_means(np.abs(modes) ** 2 / (window**2).sum())
    return spectra
