"""A field's own spectrum: the prior, bent as far as the excess of E over B power demands."""

import numpy as np
from scipy import fft

import bench
from bench import Array, ShearField, Spectrum

_BINS = 14
_LEVEL_DOUBT = 0.5
_SHAPE_DOUBT = 0.5
"""By so much the prior's logarithm may be off: everywhere alike, and from scale to scale."""
_SHAPE_E_FOLDS = 1.3
_REACH_WAVELENGTHS = 0.15
"""The sigma over which the data count towards a mode."""
_MOST_WEIGHT = 10
_STEPS = 12
_LARGEST_STEP = 1.0


def own_spectrum(field: ShearField) -> Spectrum:
    """The likeliest, if its logarithm departs from the prior's as a smooth random curve."""
    ell, excess, noise, counts = _band_powers(field)
    log_ell = np.log(ell)
    distances = (log_ell[:, None] - log_ell) / _SHAPE_E_FOLDS
    covariance = _LEVEL_DOUBT**2 + _SHAPE_DOUBT**2 * np.exp(-(distances**2) / 2)
    log_factors = np.zeros(len(ell))
    for _ in range(_STEPS):
        expected = np.exp(log_factors)
        variances = 2 * ((expected + noise) ** 2 + noise**2) / counts
        wanted = log_factors + excess / expected - 1
        pulls = np.linalg.solve(covariance + np.diag(variances / expected**2), wanted)
        step = covariance @ pulls - log_factors
        log_factors += step / max(1, np.abs(step).max() / _LARGEST_STEP)
    known = np.union1d(field.spectrum.ell, np.geomspace(ell[0] / 4, 4 * ell[-1], 4 * _BINS))
    factors = np.exp(np.interp(np.log(known), log_ell, log_factors))
    return Spectrum(known, field.spectrum(known) * factors)


def _band_powers(field: ShearField) -> tuple[Array, Array, Array, Array]:
    """In rings of ell: E minus B power and B power, over the prior's, and the number of modes."""
    shape = bench.padded_shape(field.mask.shape, 0.1)
    weights = field.mask / field.noise_variance
    # A few very deep pixels would be all that is measured.
    weights = np.minimum(weights, _MOST_WEIGHT * np.quantile(weights[field.mask], 0.9))
    weights /= weights.max()
    weighted = weights * (field.shear - np.average(field.shear, weights=weights))
    planes = np.array([weighted.real, weighted.imag, weights], np.float32)
    g1, g2, of_weights = fft.rfft2(planes, shape)
    cosine, sine = bench.shear_phases(shape).astype(np.float32)

    frequencies = np.hypot(fft.fftfreq(shape[0])[:, None], fft.rfftfreq(shape[1]))
    edges = np.geomspace(min(2 / min(field.mask.shape), 0.25), 0.5, _BINS)
    rings = np.searchsorted(edges, frequencies).ravel()
    # All columns but the first stand for two modes.
    multiplicity = np.where(np.arange(frequencies.shape[1]) > 0, 2.0, 1.0)

    def sums(values: Array) -> Array:
        return np.bincount(rings, (multiplicity * values).ravel(), _BINS + 1)

    counts = sums(frequencies > 0)
    used = np.flatnonzero(counts[:-1])
    middles = sums(frequencies) / np.maximum(counts, 1)
    # Weights that vary within a wavelength turn as much power into B modes as into E modes.
    reach = 2 * np.pi * _REACH_WAVELENGTHS * middles / middles[used, None]
    kept = np.exp(-(reach**2)) @ sums(np.abs(of_weights) ** 2) / np.prod(shape)
    prior = kept * sums(field.spectrum.on_grid(shape, field.pixel_arcmin))[used]
    e_power = sums(np.abs(cosine * g1 + sine * g2) ** 2)[used] / prior
    b_power = sums(np.abs(cosine * g2 - sine * g1) ** 2)[used] / prior
    covered = min(weights.sum() ** 2 / kept.max() / np.prod(shape), 1)
    ell = 2 * np.pi * middles[used] / np.radians(field.pixel_arcmin / 60)
    return ell, e_power - b_power, b_power, covered * counts[used]
