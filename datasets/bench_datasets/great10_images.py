"""The GREAT10-like fields as noisy images, whose stars are fitted before any method sees them."""

from dataclasses import dataclass, replace

import numpy as np

import bench
from bench import Array, PsfTruth, StarField
from bench_datasets.great10 import FIELD_PIXELS, STAMP_PIXELS, STAMPS_PER_SIDE, Features, Great10

_LOWEST_SNR = 10
# The bounds within which the stars' beta is fitted.
_LOWEST_BETA = 1.1
_HIGHEST_BETA = 50


@dataclass(frozen=True)
class Great10Images(Great10):
    """GREAT10-like star images: fitted, interpolated, drawn again and measured.

    The stars of `Great10` are drawn on stamps of 48 pixels a side, with Gaussian noise of 1 in
    each pixel. Methods are given the values and errors of fits to those stamps.

    Parameters
    ----------
    set : int
        Which of the sets, from 1 to 26. It fixes the number of stars, their profile and FWHM, the
        mask, the aberration, and whether there is turbulence.
    smooth_ellipticity : float
        The RMS of the large-scale pattern, in each component of the ellipticity.
    smooth_size : float
        The same for the logarithm of the FWHM.
    scatter_ellipticity : float
        The RMS from star to star, in each component, which no method can predict.
    scatter_size : float
        The same for the logarithm of the FWHM.
    turbulence : float
        The RMS of the turbulence in each component, in the turbulent sets.
    outer_scale_pixels : float
        The outer scale of the turbulence.
    polarisability : float
        The galaxies' shear polarisability. This and the next two are constants of the metric
        `sigma2_sys`, and leave the field as it is.
    galaxy_to_psf_size : float
        A galaxy's radius over the PSF's.
    galaxy_distortion_variance : float
        The mean square of the galaxies' distortion.
    snr : float
        Each star's S/N for a matched filter, the root of the sum of its squared pixels. It is at
        least 10.
    beta : float
        The exponent of the Moffat profile (1 + r^2 / alpha^2)^-beta, between 1.1 and 50. Sets with
        a pseudo-Airy profile do not use it.

    Raises
    ------
    InputError
        If `snr` or `beta` is out of range, or if `Great10` refuses the other parameters.

    References
    ----------
    Gentile, Courbin & Meylan (2013), A&A 549, A1.
    """

    snr: float = 500.0
    beta: float = 3.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.snr < _LOWEST_SNR or not _LOWEST_BETA < self.beta < _HIGHEST_BETA:
            raise bench.InputError(
                f"snr must be at least {_LOWEST_SNR}, "
                f"and beta between {_LOWEST_BETA} and {_HIGHEST_BETA}"
            )

    def make(self, index: int, seed: int) -> tuple[StarField, PsfTruth]:
        """Simulate one field, and fit its stars.

        Parameters
        ----------
        index : int
            The field's number, from 0.
        seed : int
            The run's seed. The same seed, set and index give the same field.

        Returns
        -------
        problem : StarField
            The fitted e1, e2 and FWHM with their errors; also beta, if a Moffat profile fits best.
        truth : PsfTruth
            The exact values at the asked positions and at the stars, and the former with the noise
            of a typical fit.
        """
        exact, truth = super().make(index, seed)
        pixels_rng = bench.random_stream(seed, "pixels", self.set, index)
        observed_rng = bench.random_stream(seed, "observed", self.set, index)

        stamps = self._noisy_stamps(exact, pixels_rng)
        fitted = bench.fit_stamps(stamps).columns
        columns = tuple(name for name in (*exact.columns, "beta") if name in fitted)
        values = np.column_stack([fitted[name] for name in columns])
        errors = np.column_stack([fitted[f"{name}_err"] for name in columns])
        problem = replace(exact, values=values, errors=errors, columns=columns)

        typical_errors = np.nanmedian(errors[:, : len(exact.columns)], axis=0)
        noise = observed_rng.normal(size=truth.values.shape) * typical_errors
        truth = replace(
            truth,
            values=self._with_beta(truth.values),
            observed=truth.values + noise,
            exact_stars=self._with_beta(exact.values),
        )
        return problem, truth

    def best_answer(self, index: int, seed: int) -> dict[str, Array]:
        """The floor of `Great10`, with the true beta. That oracle has no pixel noise to fight.

        Parameters
        ----------
        index : int
            The field's number, from 0.
        seed : int
            The run's seed.

        Returns
        -------
        dict
            `values`: e1, e2, FWHM and, for a Moffat profile, beta at the asked positions.
        """
        return {"values": self._with_beta(super().best_answer(index, seed)["values"])}

    def image(self, index: int, seed: int) -> Array:
        """The whole field, with the very stamps that `make` fits.

        Parameters
        ----------
        index : int
            The field's number, from 0.
        seed : int
            The run's seed.

        Returns
        -------
        Array
            (4800, 4800) float32, as [y, x], in units of a pixel's noise.
        """
        exact, _ = super().make(index, seed)
        pixels_rng = bench.random_stream(seed, "pixels", self.set, index)
        stamps = self._noisy_stamps(exact, pixels_rng)

        cells_shape = (STAMPS_PER_SIDE, STAMP_PIXELS, STAMPS_PER_SIDE, STAMP_PIXELS)
        cells = pixels_rng.standard_normal(cells_shape, np.float32)
        column, row = (exact.positions // STAMP_PIXELS).astype(int).T
        cells[row, :, column] = stamps
        return cells.reshape(FIELD_PIXELS, FIELD_PIXELS)

    def _with_beta(self, values: Array) -> Array:
        """The values, with a column for beta if the set's profile has one."""
        if Features.of(self.set).profile == "airy":
            return values
        return np.column_stack([values, np.full(len(values), self.beta)])

    def _noisy_stamps(self, exact: StarField, rng: np.random.Generator) -> Array:
        offsets = exact.positions % STAMP_PIXELS - (STAMP_PIXELS + 1) / 2
        psf_columns = self._with_beta(exact.values).T
        stamps = bench.star_stamps(*psf_columns, offsets=offsets)
        unscaled_snr = np.sqrt((stamps**2).sum(axis=(1, 2), keepdims=True))
        stamps *= self.snr / unscaled_snr
        stamps += rng.standard_normal(stamps.shape, np.float32)
        return stamps
